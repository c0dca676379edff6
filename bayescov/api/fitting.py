"""The ``fit`` of every model, be it of one region or of many."""

from typing import Any

from bayescov.api.fit import Fit, checked_fit
from bayescov.core.binding.problem import Fittable
from bayescov.errors import whole_number
from bayescov.posterior import compat
from bayescov.posterior.assembly.fitting import prior_alone, sample_posterior
from bayescov.posterior.views.dimensions import with_dimensions
from bayescov.sampling.draws import Sampling, seed_from


class Fitting(Fittable):
    """What users call on anything that can be bound to data."""

    def fit(
        self,
        cases: Any,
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
        return checked_fit(sample_posterior(self.bind(cases), sampling, cores, progressbar))

    def __repr__(self) -> str:
        return self.sheet().as_text()

    def _repr_markdown_(self) -> str:
        return self.sheet().as_markdown()


class Simulating(Fitting):
    """For models of an epidemic, whose reports can be drawn without a fit."""

    def prior_predictive(self, cases: Any, *, draws: int = 500, random_seed: int | None = None) -> Any:
        """Draws of the parameters and of the reports from the priors alone, for ArviZ.

        Parameters
        ----------
        cases
            Gives the dates, and the scale of the priors that are set from data.
        draws, random_seed
            As in ``pm.sample_prior_predictive``.
        """
        draws, seed, problem = whole_number("draws", draws, 1), seed_from(random_seed), self.bind(cases)
        return compat.as_idata(with_dimensions(prior_alone(problem, draws, seed), problem))
