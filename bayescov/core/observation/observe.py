"""From what a model computes to the distribution of what was reported. One layer for every model."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, replace
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np

from bayescov.core.context import NumericRun, Run
from bayescov.core.data import Data, Reports
from bayescov.core.laws import Law
from bayescov.core.observation.noise import CUMULATIVE_NOISES, NOISES, Noise
from bayescov.core.parameters import REAL, SHARE, Parameter
from bayescov.core.priors import Prior, as_prior
from bayescov.dynamics import arrays
from bayescov.dynamics.arrays import Array
from bayescov.dynamics.delays import Delay
from bayescov.errors import InputError, unknown_name

if TYPE_CHECKING:
    from bayescov.api.model import Model

KINDS = {"incidence": "new cases", "cumulative": "cumulative cases", "prevalence": "current cases"}
WEEKDAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
SOLE_SERIES = "cases"


def prefixed(series: str, name: str) -> str:
    """The parameters of a series carry its name, unless that is ``cases``."""
    return name if series == SOLE_SERIES else f"{series}_{name}"


@dataclass(frozen=True)
class Observe:
    """How one reported series arises from a model.

    Parameters
    ----------
    of
        What is counted: for incidence and cumulative counts a flow or a running total, and for a
        prevalence a compartment. By default, the model's confirmed cases or its infectious people.
    noise
        ``"negative-binomial"``; ``"robust"``, which adds a share of dumps, missed days and falls to that;
        ``"poisson"``; ``"gaussian"`` or ``"student-t"``. The last two have an sd proportional to the root
        of the mean, or a constant one on cumulative counts.
    kind
        ``"incidence"`` (new cases in each reporting period), ``"cumulative"`` or ``"prevalence"``.
    delay
        From the event to its report. Before the model's first day nothing happens, except that a
        prevalence, and a total that starts from the count so far, are held at their first day's pace.
    fraction
        The share that is reported: a number, or a prior to estimate it.
    weekday
        Estimate a factor for each day of the week on which a count is dated. The seven average 1.
    """

    of: str | None = None
    _: KW_ONLY
    noise: str = "negative-binomial"
    kind: str = "incidence"
    delay: Delay | None = None
    fraction: Prior | str | float | None = None
    weekday: bool = False

    def __post_init__(self) -> None:
        if not isinstance(self.of, str | None):
            raise InputError(f"What is observed is given by name, such as 'I', not {self.of!r}.")
        if str(self.noise) not in NOISES:
            raise unknown_name("noise", self.noise, NOISES)
        if str(self.kind) not in KINDS:
            raise unknown_name("kind of count", self.kind, KINDS)
        if not isinstance(self.delay, Delay | None):
            raise InputError(f"`delay` must be a Delay, such as Delay(mean=5, sd=2), not {self.delay!r}.")
        if not isinstance(self.weekday, bool):
            raise InputError(f"`weekday` must be True or False, not {self.weekday!r}.")
        if not isinstance(self.fraction, Real | None):
            object.__setattr__(self, "fraction", as_prior(self.fraction))
        elif self.fraction is not None and not 0 < self.fraction <= 1:
            raise InputError(f"`fraction` must be above 0 and at most 1, or a prior, not {self.fraction!r}.")
        self._declare(SOLE_SERIES)

    @property
    def _noise(self) -> Noise:
        return (CUMULATIVE_NOISES if self.kind == "cumulative" else NOISES)[self.noise]

    @property
    def _summary(self) -> str:
        extras = {
            "a delay": self.delay,
            "a reported fraction": self.fraction,
            "weekday effects": self.weekday or None,
        }
        counted = f"{self.kind} counts" + (f" of {self.of}" if self.of else "")
        given = (f"with {name}" for name in extras if extras[name] is not None)
        return ", ".join([f"{self.noise} noise on {counted}", *given])

    def _equation(self, series: str) -> str:
        label = KINDS[self.kind] if series == SOLE_SERIES else series.replace("_", r"\_")
        return rf"\text{{{label}}}_t \sim {self._noise.equation}"

    def _declare(self, series: str) -> list[Parameter]:
        parameters = self._noise.parameters(series)
        if self.fraction is not None:
            setting: Any = self.fraction
            parameters.append(Parameter("fraction", "share reported", 1.0, SHARE).set_to(setting))
        if self.weekday:
            prior = self._noise.weekday_prior
            parameters.append(Parameter("weekday_log", "log weekday factors", prior, REAL, size=lambda _: 7))
        if self._noise.irregular:
            parameters.append(self._noise.irregular)
        return [replace(each, name=prefixed(series, each.name)) for each in parameters]

    def _rates(self, series: str) -> list[str]:
        return [] if self.fraction is None else [prefixed(series, "fraction")]

    def _days_in_transit(self, share: float) -> int:
        """The days within which this share of the events is reported."""
        if self.delay is None or self.kind == "prevalence":
            return 0
        return int(np.searchsorted(self.delay.pmf.cumsum(), share))

    def _labels(self, series: str) -> dict[str, str]:
        days = WEEKDAYS if self.weekday else ()
        return {prefixed(series, f"weekday_{day}"): f"reporting factor, {day}" for day in days}

    def _derive(self, run: Run, series: str) -> dict[str, Array]:
        factors = self._weekday_factors(run, series) if self.weekday else ()
        return {name: factors[day] for day, name in enumerate(self._labels(series))}

    def _weekday_factors(self, run: Run, series: str) -> Array:
        factors = arrays.exp(run.constant(prefixed(series, "weekday_log")))
        return 7.0 * factors / factors.sum(axis=0)

    def _check(self, series: str, data: Data) -> None:
        values = self._observed(series, data)
        falls = (values < 0) & (self._noise.irregular is None)
        if self._noise.counts and (wrong := falls | (values != np.round(values))).any():
            date = data.dates[data.reports(series).through[wrong][0]].date()
            remedy = "Use cases.repair_falls() (--repair-falls)" if falls[wrong][0] else "Give raw counts"
            raise InputError(
                f"The count on {date} is {values[wrong][0]:g}, which {self.noise} noise cannot give. "
                f"{remedy}, or choose Gaussian noise."
            )

    def _observed(self, series: str, data: Data) -> np.ndarray:
        cases = data.series[series]
        if (cases.kind == "prevalence") != (self.kind == "prevalence"):
            raise InputError(
                f"The model observes {self.kind} counts, but {cases.column!r} was read as {cases.kind}. "
                "Change the `kind` of read_cases or of Observe."
            )
        reports = data.reports(series)
        return reports.before + np.cumsum(reports.counts) if self.kind == "cumulative" else reports.counts

    def _counted(self, model: "Model") -> str:
        return self.of or (model._active if self.kind == "prevalence" else model._confirmed)

    def _delayed(self, run: Run, series: str, daily: Array) -> Array:
        assert self.delay is not None
        mass = run.known(f"{series}_delay", self.delay.pmf)
        if self.kind == "prevalence":
            return daily[0] + arrays.delayed(daily - daily[0], mass)
        if self._counted(run.model) not in run.model._totals_with_history:
            return arrays.delayed(daily, mass)
        # The model joins an epidemic under way, so the first reports are of events before its first day.
        return arrays.join([daily[:1], daily[1] + arrays.delayed(daily[1:] - daily[1], mass)])

    def _as_reported(self, run: Run, series: str, daily: Array) -> Array:
        if self.delay is not None:
            daily = self._delayed(run, series, daily)
        if self.fraction is not None:
            daily = daily * run[prefixed(series, "fraction")]
        if self.weekday:
            daily = daily * self._weekday_factors(run, series)[run.index("day_of_week", run.dates.day_of_week.values)]
        return daily

    def _expected(self, run: Run, paths: Mapping[str, Array], series: str, reports: Reports) -> Array:
        """The mean of each report."""
        counted = self._counted(run.model)
        path = paths[counted]
        through = run.index(f"{series}_through", reports.through)
        if self.kind == "prevalence":
            return self._as_reported(run, series, path)[through]
        total = path
        if self.delay is not None or self.fraction is not None or self.weekday:
            daily = path - arrays.join([path[:1], path[:-1]])
            total = path[0] + arrays.cumsum(self._as_reported(run, series, daily))
        after = run.index(f"{series}_after", reports.after)
        counts = total[through] - total[after]
        if self.kind == "incidence":
            return counts
        if counted in run.model._totals_with_history:
            return total[after[0]] + arrays.cumsum(counts)
        return run.known(f"{series}_before", reports.before) + arrays.cumsum(counts)

    def _law(self, run: Run, paths: Mapping[str, Array], series: str, reports: Reports) -> Law:
        def periods() -> Array:
            lengths = (reports.through - reports.after) / reports.spacing
            return run.known(f"{series}_periods", lengths) if self.kind == "incidence" else 1.0

        mean = self._expected(run, paths, series, reports)
        return self._noise.law(mean, lambda name: run.constant(prefixed(series, name)), periods)

    def _draw(self, run: NumericRun, paths: Mapping[str, Array], series: str, reports: Reports) -> np.ndarray:
        law = self._law(run, paths, series, reports)
        return law.draw(run.rng(f"{series} noise"), (len(reports.through), run.draws))


def observations(likelihood: Any, extra: Mapping[str, Observe]) -> dict[str, Observe]:
    """The observation of each series, from a model's ``likelihood`` argument and its own named ones."""
    if isinstance(likelihood, Mapping) and likelihood:
        if any(isinstance(each, Mapping) for each in likelihood.values()):
            raise InputError('Give each series a likelihood by name, or an Observe: in a study, "Observe(...)".')
        return {name: observations(each, extra)[SOLE_SERIES] for name, each in likelihood.items()}
    if isinstance(likelihood, Observe):
        return {SOLE_SERIES: likelihood}
    named = {noise: Observe(noise=noise) for noise in NOISES}
    named |= {"gaussian-cumulative": Observe(noise="gaussian", kind="cumulative"), **extra}
    if not isinstance(likelihood, str) or likelihood not in named:
        raise unknown_name("likelihood", likelihood, named)
    return {SOLE_SERIES: named[likelihood]}
