"""`read_regions`: a series for each region or stratum of a source that is read once."""

import warnings
from collections.abc import Sequence
from dataclasses import fields, replace
from typing import Any

import numpy as np
import pandas as pd

from bayescov.cases import words
from bayescov.cases.catalogue import population_of
from bayescov.cases.dates import Day
from bayescov.cases.periods import day_number
from bayescov.cases.populations import Populations, PopulationTable, spelling
from bayescov.cases.reader import totals
from bayescov.cases.reader.columns import named
from bayescov.cases.reader.extract import Extractor
from bayescov.cases.reader.layout import Layout
from bayescov.cases.reader.lines import SECONDS, lines_at
from bayescov.cases.reader.options import Options, names_in
from bayescov.cases.reader.regions import Selection, select, select_only_region
from bayescov.cases.series import Cases
from bayescov.cases.sources import Source, opened
from bayescov.cases.words import is_place, place_level, says
from bayescov.errors import InputError, some, unknown_name

Groups = dict[str, list[Selection]]


def read_regions(
    source: Source,
    *,
    by: str | Sequence[str] | None = None,
    regions: Sequence[str] | None = None,
    populations: Populations | None = None,
    column: str | None = None,
    start: Day | None = None,
    end: Day | None = None,
    as_of: Day | None = None,
    **reading: Any,
) -> dict[str, Cases]:
    """Read a series for each region, or for each age group or other stratum. The source is read once.

    Parameters
    ----------
    source
        As for `read_cases`.
    by
        The heading of the column whose labels name the series, or several. By default the narrowest
        column of places, or else the one column that divides the rows.
    regions
        The series to read, in order. By default all, but for those that hold the total of others.
    populations
        A dict or Series by name, or a table with a column ``population`` and columns of names or codes.
    column, start, end, as_of, **reading
        As for `read_cases`. ``region`` narrows the rows first, say to one state's age groups.

    Returns
    -------
    dict of Cases
        By label, as the source spells it. Where names recur, each has its broader region: ``"Orange, Florida"``.

    Raises
    ------
    InputError
        If the source, or a series named in ``regions``, cannot be read. Any other series that cannot be
        read is left out with a warning.

    Examples
    --------
    >>> read_regions("jhu-global", regions=["Italy", "Spain"], end="2020-03-01")["Italy"].cumulative[-1].item()
    1694.0
    """
    reading |= {"column": column, "start": start, "end": end, "as_of": as_of}
    series, failures = read_each_region(source, by=by, regions=regions, populations=populations, **reading)
    if failures:
        name, error = next(iter(failures.items()))
        if regions is not None or not series:
            raise InputError(f"{name}: {error}")
        message = f"Left out {some(map(repr, failures), 20)}, which could not be read. {name}: {error}"
        warnings.warn(message, stacklevel=2)
    return series


def read_each_region(
    source: Source,
    *,
    by: str | Sequence[str] | None = None,
    regions: Sequence[str] | None = None,
    populations: Populations | None = None,
    keep_totals: bool = False,
    region: str | Sequence[str] | None = None,
    **reading: Any,
) -> tuple[dict[str, Cases], dict[str, InputError]]:
    """As `read_regions`, with the error of each series that cannot be read beside those that can.

    With ``keep_totals``, a series that holds the total of others, such as a nation, is among them.
    """
    arguments = [field.name for field in fields(Options) if field.name not in ("regions", "by")]
    for name in reading.keys() - set(arguments):
        raise unknown_name("argument", name, ["by", "regions", "populations", "region", *arguments])
    options = Options(regions=names_in("region", region), by=names_in("by", by), **reading)
    wanted = names_in("regions", regions)
    sizes = None if populations is None else PopulationTable(populations)
    series: dict[str, Cases] = {}
    failures: dict[str, InputError] = {}
    with opened(source, options) as extractor:
        headings, groups = _groups(extractor)
        if wanted:
            groups = _chosen(extractor, groups, wanted, sizes, failures)
        for name, selections in groups.items():
            try:
                series[name] = extractor.series(selections, name)
            except InputError as error:
                failures[name] = error
        if not wanted and not keep_totals and not extractor.layout.line_list:
            series = _without_totals(extractor, series, groups, headings)
        for name in list(series):
            try:
                if sizes:
                    place = sizes.find([name, *_codes(extractor.layout, groups[name])])
                    series[name] = replace(series[name], population=place.population, _title=place.title)
            except InputError as error:
                failures[name] = error
                del series[name]
    # By itself Georgia may be the country, but not among states.
    states = [name for name in series if name not in ("Georgia", "US") and population_of(name)]
    if (georgia := series.get("Georgia")) and georgia.population is None and 2 * len(states) >= len(series):
        series["Georgia"] = replace(georgia, population=population_of("Georgia"))
    return series, failures


def _default_column(layout: Layout, positions: np.ndarray) -> str:
    varying = [heading for heading in layout.varying(positions) if heading != layout.measures]
    # Provinces that only a few countries have are not what such a table is by.
    filled = [name for name in varying if (layout.labels[name] == "").to_numpy()[positions].mean() < 0.25] or varying
    places = list(filter(is_place, filled))
    if places:
        return max(places, key=lambda name: (place_level(name) or 0, not says(words.CODE, name), _size(layout, name)))
    named_ones = [heading for heading in varying if not says(words.CODE, heading)] or varying
    candidates = named_ones or list(filter(is_place, layout.labels))[:1]
    if len(candidates) != 1:
        choices = f"Give by as one of: {some(map(repr, candidates), 20)}" if candidates else "Use read_cases"
        raise InputError(f"{'Several columns' if candidates else 'No columns'} divide the rows into series. {choices}.")
    return candidates[0]


def _size(layout: Layout, heading: str) -> int:
    return len(layout.labels[heading].cat.categories)


def _split(layout: Layout, headings: list[str], positions: np.ndarray) -> list[np.ndarray]:
    """The positions of each combination of labels."""
    key = np.zeros(len(positions), dtype=np.int64)
    for heading in headings:
        key = pd.factorize(key * _size(layout, heading) + layout.label_codes[heading][positions])[0]
    order = np.argsort(key.astype(np.int16 if key.max() < 2**15 else np.int64), kind="stable")
    return np.split(positions[order], np.cumsum(np.bincount(key))[:-1])


def _groups(extractor: Extractor) -> tuple[list[str], Groups]:
    """The columns that name the series, and the rows of each."""
    layout, options = extractor.layout, extractor.options
    bases = [member for name in options.regions for member in select(layout, name)[1]]
    positions = np.concatenate([base.positions for base in bases]) if bases else np.flatnonzero(layout.usable)
    headings = []
    for name in options.by or ():
        if (heading := named(name, layout.labels)) is None:
            raise unknown_name("by", name, layout.labels)
        headings.append(heading)
    headings = headings or [_default_column(layout, positions)]
    if not bases and not any(is_place(heading) or says(words.CODE, heading) for heading in headings):
        bases = [replace(select_only_region(layout), matched={})]
    # Many states have an Orange County.
    for outer in sorted(filter(is_place, layout.varying(positions)), key=lambda name: -(place_level(name) or 0)):
        broader = place_level(outer) is not None and (place_level(outer) or 0) < (place_level(headings[0]) or 0)
        if broader and outer not in headings:
            pairs = pd.DataFrame({name: layout.label_codes[name][positions] for name in (*headings, outer)})
            headings += [outer] * bool(pairs.drop_duplicates().duplicated(headings).any())
    labels = {heading: list(layout.labels[heading].cat.categories) for heading in headings}
    groups: Groups = {}
    for base in bases or [Selection(positions, {})]:
        for rows in _split(layout, headings, base.positions):
            own = {heading: labels[heading][layout.label_codes[heading][rows[0]]] for heading in headings}
            if name := ", ".join(filter(None, own.values())):
                groups.setdefault(name, []).append(Selection(rows, base.matched | own, tuple(headings)))
            else:
                extractor.notes.append(f"Left out, having no {headings[0]!r}: row {some(layout.rows[rows])}.")
    return headings, groups


def _chosen(
    extractor: Extractor,
    groups: Groups,
    wanted: Sequence[str],
    sizes: PopulationTable | None,
    failures: dict[str, InputError],
) -> Groups:
    spelled = {spelling(name): name for name in groups}
    chosen: Groups = {}
    for name in wanted:
        aliases = [spelling(alias) for alias in (name, *(sizes.other_names(name) if sizes else ()))]
        if found := name if name in groups else next((spelled[each] for each in aliases if each in spelled), None):
            chosen[found] = groups[found]
        elif extractor.options.regions or extractor.options.by:
            failures[name] = unknown_name("region", name, groups)
        else:
            try:
                chosen.update([select(extractor.layout, name)])
            except InputError as error:
                failures[name] = error
    return chosen


def _codes(layout: Layout, selections: list[Selection]) -> list[str]:
    """The codes that all the rows of a region share, by which a table of populations may know it."""
    rows = np.concatenate([selection.positions for selection in selections])
    shared = {heading for heading in layout.labels if says(words.CODE, heading)} - set(layout.varying(rows))
    return [layout.labels[heading].iloc[rows[0]] for heading in layout.labels if heading in shared]


def _reports(extractor: Extractor, cases: Cases | None, rows: list[Selection]) -> tuple[np.ndarray, np.ndarray]:
    """The days and counts of a series. One that is broken is still part of a total, so its rows stand in."""
    if cases is not None:
        counts = {"daily": cases._totals, "cumulative": cases.cumulative, "prevalence": cases.level}[cases.kind]
        return day_number(cases._first) + np.arange(len(counts)), counts
    lines = lines_at(extractor.layout, rows[0].positions, extractor.numbers, strict=False)
    as_of = extractor.options.days["as_of"]
    frame = (lines if as_of is None else lines.take(lines.release // SECONDS <= as_of)).frame()
    counts = frame.groupby("day")["count"].max()
    return counts.index.to_numpy(), counts.to_numpy()


def _aligned(reports: dict[str, tuple[np.ndarray, np.ndarray]], low: int, high: int) -> totals.Series:
    table = np.full((len(reports), high - low + 1), np.nan)
    for row, (days, counts) in zip(table, reports.values(), strict=True):
        within = (days >= low) & (days <= high)
        row[days[within] - low] = counts[within]
    return dict(zip(reports, table[:, np.isfinite(table).any(axis=0)], strict=True))


def _without_totals(
    extractor: Extractor, series: dict[str, Cases], groups: Groups, headings: list[str]
) -> dict[str, Cases]:
    """Series that can be added, or pooled, without counting a case twice."""
    if not series:
        return series
    left_out: list[str] = []
    low = min(day_number(cases._first) for cases in series.values())
    high = max(day_number(cases._first) + len(cases) - 1 for cases in series.values())
    cumulative = next(iter(series.values())).kind == "cumulative"
    for heading in headings:
        siblings: dict[tuple[str, ...], dict[str, str]] = {}
        for name in groups:
            matched = groups[name][0].matched
            others = tuple(matched[other] for other in headings if other != heading)
            siblings.setdefault(others, {})[matched[heading]] = name
        # Counties of one name in different states are no family.
        if is_place(heading) and is_place(headings[0]) and heading != headings[0]:
            continue
        for names in (names for names in siblings.values() if len(names) > 1):
            own = {label: _reports(extractor, series.get(name), groups[name]) for label, name in names.items()}
            counts = _aligned(own, low, high)
            total, sure = totals.total_among(counts, heading, cumulative=cumulative)
            if total is not None and sure:
                left_out.append(names[total])
                del counts[total]
            for label, held in totals.subtotals(counts, heading, cumulative=cumulative).items():
                divided = totals.excess(counts[label], [counts[each] for each in held]) < 0.2
                left_out += [names[each] for each in ([label] if divided else held)]
    if not left_out:
        return series
    note = f"Not read with the others, lest cases count twice: {some(map(repr, left_out))} (regions)."
    return {name: replace(one, _reading=(*one._reading, note)) for name, one in series.items() if name not in left_out}
