"""The counts in a table's rows as numbers, one to a line, each with its period and its release."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayescov.cases import words
from bayescov.cases.numbers import is_missing, to_number
from bayescov.cases.reader.layout import Layout
from bayescov.cases.words import says
from bayescov.errors import InputError, some

SECONDS = 86_400  # in a day
UNSTATED = np.iinfo(np.int64).min  # NaT as a number


@dataclass(frozen=True)
class Lines:
    """Days and seconds are counted from 1970."""

    position: np.ndarray  # of the row
    moment: np.ndarray  # seconds
    day: np.ndarray  # the date, or the last day of the period
    first: np.ndarray  # the first day of the period, where the table gives it, and otherwise the date
    release: np.ndarray  # seconds
    count: np.ndarray

    def take(self, chosen: np.ndarray) -> Lines:
        return Lines(*(values[chosen] for values in vars(self).values()))

    def frame(self) -> pd.DataFrame:
        return pd.DataFrame(vars(self))


class Numbers:
    """The number in each of a layout's distinct cells, parsed when it is first needed."""

    def __init__(self, cells: np.ndarray, decimal: str) -> None:
        self.cells, self.decimal = cells, decimal
        self.values = np.full(len(cells), np.nan)
        self.parsed, self.wrong = np.zeros((2, len(cells)), dtype=bool)

    def of(self, codes: np.ndarray) -> np.ndarray:
        if len(fresh := codes[~self.parsed[codes]]):
            fresh = np.unique(fresh)
            self.values[fresh] = [to_number(cell, self.decimal) for cell in self.cells[fresh]]
            self.parsed[fresh] = True
            doubtful = fresh[np.isnan(self.values[fresh])]
            # The CDC writes X where there is no count.
            self.wrong[doubtful] = [not is_missing(cell) and cell != "X" for cell in self.cells[doubtful]]
        return self.values[codes]


def note_not_detected(layout: Layout, positions: np.ndarray, numbers: Numbers, notes: list[str]) -> None:
    """ND is "no data" to some publishers and "not detected" to laboratories. To drop those would hide a decline."""
    codes = layout.counts.codes[positions]
    empty = np.unique(codes[np.isnan(numbers.values[codes])])
    marks = [code for code in empty if str(numbers.cells[code]).strip().casefold() == "nd"]
    if not marks:
        return
    rows, mark = layout.rows[positions[np.isin(codes, marks).any(axis=1)]], numbers.cells[marks[0]]
    if says(words.CONCENTRATION, layout.heading):
        raise InputError(
            f"Row {rows[0]}, column {layout.heading!r}: {mark!r} may mean not detected, which is a low value and not a "
            "missing one. Write 0 and give Observe a detection_limit, or empty the cell if there was no sample."
        )
    notes.append(f"{mark!r} was taken as no data in row {some(rows)}. If it means not detected, write its value.")


def lines_at(layout: Layout, positions: np.ndarray, numbers: Numbers, *, strict: bool = True) -> Lines:
    """One line for each count in the rows at ``positions``.

    A cell that is not a date or not a number is an error if ``strict``, and otherwise its line is left out.
    """
    timing, count_codes = layout.timing, layout.counts.codes[positions]
    date_codes = np.tile(timing.cells.codes[0], len(positions)) if layout.wide else timing.cells.codes[positions, 0]
    position, codes = np.repeat(positions, count_codes.shape[1]), count_codes.ravel()
    counts, moment = numbers.of(codes), timing.moments[date_codes].view(np.int64)
    if strict:
        for i in np.flatnonzero(moment == UNSTATED)[:1]:
            cell = timing.cells.values[date_codes[i]]
            problem = "is empty" if is_missing(cell) else f"is {cell!r}, which is not a possible date"
            raise InputError(
                f"Row {layout.rows[position[i]]} has no date: {timing.heading!r} {problem}. "
                "Correct or remove the row, or check date_column and dayfirst."
            )
        for i in np.flatnonzero(numbers.wrong[codes])[:1]:
            heading = timing.cells.values[date_codes[i]] if layout.wide else layout.heading
            raise InputError(
                f"Row {layout.rows[position[i]]}, column {heading!r}: {numbers.cells[codes[i]]!r} is not a count. "
                "Correct it, empty the cell to mark it as missing, or check column and decimal."
            )
    day = moment // SECONDS
    first = day if timing.firsts is None else timing.firsts[date_codes].view(np.int64) // SECONDS
    release = layout.releases.moments[position].view(np.int64) if layout.releases else np.zeros_like(day)
    lines = Lines(position, moment, day, first, release, counts)
    return lines if strict else lines.take(np.isfinite(counts) & (moment != UNSTATED))
