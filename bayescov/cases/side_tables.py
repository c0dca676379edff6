"""What the tables beside the counts share: covariates, contacts and populations.

They are opened by the same reader as a table of cases. Its arguments come with the source, in a dict such as
``{"source": "mobility.csv", "dayfirst": True}``, which Python, a study file and the command line can all write.
"""

import os
import re
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayescov.cases import words
from bayescov.cases.numbers import decimal_mark, is_missing, is_number, to_number
from bayescov.cases.reader.columns import named
from bayescov.cases.reader.files import read_table
from bayescov.cases.reader.options import Options, names_in
from bayescov.cases.reader.table import Column, Table, from_frame
from bayescov.cases.sources import existing
from bayescov.cases.words import fold, says
from bayescov.errors import InputError, unknown_name
from bayescov.locations import find_file

_OF_THE_READER = ("date_column", "dayfirst", "decimal", "encoding", "sheet")
_ARGUMENTS = ("source", "column", "region", "participants", *_OF_THE_READER)
_ASKS_FOR = re.compile(rf"(?:[Gg]ive|as) ({'|'.join(_ARGUMENTS[1:])})\b(?:=(True|'[^']*'))?")
# What pandas, R and readr call a column of row numbers that had no heading when they read it.
_UNHEADED = r"|Unnamed: \d+(\.\d+)?|\.\.\.\d+"
_NUMBERING = r"X(\.?1)?|V1|index|level_0|#|[Nn][or]\.?|[Ii][Dd]|[Rr]ow[ ._]?(names?|id|number)?"


@dataclass(frozen=True)
class SideTable:
    """``cells`` has the rows that are not blank, under the numbers by which a user finds them."""

    cells: pd.DataFrame
    headings: dict[str, str]  # of each column, as it is written
    table: Table
    options: Options
    arguments: Mapping[str, Any]

    def holds_numbers(self, column: str) -> bool:
        return Column.of(self.cells[column]).mostly(is_number)

    def chosen_columns(self) -> list[str]:
        """Those that the argument ``column`` names."""
        names = names_in("column", self.arguments.get("column"))
        for name in names:
            if named(name, self.cells) is None:
                raise unknown_name("column", name, self.cells)
        return [str(named(name, self.cells)) for name in names]

    def numbers_the_rows(self, column: str) -> bool:
        """Whether this is what a program wrote to name the rows, and no data."""
        heading, numbers = self.headings[column], [to_number(cell, ".") for cell in self.cells[column]]
        found = np.array(numbers)[np.isfinite(numbers)]
        if not len(found) or (found % 1).any() or len(set(found)) < len(found):
            return False
        counts_up = found.min() in (0, 1) and np.ptp(found) == len(found) - 1
        return bool(re.fullmatch(_UNHEADED, heading) or (counts_up and re.fullmatch(_NUMBERING, heading)))

    def measurements(self, cells: pd.DataFrame) -> pd.DataFrame:
        """The cells as numbers, or NaN. Measurements have decimals, so 1.234 is no doubt where the point is usual."""
        mark = self.options.decimal or decimal_mark(
            pd.unique(cells.to_numpy().ravel()), self.table.usual_decimal, "the table", [], counts=False
        )
        return cells.map(lambda cell: to_number(cell, mark)).astype(float)


def text_of(cell: object) -> str:
    """A label or a heading. A spreadsheet gives the label 5 as 5.0."""
    if isinstance(cell, str):
        return cell.strip()
    return "" if is_missing(cell) else str(cell).removesuffix(".0")


def is_remark(row: Collection[object]) -> bool:
    """Whether a row without numbers is a footnote, and not a label whose number is lacking."""
    return not any(map(is_number, row)) and any(re.search(words.FOOTNOTE, text_of(cell)) for cell in row)


def has_arguments(given: object) -> bool:
    """Whether a dict is a source with arguments, and not data that happen to have the key "source"."""
    if not isinstance(given, Mapping) or not isinstance(given.get("source"), str | os.PathLike | pd.DataFrame):
        return False
    return any(name in given for name in _ARGUMENTS[1:])


def is_table(given: object) -> bool:
    return isinstance(given, str | os.PathLike | pd.DataFrame) or has_arguments(given)


@contextmanager
def opened_table(given: Any, what: str) -> Iterator[SideTable]:
    """The table of a path, a DataFrame or a source with arguments. An `InputError` within gains its name."""
    arguments = dict(given) if has_arguments(given) else {"source": given}
    source, notes = arguments["source"], list[str]()
    try:
        for name in arguments.keys() - set(_ARGUMENTS):
            raise unknown_name("argument", name, _ARGUMENTS)
        options = Options(**{name: arguments[name] for name in _OF_THE_READER if name in arguments})
        if isinstance(source, pd.DataFrame):
            table = from_frame(source)
        else:
            path = existing(source if "://" in str(source) else find_file(source))
            table = _with_headings(read_table(path, options, notes))
        yield _side_table(table, options, arguments)
    except InputError as error:
        in_memory = isinstance(source, pd.DataFrame)
        lines = [f"Cannot read {what}{'' if in_memory else f' from {source}'}: {error}"]
        if asked := _ASKS_FOR.search(str(error)):
            shown = "frame" if in_memory else repr(str(source))
            lines.append(f"Arguments go with the source: {{'source': {shown}, {asked[1]!r}: {asked[2] or '...'}}}.")
        raise InputError(" ".join([*lines, *(note for note in notes if "encoding" in note)])) from None


def _with_headings(table: Table) -> Table:
    """A first row such as "age,2020" or ",0" looks like data, and its first cell shows that it is not."""
    first = [column.values[column.codes[0]] for column in table.columns.values()]
    corner = text_of(first[0])
    is_heading = says(rf"^({words.AGE}|group|name|state|county|country)$|{words.PLACE}", corner) or not corner
    if any(map(text_of, table.headings)) or not is_heading or not any(map(text_of, first)):
        return table
    body = pd.DataFrame({name: each.values[each.codes[1:]] for name, each in table.columns.items()}, dtype=object)
    return replace(
        from_frame(body.set_axis(first, axis="columns")), rows=table.rows[1:], usual_decimal=table.usual_decimal
    )


def _side_table(table: Table, options: Options, arguments: Mapping[str, Any]) -> SideTable:
    headings = dict(zip(table.columns, map(text_of, table.headings), strict=True))
    cells = pd.DataFrame(
        {name: each.values[each.codes] for name, each in table.columns.items()}, table.rows, dtype=object
    )
    filled = cells.map(text_of) != ""
    cells = cells.loc[filled.any(axis=1), [name for name in cells if headings[name] or filled[name].any()]]
    if cells.empty:
        raise InputError("The table has no rows of data.")
    side = SideTable(cells, headings, table, options, arguments)
    for region in names_in("region", arguments.get("region")):
        side = replace(side, cells=_rows_of(side, region))
    return side


def _rows_of(side: SideTable, region: str) -> pd.DataFrame:
    """The rows with this label, in any column or, as in ``"state=Washington"``, in one."""
    heading, equals, label = region.partition("=")
    column = named(heading, side.cells) if equals else None
    columns = [name for name in side.cells if not side.holds_numbers(name) or says(words.CODE, name)]
    labels = side.cells[[column] if column else columns].map(text_of)
    found = (labels.map(fold) == fold(label if column else region)).any(axis=1)
    if not found.any():
        raise unknown_name(
            "region", region, [each for each in pd.unique(labels.to_numpy().ravel()) if each[:1].isalpha()]
        )
    return side.cells[found]
