"""Long and wide tables to one shape: for each row its labels, and its counts with their dates."""

import re
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from bayescov.cases import words
from bayescov.cases.calendars import is_dated
from bayescov.cases.kinds import kind_in_heading
from bayescov.cases.numbers import is_missing, is_number, people_in_unit
from bayescov.cases.reader import linelists, triangles
from bayescov.cases.reader.columns import (
    column_of_changes,
    find_counts,
    has_running_total,
    is_count_column,
    named,
    names_counts,
)
from bayescov.cases.reader.date_columns import date_headings, find_timing
from bayescov.cases.reader.options import Options
from bayescov.cases.reader.report_columns import Releases, find_releases
from bayescov.cases.reader.table import Column, Table, dates_across, side_by_side
from bayescov.cases.reader.timing import Timing, of_cells
from bayescov.cases.words import fold, measure_of, says
from bayescov.errors import InputError, some


@dataclass(frozen=True)
class Layout:
    """``counts.codes`` has a row for each of the table's, and one column, or one for each date."""

    heading: str
    counts: Column
    timing: Timing  # its codes broadcast against those of the counts
    labels: pd.DataFrame  # categorical; the empty text where a cell is blank
    population: tuple[Column, float] | None  # the cells, and the people that a 1 stands for
    rows: np.ndarray  # the numbers by which a user finds them
    usable: np.ndarray  # false for rows of notes and totals
    wide: bool = False
    line_list: bool = False
    releases: Releases | None = None
    measures: str | None = None  # the column that says what each row counts
    accumulated: bool = False  # whether another column is the running total of the counts
    changes: str | None = None  # another column that is the change in the counts from row to row
    decimal: str = "."  # the mark that is usual in such a file

    @cached_property
    def label_codes(self) -> dict[str, np.ndarray]:
        return {heading: self.labels[heading].cat.codes.to_numpy() for heading in self.labels}

    def varying(self, positions: np.ndarray) -> list[str]:
        """The columns whose labels differ among these rows."""
        return [name for name, codes in self.label_codes.items() if (codes[positions] != codes[positions[0]]).any()]


def arrange(table: Table, name: str, options: Options, notes: list[str]) -> Layout:
    """Find the dates, counts and labels of the table in the file ``name``."""
    across = [str(heading) for heading in dates_across(list(table.columns))]
    dated = date_headings(replace(table, columns={h: c for h, c in table.columns.items() if h not in set(across)}))
    if not dated and not across and (by_period := triangles.by_period(table, options)):
        table = by_period
    elif triangle := triangles.lengthened(table, dated, across, options):
        notes.append("The table was taken as a reporting triangle, with a column for each delay or release.")
        table, across, dated = triangle, [], date_headings(triangle)
        options = replace(options, column=None) if measure_of(options.column or "") else options
    wide = options.date_column is None and bool(across)
    layout = _wide(table, across, options, notes) if wide else _long(table, dated, options, notes)
    measures = None if layout.line_list else _measure_column(layout.labels, options)
    layout = replace(layout, decimal=table.usual_decimal, measures=measures)
    if wide and not measures:
        # Only the file's name can tell what such a table counts.
        heading = next((m for m in ("deaths", "recovered") if measure_of(name) == m), "cases")
        if options.column is not None and measure_of(options.column) != heading:
            raise InputError(
                f"There is no column {options.column!r}: this table has a column for each date and holds "
                f"one measure, presumably {heading}. Leave out column, or read another file."
            )
        return replace(layout, heading=heading)
    return layout


def _labels(columns: dict[str, Column], length: int, options: Options) -> pd.DataFrame:
    """The columns that can name a region or a stratum, with the spellings of one name made the same."""
    labels = {}
    terms = [term.partition("=")[0] for name in options.regions for term in name.split(",") if "=" in term]
    asked = {named(name, columns) for name in (*(options.by or ()), *terms)}
    for heading, column in columns.items():
        numbered_place = words.is_place(heading) and " " not in words.words(heading)
        naming = numbered_place or says(f"{words.CODE}|{words.STRATUM}", heading)
        counted = column.mostly(is_number) and (measure_of(heading) or not naming)
        if heading not in asked and (counted or says(words.REMARK, heading) or column.empty):
            continue
        # "NA" is Namibia and "None" may be a category, so only an empty cell is blank.
        texts = [" ".join(str(value).split()).removesuffix(".0") for value in column.values]
        codes, _ = pd.factorize(np.array([fold(text) for text in texts], dtype=object))
        commonest = np.argsort(np.bincount(column.codes % len(texts), minlength=len(texts)), kind="stable")
        spellings = {codes[i]: texts[i] if fold(texts[i]) else "" for i in commonest}
        labels[heading] = pd.Categorical.from_codes(
            codes[column.codes], [spellings[code] for code in range(len(spellings))]
        )
    return pd.DataFrame(labels, index=pd.RangeIndex(length))


def _population(columns: dict[str, Column]) -> tuple[Column, float] | None:
    heading = next(filter(words.is_population, columns), None)
    return None if heading is None else (columns[heading], people_in_unit(heading))


def _wide(table: Table, headings: list[str], options: Options, notes: list[str]) -> Layout:
    if options.as_of is not None:
        raise InputError("as_of needs a column of releases or of report dates, and there is none. Give end instead.")
    if options.revisions or options.report_column:
        raise InputError(
            "This table has a column for each date, and no releases. Leave out revisions and report_column."
        )
    dates = Column(np.arange(len(headings))[None, :], np.array(headings, dtype=object))
    timing = replace(of_cells("the headings", dates, None, options, notes), opens=options.dated_by == "start")
    for i in np.flatnonzero(np.isnat(timing.moments))[:1]:
        raise InputError(f"The heading {headings[i]!r} is not a possible date. Correct it, or check dayfirst.")
    counts = side_by_side([table.columns[heading] for heading in headings])
    dated = set(headings)
    others = {heading: cells for heading, cells in table.columns.items() if heading not in dated}
    usable = np.logical_or.reduce(~counts.where(is_missing), axis=1)
    labels = _labels(others, len(table.rows), options)
    return Layout("", counts, timing, labels, _population(others), table.rows, usable, wide=True)


def _long(table: Table, dated: list[str], options: Options, notes: list[str]) -> Layout:
    line_list = linelists.is_line_list(table, dated, options)
    timing = find_timing(table, dated, line_list, options, notes)
    releases = find_releases(table, dated, timing, line_list, options, notes)
    timing_columns = (*timing.used, *dated, releases and releases.heading)
    others = {name: cells for name, cells in table.columns.items() if name not in timing_columns}
    labels, rows, dates = _labels(others, len(table.rows), options), table.rows, timing.cells
    others = {name: cells for name, cells in others.items() if not named(name, options.by or ())}
    numeric = [name for name, cells in others.items() if is_count_column(name, cells)]
    unexplained = len(numeric) > 1 and not any(measure_of(name) or kind_in_heading(name) for name in numeric)
    several = bool(options.regions) or options.by == ()
    if line_list:
        notes.extend(linelists.remarks(table))
        heading, counts = "cases", Column(np.zeros(len(rows), dtype=np.int32), np.array([1], dtype=object))
    elif any(named(region, numeric) for region in options.regions) or (
        several and unexplained and labels.columns.empty
    ):
        # A column for each region: stack them.
        heading = options.column or "cases"
        together = side_by_side([others[name] for name in numeric])
        counts = Column(together.codes.T.ravel(), together.values)
        dates = Column(np.tile(dates.codes, len(numeric)), dates.values)
        releases = releases and replace(releases, moments=np.tile(releases.moments, len(numeric)))
        labels = pd.DataFrame({"region": pd.Categorical(np.repeat(numeric, len(rows)))})
        rows, others = np.tile(rows, len(numeric)), {}
    else:
        in_rows = _measure_column(labels, options) and not named(options.column, others)
        heading = find_counts(others, None if in_rows else options.column, options.kind)
        counts = others[heading]
        coded = {name: others[name] for name in numeric if name != heading and _is_coded(name, others[name], dates)}
        labels = labels.join(
            _labels(coded, len(rows), replace(options, by=tuple(coded))).drop(columns=list(labels), errors="ignore")
        )
        labels = labels.drop(columns=heading, errors="ignore")
    if line_list:
        usable = ~np.all([cells.where(is_missing) for cells in table.columns.values()], axis=0)
    else:
        usable = _data_rows(counts, dates, timing.moments, labels, rows, notes)
    counts, dates = (Column(cells.codes[:, None], cells.values) for cells in (counts, dates))
    return Layout(
        heading,
        counts,
        replace(timing, cells=dates),
        labels,
        _population(others),
        rows,
        usable,
        line_list=line_list,
        releases=releases,
        accumulated=not line_list and heading in others and has_running_total(others, heading),
        changes=None if line_list or heading not in others else column_of_changes(others, heading),
    )


def _is_coded(heading: str, cells: Column, dates: Column) -> bool:
    """Whether a column of numbers names strata: it has a few values, and most dates have them all."""
    if names_counts(heading) or len(cells.values) > 120:
        return False
    values, days = len(pd.unique(cells.codes)), len(pd.unique(dates.codes))
    pairs = len(pd.unique(dates.codes.astype(np.int64) * 128 + cells.codes))
    return values > 1 and days > 2 and pairs >= 0.9 * values * days


def _data_rows(
    counts: Column,
    dates: Column,
    moments: np.ndarray,
    labels: pd.DataFrame,
    rows: np.ndarray,
    notes: list[str],
) -> np.ndarray:
    """All but empty rows, notes and rows of totals. A count with no date stays, to be named later."""
    usable = ~np.isnat(moments)[dates.codes]
    undated = np.flatnonzero(~usable)
    date, count = (Column.of(cells.values[cells.codes[undated]]) for cells in (dates, counts))
    names = [date, *(Column.of(labels[heading].iloc[undated]) for heading in labels)]
    total = np.any([cells.where(lambda cell: says(words.ALL, str(cell))) for cells in names], axis=0)
    blank = np.all([cells.where(is_missing) for cells in (*names, count)], axis=0)
    footnote = date.where(lambda cell: re.search(words.FOOTNOTE, str(cell)))
    usable[undated] = ((count.where(is_number) & ~footnote) | date.where(is_dated)) & ~total
    if len(skipped := rows[undated[~usable[undated] & ~blank]]):
        notes.append(f"Skipped as notes or totals, having no date: row {some(np.unique(skipped))}.")
    return usable


def _measure_column(labels: pd.DataFrame, options: Options) -> str | None:
    """The column, if any, whose cells say whether a row counts cases, deaths or something else."""
    for heading in labels:
        names = [name for name in labels[heading].cat.categories[:50] if name]
        # "Contact with a confirmed case" describes a stratum.
        measures = [measure_of(name) for name in names if measure_of(name) and len(name.split()) < 4]
        most = len(measures) > max(1, len(names) / 2)
        mixed = ("deaths" in measures or most) if "cases" in measures else most and len(set(measures)) > 1
        if mixed and not words.is_place(heading) and not named(heading, options.by or ()):
            return heading
    return None
