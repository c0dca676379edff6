"""A line list as the distinct pairs of windows in it, each with its number of cases."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayescov.cases.dates import Day, parse_day
from bayescov.cases.numbers import is_missing
from bayescov.cases.reader import timing
from bayescov.cases.reader.columns import named
from bayescov.cases.reader.table import Column
from bayescov.cases.side_tables import SideTable, is_table, opened_table
from bayescov.cases.words import fold
from bayescov.errors import InputError, some, unknown_name

Event = str | Sequence[str]
# In days from the first day on which the first event can have happened. It had `width` days to do so. The second
# fell from `earliest` to `latest`, and would have been listed up to `horizon`.
COLUMNS = ("width", "earliest", "latest", "horizon", "cases")
_FEWEST, _LONGEST = 5, 600
_NAMES_OF_COUNTS = ("n", "count", "counts", "cases", "freq", "frequency")


def tally(
    table: Any, first: Event, second: Event, as_of: Day | None, count: str | None
) -> tuple[dict[str, list[int]], list[str]]:
    """The `COLUMNS`, and what a reader should know of them."""
    if not is_table(table):
        raise InputError(f"A line list is a DataFrame or the path of a table, not a {type(table).__name__}.")
    with opened_table(table, "the line list") as side:
        notes: list[str] = []
        (begins, ends), (earliest, latest) = _window(side, first, notes), _window(side, second, notes)
        if name_of(first) == name_of(second):
            raise InputError(f"Both events are {name_of(first)!r}. Name the columns of two events.")
        cases = _cases(side, count, notes)
        dated = ~np.isnan(begins + ends + earliest + latest)
        reversed_ = dated & ((ends < begins) | (latest < earliest) | (latest < begins))
        usable = dated & ~reversed_
        last = _day_number(parse_day(as_of, "as_of")) if as_of is not None else latest[usable].max(initial=0)
        # A window that is still open on the last day may hold an event that had not yet happened.
        later = usable & (latest > last)
        left_out = {"with a missing date": ~dated, "whose dates are reversed": reversed_}
        left_out[f"whose {name_of(second)} was not known by {_date(last)}"] = later
        notes += _left_out(left_out, cases, side.cells.index)
        kept = usable & ~later & (cases > 0)
        if cases[kept].sum() < _FEWEST:
            advice = "Check the order of the two columns, and as_of."
            raise InputError(
                " ".join([f"{cases[kept].sum()} cases can be used, and {_FEWEST} are needed.", *notes, advice])
            )
        if cases[reversed_].sum() > cases[usable].sum():
            raise InputError(
                f"In most cases {name_of(second)} is before {name_of(first)}. Name the earlier event first."
            )
        days = np.array([ends + 1, np.maximum(earliest, begins), latest, np.full(len(kept), last)]) - begins
        if (too_long := kept & (days[2] > _LONGEST)).any():
            where = some(side.cells.index[too_long])
            raise InputError(f"The dates of row {where} are over {_LONGEST} days apart. Correct or remove it.")
    rows = pd.DataFrame(dict(zip(COLUMNS, [*days[:, kept].astype(int), cases[kept]], strict=True)))
    rows["width"] = np.minimum(rows["width"], rows["horizon"] + 1)
    # Next to none of the delay lies this far beyond the longest that was seen, so later horizons are all alike.
    rows["horizon"] = np.minimum(rows["horizon"], 3 * rows["latest"].max() + 30 + rows["width"])
    distinct = rows.groupby(list(COLUMNS[:-1]), as_index=False).sum()
    whose = "" if as_of is not None else ", its last date,"
    used = (
        f"It rests on {cases[kept].sum():,} cases, and allows for the dates' windows, and for the list ending on "
        f"{_date(last)}{whose} without the cases whose {name_of(second)} was still to come."
    )
    return {name: distinct[name].tolist() for name in COLUMNS}, list(dict.fromkeys([used, *notes]))


def name_of(event: Event) -> str:
    return event if isinstance(event, str) else " to ".join(event)


def _heading(side: SideTable, name: str) -> str:
    if (heading := named(name, side.cells)) is None:
        raise unknown_name("column", name, side.cells)
    return heading


def _window(side: SideTable, event: Event, notes: list[str]) -> tuple[np.ndarray, np.ndarray]:
    """The first and the last day on which each row's event can have happened, counted from 1970, or NaN."""
    names = [event] if isinstance(event, str) else event
    if not (isinstance(names, list | tuple) and len(names) in (1, 2) and all(isinstance(x, str) for x in names)):
        raise InputError(f"An event is the heading of its dates, or those of its earliest and latest, not {event!r}.")
    found = []
    for heading in (_heading(side, name) for name in names):
        cells = Column.of(side.cells[heading])
        dates = timing.of_cells(heading, cells, side.cells.index.to_numpy(), side.options, notes)
        if np.isnat(dates.days).all():
            raise InputError(f"There are no dates in {heading!r}. Name a column of dates, such as 2020-03-13.")
        found.append(dates)
    # A cell such as 2020-W11 is a window by itself.
    firsts = found[0].days if found[0].firsts is None else found[0].firsts[found[0].cells.codes]
    return _day_number(firsts), _day_number(found[-1].days)


def _day_number(dates: Any) -> Any:
    return np.floor((np.asarray(dates, "datetime64[s]") - np.datetime64(0, "s")) / timing.DAY)


def _date(day: float) -> str:
    return str(np.datetime64(int(day), "D"))


def _cases(side: SideTable, count: str | None, notes: list[str]) -> np.ndarray:
    if count is None:
        for heading in (each for each in side.cells if fold(each) in _NAMES_OF_COUNTS and side.holds_numbers(each)):
            notes.append(f"Each row was taken as one case. If {heading!r} counts the cases, give it as count.")
        return np.ones(len(side.cells), int)
    heading = _heading(side, str(count))
    numbers = side.measurements(side.cells[[heading]])[heading]
    if (wrong := ~((numbers >= 0) & (numbers % 1 == 0))).any():
        cell = side.cells[heading][wrong].iloc[0]
        raise InputError(
            f"Row {numbers.index[wrong][0]}, column {heading!r}: {'nothing' if is_missing(cell) else repr(cell)} is no "
            "whole number of cases. Correct or remove the row."
        )
    return numbers.to_numpy(int)


def _left_out(reasons: dict[str, np.ndarray], cases: np.ndarray, rows: pd.Index) -> list[str]:
    return [
        f"Left out {count:,} case{'s' * (count > 1)} {reason} (row {some(rows[which], 3)})."
        for reason, which in reasons.items()
        if (count := int(cases[which].sum()))
    ]
