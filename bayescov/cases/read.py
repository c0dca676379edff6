"""`read_cases`: from a source, through table, layout and region, to `Cases`."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from bayescov.cases import words
from bayescov.cases.assemble import assemble
from bayescov.cases.catalogue import entries, population_of
from bayescov.cases.combine import Part, add, one_a_day, roll_up
from bayescov.cases.dates import Day, parse_day
from bayescov.cases.download import dataset_file
from bayescov.cases.files import read_table
from bayescov.cases.findings import some
from bayescov.cases.kinds import Kind, infer_kind, kind_in_heading
from bayescov.cases.layout import Layout, arrange, reports
from bayescov.cases.numbers import decimal_mark, to_number
from bayescov.cases.options import Options, region_names
from bayescov.cases.regions import Selection, dividing_columns, select, select_only_region, unplaced_rows
from bayescov.cases.series import Cases
from bayescov.cases.table import from_frame
from bayescov.errors import InputError, unknown_name

_EVIDENCE_COUNTS = 30_000  # of other regions, consulted on whether a column is cumulative


def read_cases(
    source: str | os.PathLike[str] | pd.DataFrame | pd.Series,
    *,
    region: str | Sequence[str] | None = None,
    column: str | None = None,
    start: Day | None = None,
    end: Day | None = None,
    kind: Kind | None = None,
    date_column: str | None = None,
    dayfirst: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    duplicates: str | None = None,
    fill_zeros: bool = False,
) -> Cases:
    """Read one series of counts from a file, a pandas object or a named data set.

    The layout is worked out from the content, and `Cases.notes` says what was decided. The arguments
    from ``kind`` on are needed only when an error or a note asks for them.

    Parameters
    ----------
    source
        The path of a CSV, TSV, Excel or Parquet file, compressed or not; a DataFrame or Series; or
        one of `datasets`.
    region
        A name, or several to sum. ``"Orange, Florida"`` and ``"state=Washington"`` settle names that
        recur.
    column
        The heading of the counts, or ``"cases"`` (the default), ``"deaths"`` or ``"recovered"``.
    start, end
        The first and last day to keep.
    kind
        ``"daily"`` for new cases (weekly totals too), ``"cumulative"``, or ``"prevalence"`` for the
        number in a state on each day.
    date_column
        The heading of the dates.
    dayfirst
        Whether 01/03/2020 is 1 March.
    decimal
        The decimal mark, ``"."`` or ``","``. The other then separates thousands.
    encoding
        The encoding of a text file, such as ``"cp1251"``.
    sheet
        The sheet of a workbook, or the file in an archive.
    duplicates
        For rows of one region and date: ``"sum"`` them, or keep the ``"first"`` or ``"last"``.
    fill_zeros
        Take days without a row in a table of daily counts as zero, not as missing. Recorded as a repair.

    Returns
    -------
    Cases

    Raises
    ------
    InputError
        If the source is unreadable or ambiguous. The message names the place and the remedy.

    Examples
    --------
    >>> read_cases("jhu-global", region="Italy", start="2020-03-01").cumulative[0].item()
    1694.0
    """
    options = Options(
        region_names(region),
        column,
        kind,
        date_column,
        dayfirst,
        decimal,
        encoding,
        sheet,
        duplicates,
        fill_zeros,
    )
    for argument, day in (("start", start), ("end", end)):
        if day is not None:
            parse_day(day, argument)  # before a long read or a download
    entry = entries().get(source, {}) if isinstance(source, str) else {}
    if isinstance(source, pd.DataFrame | pd.Series):
        name = type(source).__name__
    elif isinstance(source, str | os.PathLike):
        name = Path(source).name
    else:
        raise InputError(f"source must be a path, a DataFrame, a Series or a data set, not {type(source).__name__}.")
    notes: list[str] = []
    try:
        if isinstance(source, pd.DataFrame | pd.Series):
            layout = arrange(from_frame(source), name, options, notes)
        else:
            path = dataset_file(entry, column) if entry else _existing(source)
            layout = arrange(read_table(path, options, notes), path.name, options, notes)
        if entry and kind is None:
            options = replace(options, kind="cumulative")
        return _series(layout, name, entry.get("census"), options, notes).between(start, end)
    except InputError as error:
        # A wrong guess at the encoding shows only later, as a name that is not found.
        guesses = [note for note in notes if "encoding" in note]
        raise InputError(" ".join([f"{name}: {error}", *guesses])) from None


def _existing(source: str | os.PathLike[str]) -> Path:
    if "://" in str(source):
        raise InputError("Addresses are not read. Download the file, and give its path.")
    path = Path(os.path.expanduser(source))
    if os.path.exists(path):
        return path
    if path.suffix or len(path.parts) > 1:
        raise InputError(f"There is no such file: {source}. The data sets are {some(entries())}.")
    raise unknown_name("file or data set", str(source), entries())


def _series(layout: Layout, source: str, census: str | None, options: Options, notes: list[str]) -> Cases:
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
