"""A study's data for each of several regions, for a backtest or a pooled fit."""

import warnings
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from bayescov.cases import Cases, population_of, regions_in
from bayescov.cases.populations import Populations, PopulationTable
from bayescov.errors import InputError, some, unknown_name
from bayescov.studies.reading import first_available, read_data


@dataclass(frozen=True)
class Regions:
    """``table`` is a study's ``[data]``, and ``own`` has what a region reads otherwise."""

    table: Mapping[str, Any]
    folder: Path
    own: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)

    def read(self, source: Any, named: Sequence[str], reading: Mapping[str, Any], as_named: bool = False) -> Any:
        """The regions named, or else the study's own, or else every one in the source.

        Among every region, one that cannot be read is given as its error, so that it loses no other.
        The names are the source's spelling, unless ``as_named``.
        """
        regions: dict[Any, Any] = {}
        for name in named:
            cases = self._one(name, name, source, reading)
            regions[name if as_named else _first(cases).region] = cases
        for name, spelled_out in ({} if named else self._open(source, reading)).items():
            try:
                regions[name] = self._one(name, spelled_out, source, reading)
            except InputError as error:
                regions[name] = error
        # By itself Georgia may be the country, but not among states.
        states = [name for name in regions if name not in ("Georgia", "US") and population_of(name)]
        if "Georgia" in regions and 2 * len(states) >= len(regions):
            size = population_of("Georgia")
            regions["Georgia"] = _each(
                regions["Georgia"], lambda each: replace(each, population=each.population or size)
            )
        return regions or read_data(self.table, self.folder, source, reading)

    def _one(self, name: str, spelled_out: str, source: Any, reading: Mapping[str, Any]) -> Any:
        own = self.own.get(name, {})
        # A region with a file of its own need not be named in it.
        place = {} if "source" in own else {"region": spelled_out}
        return read_data(self.table, self.folder, source, {**place, **own, **reading})

    def _open(self, source: Any, reading: Mapping[str, Any]) -> dict[str, str]:
        """Every region in the source, unless the study has chosen its own."""
        series = list(self.table.get("series", {}).values())
        table = {**self.table, **reading}
        if any("region" in each for each in (table, *series)):
            return {}
        table = {**self.table, **next(iter(series), {}), **reading}
        if source is not None:
            return regions_in(first_available(source, Path()), table)
        return regions_in(first_available(table["source"], self.folder), table) if "source" in table else {}

    def to_pool(self, source: Any, named: Sequence[str], reading: Mapping[str, Any], known: Sequence[str]) -> Any:
        """``known`` are the regions that the study has settings for, which must not be lost to a misspelling."""
        found = self.read(source, named, reading, as_named=True)
        if not named and (isinstance(found, Cases) or set(found) == set(self.table.get("series", ()))):
            raise InputError(
                "Pooling needs several regions, and the data give one. List them as `regions` in [pooling], or give "
                "--region for each, and no `region` in [data]."
            )
        for name in known:
            if name not in found:
                raise unknown_name("region in [pooling],", name, found)
        return found


def readable(regions: Mapping[str, Any]) -> dict[str, Any]:
    if failures := {name: each for name, each in regions.items() if isinstance(each, InputError)}:
        name, error = next(iter(failures.items()))
        if len(failures) == len(regions):
            raise InputError(f"{name}: {error}")
        message = f"Left out {some(map(repr, failures), 20)}, which could not be read. {name}: {error}"
        warnings.warn(message, stacklevel=3)
    return {name: each for name, each in regions.items() if name not in failures}


def _first(cases: Any) -> Cases:
    return cases if isinstance(cases, Cases) else next(iter(cases.values()))


def _each(cases: Any, change: Any) -> Any:
    if isinstance(cases, dict):
        return {name: _each(each, change) for name, each in cases.items()}
    return change(cases) if isinstance(cases, Cases) else cases


def with_populations(regions: Any, populations: Populations | None) -> Any:
    """What `Regions.read` gives. A region that the table lacks keeps the population that it has, if any."""
    if populations is None:
        return regions
    table = PopulationTable(populations)

    def sized(cases: Cases) -> Cases:
        with suppress(InputError):
            return replace(cases, population=table.find([cases.region or cases.title]).population)
        return cases

    return _each(regions, sized)
