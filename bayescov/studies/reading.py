"""A study's ``[data]`` table as a series."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from bayescov.cases import Cases, common_title, datasets, read_cases
from bayescov.cases.dates import parse_day
from bayescov.errors import InputError
from bayescov.names import in_group


def read_data(data: Mapping[str, Any], folder: Path, source: Any, reading: Mapping[str, Any]) -> Any:
    """The series, or a dict of them. ``source`` and ``reading`` replace the table's own."""
    given = dict(reading)
    if source is not None:
        given["source"] = Path(source) if isinstance(source, str) and Path(source).is_file() else source
    table = {key: value for key, value in data.items() if key not in ("series", "validate_to")}
    groups = given.pop("groups", ())
    series: dict[str, Cases] = {}
    for name, own in data.get("series", {}).items():
        found = _in_total_or_by_group(table | own | given, folder, groups)
        series |= (
            {name: found} if isinstance(found, Cases) else {in_group(name, at): each for at, each in found.items()}
        )
    return series or _in_total_or_by_group(table | given, folder, groups)


def _in_total_or_by_group(table: dict[str, Any], folder: Path, groups: Sequence[str]) -> Cases | dict[str, Cases]:
    """A group's rows are found by its label, as a region's are."""
    if not table.pop("by_age", False):
        return read_series(table, folder)
    if not groups:
        raise InputError("`by_age` reads the model's groups, and it has none. Give it `population` and `contacts`.")
    region = table.get("region") or []
    if isinstance(region, dict):
        raise InputError("With `by_age`, `region` is a name or a list of names. Give the one for this source.")
    found = {}
    for group in groups:
        rows = [f"{place}, {group}" for place in ([region] if isinstance(region, str) else region)]
        try:
            found[group] = read_series(table | {"region": rows or group}, folder)
        except InputError as error:
            raise InputError(f"The counts of the group {group!r}: {error}") from None
    place = common_title([*found.values()]) if region else None
    return {group: replace(each, region=place) for group, each in found.items()}


def read_series(table: Mapping[str, Any], folder: Path) -> Cases:
    options = dict(table)
    if "source" not in options:
        raise InputError("No data were given. Pass the cases (--data FILE), or set `source` in a study's [data].")
    source = first_available(options.pop("source"), folder)
    repair_falls, end = options.pop("repair_falls", False), options.pop("end", None)
    name = Path(source).name if isinstance(source, str | os.PathLike) else None
    if isinstance(regions := options.get("region"), dict):
        if name not in regions:
            raise InputError(f"The study knows its region in {' and '.join(regions)} only. Give `region` for {name}.")
        options["region"] = regions[name] or None
    entries = (each if isinstance(each, dict) else {"date": each} for each in options.pop("spread", []))
    spreads = [dict(each) for each in entries if each.get("source", name) == name]
    if any("date" not in each for each in spreads):
        raise InputError("Each entry of `data.spread` needs a `date`.")
    # A dump just past the window still owes its cases to days inside it.
    last = end and max(parse_day(day, "end") for day in (end, *(each["date"] for each in spreads)))
    cases = read_cases(source, end=last, **options)
    if repair_falls:
        cases = cases.repair_falls()
    for spread in spreads:
        spread.pop("source", None)
        cases = cases.spread(**spread)
    return cases.between(None, end)


def first_available(sources: Any, folder: Path) -> Any:
    """A file is looked for beside the study and then in ``BAYESCOV_DATA``. The last source is taken as it is."""
    if not isinstance(sources, str | list):
        return sources
    names = [sources] if isinstance(sources, str) else sources
    if not names:
        raise InputError("`data.source` is empty. Name a file or a data set.")
    folders = [folder, Path(os.environ.get("BAYESCOV_DATA", folder))]
    for name in names:
        if name in datasets():
            return name
        for place in folders:
            if (path := place / Path(name).expanduser()).is_file():
                return path
    return names[-1] if folder == Path() else folder / names[-1]
