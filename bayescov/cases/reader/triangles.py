"""Tables with a column for each delay or release, or for each week or month of a year, to long ones."""

import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from bayescov.cases import words
from bayescov.cases.dates import month_named
from bayescov.cases.numbers import is_missing
from bayescov.cases.reader.columns import named
from bayescov.cases.reader.options import Options
from bayescov.cases.reader.table import Column, Table, side_by_side
from bayescov.cases.words import fold, says
from bayescov.errors import InputError

_DELAY = re.compile(
    r"(?P<name>(?:value|count|cases|n|delay|lag|verzug|d|w|x|t)?[ ._+-]*(?:delay|lag|d)?)[ ._+-]*"
    r"(?P<beyond>>)?(?P<delay>\d{1,3})(?:\.0|\+)?[ ._]*(?P<unit>d|days?|w|wk|weeks?)?",
    re.IGNORECASE,
)


def _delays(table: Table) -> tuple[dict[str, int], str]:
    """The delay that each heading names, and a heading for them all."""
    matches = {heading: match for heading in table.columns if (match := _DELAY.fullmatch(heading))}
    delays = {heading: int(match["delay"]) + bool(match["beyond"]) for heading, match in matches.items()}
    if len(delays) < 2 or sorted(delays.values()) != list(range(len(delays))):
        return {}, ""
    first = next(iter(matches.values()))
    # Columns 0, 1, 2... could be ages. A triangle says "delay", or lacks the cells that are still to come.
    lacking = [table.columns[heading].where(is_missing).sum() for heading in sorted(delays, key=delays.__getitem__)]
    if not (first["unit"] or re.search("d|lag|verzug", first["name"], re.IGNORECASE) or lacking[-1] > lacking[0]):
        return {}, ""
    unit = (first["unit"] or first["name"] * (first["name"].lower() == "w")).lower()[:1]
    return delays, {"w": "delay in weeks", "d": "delay in days"}.get(unit, "delay")


def lengthened(table: Table, dated: list[str], dates_across: list[str], options: Options) -> Table | None:
    """The triangle with a row for each filled cell, or None if the table is no triangle."""
    delays, heading = _delays(table)
    across: dict[str, object] = dict(delays)
    if not delays and dated:
        across = {name: name for name in dates_across}
        releases = len(dated) == 1 and says(words.RELEASE, dated[0])
        heading = "date" if releases else "report date"
        if len(across) < 2 or (releases and len(table.columns[dated[0]].values) < 3):
            return None
        if not releases and not _unknown_beforehand(table, list(across)):
            return None
    if not across or named(options.column, across):
        return None
    return _melted(table, across, heading)


def by_period(table: Table, options: Options) -> Table | None:
    """A table with a column for each month or week of the year, with a row for each filled cell."""
    months = {name: month_named(fold(name)) for name in table.columns if name.rstrip(".").isalpha()}
    weeks = {
        name: re.fullmatch(rf"(w|s|{words.WEEK})\w* ?(?P<week>\d\d?)", words.words(name)) for name in table.columns
    }
    for heading, across in (
        ("month", {name: month for name, month in months.items() if month}),
        ("week", {name: int(match["week"]) for name, match in weeks.items() if match}),
    ):
        if len(set(across.values())) == len(across) >= 6 and not named(options.column, across):
            totals = [name for name in table.columns if says(words.ALL, name)]
            kept = {name: cells for name, cells in table.columns.items() if name not in totals}
            return _melted(replace(table, columns=kept), across, heading)
    return None


def _melted(table: Table, across: Mapping[str, object], heading: str) -> Table:
    """The columns ``across`` as one of counts, and one under ``heading`` of what each stood for."""
    counts = side_by_side([table.columns[name] for name in across])
    row, column = np.nonzero(~counts.where(is_missing))
    if not len(row):
        raise InputError("The table has no counts.")
    others = (name for name in table.columns if name not in across)
    columns = {name: Column(table.columns[name].codes[row], table.columns[name].values) for name in others}
    columns[heading] = Column(column.astype(np.int32), np.array([*across.values(), ""], dtype=object))
    columns["count"] = Column(counts.codes[row, column], counts.values)
    return Table(columns, table.rows[row], table.usual_decimal)


def _unknown_beforehand(table: Table, headings: list[str]) -> bool:
    """Whether the first and last columns differ in their empty cells, as those of releases do."""

    def lacking(heading: str) -> int:
        return int(table.columns[heading].where(is_missing).sum())

    return lacking(headings[0]) != lacking(headings[-1])
