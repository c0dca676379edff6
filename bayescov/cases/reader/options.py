"""The arguments of `read_cases`, checked."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import get_args

from bayescov.cases.dates import Day, parse_day
from bayescov.cases.kinds import Kind
from bayescov.cases.limits import MAX_DAYS
from bayescov.cases.periods import Rhythm, day_number
from bayescov.errors import InputError, unknown_name, whole_number

ROWS = "rows"  # as ``column``: a line list, whose rows are counted
SINCE_LAST = "since-last"
PERIODS = {
    "day": Rhythm(1),
    "week": Rhythm(7),
    "fortnight": Rhythm(14),
    "month": Rhythm(months=1),
    "quarter": Rhythm(months=3),
    "year": Rhythm(months=12),
}
_CHOICES = {
    "kind": get_args(Kind),
    "decimal": (".", ","),
    "duplicates": ("sum", "mean", "first", "last"),
    "revisions": ("add", "replace"),
    "calendar": ("iso", "mmwr"),
    "dated_by": ("start", "end"),
}
_TEXTS = ("column", "date_column", "report_column", "encoding", "sheet", *_CHOICES)
_DAYS = ("start", "end", "as_of", "first_date")


@dataclass(frozen=True)
class Options:
    regions: tuple[str, ...] = ()
    column: str | None = None
    kind: Kind | None = None
    date_column: str | None = None
    dayfirst: bool | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    duplicates: str | None = None
    fill_zeros: bool = False
    start: Day | None = None
    end: Day | None = None
    as_of: Day | None = None
    period: str | int | None = None
    dated_by: str | None = None
    calendar: str | None = None
    first_date: Day | None = None
    report_column: str | None = None
    revisions: str | None = None
    by: tuple[str, ...] | None = None  # None unless many series are read

    def __post_init__(self) -> None:
        if isinstance(self.calendar, str):
            object.__setattr__(self, "calendar", self.calendar.lower())
        for name in (*_TEXTS, "dayfirst", "fill_zeros"):
            value, expected = getattr(self, name), str if name in _TEXTS else bool
            if value is not None and not isinstance(value, expected):
                raise InputError(f"{name} must be {'True or False' if expected is bool else 'text'}, not {value!r}.")
            if value is not None and value not in _CHOICES.get(name, [value]):
                raise unknown_name(name, value, _CHOICES[name])
        if isinstance(self.period, str) and not self.period.isdecimal():
            if self.period not in (*PERIODS, SINCE_LAST):
                raise InputError(f"{unknown_name('period', self.period, [*PERIODS, SINCE_LAST])} Or give its days.")
        elif self.period is not None:
            days = int(self.period) if isinstance(self.period, str) else self.period
            object.__setattr__(self, "period", whole_number("period", days, 1, MAX_DAYS - 1))
        start, end = self.days["start"], self.days["end"]
        if start is not None and end is not None and start > end:
            raise InputError(f"start, {self.start}, is after end, {self.end}.")

    @cached_property
    def days(self) -> dict[str, int | None]:
        """The arguments that are dates, as days since 1970."""
        given = {name: getattr(self, name) for name in _DAYS}
        return {name: None if day is None else day_number(parse_day(day, name)) for name, day in given.items()}

    @property
    def rhythm(self) -> Rhythm | None:
        """The rhythm that ``period`` names."""
        return Rhythm(self.period) if isinstance(self.period, int) else PERIODS.get(self.period or "")


def names_in(argument: str, given: object) -> tuple[str, ...]:
    if given is None:
        return ()
    names = tuple(given) if isinstance(given, Iterable) and not isinstance(given, str) else (given,)
    if not names or not all(isinstance(name, str) and name.strip() for name in names):
        raise InputError(f"{argument} must be a name or a list of names, not {given!r}.")
    return names
