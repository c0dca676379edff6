"""The model that users hold: a specification that can build, fit and show itself."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from inspect import cleandoc
from typing import Any, ClassVar, Self, cast

import pymc as pm

from bayescov.api.fitting import Simulating
from bayescov.core.binding.part import Part, SeriesByName
from bayescov.core.binding.problem import ByRegion, Problem
from bayescov.core.display import Sheet
from bayescov.core.priors import Prior
from bayescov.core.spec import ModelSpec
from bayescov.errors import InputError


@dataclass(frozen=True, kw_only=True, repr=False)
class Model(ModelSpec, Simulating):
    """The base of all models."""

    shared_arguments: ClassVar[str] = """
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
    nowcast
        Whether the latest counts are incomplete. By default they are if the series' past releases show it. False
        takes them as final, and True insists. Or the shares reported by each delay; a `Completeness`; or a dict
        with one of those for each series.
    meanings
        Your own words for a parameter or a derived quantity, by name, for tables and plots.
    """

    def __init_subclass__(cls) -> None:
        # This class is private, so help() on each model must show what they share.
        if cls.__doc__:
            cls.__doc__ = f"{cleandoc(cls.__doc__)}\n\n{cleandoc(cls.shared_arguments)}"

    def build(self, cases: SeriesByName, *, parameters: Mapping[str, Any] | None = None) -> pm.Model:
        """The model for these data, as a plain PyMC model. Inside a model of yours, it is added to that one.

        Parameters
        ----------
        cases
            From `read_cases`; or a dict of them, if the model observes several series or has groups.
        parameters
            PyMC variables of yours by parameter, in place of its prior or its fixed value.

        Examples
        --------
        >>> with pm.Model() as both:  # doctest: +SKIP
        ...     eta = pm.Beta("eta", 2, 2)
        ...     for name, cases in states.items():
        ...         with pm.Model(name):
        ...             SIHC().build(cases, parameters={"eta": eta})
        """
        if not isinstance(parameters, Mapping | None):
            raise InputError(f"`parameters` must be a dict of PyMC variables by name, not {parameters!r}.")
        problem = Problem((Part.of(self, cases, tuple(parameters or ())),))
        return problem.to_pymc(pm.Model.get_context(error_if_none=False), parameters)

    def bind(self, cases: Any) -> Problem:
        return Problem((Part.of(self, cases),))

    def restored(self, parts: Sequence[Part], cases: ByRegion) -> Problem:
        return Problem(tuple(parts))

    def sheet(self) -> Sheet:
        return Sheet.of(self)

    def model_of(self, region: str | None = None) -> ModelSpec:
        return self

    def with_models(self, change: Callable[[ModelSpec], ModelSpec]) -> Self:
        return cast(Self, change(self))

    def stated(self, models: Mapping[str, ModelSpec], priors: Mapping[str, Prior]) -> Self:
        return cast(Self, next(iter(models.values())))
