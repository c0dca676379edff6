"""Which column holds the counts."""

import re
from collections.abc import Callable, Iterable

import numpy as np

from bayescov.cases import words
from bayescov.cases.kinds import kind_in_heading
from bayescov.cases.numbers import is_missing, is_number, to_number
from bayescov.cases.reader.table import Column
from bayescov.cases.words import fold, measure_of, says
from bayescov.errors import InputError, some, unknown_name


def named(name: str | None, headings: Iterable[str]) -> str | None:
    """The heading that ``name`` spells, exactly or else in any letter case."""
    alike = [heading for heading in headings if name is not None and fold(heading) == fold(name)]
    return name if name in alike else next(iter(alike), None)


def narrow(headings: list[str], *preferences: Callable[[str], object]) -> list[str]:
    """Apply each preference in turn, unless it would leave nothing."""
    for prefer in preferences:
        headings = [heading for heading in headings if prefer(heading)] or headings
    return headings


def is_count_column(heading: str, column: Column) -> bool:
    if says(words.NOT_A_COUNT, heading) or words.is_population(heading):
        return False
    if not measure_of(heading) and (says(words.STRATUM, heading) or words.is_place(heading)):
        return False
    return column.mostly(is_number)


def _stem(heading: str) -> str:
    """A heading without the words that make it daily or cumulative."""
    kind_words = rf"{words.CUMULATIVE}|\bnew|\b(neue?|daily|weekly|monthly)\b|{words.INCREMENT}|{words.TOTAL}"
    return " ".join(re.sub(kind_words, " ", words.words(heading)).split())


def names_counts(heading: str) -> bool:
    """Whether a heading says that its column holds counts."""
    plain = not _stem(heading) or re.fullmatch(words.GENERIC_COUNT, _stem(heading))
    return bool(plain or measure_of(heading) or kind_in_heading(heading))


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
    found = narrow(found, lambda name: _stem(name) == wanted)
    if len(found) > 1 and len({_stem(name) for name in found}) == 1:
        # The same counts in two forms. The cumulative one carries earlier counts, and totals across gaps.
        fullest = max(size(name) for name in found)
        found = narrow(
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


def column_of_changes(columns: dict[str, Column], heading: str) -> str | None:
    """The column, if any, whose running total is this one."""
    others = (name for name in columns if name != heading and columns[name].mostly(is_number))
    return next(
        (name for name in others if has_running_total({each: columns[each] for each in (name, heading)}, name)), None
    )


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
            "Name one as column, or give column='rows' if each row is one case."
        )

    def size(heading: str) -> int:
        return int((~columns[heading].where(is_missing)).sum())

    try:
        return pick_count(candidates, size, column, kind)
    except InputError as error:
        if column is not None or any(map(names_counts, candidates)):
            raise
        raise InputError(f"{error} If each row is one case, give column='rows'.") from None
