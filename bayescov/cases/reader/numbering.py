"""Periods that are numbered: within a year or a season, or from a first date."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from bayescov.cases import words
from bayescov.cases.calendars import parse_labels
from bayescov.cases.dates import YEARS
from bayescov.cases.numbers import is_missing, to_number
from bayescov.cases.reader.options import PERIODS, Options
from bayescov.cases.reader.table import Column, Table
from bayescov.cases.reader.timing import Timing, number_in, of_cells
from bayescov.cases.words import says
from bayescov.errors import InputError


def _joined(parts: Sequence[Column], template: str) -> Column:
    """The cells of several columns, row by row, written into ``template``."""
    key = np.zeros(len(parts[0].codes), dtype=np.int64)
    for part in parts:
        key = key * len(part.values) + part.codes % len(part.values)
    _, first, codes = np.unique(key, return_index=True, return_inverse=True)
    rows = zip(*(part.values[part.codes[first]] for part in parts), strict=True)
    texts = ["" if all(map(is_missing, row)) else template.format(*row) for row in rows]
    return Column(codes.astype(np.int32), np.array(texts, dtype=object))


def _numbering(table: Table, pattern: str, low: int, high: int) -> list[str]:
    """The columns that number the units that ``pattern`` names."""

    def fits(cell: object) -> bool:
        return low <= number_in(cell) <= high and number_in(cell) % 1 == 0

    return [
        heading
        for heading, cells in table.columns.items()
        if says(pattern, heading) and not words.measure_of(heading) and not says(words.NEW, heading)
        if cells.mostly(fits)
    ]


def _as_numbers(cells: Column) -> Column:
    texts = [f"{number_in(cell):g}" if np.isfinite(number_in(cell)) else str(cell) for cell in cells.values]
    return Column(cells.codes, np.array(texts, dtype=object))


def _years_of_seasons(table: Table, season: str, weeks: str) -> Column:
    """The calendar year of each week of a season such as 2019-20."""
    seasons, cells = table.columns[season], table.columns[weeks]
    week = np.array([number_in(cell) for cell in cells.values])[cells.codes]
    opening = np.array([to_number(str(cell)[:4], ".") for cell in seasons.values])[seasons.codes]
    later = week < 27
    if np.isin([26, 27], week).all():
        # With no summer break, only the order of the rows tells where a season turns.
        by_season = pd.Series(week).groupby(seasons.codes)
        if (by_season.diff().dropna() >= 0).mean() < 0.9 or (by_season.first() < 14).all():
            raise InputError(f"Nothing tells in which year of {season!r} each week lies. Add a column of years.")
        later = week < by_season.first().where(lambda first: first >= 14).min()
    return Column.of(opening + later)


def _with_years(table: Table) -> Table:
    weeks = _numbering(table, words.WEEK, 1, 53)
    for heading, cells in table.columns.items() if weeks else ():
        if cells.mostly(lambda cell: re.fullmatch(r"\d{4} ?[-/–] ?(\d\d){1,2}", str(cell)) is not None):
            return replace(
                table, columns=table.columns | {f"year of {heading}": _years_of_seasons(table, heading, weeks[0])}
            )
    return table


def of_parts(table: Table, options: Options, notes: list[str], chosen: str | None = None) -> Timing | None:
    """From a column of years and those of weeks, months or days. One of them must be ``chosen``, if given."""
    years, given = _numbering(table, words.YEAR, YEARS[0], YEARS[-1]), table.columns
    if not years and options.first_date is None:
        table = _with_years(table)
        years = list(table.columns.keys() - given.keys())
    if not years:
        return None
    weeks, months = _numbering(table, words.WEEK, 0, 53), _numbering(table, words.MONTH, 1, 12)
    days = [heading for heading in _numbering(table, words.DAY, 1, 31) if not says(words.WEEK, heading)]
    weeks = [heading for heading in weeks if not says(words.DAY, heading)]
    weeks.sort(key=lambda heading: (heading != chosen, not says(options.calendar or "^$", heading)))
    seasons = [heading for heading in given if says(words.SEASON, heading)]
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
        heading, cells = ", ".join(used), _joined([_as_numbers(table.columns[name]) for name in used], template)
        if len(used) == 3:
            return replace(of_cells(heading, cells, table.rows, options, notes), used=used)
        firsts, lasts = parse_labels(list(cells.values), heading, options.calendar, None, notes, as_written=False)
        return Timing(heading, cells, lasts, firsts, (*used, *years, *weeks, *months, *seasons))
    return None


def of_numbers(table: Table, options: Options, notes: list[str], chosen: str | None = None) -> Timing | None:
    """From day, week or month numbers, which ``first_date`` ties to the calendar."""
    units = {"day": rf"{words.DAY}|^(t|time)$", "week": words.WEEK, "month": words.MONTH}
    found = [(heading, unit) for unit, pattern in units.items() for heading in _numbering(table, pattern, -999, 29_999)]
    if chosen is not None:
        numeric = [(chosen, "day")] if table.columns[chosen].mostly(lambda cell: abs(number_in(cell)) < 30_000) else []
        found = [each for each in found if each[0] == chosen] or numeric
    elif not found and len(table.columns) > 1:
        # Under any heading, a first column that counts up beside the counts.
        heading, cells = next(iter(table.columns.items()))
        steps = np.diff([to_number(cell, ".") for cell in cells.values[:-1]])
        found = (
            [(heading, "day")] if len(steps) > 2 and (steps == 1).all() and not says(words.IDENTIFIER, heading) else []
        )
    if not found:
        return None
    heading, unit = found[0]
    cells, first = table.columns[heading], options.days["first_date"]
    numbers = np.array([number_in(cell) for cell in cells.values])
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
