"""`Cases`: one dated series of counts, as a value."""

from __future__ import annotations

import datetime
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from html import escape
from typing import Any

import numpy as np
import pandas as pd

from bayescov.cases import notes
from bayescov.cases.dates import Day, parse_day
from bayescov.cases.history import History
from bayescov.cases.kinds import Kind, Ratio
from bayescov.cases.limits import MAX_DAYS
from bayescov.cases.periods import Periods, Rhythm, day_number, latest_rhythm, middle, usual_step, weekly_cycle
from bayescov.cases.record import ARRAYS, check_fields, from_record, to_record
from bayescov.cases.repairs import spread_last, without_falls
from bayescov.errors import InputError, some, whole_number


def _read_only(values: np.ndarray) -> np.ndarray:
    values.setflags(write=False)
    return values


@dataclass(frozen=True, eq=False, repr=False)
class Cases:
    """An immutable series of counts over consecutive days. `read_cases` makes one; the constructor is private.

    Attributes
    ----------
    cumulative
        The running total on each of `dates`, counts before the window included. NaN where unknown,
        as it is from the first gap in a series of daily counts.
    level
        For ``kind="prevalence"``, the number in the state on each of `dates`; otherwise NaN.
    kind
        How the source gave its counts: ``"daily"`` (new cases, over periods of any length), ``"cumulative"``
        or ``"prevalence"``.
    region, column, source
        What was read. ``source`` is a file's or a data set's name.
    population
        The region's population, where the source gives one.
    repairs
        Each repair made, in order.
    """

    _first: datetime.date
    _totals: np.ndarray  # new cases in the period that ends on each day; NaN where none ends
    _spans: np.ndarray  # the days in that period; 0 where none ends
    cumulative: np.ndarray
    level: np.ndarray
    kind: Kind
    region: str | None
    column: str
    source: str
    population: float | None
    _reading: tuple[str, ...]  # notes on how the source was read
    repairs: tuple[str, ...] = ()
    _title: str | None = None
    _history: History | None = None
    _ratio: Ratio | None = None  # None for counts

    def __post_init__(self) -> None:
        for name in ARRAYS:
            object.__setattr__(self, name, _read_only(np.array(getattr(self, name), dtype=float)))
        check_fields(self)

    @property
    def title(self) -> str:
        """What tables, plots and reports call the series: the title given, or else its region or its source."""
        return self._title or self.region or self.source

    @cached_property
    def dates(self) -> pd.DatetimeIndex:
        """Every day from the first report to the last."""
        return pd.date_range(self._first, periods=len(self), name="date")

    @cached_property
    def spacing(self) -> int:
        """The usual number of days that a report covers: 1 for daily reports, 7 for weekly ones."""
        after, through = self._bounds
        spans = through - after
        if len(spans) and (self.kind == "daily" or weekly_cycle(after, through)):
            return 7 if 6 <= middle(spans) <= 8 and (self.kind != "daily" or 7 in spans) else middle(spans)
        return usual_step(spans)

    @cached_property
    def new(self) -> np.ndarray:
        """The new cases of each report, on the last day of its period; NaN on other days and where unknown.

        The rise of a cumulative count across a gap is left out. `to_frame` shows it.
        """
        return self._totals if self.kind == "daily" else _read_only(np.where(self._regular, self._totals, np.nan))

    @cached_property
    def notes(self) -> tuple[str, ...]:
        """How the source was read, and the gaps, falls and dumps in this window."""
        usual = self._rhythm if self._rhythm.months or self._rhythm.weekdays else Rhythm(self.spacing)
        return (
            *self._reading,
            *notes.releases(self._history),
            *notes.rhythm(usual),
            *notes.gaps(self.dates, *self._gaps()),
            *notes.falls(self.dates, self._totals),
            *notes.dumps(self.dates, np.where(self._regular, self._totals, np.nan)),
        )

    @property
    def _bounds(self) -> tuple[np.ndarray, np.ndarray]:
        """The day before each period and its last, counted from 1970. A prevalence has those between reports."""
        periods, days = self._periods(), np.flatnonzero(self._reported)
        after, through = (periods.after, periods.through) if len(periods.total) else (days[:-1], days[1:])
        return after + day_number(self._first), through + day_number(self._first)

    @cached_property
    def _rhythm(self) -> Rhythm:
        return latest_rhythm(*self._bounds, self.spacing)

    @property
    def _longest_usual(self) -> float:
        return max(1.5 * self.spacing, self._rhythm.longest + 0.5 if self._rhythm.weekdays else 0)

    @property
    def _regular(self) -> np.ndarray:
        return (self._spans > self.spacing / 2 * (not self._rhythm.weekdays)) & (self._spans < self._longest_usual)

    def _gaps(self) -> tuple[np.ndarray, np.ndarray]:
        """The first and last index of each run of days for which a report is lacking."""
        days = np.flatnonzero(self._reported)
        if self.kind == "daily":
            lasts = days[1:] - self._spans[days[1:]].astype(int)
            late = lasts > days[:-1]
        else:
            lasts, late = days[1:] - self.spacing, np.diff(days) > self._longest_usual
        return days[:-1][late] + 1, lasts[late]

    @property
    def _reported(self) -> np.ndarray:
        return np.isfinite(self._totals) | np.isfinite(self.cumulative) | np.isfinite(self.level)

    def _periods(self) -> Periods:
        """The totals of new cases as they were reported, which is what a likelihood should see."""
        through = np.flatnonzero(self._spans)
        after = through - self._spans[through].astype(int)
        return Periods(_read_only(after), _read_only(through), _read_only(self._totals[through]))

    def to_frame(self) -> pd.DataFrame:
        """Columns ``new`` and ``cumulative`` by date, and ``level`` for a prevalence.

        Unless every count is of one day, ``period_total`` holds each count that a model is fitted to,
        and ``period_days`` the number of days that it covers, up to and including its date.
        """
        frame = pd.DataFrame({"new": self.new, "cumulative": self.cumulative}, index=self.dates)
        if (self._spans > 1).any():
            return frame.assign(period_days=np.where(self._spans > 0, self._spans, np.nan), period_total=self._totals)
        return frame.assign(level=self.level) if self.kind == "prevalence" else frame

    def between(self, start: Day | None = None, end: Day | None = None) -> Cases:
        """The reports from ``start`` to ``end``, both included. None leaves that side open."""
        first = self.dates[0] if start is None else parse_day(start, "start")
        last = self.dates[-1] if end is None else parse_day(end, "end")
        if start is not None and end is not None and first > last:
            raise InputError(f"start, {first.date()}, is after end, {last.date()}.")
        kept = np.flatnonzero(self._reported & (self.dates >= first) & (self.dates <= last))
        if not len(kept):
            raise InputError(
                f"No report lies in the window asked for: the series runs from {self._range}. Change start or end."
            )
        arrays: dict[str, Any] = {name: getattr(self, name)[kept[0] : kept[-1] + 1] for name in ARRAYS}
        low, high = day_number(self._first) + kept[[0, -1]]
        history = self._history and self._history.between(low, high, summed=self.kind == "daily")
        return replace(self, _first=self.dates[kept[0]].date(), _history=history, **arrays)

    def repair_falls(self) -> Cases:
        """A copy whose cumulative count never falls, with the same total.

        A fall that the report before or after it makes good is netted against that report. Any other
        is taken from all earlier reports in proportion, or from all reports if those are too few.
        """
        through = self._periods().through
        fallen = self.dates[self._totals < 0]
        if fallen.empty:
            return self
        repair = f"Removed the falls on {some(fallen.date)}, keeping the total."
        return self._repaired(through, without_falls(self._totals[through]), repair)

    def spread(self, date: Day, days: int = 7, *, excess: float | None = None) -> Cases:
        """A copy with a one-day dump moved to the days before it, in proportion to their counts.

        Parameters
        ----------
        date
            The day of the dump.
        days
            How many days before ``date`` receive it.
        excess
            How many cases to move. By default, those above the median of the receiving days.
        """
        day = parse_day(date, "date")
        days = whole_number("days", days, 1, MAX_DAYS)
        last = (day - self.dates[0]).days
        if not days <= last < len(self) or (self._spans[last - days : last + 1] != 1).any():
            raise InputError(
                f"Spreading needs a daily count on {day.date()} and on each of the {days} days before it; "
                f"the series runs from {self._range}. Give fewer days, or an earlier start."
            )
        involved = np.arange(last - days, last + 1)
        if (self._totals[involved] < 0).any():
            raise InputError(f"The count falls in the {days} days to {day.date()}. Use repair_falls() first.")
        counts, moved = spread_last(self._totals[involved], excess)
        repair = f"Spread {moved:,.10g} of the count of {day.date()} over the {days} days before it."
        return self._repaired(involved, counts, repair)

    def _repaired(self, days: np.ndarray, counts: np.ndarray, repair: str) -> Cases:
        totals = self._totals.copy()
        totals[days] = counts
        cumulative = np.maximum(self.cumulative + np.nancumsum(totals - self._totals), 0)
        return replace(self, _totals=totals, cumulative=cumulative, repairs=(*self.repairs, repair))

    def to_dict(self) -> dict[str, Any]:
        """Everything in the series, as plain JSON types."""
        return to_record(self)

    @classmethod
    def from_dict(cls, record: Mapping[str, Any]) -> Cases:
        """The series that `to_dict` described. Raises `InputError` for anything else."""
        return from_record(cls, record)

    def __len__(self) -> int:
        return len(self.cumulative)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Cases) and self.to_dict() == other.to_dict()

    def __hash__(self) -> int:
        return hash((self._first, len(self), self.region, self.column))

    def __reduce__(self) -> tuple[Any, ...]:
        # Copies and worker processes go through the constructor, which makes the arrays read-only.
        return Cases.from_dict, (self.to_dict(),)

    @property
    def _range(self) -> str:
        return f"{self._first} to {self.dates[-1].date()}"

    @property
    def _heading(self) -> str:
        place = f"{self.title}, " if self._title or self.region else ""
        return f"Cases: {place}{self._range} ({self._reported.sum()} reports), from {self.source}"

    def __repr__(self) -> str:
        return "\n  ".join([self._heading, *self.notes, *self.repairs])

    def _repr_html_(self) -> str:
        items = "".join(f"<li>{escape(line)}</li>" for line in (*self.notes, *self.repairs))
        reports = self.to_frame()[self._reported]
        table = reports.to_html(max_rows=10, na_rep="", float_format="{:,.10g}".format, border=0)
        return f"<p><strong>{escape(self._heading)}</strong></p><ul>{items}</ul>{table}"
