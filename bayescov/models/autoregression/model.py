"""The autoregression's parameters, its PyMC model, and its fit."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayescov.api.fit import checked_fit
from bayescov.cases import Cases
from bayescov.core.binding.pymc_model import add_unknown
from bayescov.core.data import as_cases
from bayescov.core.parameters import POSITIVE, REAL, Parameter, Unknown, customised
from bayescov.core.priors import as_prior, quantile
from bayescov.errors import InputError, is_number, whole_number
from bayescov.models.autoregression.fit import Paths, RegionsFit
from bayescov.models.autoregression.growth import COMMON_NU, OWN_NU, Growth, Rows
from bayescov.models.autoregression.panel import FEWEST_WEEKS, Panel
from bayescov.posterior.assembly.fitting import sample_posterior
from bayescov.sampling.draws import Sampling

# Regions' departures are many, so a year of them is enough, and more would only slow the fit.
_OWN_WEEKS = 52
_NO_EPIDEMIC = "It is an autoregression, with no epidemic. Its fit has `forecast`, but a saved copy has not."
_PRIORS = {
    "momentum_1": ("Normal(0.5, 0.2)", "share of last week's common change that goes on"),
    "momentum_2": ("Normal(0.1, 0.15)", "the same of the week before"),
    "pull": ("Normal(0.04, 0.02)", "pull towards the average rate, per week"),
    "depletion": ("Normal(0.01, 0.01)", "pull down by the burden of recent months"),
    "drift": ("Normal(0, 0.005)", "steady change, per week"),
    "christmas": ("Normal(0, 0.03)", "change from 24 December to 1 January, per week"),
    "january": ("Normal(-0.03, 0.05)", "change from 2 to 15 January, per week"),
    **{
        f"season_{wave}_{order}": ("Normal(0, 0.01)", "change by time of year, per week")
        for order in (1, 2)
        for wave in ("sin", "cos")
    },
    "shock": ("LogNormal(-3.7, 0.4)", "scale of the common shocks"),
    "own_momentum_1": ("Normal(0, 0.2)", "share of a region's own change last week that goes on"),
    "own_momentum_2": ("Normal(0, 0.2)", "the same of the week before"),
    "rebound_1": ("Normal(0.3, 0.3)", "share of last week's noise that is undone"),
    "rebound_2": ("Normal(0, 0.3)", "the same of the week before"),
    "own_pull": ("Normal(0.1, 0.1)", "pull towards the other regions' rate, per week"),
    "own_scale": ("LogNormal(0, 0.3)", "scale of a region's own shocks and noise"),
}


@dataclass(frozen=True, kw_only=True)
class Autoregression:
    """Weekly counts of many regions, which share a trend, a season and holidays. docs/hubs.md has the equations.

    Parameters
    ----------
    history
        The weeks of the past that are used.
    steady
        The weight in the forecast of a second one, in which the regions have no common trend, season or holidays.
    priors, fixed
        As for any model. A term that is fixed at 0 is left out.
    """

    history: int = 208
    steady: float = 0.25
    priors: Mapping[str, Any] = field(default_factory=dict)
    fixed: Mapping[str, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        whole_number("history", self.history, FEWEST_WEEKS, 5200)
        if not is_number(self.steady, 0, 1):
            raise InputError(f"`steady` must be a weight from 0 to 1, not {self.steady!r}.")
        if not (isinstance(self.priors, Mapping) and isinstance(self.fixed, Mapping)):
            raise InputError("`priors` and `fixed` must each be a dict by the parameters' names.")
        _ = self.parameters

    @cached_property
    def parameters(self) -> dict[str, Parameter]:
        declared = (
            Parameter(name, meaning, as_prior(prior), POSITIVE if name in ("shock", "own_scale") else REAL)
            for name, (prior, meaning) in _PRIORS.items()
        )
        return customised(declared, self.priors, self.fixed)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "parameters"}

    def build(self, cases: Cases | Mapping[str, Cases]) -> pm.Model:
        """The PyMC model, for one series or a dict of them by region."""
        return self._graph(Growth(Panel.of(_by_region(cases), self.history)))

    def _graph(self, growth: Growth) -> pm.Model:
        together, apart = growth.rows(_OWN_WEEKS)
        if not len(together.change):
            raise InputError("The model needs three weeks in a row in which half of the population has counts.")
        with pm.Model(coords={"week": together.weeks}) as graph:
            values = {name: _variable(each) for name, each in self.parameters.items()}

            def mean(rows: Rows, scale: Any = 1) -> Any:
                design = np.array([term / scale for term in rows.terms.values()]).T
                return pt.dot(design, pt.stack([values[name] for name in rows.terms]))

            variance = values["shock"] ** 2 * together.common_variance
            sigma = pt.sqrt(variance + values["own_scale"] ** 2 * together.own_variance)
            pm.StudentT("common", nu=COMMON_NU, mu=mean(together), sigma=sigma, observed=together.change, dims="week")
            if len(apart.change):
                # In units of each row's known width, so that thousands of rows share one scale.
                width = np.sqrt(apart.own_variance)
                observed = apart.change / width
                pm.StudentT("own", nu=OWN_NU, mu=mean(apart, width), sigma=values["own_scale"], observed=observed)
        return graph

    def fit(
        self,
        cases: Cases | Mapping[str, Cases],
        *,
        draws: int = 1000,
        tune: int = 1000,
        chains: int = 4,
        cores: int | None = None,
        target_accept: float | None = None,
        max_treedepth: int = 10,
        random_seed: int | None = None,
        progressbar: bool = True,
    ) -> RegionsFit:
        """Sample the posterior by NUTS, with the arguments of any model's ``fit``.

        A region that cannot be used is left out, and the fit's notes say why.
        """
        sampling = Sampling.checked(draws, tune, chains, target_accept, max_treedepth, random_seed)
        regions = _by_region(cases)
        growth = Growth(Panel.of(regions, self.history))
        posterior = sample_posterior(self._graph(growth), sampling, cores, progressbar)
        additions = replace(posterior.additions, notes=growth.panel.all_notes(), obstacle=_NO_EPIDEMIC)
        posterior = replace(posterior, additions=additions)
        checked_fit(posterior)
        return RegionsFit(posterior, self, regions, Paths(growth, posterior, self.fixed, self.steady))


def _by_region(cases: Any) -> dict[str, Cases]:
    if not isinstance(cases, Mapping):
        return {(only := as_cases(cases)).title: only}
    if not cases:
        raise InputError("There are no regions to fit. Give a dict of series, as read_regions does.")
    return {str(name): as_cases(each) for name, each in cases.items()}


def _variable(parameter: Parameter) -> Any:
    if parameter.is_fixed:
        return pt.constant(parameter.setting, dtype="float64")
    prior = as_prior(parameter.setting)
    add_unknown(parameter.name, Unknown(parameter.name, prior, np.asarray(quantile(prior, 0.5)), None, 1.0, 1.0))
    return pm.modelcontext(None)[parameter.name]
