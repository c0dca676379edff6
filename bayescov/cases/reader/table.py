"""A grid of cells to a table: its row of headings, and which columns hold what."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayescov.cases import words
from bayescov.cases.calendars import is_dated
from bayescov.cases.dates import YEARS
from bayescov.cases.numbers import is_missing, is_number, to_number
from bayescov.errors import InputError

_HEADING_ROWS = 60  # how far down the headings may be


@dataclass(frozen=True)
class Column:
    """Cells as their distinct values and an index into those, so that each is parsed once."""

    codes: np.ndarray
    values: np.ndarray

    @classmethod
    def of(cls, cells: pd.Series | np.ndarray) -> "Column":
        try:
            codes, values = pd.factorize(cells)
        except TypeError:  # cells that hold lists
            codes, values = pd.factorize(cells.astype(str))
        # pandas codes a missing cell as -1, which so becomes the empty text.
        return cls(codes.astype(np.int32), np.append(np.asarray(values.astype(object)), ""))

    def where(self, test: Callable[[object], object]) -> np.ndarray:
        """Whether each cell passes ``test``."""
        return np.array([bool(test(value)) for value in self.values])[self.codes]

    def mostly(self, test: Callable[[object], bool]) -> bool:
        """Whether most filled cells pass ``test``, judged from an even sample."""
        sample = self.values[self.codes[:: len(self.codes) // 200 + 1]]
        filled = [cell for cell in sample if not is_missing(cell)] or [
            cell for cell in self.values[:200] if not is_missing(cell)
        ]
        return 2 * sum(map(test, filled)) >= len(filled) > 0

    @property
    def empty(self) -> bool:
        return all(map(is_missing, self.values))


@dataclass(frozen=True)
class Table:
    """Columns by heading. ``rows`` are the numbers by which a user finds each row."""

    columns: dict[str, Column]
    rows: np.ndarray
    usual_decimal: str = "."
    headings: tuple[object, ...] = ()  # as they are written, where the columns' own are made unique
    above: tuple[object, ...] = ()  # the cells of titles


def side_by_side(columns: list[Column]) -> Column:
    """Columns as one, whose codes have a column for each."""
    pooled = Column.of(np.concatenate([column.values for column in columns]))
    recoded = np.split(pooled.codes, np.cumsum([len(column.values) for column in columns])[:-1])
    codes = [new[column.codes] for new, column in zip(recoded, columns, strict=True)]
    return Column(np.column_stack(codes), pooled.values)


def _table(cells: pd.DataFrame, headings: Sequence[object], rows: np.ndarray, decimal: str = ".") -> Table:
    if not len(rows):
        raise InputError("The table has no rows of data.")
    names = [" ".join(str(heading).split()) if not is_missing(heading) else "" for heading in headings]
    uses = Counter(names)
    columns = {}
    for position, name in enumerate(names):
        if not name or uses[name] > 1:
            # A repeated date stays a date, and is reported as a duplicate.
            unique = name + " " * position if is_dated(name) else f"{name} (column {position + 1})"
            name = unique if name else f"column {position + 1}"
        columns[name] = Column.of(cells.iloc[:, position])
    return Table(columns, rows, decimal, tuple(headings))


def from_frame(frame: pd.DataFrame | pd.Series) -> Table:
    """A pandas object as a table, with an index of dates or names as its first columns."""
    if isinstance(frame, pd.Series):
        frame = frame.to_frame(frame.name if isinstance(frame.name, str) else "count")
    headings = [" ".join(map(str, name)) if isinstance(name, tuple) else name for name in frame.columns]
    cells = frame.set_axis(range(len(headings)), axis=1).reset_index(drop=True)
    for position, name in enumerate(frame.index.names):
        level = frame.index.get_level_values(position)
        if name not in headings and (name is not None or not pd.api.types.is_numeric_dtype(level)):
            cells.insert(0, -1 - position, level)
            headings.insert(0, name or "index")
    return _table(cells, headings, np.arange(1, len(frame) + 1))


def _counting(cells: Sequence[object]) -> list[float]:
    """The numbers among the cells, if they are three or more and go up or down by one."""
    numbers = [to_number(cell, ".") for cell in cells if is_number(cell)]
    return numbers if len(numbers) > 2 and set(np.diff(numbers)) in ({1}, {-1}) else []


def dates_across(headings: Sequence[object]) -> list[object]:
    """The headings of a table that has a column for each date or period; empty for any other."""
    if (numbers := _counting(headings)) and numbers[0] in YEARS:
        return [] if any(map(is_dated, headings)) else list(filter(is_number, headings))
    dated = list(filter(is_dated, headings))
    others = sum(not is_missing(heading) for heading in headings) - len(dated)
    wide = len(dated) >= 2 and (len(dated) > 4 or len(dated) >= others) and not any(map(is_number, headings))
    return dated if wide else []


def _heading_row(rows: list[list[object]]) -> int | None:
    """Of the rows of text above the data, the one that is most like headings."""
    merits: dict[int, tuple[bool, int, int]] = {}
    filled_rows = [[cell for cell in row if not is_missing(cell)] for row in rows]
    dated_rows = [any(map(is_dated, filled)) for filled in filled_rows]
    for position, (filled, dated) in enumerate(zip(filled_rows, dated_rows, strict=True)):
        # "From, 1 March, to, 9 March" above a long table has dates across too, but few.
        long_below = any(dated_rows[position + 1 :][-3:])
        named = bool(filled) and words.says(words.DATE, str(filled[0])) and not is_dated(filled[0])
        across = len(dates_across(rows[position]))
        wide = across > 4 or not long_below or (named and across == len(filled) - 1)
        # The dates of one person in a line list have headings above them.
        if across and wide and all(merit[1] < len(filled) for merit in merits.values()):
            return position
        counted = any(map(is_number, filled))
        if dated and (merits or position == 0) and (counted or all(dated_rows[position : position + 4])):
            break
        delays = not merits and _counting(filled)[:1] == [0] and long_below and not is_number(filled[0])
        lone = len(filled) == len(rows[position]) == 1
        if not dated and (delays or lone or not all(map(is_number, filled[1:]))):
            short = [text for text in map(str, filled) if len(text) < 40 and text[0] not in "([#"]
            known = sum(
                bool(words.says(words.DATE, text) or words.measure_of(text) or words.is_place(text)) for text in short
            )
            # With no dates to mark the data, a row of data whose number is mistyped looks like headings too.
            known += not any(dated_rows) and not any(text[0].isdecimal() for text in short)
            merits[position] = (delays or not counted, len(filled) + known, position)
    return max(merits, key=merits.__getitem__, default=None)


def from_grid(grid: pd.DataFrame, separator: str | None, widths: Sequence[int], notes: list[str]) -> Table:
    """The table in a text file or, without ``separator``, in a worksheet. ``widths`` count the first rows' cells."""
    decimal = "," if separator == ";" else "."
    top = grid.head(_HEADING_ROWS).astype(object).to_numpy().tolist()
    position = _heading_row(top)
    if position is None:
        notes.append("The table has no headings; its columns are named by number.")
        return _table(grid, [""] * grid.shape[1], grid.index.to_numpy(), decimal)
    if not all(is_missing(cell) for row in top[:position] for cell in row):
        notes.append(f"The headings are in row {position + 1}; the rows above were skipped.")
    body = grid.iloc[position + 1 :]
    table = _table(body, top[position], body.index.to_numpy(), decimal)
    named = max(i for i, heading in enumerate(top[position]) if not is_missing(heading)) + 1
    if separator:
        _refuse_overflow(table, named, widths[position] if position < len(widths) else named, separator)
    return replace(table, above=tuple(cell for row in top[:position] for cell in row if not is_missing(cell)))


def _refuse_overflow(table: Table, named: int, width: int, separator: str) -> None:
    """Numbers past the ``named`` columns may be pieces of a cell that was split. The headings have ``width`` cells."""
    columns = list(table.columns.values())
    for position in range(named, len(columns)):
        numbers, before = columns[position].where(is_number), columns[position - 1]
        if not numbers.any():
            continue
        if position >= width:
            raise too_many_cells(table.rows[numbers][0], separator)
        # A spreadsheet pads the headings after a split, which leaves numbers in the column before too.
        if before.where(is_number).any():
            raise InputError(
                f"Row {table.rows[numbers][0]} has a number in column {position + 1}, which has no heading. Give it "
                f"one. If a cell that contains {separator!r} was split there, put that in quotation marks."
            )


def too_many_cells(row: int, separator: str) -> InputError:
    return InputError(
        f"Row {row} has more cells than the headings. A number or a name that contains {separator!r} "
        "must be in quotation marks."
    )
