"""A table of populations: of regions, by any name or code that it gives them, or of the groups of one region."""

import os
import re
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from itertools import permutations
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from bayescov.cases import words
from bayescov.cases.numbers import decimal_mark, is_missing, is_number, people_in_unit, to_number
from bayescov.cases.reader.columns import narrow
from bayescov.cases.series import Cases
from bayescov.cases.side_tables import SideTable, is_remark, is_table, opened_table, text_of
from bayescov.cases.words import fold, says
from bayescov.errors import InputError, some

Populations: TypeAlias = str | os.PathLike[str] | Mapping[str, Any] | pd.Series | pd.DataFrame


def spelling(name: object) -> str:
    """What the ways to write one name or code share. Spreadsheets drop a code's leading zeros."""
    text = fold(str(name).removesuffix(".0"))
    return text.lstrip("0") or text if text.isdecimal() else text


@dataclass(frozen=True)
class Place:
    population: float
    title: str | None
    names: tuple[str, ...]


class PopulationTable:
    def __init__(self, given: Populations) -> None:
        if isinstance(given, Mapping | pd.Series) and not is_table(given):
            unit = people_in_unit(str(getattr(given, "name", "")))
            heading = {1e3: "population (thousands)", 1e6: "population (millions)"}.get(unit, "population")
            given = pd.DataFrame(list(given.items()), columns=["key", heading], dtype=object)
        elif not is_table(given):
            raise InputError(f"populations must be a file, a dict or a Series, not {type(given).__name__}.")
        with opened_table(given, "the populations") as side:
            self._places = _places(side)

    def find(self, names: Iterable[str]) -> Place:
        """The row of the first of a region's names that the table has once."""
        names = list(names)
        found = [self._places.get(spelling(name), []) for name in names]
        for places in found:
            if len({place.population for place in places}) == 1:
                if not 0 < places[0].population < np.inf:
                    raise InputError(f"The population of {names[0]!r} is not a positive number. Correct populations.")
                return places[0]
        if any(found):
            raise InputError(f"populations has several rows for {names[0]!r}. Keep one for each region.")
        known = dict.fromkeys(places[0].names[0] for places in self._places.values())
        raise InputError(f"populations has no row for {names[0]!r}. It has {some(map(repr, known))}.")

    def applied(self, cases: Cases, names: Iterable[str]) -> Cases:
        """The series with its population, and with the table's name for it as its title."""
        place = self.find(names)
        return replace(cases, population=place.population, _title=place.title)

    def other_names(self, name: str) -> tuple[str, ...]:
        places = self._places.get(spelling(name), [])
        return places[0].names if len(places) == 1 else ()


def _size_column(side: SideTable) -> str:
    columns = [name for name in side.cells if not _is_saved_index(side, name)]
    found = side.chosen_columns() or [name for name in columns if words.is_population(name)]
    found = found or [name for name in columns[1:] if side.holds_numbers(name) and not says(words.CODE, name)]
    if len(found) != 1 or len(columns) < 2:
        raise InputError(
            f"It needs a column of names and one headed 'population'. It has {some(map(repr, columns), 12)}."
            + " Name one as column." * (len(columns) > 2)
        )
    return found[0]


def _unit(side: SideTable, column: str) -> float:
    """How many people a 1 stands for. The heading says so; a mention elsewhere may be of something else."""
    if (unit := people_in_unit(column)) > 1 or says(r"\b(people|persons)$", column):
        return unit
    units = [name for name in side.cells if says(r"^(units?|scale|uom|scalar factor|einheit)\b", name)]
    rows = side.cells[~side.cells[column].map(is_number).to_numpy(bool)].to_numpy().ravel()
    for text in map(text_of, (*side.table.above, *rows, *pd.unique(side.cells[units].to_numpy().ravel()))):
        if (unit := people_in_unit(text, in_prose=True)) > 1:
            name = "thousands" if unit == 1e3 else "millions"
            raise InputError(
                f"By {text[:80]!r}, the numbers in {column!r} may be {name}. "
                f"Head the column 'population ({name})' if so, or else 'population (people)'."
            )
    return 1.0


def _sizes(side: SideTable, column: str) -> pd.Series:
    """The people in each row, or NaN."""
    unit, cells = _unit(side, column), side.cells[column]
    mark = side.options.decimal or decimal_mark(cells, side.table.usual_decimal, column, [], counts=unit == 1)
    sizes = pd.Series([to_number(cell, mark) for cell in cells], cells.index)
    in_a_file = not isinstance(side.arguments["source"], pd.DataFrame)
    if in_a_file and unit == 1 and (sizes % 1 > 0).any() and sizes.max() < 100_000 and not says("people$", column):
        warnings.warn(
            f"{column!r} has fractions such as {sizes[sizes % 1 > 0].iloc[0]:g}, which were taken as people. "
            "Head the column 'population (thousands)', 'population (millions)' or 'population (people)'.",
            stacklevel=2,
        )
    return sizes if unit == 1 else (sizes * unit).round(6)


def _places(side: SideTable) -> dict[str, list[Place]]:
    size, first = _size_column(side), next(name for name in side.cells if not _is_saved_index(side, name))
    naming = [
        name
        for name in side.cells
        if name != size
        if not side.holds_numbers(name) or name == first or words.is_place(name) or says(words.CODE, name)
    ]
    titled = next((heading for heading in naming if says(r"name|\b(nom|nombre|nome)\b", heading)), None)
    by_column: dict[str, dict[str, list[Place]]] = {}
    for row, population in zip(side.cells[naming].to_numpy(), _sizes(side, size), strict=True):
        # NA is Namibia, and ND North Dakota.
        cells = {
            at: str(cell) for at, cell in zip(naming, row, strict=True) if cell in ("NA", "ND") or not is_missing(cell)
        }
        place = Place(population, cells.get(titled or ""), tuple(cells.values()))
        pairs = [("", ", ".join(pair)) for pair in permutations(place.names[:6], 2)]
        for heading, name in dict.fromkeys((heading, spelling(name)) for heading, name in (*cells.items(), *pairs)):
            by_column.setdefault(name, {}).setdefault(heading, []).append(place)
    return {name: _own_rows(found) for name, found in by_column.items()}


def _is_saved_index(side: SideTable, column: str) -> bool:
    """Row numbers before a column of codes, which would be taken for codes too."""
    return len(side.cells.columns) > 2 and says(r"^(column 1|unnamed.*|x|1)$", column) and side.numbers_the_rows(column)


def _own_rows(by_column: dict[str, list[Place]]) -> list[Place]:
    """A state's own row, and not those of the towns that name it as their state."""
    every = list({id(place): place for places in by_column.values() for place in places}.values())
    for heading, places in by_column.items():
        is_largest = len(places) == 1 and all(places[0].population >= other.population for other in every)
        if is_largest and heading and any(len(rows) == len(every) and places[0] in rows for rows in by_column.values()):
            return places
    return every


def is_file_name(text: object) -> bool:
    """Whether text names a file, and not a number or a prior."""
    return isinstance(text, str) and re.search(r"\.[A-Za-z]\w{0,8}$", text) is not None and not is_number(text)


def read_groups(given: Any) -> list[tuple[str, Any]]:
    """Each group's label and its people, in the table's order. A cell that is no number is given as it is."""
    if not is_table(given):
        unit = people_in_unit(str(getattr(given, "name", None) or ""))
        numbers = ((label, size, to_number(size, ".")) for label, size in given.items())
        return [(str(label), size if np.isnan(number) else number * unit) for label, size, number in numbers]
    if isinstance(given, pd.DataFrame) and given.shape[1] == 1:
        given = given.rename(index=str)
    with opened_table(given, "the population") as side:
        if len(side.cells) == 1 and not any(map(words.is_population, side.cells)):
            return _groups_across(side)
        size = _size_column(side)
        sizes = _sizes(side, size)
        has_size = side.cells[sizes.notna()]
        labels = narrow(
            [name for name in side.cells if name != size],
            lambda name: has_size[name].nunique() > 1,
            lambda name: not side.numbers_the_rows(name),
            lambda name: says(rf"{words.STRATUM}|group", name),
            lambda name: name != "index",
            lambda name: not side.holds_numbers(name),
        )
        if len(labels) > 1:
            raise InputError(
                f"Several columns may hold the groups: {some(map(repr, labels))}. "
                "Keep one, or give region as the label of the rows to read."
            )
        rows = [
            (text_of(label), cell if np.isnan(number) else number)
            for label, cell, number in zip(side.cells[labels[0]], side.cells[size], sizes, strict=True)
            if np.isfinite(number) or not _is_note(text_of(label), cell)
        ]
    return _without_total(rows)


def _is_note(label: str, cell: object) -> bool:
    """Whether a row with no number holds units, headings or a footnote, and not a group whose number is lacking."""
    if is_missing(cell):
        return is_remark([label]) or not re.search(r"\w", label)
    return not re.search(r"\d", f"{label}{cell}")


def _groups_across(side: SideTable) -> list[tuple[str, object]]:
    """From a single row, with a column for each group."""
    columns = [name for name in side.cells if side.headings[name] and side.holds_numbers(name)]
    cells = side.cells.iloc[0][columns]
    mark = side.options.decimal or decimal_mark(cells, side.table.usual_decimal, "the row", [])
    unit = _unit(side, columns[0]) if columns else 1.0
    return _without_total([(side.headings[name], unit * to_number(cell, mark)) for name, cell in cells.items()])


def _without_total(rows: list[tuple[str, Any]]) -> list[tuple[str, object]]:
    everyone = np.nansum([to_number(size, ".") for _, size in rows])
    return [
        (label, size)
        for label, size in rows
        if len(rows) < 3 or not (says(words.ALL, label) and to_number(size, ".") >= 0.49 * everyone)
    ]
