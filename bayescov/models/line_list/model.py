"""`estimate_delay`, and the model that it fits."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, cast

import numpy as np
import pymc as pm

from bayescov.api.fit import OwnResults
from bayescov.api.fitting import Fitting
from bayescov.cases.dates import Day
from bayescov.core.binding.part import Part
from bayescov.core.binding.problem import ByRegion, Problem
from bayescov.core.binding.pymc_model import variable_of
from bayescov.core.display import Row, Sheet, setting_text
from bayescov.core.parameters import Parameter, customised
from bayescov.core.plain import PicklesItsFields
from bayescov.core.priors import Prior, as_prior
from bayescov.dynamics.densities import FAMILIES
from bayescov.errors import InputError, is_number, unknown_name
from bayescov.models.line_list.fit import DelayFit
from bayescov.models.line_list.likelihood import Likelihood
from bayescov.models.line_list.rows import COLUMNS, Event, name_of, tally

_OBSERVED = "lag"
_PARAMETERS = (
    Parameter("mean", "mean of the delay, days", Prior("LogNormal", round(math.log(7), 2), 1.25)),
    Parameter("sd", "sd of the delay, days", Prior("LogNormal", round(math.log(4), 2), 1.25)),
)


def estimate_delay(
    table: Any,
    first: Event,
    second: Event,
    *,
    as_of: Day | None = None,
    family: str = "gamma",
    count: str | None = None,
    growth_rate: float = 0.0,
    priors: Mapping[str, Any] | None = None,
    **sampling: Any,
) -> DelayFit:
    """Estimate the days from one event to another from a line list, allowing for censoring and right truncation.

    Parameters
    ----------
    table
        A DataFrame or the path of a table, with a row for each case. Arguments for reading go with it, as in
        ``{"source": "cases.csv", "dayfirst": True, "region": "age=65+"}``.
    first, second
        The heading of each event's date, or the two headings of its earliest and its latest date.
    as_of
        The last day whose second events are all listed. Later ones are left out. By default, the last in the table.
    family
        ``"gamma"``, ``"lognormal"`` or ``"weibull"``. `compare` ranks them by LOO.
    count
        The heading of each row's number of cases, if a row may stand for several.
    growth_rate
        Of the first events, per day. It says where in its window one fell, so it matters only for wide windows.
    priors
        For ``mean`` and ``sd``, in days. By default they are log-normal, with 95% in 0.6 to 80 and in 0.35 to 46.
    **sampling
        The arguments of a model's ``fit``, such as ``random_seed``.

    Returns
    -------
    DelayFit
        A `Fit`, whose ``delay`` serves in any model. Its notes count the rows that were left out.
    """
    rows, notes = tally(table, first, second, as_of, count)
    events = f"{name_of(first)} to {name_of(second)}"
    given = {} if priors is None else priors
    model = LineList(events=events, rows=rows, notes=notes, family=family, growth_rate=growth_rate, priors=given)
    return cast(DelayFit, model.fit(None, **sampling))


@dataclass(frozen=True, kw_only=True, repr=False)
class LineList(PicklesItsFields, OwnResults, Fitting):
    """A delay with the rows that it is fitted to. They are no series by date, so the model holds them."""

    events: str
    rows: Mapping[str, Sequence[int]]
    notes: Sequence[str]
    family: str
    growth_rate: float
    priors: Mapping[str, Any] = field(default_factory=dict)

    is_joint = True
    fit_type = DelayFit

    def __post_init__(self) -> None:
        if str(self.family) not in FAMILIES:
            raise unknown_name("family of delay", self.family, FAMILIES)
        if not is_number(self.growth_rate, -2, 2):
            raise InputError(f"`growth_rate` must be a rate per day from -2 to 2, not {self.growth_rate!r}.")
        if not isinstance(self.priors, Mapping):
            raise InputError(f"`priors` must be a dict for `mean` and `sd`, not {self.priors!r}.")
        if set(self.rows) != set(COLUMNS):
            raise InputError("A LineList is made by estimate_delay. Call that.")
        _ = self.parameters
        object.__setattr__(self, "priors", {name: as_prior(each) for name, each in self.priors.items()})

    @cached_property
    def parameters(self) -> dict[str, Parameter]:
        return customised(_PARAMETERS, self.priors, {})

    def bind(self, cases: Any) -> Problem:
        return _DelayProblem((), joint=self)

    def restored(self, parts: Sequence[Part], cases: ByRegion) -> Problem:
        return self.bind(None)

    def sheet(self) -> Sheet:
        rows = [Row(name, name, setting_text(each), each.description) for name, each in self.parameters.items()]
        return Sheet(f"{FAMILIES[self.family]} delay from {self.events}", None, rows, self.notes)


@dataclass(frozen=True, eq=False)
class _DelayProblem(Problem):
    @property
    def _list(self) -> LineList:
        return cast(LineList, self.joint)

    @property
    def notes(self) -> tuple[str, ...]:
        return tuple(self._list.notes)

    @property
    def meanings(self) -> Mapping[str, str]:
        return {name: each.description for name, each in self._list.parameters.items()}

    @property
    def repeats(self) -> Mapping[str, np.ndarray]:
        return {_OBSERVED: np.array(self._list.rows["cases"])}

    def to_pymc(self, graph: pm.Model | None = None, tensors: Mapping[str, Any] | None = None) -> pm.Model:
        model, cases = self._list, self.repeats[_OBSERVED].astype(float)
        likelihood = Likelihood(model.rows, model.family, model.growth_rate)

        def log_density(_: Any, mean: Any, sd: Any) -> Any:
            return cases * likelihood.log_chances(mean, sd)

        with pm.Model(model=None) if graph is None else graph as graph:
            mean, sd = map(variable_of, model.parameters.values())
            lags = np.array(model.rows["latest"], float)
            pm.CustomDist(_OBSERVED, mean, sd, logp=log_density, observed=lags)
        return graph
