"""What every model can do, from its ``Declaration``: check data, build itself in PyMC, and fit."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from functools import cached_property
from inspect import cleandoc
from typing import TYPE_CHECKING, Any, ClassVar, Protocol, TypeAlias
from weakref import WeakKeyDictionary

import pandas as pd

from bayescov.cases import Cases, check_fittable
from bayescov.core import display
from bayescov.core.changes import Change
from bayescov.core.context import Run
from bayescov.core.data import Data, as_cases
from bayescov.core.observation.observe import Observe, observations
from bayescov.core.parameters import Parameter, Resolved, customised, fixed_value, resolve
from bayescov.core.priors import as_prior
from bayescov.core.spec import Declaration
from bayescov.dynamics.arrays import Array
from bayescov.dynamics.formulas import check_name
from bayescov.errors import InputError, unknown_name

if TYPE_CHECKING:
    import pymc as pm

    from bayescov.api.fit import Fit

SeriesByName: TypeAlias = Cases | pd.DataFrame | pd.Series | Mapping[str, Cases]

_FEWEST_REPORTS = 4


class Movement(Protocol):
    """How a rate moves with time: an entry of ``Model.varying``."""

    def _declare(self, rate: str) -> list[Parameter]: ...

    def _moved(self, run: Run, rate: str, value: Array) -> Array: ...


@dataclass(frozen=True, kw_only=True, repr=False)
class Model(Declaration):
    """The base of all models."""

    likelihood: str | Observe | Mapping[str, str | Observe] = "negative-binomial"
    priors: Mapping[str, Any] = field(default_factory=dict)
    fixed: Mapping[str, float] = field(default_factory=dict)
    varying: Mapping[str, Movement] = field(default_factory=dict)

    _shared_arguments: ClassVar[str] = """
    Notes
    -----
    Every model takes these arguments.

    likelihood
        ``"negative-binomial"``, ``"robust"``, ``"poisson"``, ``"gaussian"``, ``"gaussian-cumulative"`` or
        ``"student-t"``; an `Observe`; or a dict with one of those for each series.
    priors
        Priors by parameter, in place of the defaults. A prior frees a parameter that is fixed by default.
    fixed
        Values by parameter, in place of estimating them.
    varying
        Rates that move with time, by name: see `bayescov.varying`.
    """

    def __init_subclass__(cls) -> None:
        # This class is private, so help() on each model must show what they share.
        if cls.__doc__:
            cls.__doc__ = f"{cleandoc(cls.__doc__)}\n\n{cleandoc(cls._shared_arguments)}"

    def __post_init__(self) -> None:
        for argument in ("priors", "fixed", "varying"):
            given = getattr(self, argument)
            if not isinstance(given, Mapping):
                raise InputError(f"`{argument}` must be a dict by parameter name, not {given!r}.")
            object.__setattr__(self, argument, dict(given))
        object.__setattr__(self, "priors", {name: _prior_of(name, prior) for name, prior in self.priors.items()})
        for rate, movement in self.varying.items():
            if rate not in self._changeable:
                raise unknown_name("rate", rate, self._changeable)
            if not hasattr(movement, "_moved"):
                raise InputError(f"varying[{rate!r}] must be a RandomWalk, DampedTrend or ChangePoints.")
        for series in self._observed:
            if check_name(series, "series") in {*self._parameters, *self._series_labels, *self._scalar_labels}:
                raise InputError(f"The series {series!r} has the name of a quantity of the model. Rename it.")

    @cached_property
    def _observed(self) -> dict[str, Observe]:
        return observations(self.likelihood, self._own_likelihoods)

    @cached_property
    def _parameters(self) -> dict[str, Parameter]:
        own = self._declare()
        own += [each for rate, movement in self.varying.items() for each in movement._declare(rate)]
        observing = [each for series, observe in self._observed.items() for each in observe._declare(series)]
        declared = own + [each for each in observing if each.name not in {parameter.name for parameter in own}]
        return customised(declared, self.priors, self.fixed)

    @cached_property
    def _resolved(self) -> "WeakKeyDictionary[Data, Resolved]":
        return WeakKeyDictionary()

    def _resolve(self, data: Data) -> Resolved:
        """The fixed values and the unknowns for these data, worked out once."""
        if data not in self._resolved:
            self._resolved[data] = resolve(self._parameters, data)
        return self._resolved[data]

    @property
    def _changeable(self) -> list[str]:
        return [*self._rates, *(rate for series, observe in self._observed.items() for rate in observe._rates(series))]

    @property
    def _series(self) -> list[str]:
        """All that has a value for each day."""
        return list(dict.fromkeys([*self._series_labels, *self._states, *self._rates]))

    def _check_series(self, name: str) -> str:
        if name not in self._series:
            raise unknown_name("series", name, self._series)
        return name

    @property
    def _is_seeded(self) -> bool:
        """Whether each draw is one random simulation, which its seed repeats."""
        return any(each.seed for each in self._parameters.values())

    def _check_changes(self, changes: Sequence[Change]) -> None:
        """Refuse a change that would silently do nothing."""
        for change in changes:
            if not isinstance(change, Change):
                raise InputError(f"A scenario is made of Change values, not {change!r}.")
            constants = [*(name for name, each in self._parameters.items() if each.size is None), *self._states]
            if change.name not in [*constants, *self._changeable]:
                raise unknown_name("thing to change", change.name, [*self._changeable, *constants])
            if change.start is not None and change.name not in self._changeable:
                raise InputError(
                    f"{change.name} cannot change from a date. Leave out `start`, or change one of: "
                    f"{', '.join(self._changeable)}."
                )

    @property
    def _labels(self) -> dict[str, str]:
        """A description of every parameter and derived quantity."""
        labels = {name: parameter.description for name, parameter in self._parameters.items()}
        for series, observe in self._observed.items():
            labels |= observe._labels(series)
        return labels | self._scalar_labels | self._series_labels

    def _derive(self, run: Run, paths: Mapping[str, Array]) -> dict[str, Array]:
        derived = self._scalars(run, paths)
        for series, observe in self._observed.items():
            derived |= observe._derive(run, series)
        return derived

    def _data(self, cases: SeriesByName) -> Data:
        """The user's series, checked, so that nothing is compiled for data that cannot be fitted."""
        names = list(self._observed)
        given = dict(cases) if isinstance(cases, Mapping) else {names[0]: cases}
        if set(given) != set(names):
            raise InputError(f"The model observes the series {names}. Give a dict with exactly those keys.")
        series = {name: as_cases(given[name]) for name in names}
        data = Data(series, self._lead(series[names[0]]))
        size = self._parameters.get("N")
        population = fixed_value(size, data) if size and size.is_fixed else None
        for name, observe in self._observed.items():
            check_fittable(series[name], population, _FEWEST_REPORTS)
            if not data.reports(name).counts.any():
                raise InputError(f"{name!r} has no new cases after its first report. Check start and end.")
            observe._check(name, data)
        self._check(data)
        return data

    def build(self, cases: SeriesByName) -> "pm.Model":
        """The model for these data, as a plain PyMC model.

        Parameters
        ----------
        cases
            From `read_cases`; or a dict of them, if the model observes several series.
        """
        from bayescov.core.pymc_model import build

        model = self._suited_to(cases)
        return build(model, model._data(cases))

    def fit(
        self,
        cases: SeriesByName,
        *,
        draws: int = 1000,
        tune: int = 1000,
        chains: int = 4,
        cores: int | None = None,
        target_accept: float | None = None,
        max_treedepth: int = 10,
        random_seed: int | None = None,
        progressbar: bool = True,
    ) -> "Fit":
        """Sample the posterior by NUTS. Warns if the fit fails its diagnostics.

        Ctrl-C stops sampling, and returns a fit of the draws made so far.

        Parameters
        ----------
        cases
            As for `build`.
        draws, tune, chains, max_treedepth, progressbar
            As in ``pm.sample``.
        cores
            How many chains run at once. By default all do.
        target_accept
            As in ``pm.sample``. By default it is the model's own, 0.9 or 0.95, and a run with a few divergences
            is repeated once at 0.99 or 0.995, which the diagnostics note.
        random_seed
            The same seed gives the same draws. Without one, the fit records the seed that it drew.
        """
        # The one import that points down the list of rooms: users expect a model to fit itself.
        from bayescov.api.fit import fit_model
        from bayescov.sampling.draws import Sampling

        sampling = Sampling.checked(draws, tune, chains, target_accept, max_treedepth, random_seed)
        model = self._suited_to(cases)
        return fit_model(model, model._data(cases), sampling, cores, progressbar)

    def prior_predictive(self, cases: SeriesByName, *, draws: int = 500, random_seed: int | None = None) -> Any:
        """Draws of the parameters and of the reports from the priors alone, for ArviZ.

        Parameters
        ----------
        cases
            Gives the dates, and the scale of the priors that are set from data.
        draws, random_seed
            As in ``pm.sample_prior_predictive``.
        """
        from bayescov.api.fit import predict_from_prior

        model = self._suited_to(cases)
        return predict_from_prior(model, model._data(cases), draws, random_seed)

    @property
    def _arguments(self) -> dict[str, Any]:
        return {each.name: getattr(self, each.name) for each in fields(self)}

    def __getstate__(self) -> dict[str, Any]:
        # What is cached holds functions, which cannot be pickled.
        return self._arguments

    def __repr__(self) -> str:
        return display.as_text(self)

    def _repr_markdown_(self) -> str:
        return display.as_markdown(self)


def _prior_of(name: str, given: Any) -> Any:
    try:
        return as_prior(given)
    except InputError as error:
        raise InputError(f"The prior of {name}: {error}") from None
