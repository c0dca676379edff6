"""The autoregression and its parameters."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import pymc as pm

from bayescov.api.fit import OwnResults
from bayescov.api.fitting import Fitting
from bayescov.cases import Cases
from bayescov.core.binding.part import Part
from bayescov.core.binding.problem import ByRegion
from bayescov.core.data import as_cases
from bayescov.core.display import Row, Sheet, setting_text
from bayescov.core.observation.observation import SOLE_SERIES
from bayescov.core.parameters import POSITIVE, REAL, Parameter, customised
from bayescov.core.plain import PicklesItsFields
from bayescov.core.priors import as_prior
from bayescov.errors import InputError, is_number, whole_number
from bayescov.models.autoregression.fit import WeeklyFit
from bayescov.models.autoregression.growth import Growth
from bayescov.models.autoregression.panel import FEWEST_WEEKS, Panel
from bayescov.models.autoregression.problem import WeeklyProblem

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


@dataclass(frozen=True, kw_only=True, repr=False)
class Autoregression(PicklesItsFields, OwnResults, Fitting):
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

    is_joint = True
    fit_type = WeeklyFit

    def __post_init__(self) -> None:
        whole_number("history", self.history, FEWEST_WEEKS, 5200)
        if not is_number(self.steady, 0, 1):
            raise InputError(f"`steady` must be a weight from 0 to 1, not {self.steady!r}.")
        if not (isinstance(self.priors, Mapping) and isinstance(self.fixed, Mapping)):
            raise InputError("`priors` and `fixed` must each be a dict by the parameters' names.")
        _ = self.parameters
        object.__setattr__(self, "priors", {name: as_prior(each) for name, each in self.priors.items()})

    @cached_property
    def parameters(self) -> dict[str, Parameter]:
        declared = (
            Parameter(name, meaning, as_prior(prior), POSITIVE if name in ("shock", "own_scale") else REAL)
            for name, (prior, meaning) in _PRIORS.items()
        )
        return customised(declared, self.priors, self.fixed)

    def build(self, cases: Cases | Mapping[str, Cases]) -> pm.Model:
        """The PyMC model, for one series or a dict of them by region."""
        return self.bind(cases).to_pymc(pm.Model.get_context(error_if_none=False))

    def bind(self, cases: Any) -> WeeklyProblem:
        """A region that cannot be used is left out, and the fit's notes say why."""
        regions = _by_region(cases)
        growth = Growth(Panel.of(regions, self.history))
        return WeeklyProblem((), joint=self, series=regions, growth=growth)

    def restored(self, parts: Sequence[Part], cases: ByRegion) -> WeeklyProblem:
        return self.bind({region: each[SOLE_SERIES] for region, each in cases.items()})

    def sheet(self) -> Sheet:
        rows = [Row(name, name, setting_text(each), each.description) for name, each in self.parameters.items()]
        return Sheet("Autoregression", None, rows)


def _by_region(cases: Any) -> dict[str, Cases]:
    if not isinstance(cases, Mapping):
        return {(only := as_cases(cases)).title: only}
    if not cases:
        raise InputError("There are no regions to fit. Give a dict of series, as read_regions does.")
    return {str(name): as_cases(each) for name, each in cases.items()}
