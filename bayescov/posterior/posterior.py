"""A posterior as ArviZ's groups, with the models, data and settings that gave it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, wraps
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd
import xarray as xr

from bayescov.core.binding.problem import Problem
from bayescov.core.changes import Change
from bayescov.core.context import NumericContext
from bayescov.core.data import Data
from bayescov.core.observation.incomplete_notes import nowcast_notes
from bayescov.core.pooling.hierarchy import Pool
from bayescov.core.pooling.spec import declared
from bayescov.core.spec import ModelSpec
from bayescov.errors import InputError, some
from bayescov.posterior import compat
from bayescov.posterior.ensemble import Ensemble, Paths
from bayescov.posterior.groups import draws_last, labelled
from bayescov.posterior.stacking import rows_by_region, shown_name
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
    """

    priors: Mapping[str, str] = field(default_factory=dict)
    notes: Sequence[str] = ()
    obstacle: str | None = None
    region: str | None = None
    joint_problems: Sequence[str] = ()


@dataclass(frozen=True)
class Quantity:
    """A row of a summary: a variable, or its entry ``at`` a position."""

    variable: str
    at: tuple[int, ...]
    meaning: str
    estimated: bool


@dataclass(frozen=True, eq=False)
class Posterior:
    """``parts`` are the epidemic models by the prefix of their names. A model's own ``fit`` has one, with no prefix."""

    parts: Mapping[str, Problem]
    groups: Mapping[str, xr.Dataset]
    sampling: Sampling
    versions: Mapping[str, str]
    additions: Additions = Additions()
    # For the fit of a `Pooled`, whose regions are the parts.
    pool: Pool | None = None

    @property
    def problem(self) -> Problem:
        """The one model whose names are the posterior's. All that simulates asks for it, and is told why not."""
        if list(self.parts) == [""]:
            return self.parts[""]
        if self.parts:
            names = list(self.regions)
            raise InputError(f"This fit has the regions {some(names)}. Choose one, as in fit.region({names[0]!r}).")
        cause = self.additions.obstacle or "Its PyMC model did not come from a model's `build`, so it has no epidemic."
        raise InputError(
            f"This fit has no forecasts, trajectories or scenarios. {cause} "
            "For predictions from the PyMC model itself, use pm.sample_posterior_predictive(fit.idata, model)."
        )

    @property
    def model(self) -> ModelSpec:
        return self.problem.model

    @property
    def data(self) -> Data:
        return self.problem.data

    @property
    def regions(self) -> dict[str, str]:
        """The prefix of each part, by the name of its submodel or else of its series."""
        if self.pool:
            return self.pool.prefixes
        return {prefix.removesuffix("::") or part.data.title: prefix for prefix, part in self.parts.items()}

    @property
    def is_repeatable(self) -> bool:
        """Whether ``model.fit`` gives it again."""
        own = list(self.parts) == [""] and not self.problem.given and self.additions == Additions()
        return own and self.sampling.method != "external"

    @property
    def title(self) -> str:
        return self.additions.region or some(self.regions, 4) or _OWN_MODEL

    @property
    def model_title(self) -> str:
        return " and ".join(dict.fromkeys(each.model.outline.title for each in self.parts.values())) or _OWN_MODEL

    @property
    def notes(self) -> tuple[str, ...]:
        """Of the models. One that holds for only some of several regions is left to their own fits."""
        notes = [part.model.outline.notes for part in self.parts.values()] or [()]
        common = (note for note in notes[0] if all(note in others for others in notes))
        incomplete = nowcast_notes({name: self.parts[prefix] for name, prefix in self.regions.items()})
        return (*common, *incomplete, *self.additions.notes)

    def of_parts(self, entries: Any) -> dict[str, Any]:
        """What a function gives by name for each part, under the full names."""
        return {prefix + name: each for prefix, part in self.parts.items() for name, each in entries(part).items()}

    def shown(self, name: object) -> str:
        """A variable's name as in a summary."""
        return shown_name(str(name), self.pool)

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
        own |= {name: each.description for name, each in declared(self.pool.spec).items()} if self.pool else {}
        return own | self.of_parts(lambda part: part.model.outline.labels)

    @cached_property
    def estimated(self) -> list[str]:
        """The variables that were sampled, and the parameters that follow them."""
        parameters = self.of_parts(lambda part: {name: name in part.given for name in part.drawn})
        moving = (name for name, given in parameters.items() if not given or np.ptp(self.draws[name].to_numpy()) > 0)
        return list(dict.fromkeys([*self.additions.priors, *moving]))

    @cached_property
    def quantities(self) -> dict[str, Quantity]:
        """The rows of a summary: the models' constants in their order, and each entry of a user's variables."""
        ours, estimated, rows = self.of_parts(lambda part: part.model.outline.labels), set(self.estimated), {}
        for name in dict.fromkeys([*self.labels, *map(str, self.draws)]):
            if name not in self.draws or (self.pool and name in self.pool.latent):
                continue
            values, axes = self.draws[name], self.draws[name].dims[2:]
            if axes and (name in ours or any(values[axis].dtype.kind == "M" for axis in axes)):
                continue
            labels = [values[axis].to_numpy().astype(str) for axis in axes]
            for at in np.ndindex(values.shape[2:]):
                entry = f"[{', '.join(each[index] for each, index in zip(labels, at, strict=True))}]" if at else ""
                rows[name + entry] = Quantity(name, at, self.labels.get(name, ""), name in estimated)
        return rows_by_region(rows, self.pool) if self.pool else rows

    def values_of(self, quantity: str) -> np.ndarray:
        """A quantity's draws, with the chains end to end."""
        row = self.quantities[quantity]
        values: Any = self.draws.variables[row.variable].to_numpy()
        return values[:, :, *row.at].ravel().astype(float, copy=False)

    @cached_property
    def convergence(self) -> dict[str, xr.Dataset]:
        """Bulk and tail ESS and R-hat of all that is estimated or summarised."""
        names = dict.fromkeys([*self.estimated, *(row.variable for row in self.quantities.values())])
        return compat.convergence(self.draws[list(names)].astype(float))

    @cached_property
    def ensemble(self) -> Ensemble:
        values = {name: draws_last(self.draws[name]) for name in self.problem.drawn}
        ensemble = Ensemble(self.model, self.data, values, self.additions.region or "")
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
