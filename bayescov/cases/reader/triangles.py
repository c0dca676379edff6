"""A wide reporting triangle, with a column for each delay or release, to a long table."""

import re

import numpy as np

from bayescov.cases import words
from bayescov.cases.numbers import is_missing
from bayescov.cases.reader.columns import named
from bayescov.cases.reader.options import Options
from bayescov.cases.reader.table import Column, Table, side_by_side
from bayescov.cases.words import says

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
    counts = side_by_side([table.columns[name] for name in across])
    row, column = np.nonzero(~counts.where(is_missing))
    columns = {
        name: Column(cells.codes[row], cells.values) for name, cells in table.columns.items() if name not in across
    }
    columns[heading] = Column(column.astype(np.int32), np.array([*across.values(), ""], dtype=object))
    columns["count"] = Column(counts.codes[row, column], counts.values)
    return Table(columns, table.rows[row], table.usual_decimal)


def _unknown_beforehand(table: Table, headings: list[str]) -> bool:
    """Whether the first and last columns differ in their empty cells, as those of releases do."""

    def lacking(heading: str) -> int:
        return int(table.columns[heading].where(is_missing).sum())

    return lacking(headings[0]) != lacking(headings[-1])
