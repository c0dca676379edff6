"""A table of contacts, wide or long, to a matrix in which a row is one person's contacts."""

import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayescov.cases import words
from bayescov.cases.numbers import is_number
from bayescov.cases.reader.columns import named
from bayescov.cases.side_tables import SideTable, has_arguments, is_remark, is_table, opened_table, text_of
from bayescov.cases.words import says
from bayescov.errors import InputError, some, unknown_name

_MATRIX = "a DataFrame with the groups as its index and its columns, where a row has one person's daily contacts"
# In a heading: the person whose contacts are counted, and the person who is met.
_PARTICIPANT = r"particip|respond|teilnehm|\b(part|ego|from|contact[oe]r|individual|subject|own|row|i)\b"
_MET = r"\b([ck]onta[ck]t(s|e|ee|ed|o)?|cnt|to|col|column|j)\b"


def check_labels(given: Iterable[Any], groups: Sequence[str], where: str) -> None:
    labels = list(map(str, given))
    strange, lacking = [each for each in labels if each not in groups], [each for each in groups if each not in labels]
    twice = [each for each in groups if labels.count(each) > 1]
    faults = {"not in the population": strange, "missing": lacking, "repeated": twice}
    if found := [f"{fault}: {some(map(repr, names))}" for fault, names in faults.items() if names]:
        raise InputError(
            f"The labels of {where} do not match the population's groups ({'; '.join(found)}). "
            f"Use each of these once: {some(map(repr, groups), 20)}."
        )


def read_contacts(given: Any, groups: Sequence[str], where: str) -> dict[str, dict[str, float]]:
    """For each of ``groups``, one person's contacts with each. ``where`` names the argument in errors."""
    if isinstance(given, Mapping) and all(isinstance(row, Mapping | pd.Series) for row in given.values()):
        given = pd.DataFrame([dict(row) for row in given.values()], index=list(given))
    if not is_table(given):
        raise InputError(f"{where} must be {_MATRIX}, not a {type(given).__name__}. The labels fix the order.")
    arguments = dict(given) if has_arguments(given) else {"source": given, "participants": None}
    if isinstance(frame := arguments["source"], pd.DataFrame) and frame.index.nlevels == 1:
        # As text, since the reader takes an index of numbers for row numbers, and groups may be numbered.
        arguments["source"] = frame.rename(index=str)
    with opened_table(arguments, where) as side:
        matrix = _matrix(side, _Groups(groups))
        if matrix.shape[0] != matrix.shape[1]:
            raise InputError(
                f"{where} is not square: it has {matrix.shape[0]} rows and {matrix.shape[1]} columns. "
                f"Give it a row and a column for each group: {some(map(repr, groups), 20)}."
            )
        check_labels(matrix.index, groups, f"the rows of {where}")
        check_labels(matrix.columns, groups, f"the columns of {where}")
        matrix = matrix.loc[list(groups), list(groups)]
        counts = side.measurements(matrix)
        for row, column in np.argwhere(~(counts.to_numpy() >= 0))[:1]:
            cell = matrix.iat[row, column]
            raise InputError(
                f"It has {np.nan if text_of(cell) == '' else cell!r} for the contacts of {groups[row]!r} with "
                f"{groups[column]!r}. Give a number of at least 0."
            )
    return {row: {column: float(counts.at[row, column]) for column in groups} for row in groups}


def _spelling(label: str) -> str:
    return re.sub(r"\s", "", re.sub("[‐-―−]", "-", unicodedata.normalize("NFKC", label))).casefold()


class _Groups:
    """The population's groups, under any spelling that means just one of them."""

    def __init__(self, groups: Sequence[str]) -> None:
        self.names = list(groups)
        self._spelled: dict[str, set[str]] = {}
        for group in groups:
            # R's read.csv turns the heading 0-14 into X0.14.
            as_in_r = "X" * (not group[0].isalpha()) + re.sub(r"\W", ".", group)
            for each in (group, as_in_r, group.removesuffix(".0")):
                self._spelled.setdefault(_spelling(each), set()).add(group)

    def label(self, cell: object) -> str:
        """The group that a cell means, or else its text."""
        found = self._spelled.get(_spelling(text := text_of(cell)), set())
        return next(iter(found)) if len(found) == 1 and text not in self.names else text

    def share_among(self, cells: Iterable[object]) -> float:
        return float(np.mean([self.label(cell) in self.names for cell in cells]))

    def is_total(self, cell: object) -> bool:
        return says(words.ALL, text_of(cell)) and self.label(cell) not in self.names


def _matrix(side: SideTable, groups: _Groups) -> pd.DataFrame:
    """The cells, under the labels that the table gives them."""
    cells, headings = side.cells, side.headings
    if not any(headings.values()):
        cells, headings = _with_numbers_as_headings(side, groups)
    # Rows of units, and footnotes.
    is_data = [
        groups.share_among(row) > 0 or (any(map(is_number, row)) and not is_remark(row)) for row in cells.to_numpy()
    ]
    cells = cells.loc[is_data if any(is_data) else slice(None)]
    across = [name for name in cells if groups.label(headings[name]) in groups.names]
    labelled = [name for name in cells if name not in across and groups.share_among(cells[name]) > 0.5]
    if len(across) < 2 and len(labelled) >= 2:
        return _from_long(side, cells, labelled[:2], groups)
    numbered = [name for name in cells if name not in (*across, *labelled) and side.numbers_the_rows(name)]
    texts = [name for name in cells if name not in across and not any(map(is_number, cells[name]))]
    down = next(iter(labelled + [name for name in texts if cells[name].nunique() > 1]), None)
    columns = [name for name in cells if name not in (down, *numbered, *texts) and not groups.is_total(headings[name])]
    matrix = cells[columns].set_axis([groups.label(headings[name]) for name in columns], axis="columns")
    if down is None:
        # Rows without labels stand in the order of the columns.
        return matrix.set_axis(matrix.columns) if len(matrix) == len(columns) else matrix
    matrix = matrix.set_axis(list(map(groups.label, cells[down])))[~cells[down].map(groups.is_total).to_numpy(bool)]
    return matrix.T if _has_participants_across(side, headings[down]) else matrix


def _with_numbers_as_headings(side: SideTable, groups: _Groups) -> tuple[pd.DataFrame, dict[str, str]]:
    """Groups that are numbered, such as 0, 5 and 15, make a row of headings that looks like data."""
    first = side.cells.iloc[0]
    if set(groups.names) <= set(map(groups.label, first)):
        return side.cells.iloc[1:], dict(first.map(text_of))
    raise InputError(
        "The table has no labels above its columns, so nothing tells their order. "
        f"Add a row of headings: {some(map(repr, groups.names), 20)}."
    )


def _role(heading: str) -> int:
    """1 if a heading names the participant, -1 if the person who is met, and otherwise 0."""
    return 1 if says(_PARTICIPANT, heading) else -says(_MET, heading)


def _has_participants_across(side: SideTable, corner: str) -> bool:
    """The heading above the rows' labels may name the rows or the columns, so one that names those met is a doubt."""
    if (stated := side.arguments.get("participants")) is not None:
        if stated not in ("rows", "columns"):
            raise unknown_name("participants", stated, ["rows", "columns"])
        return stated == "columns"
    of_rows = re.split(r"[\\/|]", corner)[0]
    of_columns = str(getattr(getattr(side.arguments["source"], "columns", None), "name", None) or "")
    rows_are_met = _role(of_rows) < 0 and (says(rf"{words.AGE}|group", of_rows) or of_rows != corner)
    if rows_are_met or _role(of_columns) > 0:
        raise InputError(
            f"By the heading {corner if rows_are_met else of_columns!r}, a column may hold one person's contacts, and "
            "not a row. Give participants='columns' if so, or else participants='rows'."
        )
    return False


def _from_long(side: SideTable, cells: pd.DataFrame, pair: list[str], groups: _Groups) -> pd.DataFrame:
    """From a row for each pair of groups. The participant's comes first, unless the headings say otherwise."""
    if (stated := side.arguments.get("participants")) is not None and named(str(stated), pair) is None:
        raise unknown_name("participants", stated, pair)
    pair = sorted(pair, key=lambda name: (name != named(stated, pair), -_role(name)))
    others = [name for name in cells if name not in pair and side.holds_numbers(name)]
    numeric = [name for name in others if list(cells).index(name) > 1 or not side.numbers_the_rows(name)]
    numeric = side.chosen_columns() or [name for name in numeric if name == named("contacts", numeric)] or numeric
    if len(numeric) != 1:
        found = f"several columns of numbers: {some(map(repr, numeric))}" if numeric else "no column of numbers"
        raise InputError(f"It has {found}. Name one as column, or head it 'contacts'.")
    kept = cells[~cells[pair].map(groups.is_total).any(axis=1)]
    labels = kept[pair].map(groups.label)
    if labels.duplicated().any():
        raise InputError(
            "It has several rows for one pair of groups. Give region as the label of the rows to read, such as "
            "their setting or their country."
        )
    return kept[numeric[0]].set_axis(pd.MultiIndex.from_frame(labels)).unstack()
