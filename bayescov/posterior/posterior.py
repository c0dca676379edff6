"""A posterior as ArviZ's groups, with the models, data and settings that gave it."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, wraps
from typing import Any, TypeVar, cast
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd
import xarray as xr

from bayescov.core.binding.part import Part
from bayescov.core.binding.problem import Problem
from bayescov.core.changes import Change
from bayescov.core.context import NumericContext
from bayescov.core.data import Data
from bayescov.core.display import prior_text
from bayescov.core.observation.incomplete_notes import nowcast_notes
from bayescov.core.plain import PicklesItsFields
from bayescov.core.spec import ModelSpec
from bayescov.errors import InputError, some
from bayescov.names import Key
from bayescov.posterior import compat
from bayescov.posterior.ensemble import Ensemble, Paths
from bayescov.posterior.groups import draws_last, labelled
from bayescov.sampling.draws import Sampling

_OWN_MODEL = "PyMC model"


@dataclass(frozen=True)
class Additions:
    """What a user's PyMC model holds beside the models that were built into it. Plain data, as it is saved.

    Attributes
    ----------
    priors
        The user's free variables, each with its distribution as text.
    notes
        What a reader of any result should know.
    obstacle
        Why a model that was built into it cannot be simulated.
    region, joint_problems
        For one region of a joint fit: its name, and the checks that the whole fit failed.
    lower_levels
        Those of the user's variables whose law is a level of a hierarchy, and no prior of its own.
    """

    priors: Mapping[str, str] = field(default_factory=dict)
    notes: Sequence[str] = ()
    obstacle: str | None = None
    region: str | None = None
    joint_problems: Sequence[str] = ()
    lower_levels: Sequence[str] = ()

    @classmethod
    def of(cls, problem: Problem) -> "Additions":
        """What a problem's parts share is described as a user's own variables are."""
        sharing = problem.sharing
        return cls({name: prior_text(each.prior) for name, each in sharing.unknowns.items()}, sharing.notes)


@dataclass(frozen=True)
class Quantity:
    """A row of a summary: a variable, or its entry ``at`` a position, which has the labels ``entry``."""

    key: Key
    at: tuple[int, ...]
    entry: tuple[str, ...]
    meaning: str
    estimated: bool

    @property
    def variable(self) -> str:
        return str(self.key)


@dataclass(frozen=True, eq=False)
class Posterior(PicklesItsFields):
    """``groups`` have a variable for each region and age group. ``views/`` makes those dimensions."""

    problem: Problem
    groups: Mapping[str, xr.Dataset]
    sampling: Sampling
    versions: Mapping[str, str]
    additions: Additions = Additions()
    # By region, what `checks/chance_sizes.py` found.
    chance: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)

    @property
    def parts(self) -> tuple[Part, ...]:
        return self.problem.parts

    @property
    def is_one_model(self) -> bool:
        """Whether its names are those of one epidemic model."""
        return len(self.parts) == 1 and not self.parts[0].prefix

    @property
    def part(self) -> Part:
        """That one model. All that simulates asks for it, and is told why not."""
        if self.is_one_model:
            return self.parts[0]
        if names := list(self.problem.regions):
            raise InputError(f"This fit has the regions {some(names)}. Choose one, as in fit.region({names[0]!r}).")
        if self.problem.joint:
            raise InputError(f"{self.model_title} has no epidemic to simulate. `plot` shows what its fit has.")
        cause = self.additions.obstacle or "Its PyMC model did not come from a model's `build`, so it has no epidemic."
        raise InputError(
            f"This fit has no forecasts, trajectories or scenarios. {cause} "
            "For predictions from the PyMC model itself, use pm.sample_posterior_predictive(fit.idata, model)."
        )

    @property
    def model(self) -> ModelSpec:
        return self.part.model

    @property
    def data(self) -> Data:
        return self.part.data

    @property
    def is_repeatable(self) -> bool:
        """Whether the ``fit`` of its problem's model gives it again."""
        is_as_built = self.problem.model is not None and self.additions == Additions.of(self.problem)
        return is_as_built and self.sampling.method != "external"

    @property
    def title(self) -> str:
        return self.additions.region or some(self.problem.regions, 4) or self.model_title

    @property
    def model_title(self) -> str:
        titles = " and ".join(dict.fromkeys(each.model.outline.title for each in self.parts))
        return titles or (self.problem.joint.sheet().title if self.problem.joint else _OWN_MODEL)

    @property
    def notes(self) -> tuple[str, ...]:
        """Of the models. One that holds for only some of several regions is left to their own fits."""
        notes = [part.model.outline.notes for part in self.parts] or [()]
        common = (note for note in notes[0] if all(note in others for others in notes))
        return (*common, *nowcast_notes(self.problem.regions), *self.additions.notes)

    def shown(self, name: object) -> str:
        """A variable's name as in a summary."""
        return self.problem.names[name].label()

    @property
    def draws(self) -> xr.Dataset:
        return self.groups["posterior"]

    @property
    def size(self) -> int:
        return self.sampling.chains * self.sampling.draws

    @cached_property
    def labels(self) -> dict[str, str]:
        """The meaning of each variable. A user's own is described by its prior, unless a model uses it."""
        own = {name: f"~ {prior}" if prior else "" for name, prior in self.additions.priors.items()}
        own |= {name: each.description for name, each in self.problem.sharing.parameters.items()}
        own |= self.problem.meanings
        return own | self.problem.by_name(lambda part: part.model.outline.labels)

    @cached_property
    def estimated(self) -> list[str]:
        """The variables that were sampled, and the parameters that follow them but are no mere copies."""
        parameters = self.problem.by_name(lambda part: {name: name in part.given for name in part.drawn})
        moving = (
            name
            for name, given in parameters.items()
            if name not in self.problem.copies and (not given or np.ptp(self.draws.variables[name].to_numpy()) > 0)
        )
        return list(dict.fromkeys([*self.additions.priors, *moving]))

    @cached_property
    def quantities(self) -> dict[str, Quantity]:
        """The rows of a summary: the models' constants in their order, and each entry of a user's variables."""
        return self._rows(dated=False) or self._rows(dated=True)

    def _rows(self, dated: bool) -> dict[str, Quantity]:
        """A user's variables with an axis of dates are left out, unless ``dated``."""
        problem, estimated, variables = self.problem, set(self.estimated), self.draws.variables
        ours = problem.by_name(lambda part: part.model.outline.labels)
        latent = {name for name, each in problem.sharing.parameters.items() if each.latent}
        rows = []
        for name in dict.fromkeys([*self.labels, *map(str, self.draws)]):
            if name not in self.draws or name in latent or name in problem.copies:
                continue
            values = variables[name]
            axes = [self.draws[axis].to_numpy() for axis in values.dims[2:] if name not in ours]
            if len(axes) < values.ndim - 2 or (any(axis.dtype.kind == "M" for axis in axes) and not dated):
                continue
            texts = list(map(_distinct_texts, axes))
            for at in np.ndindex(values.shape[2:]):
                entry = tuple(text[index] for text, index in zip(texts, at, strict=True))
                rows.append(Quantity(problem.names[name], at, entry, self.labels.get(name, ""), name in estimated))
        return {row.key.label(row.entry): row for row in _with_regions_together(rows)}

    def values_of(self, quantity: str) -> np.ndarray:
        """A quantity's draws, with the chains end to end."""
        row = self.quantities[quantity]
        values: Any = self.draws.variables[row.variable].to_numpy()
        return cast(np.ndarray, values[:, :, *row.at].ravel().astype(float, copy=False))

    @cached_property
    def convergence(self) -> dict[str, xr.Dataset]:
        """Bulk and tail ESS and R-hat of all that is estimated or summarised."""
        names = dict.fromkeys([*self.estimated, *(row.variable for row in self.quantities.values())])
        return compat.convergence(self.draws[list(names)].astype(float))

    @cached_property
    def ensemble(self) -> Ensemble:
        values = {name: draws_last(self.draws[name]) for name in self.part.drawn}
        ensemble = Ensemble(self.model, self.data, values, self.part.region)
        if self.model.outline.is_seeded:
            self._check_replay(ensemble)
        return ensemble

    def _check_replay(self, ensemble: Ensemble) -> None:
        """Under other random samplers the same seeds give other outbreaks, which fit no data."""
        names = (self.model.outline.active, self.model.outline.confirmed)
        again = ensemble.run(lambda _, paths: {name: paths[name] for name in names}, self.data.dates, seed=0)
        if not all(np.allclose(again[name], draws_last(self.draws[name]), 1e-9, 0, equal_nan=True) for name in names):
            made_with = ", ".join(f"{name} {self.versions.get(name)}" for name in ("bayescov", "numba", "numpy"))
            raise InputError(
                "The seeds of this fit no longer give its simulated outbreaks, so they cannot be run on or changed. "
                f"Its summary, tables and fitted series stand. For forecasts and scenarios use {made_with}, "
                "or fit again."
            )

    def simulate(
        self, dates: pd.DatetimeIndex, changes: Sequence[Change] = (), names: Sequence[str] | None = None
    ) -> dict[str, np.ndarray]:
        """Series of the model, by default those that a fit keeps, each with axes (date, draw)."""
        outline = self.model.outline
        wanted = [outline.check_series(name) for name in names or outline.kept]

        def compute(context: NumericContext, paths: Paths) -> dict[str, np.ndarray]:
            return {name: context.series(paths[name] if name in paths else context[name]) for name in wanted}

        return self.ensemble.run(compute, dates, seed=self.sampling.random_seed, changes=changes)

    def labelled(self, values: np.ndarray, **coordinates: Any) -> xr.DataArray:
        """Results of the whole ensemble, back on the axes chain and draw."""
        return labelled(values, self.sampling.chains, coordinates)


def _distinct_texts(axis: np.ndarray) -> list[str]:
    """A label that is repeated gets its position too, or two rows would have one name."""
    texts = list(pd.DatetimeIndex(axis).astype(str) if axis.dtype.kind == "M" else map(str, axis))
    counts = Counter(texts)
    return [text if counts[text] == 1 else f"{text} #{at}" for at, text in enumerate(texts)]


def _with_regions_together(rows: Sequence[Quantity]) -> Sequence[Quantity]:
    if not any(row.key.region for row in rows):
        return rows
    order = {name: at for at, name in enumerate(dict.fromkeys(row.key.quantity for row in rows))}
    return sorted(rows, key=lambda row: order[row.key.quantity])


Result = TypeVar("Result")


def cached_by_posterior(function: Callable[[Posterior], Result]) -> Callable[[Posterior], Result]:
    """For what every table asks for. A result goes when its posterior does."""
    found: WeakKeyDictionary[Posterior, Result] = WeakKeyDictionary()

    @wraps(function)
    def cached(posterior: Posterior) -> Result:
        if posterior not in found:
            found[posterior] = function(posterior)
        return found[posterior]

    return cached
