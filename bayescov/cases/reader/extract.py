"""From a table's layout, the series of the region that was asked for."""

import numpy as np
import pandas as pd

from bayescov.cases import words
from bayescov.cases.catalogue import population_of
from bayescov.cases.kinds import Kind, infer_kind, kind_in_heading
from bayescov.cases.numbers import decimal_mark, to_number
from bayescov.cases.reader.assemble import assemble
from bayescov.cases.reader.combine import Part, add, one_a_day, roll_up
from bayescov.cases.reader.layout import Layout, reports
from bayescov.cases.reader.options import Options
from bayescov.cases.reader.regions import Selection, dividing_columns, select, select_only_region, unplaced_rows
from bayescov.cases.series import Cases
from bayescov.errors import InputError, some

_EVIDENCE_COUNTS = 30_000  # of other regions, consulted on whether a column is cumulative


def extract(layout: Layout, source: str, census: str | None, options: Options, notes: list[str]) -> Cases:
    if not layout.usable.any():
        raise InputError("No row has both a date and a count. Check date_column and column.")
    chosen = [select(layout, name) for name in options.regions]
    selections = [member for _, members in chosen for member in members] or [select_only_region(layout)]
    region = " + ".join(name for name, _ in chosen) or selections[0].name or None
    positions = np.concatenate([selection.positions for selection in selections])
    if len(selections) > 1 and len(np.unique(positions)) < len(positions):
        raise InputError(f"The regions overlap, so their sum would count cases twice: {region}.")
    if chosen and len(unplaced := unplaced_rows(layout)):
        notes.append(f"Left out, naming no region: row {some(unplaced)}.")

    decimal = options.decimal or decimal_mark(layout.counts.values, layout.decimal, layout.heading, notes)
    lines = [reports(layout, selection.positions, decimal) for selection in selections]
    keys = [
        dividing_columns(layout, selection, own, options.duplicates == "sum")
        for selection, own in zip(selections, lines, strict=True)
    ]
    if options.kind:
        kind, reason = options.kind, ""
    else:
        dividers = {key for own in keys for key in own} | set(selections[0].matched)
        kind, reason = _kind(layout, positions, dividers, decimal, options)
    notes.insert(0, f"Column {layout.heading!r} was taken as {', '.join(filter(None, [kind, reason]))}.")

    days = np.unique(np.concatenate([own["day"].unique() for own in lines]))
    totals: dict[str, Part] = {}
    for selection, own, headings in zip(selections, lines, keys, strict=True):
        name = selection.spelled_out if selection.name in totals else selection.name
        totals[name] = _total(layout, own, headings, days, kind, options, notes)
    if len(totals) > 1:
        notes.append(f"Summed {len(totals)} regions: {some(map(repr, totals))}.")
    total = add(totals, notes)
    sizes = [_population(layout, selection, census, decimal) for selection in selections]
    population = float(sum(sizes)) if np.isfinite(sum(sizes)) else None
    return assemble(
        days[total.listed],
        total.counts[total.listed],
        kind,
        options,
        notes,
        region=region,
        column=layout.heading,
        source=source,
        population=population,
    )


def _numbered(layout: Layout, lines: pd.DataFrame, headings: list[str]) -> pd.DataFrame:
    """``lines`` with a column ``part``, which numbers the combinations of labels in ``headings``."""
    if not headings:
        return lines.assign(part=0)
    labels = layout.labels[headings].iloc[lines["position"]]
    return lines.assign(part=labels.groupby(headings, observed=True).ngroup().to_numpy())


def _kind(
    layout: Layout, positions: np.ndarray, dividers: set[str], decimal: str, options: Options
) -> tuple[Kind, str]:
    """Judged from other regions too: one short or sparse series can look like either kind."""
    if layout.accumulated and kind_in_heading(layout.heading) is None:
        return "daily", "because another column is its running total"
    enough = _EVIDENCE_COUNTS // layout.counts.codes.shape[1] + 1
    sample = np.union1d(positions[:enough], np.flatnonzero(layout.usable)[:enough])
    headings = [heading for heading in layout.labels if heading in dividers or words.is_place(heading)]
    lines = _numbered(layout, reports(layout, sample, decimal, strict=False), headings)
    counts = lines.groupby(["part", "day"])["count"].agg(options.duplicates or "max")
    return infer_kind(layout.heading, counts.to_numpy(), counts.index.get_level_values("part").to_numpy())


def _total(
    layout: Layout,
    lines: pd.DataFrame,
    headings: list[str],
    days: np.ndarray,
    kind: Kind,
    options: Options,
    notes: list[str],
) -> Part:
    lines = one_a_day(_numbered(layout, lines, headings), layout.rows, kind, options.duplicates, notes)
    firsts = lines.drop_duplicates("part")
    counts = np.full((len(firsts), len(days)), np.nan)
    listed = np.zeros(counts.shape, dtype=bool)
    cells = lines["part"].to_numpy(), np.searchsorted(days, lines["day"])
    counts[cells], listed[cells] = lines["count"], True
    labels = layout.labels[headings].iloc[firsts["position"]].to_numpy()
    parts = {tuple(key): Part(counts[i], listed[i]) for key, i in zip(labels, firsts["part"], strict=True)}
    return roll_up(parts, headings, kind, notes)


def _population(layout: Layout, selection: Selection, census: str | None, decimal: str) -> float:
    """NaN unless the census or the table gives one figure for the whole region."""
    county = any((words.place_level(heading) or 0) >= words.COUNTY_LEVEL for heading in selection.matched)
    # Elsewhere Georgia is a country, and Nevada a county.
    if (census == "states" and not county) or (census and selection.name == "US"):
        return population_of(selection.name) or np.nan
    if layout.population is None:
        return np.nan
    cells = layout.population.values[np.unique(layout.population.codes[selection.positions])]
    sizes = {size for size in (to_number(cell, decimal) for cell in cells) if size > 0}
    size = sizes.pop() if len(sizes) == 1 else np.nan
    return size if size % 1 == 0 else np.nan
