"""A model of many regions at once."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pymc as pm

from bayescov.api.fit import Fit, checked_fit
from bayescov.core.binding.problem import SeriesByName
from bayescov.core.pooling import rows as pooled_display
from bayescov.core.pooling.hierarchy import Pool
from bayescov.core.pooling.spec import PooledSpec
from bayescov.errors import whole_number
from bayescov.posterior import compat
from bayescov.posterior.assembly.fitting import prior_alone, sample_posterior
from bayescov.posterior.by_age import by_age
from bayescov.posterior.stacking import stacked
from bayescov.sampling.draws import Sampling, seed_from


@dataclass(frozen=True, repr=False)
class Pooled(PooledSpec):
    """A model fitted to several regions at once, which share some parameters and inform each other on others.

    Parameters that are not named are each region's own. Regions may differ in their dates and populations.

    Parameters
    ----------
    model
        Any model that is fitted by NUTS; or a dict of them by region, where arguments such as a date differ.
    shared
        The parameters that have one value in all regions.
    partial
        The parameters whose regional values are normal about a typical one: on the log scale if they are positive,
        and on the logit scale if they lie between two limits. ``eta`` adds ``eta_typical``, which takes over
        its prior, and ``eta_spread``, the sd on that scale.
    priors, fixed
        For those hyperparameters, in place of the defaults. A shared parameter's prior may be given here too.

    Examples
    --------
    >>> pooled = Pooled(SIHC(), shared=["m"], partial=["eta"], priors={"eta_spread": "HalfNormal(0.5)"})
    """

    def build(self, cases: Mapping[str, SeriesByName]) -> pm.Model:
        """The model for these data, as a plain PyMC model with a submodel for each region.

        Parameters
        ----------
        cases
            By region, as `read_regions` gives them. If the model observes several series, each is a dict of those.
        """
        return Pool.of(self, cases).to_pymc(pm.Model.get_context(error_if_none=False))

    def fit(
        self,
        cases: Mapping[str, SeriesByName],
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
        """Sample the joint posterior by NUTS. Warns if the fit fails its diagnostics.

        Parameters
        ----------
        cases
            As for `build`.
        draws, tune, chains, cores, target_accept, max_treedepth, random_seed, progressbar
            As in a model's ``fit``.
        """
        sampling = Sampling.checked(draws, tune, chains, target_accept, max_treedepth, random_seed)
        return checked_fit(sample_posterior(Pool.of(self, cases), sampling, cores, progressbar))

    def prior_predictive(
        self, cases: Mapping[str, SeriesByName], *, draws: int = 500, random_seed: int | None = None
    ) -> Any:
        """Draws of the parameters and of the reports from the priors alone, by region, for ArviZ.

        Parameters
        ----------
        cases, draws, random_seed
            As in a model's ``prior_predictive``.
        """
        draws, seed, pool = whole_number("draws", draws, 1), seed_from(random_seed), Pool.of(self, cases)
        return compat.as_idata(by_age(stacked(prior_alone(pool, draws, seed), pool), pool.parts.values()))

    def __repr__(self) -> str:
        return pooled_display.as_text(self)

    def _repr_markdown_(self) -> str:
        return pooled_display.as_markdown(self)
