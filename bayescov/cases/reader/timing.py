"""When a row's count happened: from dates, from first and last days, or from numbered weeks, months or days."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayescov.cases import words
from bayescov.cases.calendars import label_in, parse_labels, range_in
from bayescov.cases.dates import YEARS, is_date, month_named, parse_dates
from bayescov.cases.numbers import is_missing, to_number
from bayescov.cases.periods import MONDAY
from bayescov.cases.reader.options import PERIODS, Options
from bayescov.cases.reader.table import Column, Table
from bayescov.cases.words import fold, says
from bayescov.errors import InputError

DAY = np.timedelta64(1, "D")


@dataclass(frozen=True)
class Timing:
    """``moments`` and ``firsts`` are given for each of ``cells.values``, and are NaT where it is no date."""

    heading: str
    cells: Column
    moments: np.ndarray  # the date, or the last day of the period
    firsts: np.ndarray | None = None  # the first day of the period, where the table gives it
    used: tuple[str, ...] = ()  # the headings of the columns
    opens: bool = False  # whether each date is the first day of a period whose length is not given
    bounded: bool = False  # whether a row has both its first and its last day written out

    @property
    def days(self) -> np.ndarray:
        """The day of each row."""
        return self.moments.astype("datetime64[D]")[self.cells.codes]


def joined(parts: Sequence[Column], template: str) -> Column:
    """The cells of several columns, row by row, written into ``template``."""
    key = np.zeros(len(parts[0].codes), dtype=np.int64)
    for part in parts:
        key = key * len(part.values) + part.codes % len(part.values)
    _, first, codes = np.unique(key, return_index=True, return_inverse=True)
    rows = zip(*(part.values[part.codes[first]] for part in parts), strict=True)
    texts = ["" if all(map(is_missing, row)) else template.format(*row) for row in rows]
    return Column(codes.astype(np.int32), np.array(texts, dtype=object))


def of_cells(heading: str, cells: Column, rows: np.ndarray | None, options: Options, notes: list[str]) -> Timing:
    """From one column or, without ``rows``, from the headings of a wide table."""

    def dates(values: Sequence[object]) -> np.ndarray:
        def where(value: int) -> str:
            return "a heading" if rows is None else f"row {rows[np.argmax(cells.codes == value % len(cells.values))]}"

        return parse_dates(values, heading, options.dayfirst, where, notes)

    values = list(cells.values)
    sample = Column(np.arange(len(values)), cells.values)
    if sample.mostly(lambda cell: range_in(cell) is not None):
        ranges = [range_in(cell) or (cell, cell) for cell in values]
        firsts, lasts = np.split(dates([first for first, _ in ranges] + [last for _, last in ranges]), 2)
        return Timing(heading, cells, lasts, firsts, (heading,))
    if sample.mostly(lambda cell: not is_date(cell, heading) and label_in(cell, bare=True) is not None):
        firsts, lasts = parse_labels(values, heading, options.calendar, options.period, notes)
        return Timing(heading, cells, lasts, firsts, (heading,))
    return Timing(heading, cells, dates(values), None, (heading,))


def with_first_days(timing: Timing, table: Table, options: Options, notes: list[str]) -> Timing:
    """Dates that mark the start of their period, as the heading or ``dated_by`` says."""
    if timing.firsts is not None or options.dated_by == "end":
        return timing
    heading, days = timing.heading, np.unique(timing.moments[~np.isnat(timing.moments)].astype("datetime64[D]"))
    weekly = says(words.WEEK, heading) and options.period in (None, "week")
    opens = options.dated_by == "start" or says(words.PERIOD_START, heading)
    # No calendar has weeks that end on a Monday.
    mondays = len(days) > 1 and (days.astype(int) % 7 == MONDAY).all() and not says(words.PERIOD_END, heading)
    if mondays and not opens and options.period in (None, "week"):
        opens = weekly = weekly or _numbers_its_weeks(table, timing)
    if opens and weekly and (len(days) < 3 or np.diff(days).min() < 14 * DAY):
        notes.append(f"{heading!r} gives the first day of each week; reports are dated by the last (dated_by).")
        return replace(timing, moments=timing.moments + 6 * DAY, firsts=timing.moments)
    return replace(timing, opens=opens)


def _numbers_its_weeks(table: Table, timing: Timing) -> bool:
    """Whether another column has the ISO week of each date."""
    weeks = pd.DatetimeIndex(timing.days[:200]).isocalendar()["week"].to_numpy(float, na_value=np.nan)
    for heading, column in table.columns.items():
        if heading != timing.heading and says(words.WEEK, heading):
            cells = column.values[column.codes[:200]]
            own = [label.number if (label := label_in(cell, bare=True)) else _number(cell) for cell in cells]
            if np.mean(weeks == np.array(own, dtype=float)) > 0.9:
                return True
    return False


def of_bounds(start: Timing, end: Timing, notes: list[str]) -> Timing:
    """From a column of first days and one of last days."""
    size = len(end.cells.values)
    pairs = start.cells.codes.astype(np.int64) % len(start.cells.values) * size + end.cells.codes % size
    pairs, codes = np.unique(pairs, return_inverse=True)
    firsts, lasts = (t.moments[i].astype("datetime64[D]") for t, i in ((start, pairs // size), (end, pairs % size)))
    known = ~np.isnat(firsts) & (lasts >= firsts)
    shared = np.isin(lasts[known], firsts[known]) & (lasts > firsts)[known]
    note = f"Each count covers the days from {start.heading!r} to {end.heading!r}"
    if shared.sum() > 0.5 * known.sum() and np.isin(lasts[known] + DAY, firsts[known]).mean() < 0.5:
        lasts = np.maximum(lasts - DAY, firsts)
        note += ", without the latter, on which the next period starts"
    notes.append(f"{note}.")
    values = zip(start.cells.values[pairs // size], end.cells.values[pairs % size], strict=True)
    texts = [first if is_missing(last) else f"{first} to {last}" for first, last in values]
    cells = Column(codes.astype(np.int32), np.array(texts, dtype=object))
    moments = np.where(known, lasts, np.datetime64("NaT", "D")).astype("datetime64[s]")
    used = (start.heading, end.heading)
    return Timing(" to ".join(used), cells, moments, firsts.astype("datetime64[s]"), used, bounded=True)


def _number(cell: object) -> float:
    """The number in 7, "W07", "Week 7" or "July"."""
    if isinstance(cell, str) and not cell.isdecimal():
        if match := re.fullmatch(r"[^\W\d]{1,9}[ ._-]?(\d{1,4})", cell.strip()):
            return float(match[1])
        if month := month_named(fold(cell)):
            return month
    return to_number(cell, ".")


def _numbering(table: Table, pattern: str, low: int, high: int) -> list[str]:
    """The columns that number the units that ``pattern`` names."""

    def fits(cell: object) -> bool:
        return low <= _number(cell) <= high and _number(cell) % 1 == 0

    return [
        heading
        for heading, cells in table.columns.items()
        if says(pattern, heading) and not words.measure_of(heading) and not says(words.NEW, heading)
        if cells.mostly(fits)
    ]


def _as_numbers(cells: Column) -> Column:
    texts = [f"{_number(cell):g}" if np.isfinite(_number(cell)) else str(cell) for cell in cells.values]
    return Column(cells.codes, np.array(texts, dtype=object))


def of_parts(table: Table, options: Options, notes: list[str], chosen: str | None = None) -> Timing | None:
    """From a column of years and those of weeks, months or days. One of them must be ``chosen``, if given."""
    years = _numbering(table, words.YEAR, YEARS[0], YEARS[-1])
    if not years:
        return None
    weeks, months = _numbering(table, words.WEEK, 0, 53), _numbering(table, words.MONTH, 1, 12)
    days = [heading for heading in _numbering(table, words.DAY, 1, 31) if not says(words.WEEK, heading)]
    weeks = [heading for heading in weeks if not says(words.DAY, heading)]
    weeks.sort(key=lambda heading: (heading != chosen, not says(options.calendar or "^$", heading)))
    forms = [
        (months[:1] + days[:1] if months and days else None, "{}-{}-{}"),
        (weeks[:1] or None, "{}-W{}"),
        (months[:1] or None, "{}-M{}"),
        (_numbering(table, words.QUARTER, 1, 4)[:1] or None, "{}-Q{}"),
        ([], "{}"),
    ]
    for others, template in forms:
        if others is None or chosen not in (None, *years, *others):
            continue
        # ISO_YEAR goes with ISO_WEEK, and MMWR_YEAR with MMWR_WEEK.
        alike = set(words.words(" ".join(others)).split())
        year = max(years, key=lambda heading: (heading == chosen, len(alike & set(words.words(heading).split()))))
        used = (year, *others)
        heading, cells = ", ".join(used), joined([_as_numbers(table.columns[name]) for name in used], template)
        if len(used) == 3:
            return replace(of_cells(heading, cells, table.rows, options, notes), used=used)
        firsts, lasts = parse_labels(list(cells.values), heading, options.calendar, None, notes, as_written=False)
        return Timing(heading, cells, lasts, firsts, (*used, *years, *weeks, *months))
    return None


def of_numbers(table: Table, options: Options, notes: list[str], chosen: str | None = None) -> Timing | None:
    """From day, week or month numbers, which ``first_date`` ties to the calendar."""
    units = {"day": rf"{words.DAY}|^(t|time)$", "week": words.WEEK, "month": words.MONTH}
    found = [(heading, unit) for unit, pattern in units.items() for heading in _numbering(table, pattern, -999, 29_999)]
    if chosen is not None:
        numeric = [(chosen, "day")] if chosen in _numbering(table, "", -999, 29_999) else []
        found = [each for each in found if each[0] == chosen] or numeric
    if not found:
        return None
    heading, unit = found[0]
    cells, first = table.columns[heading], options.days["first_date"]
    numbers = np.array([_number(cell) for cell in cells.values])
    known = np.isfinite(numbers) & (numbers % 1 == 0) & (np.abs(numbers) < 30_000)
    order = pd.unique(cells.codes[known[cells.codes]])
    opening = numbers[order].min()
    # A season's weeks run on from 52 to 1.
    falls = np.flatnonzero(np.diff(numbers[order]) < 0)
    if unit != "day" and len(falls) == 1 and numbers[order[falls[0]]] in {"week": (52, 53), "month": (12,)}[unit]:
        opening = numbers[order[0]]
        numbers[order[falls[0] + 1 :]] += numbers[order[falls[0]]]
    if first is None:
        raise InputError(
            f"{heading!r} numbers the {unit}s, but no column holds dates. Give the date on which {unit} "
            f"{opening:g} begins, such as first_date='2020-03-01'."
        )
    steps = np.where(known, numbers - opening, 0).astype(int)
    named = any(says(pattern, heading) for pattern in (words.DAY, words.WEEK, words.MONTH))
    rhythm = PERIODS[unit] if named else options.rhythm or PERIODS[unit]
    ends = first - 1 + np.append(0, np.cumsum(rhythm.following(first - 1, steps.max() + 1)))
    firsts, lasts = (
        np.where(known, days.astype("datetime64[D]"), np.datetime64("NaT", "D")).astype("datetime64[s]")
        for days in (ends[steps] + 1, ends[steps + 1])
    )
    notes.append(f"{heading!r} numbers {rhythm}, and number {opening:g} begins on {np.datetime64(first, 'D')}.")
    return Timing(heading, cells, lasts, None if rhythm == PERIODS["day"] else firsts, (heading,))
