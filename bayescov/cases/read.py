"""`read_cases`: from a source, through table, layout and region, to `Cases`."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from typing import Any

from bayescov.cases.dates import Day
from bayescov.cases.kinds import Kind
from bayescov.cases.reader.options import Options, names_in
from bayescov.cases.reader.regions import select, select_only_region, unplaced_rows
from bayescov.cases.series import Cases
from bayescov.cases.sources import Source, layout_of, opened
from bayescov.cases.words import is_place, place_level
from bayescov.errors import InputError, some


def read_cases(
    source: Source,
    *,
    region: str | Sequence[str] | None = None,
    column: str | None = None,
    start: Day | None = None,
    end: Day | None = None,
    as_of: Day | None = None,
    title: str | None = None,
    kind: Kind | None = None,
    date_column: str | None = None,
    report_column: str | None = None,
    revisions: str | None = None,
    period: str | int | None = None,
    dated_by: str | None = None,
    calendar: str | None = None,
    first_date: Day | None = None,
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
        The path of a text, workbook, Parquet, JSON, Stata, SPSS, SAS or R file, compressed or not; a
        DataFrame or Series; or the name of a data set, such as ``"jhu-global"``. ``bayescov list`` has them all.
    region
        A name, or several to sum. ``"Orange, Florida"`` and ``"state=Washington"`` settle names that
        recur.
    column
        The heading of the counts, or ``"cases"`` (the default), ``"deaths"`` or ``"recovered"``.
        ``"rows"`` counts the rows of a line list.
    start, end
        The first and last day to keep.
    as_of
        In a table with releases or report dates, read what was known on this day. By default, the latest.
    title
        What tables, plots and reports call the series. By default its region, or else its source.
    kind
        ``"daily"`` for new cases (weekly or monthly totals too), ``"cumulative"``, or ``"prevalence"`` for the
        number in a state on each day.
    date_column
        The heading of the dates.
    report_column
        The heading of the dates on which the rows became known, or of their delays.
    revisions
        What a row that was reported later does to its date's count: ``"add"`` to it, or ``"replace"`` it.
    period
        What each count of new cases covers: ``"day"``, ``"week"``, ``"fortnight"``, ``"month"``, ``"quarter"``,
        ``"year"``, a number of days, or ``"since-last"`` for the days since the report before.
    dated_by
        Whether a date is its period's ``"start"`` or its ``"end"``.
    calendar
        Of numbered weeks: ``"iso"`` (Monday to Sunday) or ``"mmwr"`` (Sunday to Saturday).
    first_date
        For numbered days, weeks or months, the day on which the first of them begins.
    dayfirst
        Whether 01/03/2020 is 1 March.
    decimal
        The decimal mark, ``"."`` or ``","``. The other then separates thousands.
    encoding
        The encoding of a text file, such as ``"cp1251"``.
    sheet
        The sheet of a workbook, the file in an archive, or the data frame in an R file.
    duplicates
        For rows of one region and date: take their ``"sum"`` or their ``"mean"``, or keep the ``"first"`` or
        ``"last"``.
    fill_zeros
        Take periods without a row as having no new cases, out to ``start`` and ``end``, or to the last
        report date. Recorded as a repair.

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
        regions=names_in("region", region),
        column=column,
        start=start,
        end=end,
        as_of=as_of,
        kind=kind,
        date_column=date_column,
        report_column=report_column,
        revisions=revisions,
        period=period,
        dated_by=dated_by,
        calendar=calendar,
        first_date=first_date,
        dayfirst=dayfirst,
        decimal=decimal,
        encoding=encoding,
        sheet=sheet,
        duplicates=duplicates,
        fill_zeros=fill_zeros,
    )
    if not isinstance(title, str | None):
        raise InputError(f"title must be text, not {title!r}.")
    with opened(source, options) as extractor:
        layout = extractor.layout
        chosen = [select(layout, name) for name in options.regions]
        selections = [member for _, members in chosen for member in members] or [select_only_region(layout)]
        if chosen and len(unplaced := unplaced_rows(layout)):
            extractor.notes.append(f"Left out, naming no region: row {some(unplaced)}.")
        cases = extractor.series(selections, " + ".join(name for name, _ in chosen) or selections[0].name or None)
    return replace(cases, _title=title)


def regions_in(source: str | os.PathLike[str], reading: Mapping[str, Any]) -> dict[str, str]:
    """Each name in the broadest column of places that has several, and how `read_cases` is asked for it.

    Empty for a source of one region. ``reading`` holds arguments of `read_cases`.
    """
    options = Options(**{field.name: reading[field.name] for field in fields(Options) if field.name in reading})
    layout = layout_of(source, options, [])
    # A column of codes has no level, and serves only where there are no names.
    levels = {heading: place_level(heading) for heading in layout.labels if is_place(heading)}
    for heading in sorted(levels, key=lambda heading: (levels[heading] is None, levels[heading])):
        if len(present := set(layout.labels.loc[layout.usable, heading]) - {""}) > 1:
            return {label: f"{heading}={label}" for label in sorted(present)}
    return {}
