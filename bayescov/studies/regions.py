"""A study's data for each of several regions, for a backtest."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from bayescov.cases import Cases, population_of, regions_in
from bayescov.cases.populations import PopulationTable
from bayescov.errors import InputError
from bayescov.studies.definition import Study
from bayescov.studies.reading import first_available


def cases_by_region(study: Study, source: str | None, named: list[str], reading: dict[str, Any]) -> Any:
    """The regions named, or else the study's own, or else every one in the source.

    Among every region, one that cannot be read is given as its error, so that it loses no other.
    """
    regions: dict[Any, Any] = {}
    for name in named:
        cases = study.cases(source, region=name, **reading)
        regions[(cases if isinstance(cases, Cases) else next(iter(cases.values()))).region] = cases
    every = {} if named else _open_regions(study, source, reading)
    for name, spelled_out in every.items():
        try:
            regions[name] = study.cases(source, region=spelled_out, **reading)
        except InputError as error:
            regions[name] = error
    # By itself Georgia may be the country, but not among states.
    georgia = regions.get("Georgia")
    states = [name for name in regions if name not in ("Georgia", "US") and population_of(name)]
    if isinstance(georgia, Cases) and georgia.population is None and 2 * len(states) >= len(regions):
        regions["Georgia"] = replace(georgia, population=population_of("Georgia"))
    return regions or study.cases(source, **reading)


def with_populations(regions: Any, populations: Path | None) -> Any:
    """What `cases_by_region` gives. A region that the table lacks keeps the population that it has, if any."""
    if populations is None:
        return regions
    table = PopulationTable(populations)

    def sized(cases: Any) -> Any:
        if isinstance(cases, dict):
            return {name: sized(each) for name, each in cases.items()}
        with suppress(InputError):
            if isinstance(cases, Cases):
                return replace(cases, population=table.find([cases.region or cases.title]).population)
        return cases

    return sized(regions)


def _open_regions(study: Study, source: str | None, reading: dict[str, Any]) -> dict[str, str]:
    """Every region in the source, unless the study has chosen its own."""
    table = {**study._data, **reading}
    if any("region" in each for each in (table, *table.get("series", {}).values())):
        return {}
    if source:
        return regions_in(first_available(source, Path()), table)
    return regions_in(first_available(table["source"], study._folder), table) if "source" in table else {}
