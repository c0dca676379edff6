"""`read_cases`: from a source, through table, layout and region, to `Cases`."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import pandas as pd

from bayescov.cases.catalogue import entries
from bayescov.cases.dates import Day, parse_day
from bayescov.cases.download import dataset_file
from bayescov.cases.kinds import Kind
from bayescov.cases.reader.extract import extract
from bayescov.cases.reader.files import read_table
from bayescov.cases.reader.layout import Layout, arrange
from bayescov.cases.reader.options import Options, region_names
from bayescov.cases.reader.table import from_frame
from bayescov.cases.series import Cases
from bayescov.cases.words import is_place, place_level
from bayescov.errors import InputError, some, unknown_name


def read_cases(
    source: str | os.PathLike[str] | pd.DataFrame | pd.Series,
    *,
    region: str | Sequence[str] | None = None,
    column: str | None = None,
    start: Day | None = None,
    end: Day | None = None,
    title: str | None = None,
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
        the name of a data set, such as ``"jhu-global"``. ``bayescov list`` has them all.
    region
        A name, or several to sum. ``"Orange, Florida"`` and ``"state=Washington"`` settle names that
        recur.
    column
        The heading of the counts, or ``"cases"`` (the default), ``"deaths"`` or ``"recovered"``.
    start, end
        The first and last day to keep.
    title
        What tables, plots and reports call the series. By default its region, or else its source.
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
        region_names(region), column, kind, date_column, dayfirst, decimal, encoding, sheet, duplicates, fill_zeros
    )
    if not isinstance(title, str | None):
        raise InputError(f"title must be text, not {title!r}.")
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
        layout = _layout(source, options, notes)
        if entry and kind is None:
            options = replace(options, kind="cumulative")
        cases = extract(layout, name, entry.get("census"), options, notes)
        return replace(cases.between(start, end), _title=title)
    except InputError as error:
        # A wrong guess at the encoding shows only later, as a name that is not found.
        guesses = [note for note in notes if "encoding" in note]
        raise InputError(" ".join([f"{name}: {error}", *guesses])) from None


def regions_in(source: str | os.PathLike[str], reading: Mapping[str, Any]) -> dict[str, str]:
    """Each name in the broadest column of places that has several, and how `read_cases` is asked for it.

    Empty for a source of one region. ``reading`` holds arguments of `read_cases`.
    """
    options = Options(**{field.name: reading[field.name] for field in fields(Options) if field.name in reading})
    layout = _layout(source, options, [])
    # A column of codes has no level, and serves only where there are no names.
    levels = {heading: place_level(heading) for heading in layout.labels if is_place(heading)}
    for heading in sorted(levels, key=lambda heading: (levels[heading] is None, levels[heading])):
        if len(present := set(layout.labels.loc[layout.usable, heading]) - {""}) > 1:
            return {label: f"{heading}={label}" for label in sorted(present)}
    return {}


def _layout(source: str | os.PathLike[str] | pd.DataFrame | pd.Series, options: Options, notes: list[str]) -> Layout:
    if isinstance(source, pd.DataFrame | pd.Series):
        return arrange(from_frame(source), type(source).__name__, options, notes)
    entry = entries().get(source) if isinstance(source, str) else None
    path = dataset_file(entry, options.column) if entry else _existing(source)
    return arrange(read_table(path, options, notes), path.name, options, notes)


def _existing(source: str | os.PathLike[str]) -> Path:
    if "://" in str(source):
        raise InputError("Addresses are not read. Download the file, and give its path.")
    path = Path(os.path.expanduser(source))
    if os.path.exists(path):
        return path
    if path.suffix or len(path.parts) > 1:
        raise InputError(f"There is no such file: {source}. The data sets are {some(entries())}.")
    raise unknown_name("file or data set", str(source), entries())
