"""The series that a model is fitted to, on one timeline of days."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, cast

import numpy as np
import pandas as pd

from bayescov.cases import Cases, common_title, periods_of, read_cases
from bayescov.errors import InputError, unknown_name
from bayescov.names import groups_of


def as_cases(given: Any) -> Cases:
    if isinstance(given, pd.DataFrame | pd.Series):
        return read_cases(given)
    if not isinstance(given, Cases):
        raise InputError(f"Cannot fit a {type(given).__name__}. Read the data with bayescov.read_cases first.")
    return given


@dataclass(frozen=True)
class Reports:
    """A series as a likelihood sees it, in days of the timeline.

    Each count is the total over the days after ``after`` up to ``through`` or, for a prevalence, the
    level on ``through``. ``before`` is the cumulative count where the first period begins.
    """

    after: np.ndarray
    through: np.ndarray
    counts: np.ndarray
    before: float
    spacing: int

    @property
    def periods(self) -> np.ndarray:
        """How many of the series' usual periods each report covers."""
        return cast(np.ndarray, (self.through - self.after) / self.spacing)

    def extended(self, lengths: np.ndarray) -> "Reports":
        """With further periods of these lengths in days, their counts unknown."""
        through = self.through[-1] + np.cumsum(lengths)
        return Reports(
            np.append(self.after, through - lengths),
            np.append(self.through, through),
            np.append(self.counts, np.full(len(lengths), np.nan)),
            self.before,
            self.spacing,
        )


def _total_before(cases: Cases, through: np.ndarray) -> float:
    """The cases known to precede the periods that end on these days."""
    if not len(through):
        return float(np.nan_to_num(cases.cumulative[0]))
    periods = periods_of(cases)
    earlier = np.nan_to_num(cases.cumulative[periods.through[0]] - periods.total[0])
    return float(earlier + periods.total[periods.through < through[0]].sum())


@dataclass(frozen=True, eq=False)
class Data:
    """Day 0 is ``lead`` days before the first report. A model starts there, so that day has no new cases.

    ``inputs`` are series that a model is given and does not explain, such as the numbers tested.
    """

    series: Mapping[str, Cases]
    lead: int = 0
    inputs: Mapping[str, Cases] = field(default_factory=dict, kw_only=True)

    @property
    def supplied(self) -> dict[str, Cases]:
        """The observed series and the inputs."""
        return {**self.series, **self.inputs}

    @classmethod
    def covering(cls, series: Mapping[str, Cases], days_in_transit: int) -> "Data":
        """With a lead that holds the first report's whole period, and the events that a delay carries into it."""
        return cls(series, days_in_transit - int(periods_of(next(iter(series.values()))).after.min(initial=0)))

    @property
    def cases(self) -> Cases:
        """The first series, which sets the scale of priors and is forecast by default."""
        return next(iter(self.series.values()))

    @property
    def title(self) -> str:
        return common_title([self.series[name] for name in groups_of(self.series).values()] or [self.cases])

    def named(self, series: str | None) -> str:
        """The series that a user asked for, or else the first. A group's label alone will do for the first's."""
        series = groups_of(self.series).get(series, series) if series and series not in self.series else series
        if series is not None and series not in self.series:
            raise unknown_name("series", series, self.series)
        return next(iter(self.series)) if series is None else series

    @cached_property
    def dates(self) -> pd.DatetimeIndex:
        first = min(cases.dates[0] for cases in self.series.values()) - pd.Timedelta(days=self.lead)
        return pd.date_range(first, max(cases.dates[-1] for cases in self.series.values()), name="date")

    def reports(self, name: str | None = None) -> Reports:
        cases = self.cases if name is None else self.series[name]
        offset = (cases.dates[0] - self.dates[0]).days
        if cases.kind == "prevalence":
            days = np.flatnonzero(np.isfinite(cases.level))
            return Reports(days + offset - 1, days + offset, cases.level[days], 0.0, cases.spacing)
        periods = periods_of(cases)
        scored = periods.after + offset >= 0
        after, through, counts = periods.after[scored], periods.through[scored], periods.total[scored]
        return Reports(after + offset, through + offset, counts, _total_before(cases, through), cases.spacing)

    @property
    def every_report(self) -> dict[str, Reports]:
        return {name: self.reports(name) for name in self.series}

    @property
    def first_total(self) -> float:
        """The cumulative count of the first series where its first fitted period begins."""
        if self.cases.kind != "prevalence" and np.isnan(self.cases.cumulative[0]):
            warnings.warn(
                f"The cases before {self.cases.dates[0].date()} are unknown, because earlier days are missing, so "
                "they are left out of the count so far. If they matter, fix C0, or give running totals.",
                stacklevel=1,
            )
        return self.reports().before

    def daily_rate(self, name: str | None = None, window: int = 7) -> np.ndarray:
        """A smooth, positive count for each day: a guide for scales and starting values, never for the fit."""
        reports = self.reports(name)
        lengths = reports.through - reports.after
        middles = reports.through - (lengths - 1) / 2
        daily = np.interp(np.arange(len(self.dates)), middles, np.maximum(reports.counts, 0) / lengths)
        return cast(
            np.ndarray, np.maximum(pd.Series(daily).rolling(window, center=True, min_periods=1).mean().to_numpy(), 0.5)
        )
