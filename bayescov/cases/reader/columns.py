"""Which column holds the dates, and which the counts."""

import re
from collections.abc import Callable, Iterable
from functools import partial

import numpy as np
import pandas as pd

from bayescov.cases import words
from bayescov.cases.dates import is_date
from bayescov.cases.kinds import kind_in_heading
from bayescov.cases.numbers import is_missing, is_number, to_number
from bayescov.cases.reader.table import Column, Table
from bayescov.cases.words import fold, measure_of, says
from bayescov.errors import InputError, some, unknown_name


def named(name: str | None, headings: Iterable[str]) -> str | None:
    """The heading that ``name`` spells, exactly or else in any letter case."""
    alike = [heading for heading in headings if name is not None and fold(heading) == fold(name)]
    return name if name in alike else next(iter(alike), None)


def _narrow(headings: list[str], *preferences: Callable[[str], object]) -> list[str]:
    """Apply each preference in turn, unless it would leave nothing."""
    for prefer in preferences:
        headings = [heading for heading in headings if prefer(heading)] or headings
    return headings


def date_headings(table: Table) -> list[str]:
    return [
        heading
        for heading, column in table.columns.items()
        if column.mostly(partial(is_date, heading=heading if _may_number_days(heading) else None))
    ]


def _may_number_days(heading: str) -> bool:
    return says(words.DATE, heading) and not (measure_of(heading) or kind_in_heading(heading))


def find_dates(table: Table, date_column: str | None) -> tuple[str, Column]:
    """The heading and cells of the dates."""
    columns = table.columns
    if date_column is not None:
        heading = named(date_column, columns)
        if heading is None:
            raise unknown_name("date_column", date_column, columns)
        return heading, columns[heading]
    parts = [named(part, columns) for part in ("year", "month", "day")]
    dated = date_headings(table)
    if all(parts) and all(says(words.REVISION, heading) for heading in dated):
        return "year, month, day", _joined([columns[part] for part in parts if part])
    found = _narrow(
        dated,
        lambda heading: len(columns[heading].values) > 2,
        lambda heading: not says(words.REVISION, heading),
        lambda heading: not says(words.PERIOD_START, heading),
        lambda heading: fold(heading) == "date",
        lambda heading: heading != "index",
    )
    if not found:
        first = {heading: column.values[0] for heading, column in columns.items()}
        shown = some((f"{heading!r} (such as {str(cell)[:30]!r})" for heading, cell in first.items()), 12)
        raise InputError(
            f"No column holds dates with day, month and year. The columns are {shown}. "
            "Write dates such as 2020-03-13, or name their column as date_column."
        )
    if len(found) > 1:
        raise InputError(f"Several columns hold dates: {some(map(repr, found))}. Name one as date_column.")
    return found[0], columns[found[0]]


def _joined(parts: list[Column]) -> Column:
    def text(cell: object) -> str:
        return f"{to_number(cell, '.'):g}" if is_number(cell) else str(cell)

    year, month, day = (pd.Series(np.array([*map(text, p.values)], dtype=object)[p.codes]) for p in parts)
    return Column.of(year + "-" + month + "-" + day)


def is_count_column(heading: str, column: Column) -> bool:
    if any(says(pattern, heading) for pattern in (words.NOT_A_COUNT, words.POPULATION)):
        return False
    if not measure_of(heading) and (says(words.STRATUM, heading) or words.is_place(heading)):
        return False
    return column.mostly(is_number)


def _stem(heading: str) -> str:
    """A heading without the words that make it daily or cumulative."""
    kind_words = rf"{words.CUMULATIVE}|\bnew|\b(daily|weekly)\b|{words.INCREMENT}|{words.TOTAL}"
    return " ".join(re.sub(kind_words, " ", words.words(heading)).split())


def pick_count(names: list[str], size: Callable[[str], int], column: str | None, kind: str | None) -> str:
    """The name that ``column`` means, or that of the cases. ``size`` counts a name's values."""
    if exact := named(column, names):
        return exact
    wanted = "cases" if column is None else fold(column)
    plain = [name for name in names if not says(words.DERIVED, name)]
    found = [name for name in plain if measure_of(name) == wanted]
    if column is None:
        generic = [name for name in plain if not _stem(name) or re.fullmatch(words.GENERIC_COUNT, _stem(name))]
        found = found or generic or (plain if len(names) == 1 else [])
    elif not found or wanted not in ("cases", "deaths", "recovered"):
        raise unknown_name("column", column, names)
    found = _narrow(found, lambda name: _stem(name) == wanted)
    if len(found) > 1 and len({_stem(name) for name in found}) == 1:
        # The same counts in two forms. The cumulative one carries earlier counts, and totals across gaps.
        fullest = max(size(name) for name in found)
        found = _narrow(
            found,
            lambda name: kind is not None and kind_in_heading(name) == kind,
            lambda name: 3 * size(name) >= 2 * fullest,
            lambda name: kind_in_heading(name) == "cumulative",
            lambda name: kind_in_heading(name) is None,
        )
    if len(found) != 1:
        choices = some(map(repr, found or names), 30)
        raise InputError(f"It is not clear which counts to read. Give column as one of: {choices}.")
    return found[0]


def has_running_total(columns: dict[str, Column], heading: str) -> bool:
    """Whether another column accumulates this one, which is then daily however steadily it rises."""

    def top(column: Column) -> np.ndarray:
        return np.array([to_number(cell, ".") for cell in column.values[column.codes[:200]]])

    counts = top(columns[heading])
    for other in (top(column) for name, column in columns.items() if name != heading):
        # Oldest first, and newest first.
        for own, change in ((counts[1:], np.diff(other)), (counts[:-1], -np.diff(other))):
            agree = own[(own > 0) & (own == change)]
            # A steady count of 1 would agree with a column of row numbers.
            if len(set(agree)) > 1 and len(agree) > 0.9 * (own > 0).sum():
                return True
    return False


def find_counts(columns: dict[str, Column], column: str | None, kind: str | None) -> str:
    """The heading of the counts."""
    if exact := named(column, columns):
        return exact
    candidates = [
        heading
        for heading, cells in columns.items()
        # A column of cases with little but text in it must be refused, not passed over for another.
        if is_count_column(heading, cells) or _stem(heading) == "cases"
    ]
    if not candidates:
        raise InputError(
            f"No column holds counts; beside the dates there is {some(map(repr, columns), 12) or 'nothing'}. "
            "Name one as column. A list with one row for each case must first be counted by date."
        )

    def size(heading: str) -> int:
        return int((~columns[heading].where(is_missing)).sum())

    return pick_count(candidates, size, column, kind)
