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
from bayescov.cases.kinds import Kind, usual_step
from bayescov.cases.limits import MAX_DAYS
from bayescov.cases.record import ARRAYS, check_fields, from_record, to_record
from bayescov.cases.repairs import spread_last, without_falls
from bayescov.errors import InputError, some, whole_number


@dataclass(frozen=True, eq=False)
class Periods:
    """Each reported total of new cases, and the days that it covers.

    Attributes
    ----------
    after, through
        Indices into `Cases.dates`. A total covers the days after ``after``, up to and including
        ``through``. The first ``after`` may be negative.
    total
        The new cases in those days; negative where a cumulative count falls.
    """

    after: np.ndarray
    through: np.ndarray
    total: np.ndarray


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
        How the source gave its counts: ``"daily"`` (new cases, by day or by week), ``"cumulative"``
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
        spans = self._spans[self._spans > 0]
        return usual_step(spans if len(spans) else np.diff(np.flatnonzero(self._reported)))

    @cached_property
    def new(self) -> np.ndarray:
        """New cases in the `spacing` days to each of `dates`, NaN where unknown.

        For weekly reports these are weekly totals, each on its week's last day.
        """
        regular = np.abs(self._spans - self.spacing) < self.spacing / 2
        return _read_only(np.where(regular, self._totals, np.nan))

    @cached_property
    def notes(self) -> tuple[str, ...]:
        """How the source was read, and the gaps, falls and dumps in this window."""
        return (
            *self._reading,
            *notes.rhythm(self.spacing),
            *notes.gaps(self.dates, self._reported, self.spacing),
            *notes.falls(self.dates, self._totals),
            *notes.dumps(self.dates, self.new),
        )

    @property
    def _reported(self) -> np.ndarray:
        return np.isfinite(self._totals) | np.isfinite(self.cumulative) | np.isfinite(self.level)

    def _periods(self) -> Periods:
        """The totals of new cases as they were reported, which is what a likelihood should see."""
        through = np.flatnonzero(self._spans)
        after = through - self._spans[through].astype(int)
        return Periods(_read_only(after), _read_only(through), _read_only(self._totals[through]))

    def to_frame(self) -> pd.DataFrame:
        """Columns ``new`` and ``cumulative`` by date, and ``level`` for a prevalence."""
        frame = pd.DataFrame({"new": self.new, "cumulative": self.cumulative}, index=self.dates)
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
        return replace(self, _first=self.dates[kept[0]].date(), **arrays)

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
