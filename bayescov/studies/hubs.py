"""A hub's time series, by the hub's own codes for its locations."""

from contextlib import suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

from bayescov.cases import Cases, are_counts, as_ratio, ratio_of, read_each_region, words
from bayescov.cases.dates import Day
from bayescov.cases.kinds import ratio_named
from bayescov.cases.populations import Populations, PopulationTable, spelling
from bayescov.cases.reader.options import Options
from bayescov.cases.sources import layout_of
from bayescov.errors import InputError, some, unknown_name
from bayescov.studies.definition import Study, data_table, hub_of, source_of

if TYPE_CHECKING:
    from bayescov.posterior.forecasts.hubverse import Hub

_FILE_OPTIONS = ("date_column", "dayfirst", "decimal", "encoding", "sheet", "column", "report_column")


@dataclass(frozen=True)
class HubData:
    """A location that cannot be read is given as its error, so that it loses no other."""

    series: dict[str, Cases | InputError]
    nation_population: float | None
    notes: tuple[str, ...]


def read_hub(
    study: Study,
    source: str | None,
    populations: Populations | None,
    reading: dict[str, Any],
    known_by: Day | None = None,
) -> HubData:
    """Nothing that is dated or was released after ``known_by`` is read."""
    hub, table = hub_of(study), None if populations is None else PopulationTable(populations)
    found = _read(study, source, reading, known_by)
    codes = {spelling(code): code for code in (*hub.locations, *filter(None, [hub.nation]))}
    series: dict[str, Cases | InputError] = {}
    foreign, unsized = [], []
    for name, cases in found.items():
        aliases = map(spelling, (name, *(table.other_names(name) if table else ())))
        code = next((codes[each] for each in aliases if each in codes), None if hub.locations else name)
        if code is None:
            foreign.append(name)
        elif code in series:
            series[code] = InputError(f"The data spell it in several ways, one of them {name!r}. Keep to one.")
        elif table and isinstance(cases, Cases):
            try:
                series[code] = table.applied(cases, [name, code])
            except InputError:
                series[code] = cases
                unsized.append(code)
        else:
            series[code] = cases
    if not series:
        raise InputError(
            f"The data have none of the hub's locations, such as {some(hub.locations, 3)}, but {some(foreign, 3)}. "
            "Give --populations a table that has both."
        )
    nation_population = None
    with suppress(InputError):
        nation_population = table.find([hub.nation]).population if table and hub.nation else None
    absent = [code for code in hub.locations if code not in series]
    notes = {
        f"The data have no rows for {some(absent, 12)}.": absent,
        f"Left out, as the hub does not take them: {some(foreign, 12)}.": foreign,
        f"The populations have no usable row for {some(unsized, 12)}.": unsized,
    }
    return HubData(
        _with_their_unit(series, hub), nation_population, tuple(note for note, applies in notes.items() if applies)
    )


def _with_their_unit(series: dict[str, Cases | InputError], hub: "Hub") -> dict[str, Cases | InputError]:
    """The target's name, or a nation that lies among its parts and not above them, shows rates that no heading does."""
    readable = {code: each for code, each in series.items() if isinstance(each, Cases)}
    if not readable:
        return series
    values = pd.DataFrame({code: pd.Series(each.new, each.dates) for code, each in readable.items()})
    largest = values.quantile(0.95).max()
    ratio = ratio_named(hub.target, largest) or next(filter(None, map(ratio_of, readable.values())), None)
    may_be_rates = not (hub.whole_numbers and are_counts(readable.values()))
    if ratio is None and may_be_rates and hub.nation in values and len(readable) > 2:
        parts = values.drop(columns=hub.nation)
        # A sum is never below its largest part.
        ratio = "rate" if (values[hub.nation] / parts.max(axis=1)).median() < 1 else None
    return series | {code: as_ratio(each, ratio) for code, each in readable.items()} if ratio else series


def hub_regions(
    study: Study, source: str | None, populations: Populations | None, named: list[str], reading: dict[str, Any]
) -> dict[str, Cases | InputError]:
    """For a backtest: the locations named, or else all but the nation, which would count every case twice."""
    series = read_hub(study, source, populations, reading).series
    if not named:
        return {code: each for code, each in series.items() if code != hub_of(study).nation} or series
    known = {spelling(each.title): code for code, each in series.items() if isinstance(each, Cases)}
    known |= {spelling(code): code for code in series}
    for name in named:
        if spelling(name) not in known:
            raise unknown_name("region", name, series)
    return {known[spelling(name)]: series[known[spelling(name)]] for name in named}


def _read(
    study: Study, source: str | None, reading: dict[str, Any], known_by: Day | None
) -> dict[str, Cases | InputError]:
    options = {**data_table(study), **reading}
    if extra := [key for key in ("series", "spread") if key in options]:
        raise InputError(
            f"A hub's locations are read alike, a series each. Remove `{extra[0]}` from the study's [data]."
        )
    path, repair = source_of(study, source), options.pop("repair_falls", False)
    options = {key: value for key, value in options.items() if key not in ("source", "validate_to", "title")}
    layout = layout_of(path, Options(**{key: options[key] for key in _FILE_OPTIONS if key in options}), [])
    labels = layout.labels
    if known_by is not None:
        options |= {"end": known_by, "as_of": None if layout.releases is None else known_by}
    target = hub_of(study).target
    # A share that rises week after week looks like a running total.
    if words.says(words.RATIO, target) and not words.says(words.CUMULATIVE, target):
        options.setdefault("kind", "daily")
    if "location" in labels:
        options["by"] = "location"
    if "target" in labels and "region" not in options:
        held = sorted(set(labels["target"].unique()) - {""})
        if target not in held:
            raise InputError(f"The study forecasts {target!r}, and the data hold {some(map(repr, held))}.")
        options["region"] = f"target={target}"
    series, failures = read_each_region(path, keep_totals=True, **options)
    found: dict[str, Cases | InputError] = {
        name: each.repair_falls() if repair else each for name, each in series.items()
    }
    return dict(sorted((found | failures).items()))
