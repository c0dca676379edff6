"""The model that users hold: a specification that can build, fit and show itself."""

from collections.abc import Mapping
from dataclasses import dataclass
from inspect import cleandoc
from typing import Any, ClassVar

import pymc as pm

from bayescov.api.fit import Fit, checked_fit
from bayescov.core import display
from bayescov.core.binding.problem import Problem, SeriesByName
from bayescov.core.spec import ModelSpec
from bayescov.errors import InputError, whole_number
from bayescov.posterior import compat
from bayescov.posterior.assembly.fitting import prior_alone, sample_posterior
from bayescov.posterior.by_age import by_age
from bayescov.sampling.draws import Sampling, seed_from


@dataclass(frozen=True, kw_only=True, repr=False)
class Model(ModelSpec):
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
        problem = Problem.of(self, cases, tuple(parameters or ()))
        return problem.to_pymc(pm.Model.get_context(error_if_none=False), parameters)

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
    ) -> Fit:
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
        sampling = Sampling.checked(draws, tune, chains, target_accept, max_treedepth, random_seed)
        return checked_fit(sample_posterior(Problem.of(self, cases), sampling, cores, progressbar))

    def prior_predictive(self, cases: SeriesByName, *, draws: int = 500, random_seed: int | None = None) -> Any:
        """Draws of the parameters and of the reports from the priors alone, for ArviZ.

        Parameters
        ----------
        cases
            Gives the dates, and the scale of the priors that are set from data.
        draws, random_seed
            As in ``pm.sample_prior_predictive``.
        """
        draws, seed = whole_number("draws", draws, 1), seed_from(random_seed)
        problem = Problem.of(self, cases)
        return compat.as_idata(by_age(prior_alone(problem, draws, seed), [problem]))

    def __repr__(self) -> str:
        return display.as_text(self)

    def _repr_markdown_(self) -> str:
        return display.as_markdown(self)
