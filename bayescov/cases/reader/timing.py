"""When a row's count happened: from dates, from labels of periods, or from first and last days."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayescov.cases import words
from bayescov.cases.calendars import label_in, parse_labels, range_in, with_century
from bayescov.cases.dates import is_date, month_named, parse_dates
from bayescov.cases.numbers import is_missing, to_number
from bayescov.cases.periods import MONDAY
from bayescov.cases.reader.options import PERIODS, Options
from bayescov.cases.reader.table import Column, Table
from bayescov.cases.words import fold, says

DAY = np.timedelta64(1, "D")
_LENGTHS = {
    name: period
    for period, names in {
        "day": "day daily tag dia jour",
        "week": "week weekly woche semana semanal semaine",
        "month": "month monthly monat mes mensual mensal mois",
        "quarter": "quarter quarterly quartal trimestre",
        "year": "year yearly annual jahr ano anual annee",
    }.items()
    for name in names.split()
}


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


def of_cells(heading: str, cells: Column, rows: np.ndarray | None, options: Options, notes: list[str]) -> Timing:
    """From one column or, without ``rows``, from the headings of a wide table."""

    def dates(values: Sequence[object]) -> np.ndarray:
        def where(value: int) -> str:
            return "a heading" if rows is None else f"row {rows[np.argmax(cells.codes == value % len(cells.values))]}"

        return parse_dates(values, heading, options.dayfirst, where, notes)

    values = [*map(with_century, cells.values)] if says(words.MONTH, heading) else list(cells.values)
    sample = Column(np.arange(len(values)), np.array(values, dtype=object))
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
    # MMWR weeks end on Saturdays.
    sundays = len(days) > 1 and (days.astype(int) % 7 == MONDAY - 1).all() and not says(words.PERIOD_END, heading)
    opens = opens or (sundays and weekly and says(words.MMWR_ONLY, heading) and options.calendar != "iso")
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
            own = [label.number if (label := label_in(cell, bare=True)) else number_in(cell) for cell in cells]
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


def number_in(cell: object) -> float:
    """The number in 7, "W07", "Week 7" or "July"."""
    if isinstance(cell, str) and not cell.isdecimal():
        if match := re.fullmatch(r"[^\W\d]{1,9}[ ._-]?(\d{1,4})", cell.strip()):
            return float(match[1])
        if month := month_named(fold(cell)):
            return month
    return to_number(cell, ".")


def with_lengths(timing: Timing, table: Table, notes: list[str]) -> Timing:
    """Dates beside a column that says of each row whether it is for a week, a month or a year."""
    for heading, column in table.columns.items() if timing.firsts is None else ():
        names = [fold(str(cell)) for cell in column.values[:8] if not is_missing(cell)]
        if not 1 < len(names) < 7 or not all(name in _LENGTHS for name in names):
            continue
        size, dates = len(column.values), timing.cells
        pairs, codes = np.unique(dates.codes % len(dates.values) * size + column.codes % size, return_inverse=True)
        days = timing.moments[pairs // size].astype("datetime64[D]")
        other = np.full_like(days, np.datetime64("NaT"))
        for i in np.flatnonzero(~np.isnat(days)):
            if rhythm := PERIODS.get(_LENGTHS.get(fold(str(column.values[pairs[i] % size])), "")):
                day = int(days[i].astype(int))
                if timing.opens:
                    other[i] = days[i] + (rhythm.following(day - 1, 1)[0] - 1) * DAY
                else:
                    other[i] = np.datetime64(int(rhythm.ends(day, day - 2 * rhythm.longest, day)[-2]) + 1, "D")
        days[np.isnat(other)] = np.datetime64("NaT")
        firsts, lasts = (each.astype("datetime64[s]") for each in ((days, other) if timing.opens else (other, days)))
        notes.append(f"Each count covers the period that {heading!r} names.")
        cells = Column(codes.astype(np.int32), dates.values[pairs // size])
        return Timing(timing.heading, cells, lasts, firsts, (*timing.used, heading), bounded=True)
    return timing
