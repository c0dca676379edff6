"""A table of populations, looked up by any name or code that it gives a region."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from itertools import permutations
from typing import TypeAlias

import numpy as np
import pandas as pd

from bayescov.cases import words
from bayescov.cases.numbers import decimal_mark, is_missing, is_number, to_number
from bayescov.cases.reader.files import read_table
from bayescov.cases.reader.options import Options
from bayescov.cases.reader.table import Table, from_frame
from bayescov.cases.series import Cases
from bayescov.cases.sources import existing, name_of
from bayescov.cases.words import fold, says
from bayescov.errors import InputError, some

Populations: TypeAlias = str | os.PathLike[str] | Mapping[str, float] | pd.Series | pd.DataFrame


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
        if isinstance(given, Mapping | pd.Series):
            given = pd.DataFrame(list(given.items()), columns=["key", "population"], dtype=object)
        elif not isinstance(given, str | os.PathLike | pd.DataFrame):
            raise InputError(f"populations must be a file, a dict or a Series, not {type(given).__name__}.")
        try:
            frame = isinstance(given, pd.DataFrame)
            self._places = _places(from_frame(given) if frame else read_table(existing(given), Options(), []))
        except InputError as error:
            raise InputError(f"The populations ({name_of(given)}): {error}") from None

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


def _places(table: Table) -> dict[str, list[Place]]:
    columns = table.columns
    numeric = [heading for heading, cells in columns.items() if cells.mostly(is_number)]
    sizes = [heading for heading in columns if says(words.POPULATION, heading)]
    sizes = sizes or [
        heading for heading in numeric[::-1] if heading != next(iter(columns)) and not says(words.CODE, heading)
    ]
    if len(sizes) != 1 or len(columns) < 2:
        raise InputError(
            f"It needs a column of names and one headed 'population'. It has {some(map(repr, columns), 12)}."
        )
    counts = columns[sizes[0]]
    decimal = decimal_mark(counts.values, table.usual_decimal, sizes[0], [])
    naming = [
        heading
        for position, heading in enumerate(columns)
        if heading != sizes[0]
        if heading not in numeric or not position or words.is_place(heading) or says(words.CODE, heading)
    ]
    titled = next((heading for heading in naming if says(r"name|\b(nom|nombre|nome)\b", heading)), None)
    places: dict[str, list[Place]] = {}
    for row, cell in enumerate(counts.values[counts.codes]):
        cells = {heading: columns[heading].values[columns[heading].codes[row]] for heading in naming}
        names = tuple(str(name) for name in cells.values() if name == "NA" or not is_missing(name))
        place = Place(to_number(cell, decimal), str(cells[titled]) or None if titled else None, names)
        for name in {spelling(each) for each in (*names, *map(", ".join, permutations(names[:6], 2)))}:
            places.setdefault(name, []).append(place)
    return places
