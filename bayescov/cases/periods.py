"""The days that reports cover, and the rhythm in which they follow each other.

A period runs from the day after ``after`` up to and including ``through``. Wherever months or
weekdays matter, days are numbered from 1 January 1970.
"""

import datetime
from dataclasses import dataclass

import numpy as np

_EPOCH = datetime.date(1970, 1, 1)
_WEEKDAYS = ("Thursday", "Friday", "Saturday", "Sunday", "Monday", "Tuesday", "Wednesday")  # of day % 7
MONDAY = _WEEKDAYS.index("Monday")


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


def day_number(date: datetime.date) -> int:
    return date.toordinal() - _EPOCH.toordinal()


def date_of(day: int | np.integer) -> datetime.date:
    return _EPOCH + datetime.timedelta(int(day))


def month_of(days: np.ndarray) -> np.ndarray:
    return np.asarray(days).astype("datetime64[D]").astype("datetime64[M]").astype(np.int64)


def month_start(months: np.ndarray) -> np.ndarray:
    return np.asarray(months).astype("datetime64[M]").astype("datetime64[D]").astype(np.int64)


def days_into_month(days: np.ndarray) -> np.ndarray:
    return days - month_start(month_of(days))


def middle(values: np.ndarray) -> int:
    """The lower median."""
    return int(np.sort(values)[(len(values) - 1) // 2])


@dataclass(frozen=True)
class Rhythm:
    """Periods of so many ``months``, or that end on certain ``weekdays`` (``day % 7``), or of so many ``days``."""

    days: int = 1
    months: int = 0
    weekdays: tuple[int, ...] = ()

    @property
    def longest(self) -> int:
        if self.weekdays:
            return int(np.diff([*self.weekdays, self.weekdays[0] + 7]).max())
        return 31 * self.months or self.days

    def ends(self, anchor: int, low: int, high: int) -> np.ndarray:
        """The last days of periods from ``low`` to ``high``, given that one ends on ``anchor``."""
        if self.months:
            own, first, last = month_of(np.array([anchor + 1, low, high + 1]))
            months = np.arange(first - (first - own) % self.months, last + 1, self.months)
            days = np.minimum(month_start(months) + anchor - month_start(own), month_start(months + 1) - 1)
        elif self.weekdays:
            days = np.arange(low, high + 1)
            days = days[np.isin(days % 7, self.weekdays)]
        else:
            days = np.arange(low + (anchor - low) % self.days, high + 1, self.days)
        return days[(days >= low) & (days <= high)]

    def following(self, last: int, count: int) -> np.ndarray:
        """The lengths of the ``count`` periods after the day ``last``."""
        return np.diff(self.ends(last, last + 1, last + count * self.longest)[:count], prepend=last)

    def __str__(self) -> str:
        if self.months:
            return {1: "months", 3: "quarters", 12: "years"}.get(self.months, f"periods of {self.months} months")
        if self.weekdays:
            names = [_WEEKDAYS[day] for day in sorted(self.weekdays, key=lambda day: (day - MONDAY) % 7)]
            return f"periods that end on {', '.join(names[:-1])} and {names[-1]}"
        return {1: "days", 7: "weeks", 14: "fortnights"}.get(self.days, f"periods of {self.days} days")


def whole_months(after: np.ndarray, through: np.ndarray) -> np.ndarray:
    """The months in each period, or 0 where they are not whole."""
    whole = days_into_month(after + 1) == days_into_month(through + 1)
    return np.where(whole, month_of(through + 1) - month_of(after + 1), 0)


def usual_weekdays(days: np.ndarray) -> tuple[int, ...]:
    uses = np.bincount(days % 7, minlength=7)
    return tuple(np.flatnonzero(uses > 0.4 * uses.max()).tolist())


def weekly_cycle(after: np.ndarray, through: np.ndarray) -> Rhythm | None:
    """The rhythm of reports that come two or three times a week."""
    spans = through - after
    if len(spans) < 2 or spans.min() == spans.max() or not 1 < middle(spans) < 6:
        return None
    weekdays = usual_weekdays(np.union1d(after, through))
    on_time = np.isin(after % 7, weekdays) & np.isin(through % 7, weekdays)
    return Rhythm(weekdays=weekdays) if len(weekdays) in (2, 3) and on_time.mean() >= 0.7 else None


def latest_rhythm(after: np.ndarray, through: np.ndarray, spacing: int) -> Rhythm:
    """The rhythm that the last periods keep, or else the usual one, of ``spacing`` days."""
    if not len(through):
        return Rhythm(spacing)
    spans, months = (through - after)[-3:], whole_months(after, through)
    if months[-1] and (months[-3:] == months[-1]).all():
        return Rhythm(months=int(months[-1]))
    if len(spans) == 3 and (spans == spans[0]).all() and (spans[0] == 1 or spans[0] % 7 == 0):
        return Rhythm(int(spans[0]))
    if spacing >= 28 and middle(months):
        return Rhythm(months=middle(months))
    return weekly_cycle(after[-12:], through[-12:]) or Rhythm(spacing)


def usual_step(steps: np.ndarray) -> int:
    """Of the days between reports: 7 for weekly ones, a steady step if there is one, and otherwise 1."""
    if len(steps) < 2:
        return 7 if 7 in steps else 1
    usual = middle(steps)
    # Months differ in length by a tenth.
    steady = len(steps) > 2 and (np.abs(steps - usual) <= max(usual / 10, 3 * (usual >= 28))).mean() > 0.7
    if 6 <= usual <= 8 or (not steady and not (steps % 7).any()):
        return 7
    return usual if steady else 1
