"""Long and wide tables to one shape: for each row its labels, and its counts with their dates."""

import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayescov.cases import words
from bayescov.cases.dates import is_date, parse_dates
from bayescov.cases.kinds import kind_in_heading
from bayescov.cases.numbers import is_missing, is_number, to_number
from bayescov.cases.reader.columns import (
    date_headings,
    find_counts,
    find_dates,
    has_running_total,
    is_count_column,
    named,
    pick_count,
)
from bayescov.cases.reader.options import Options
from bayescov.cases.reader.table import Column, Table, dates_across
from bayescov.cases.words import fold, measure_of, says
from bayescov.errors import InputError, some


@dataclass(frozen=True)
class Layout:
    """``counts.codes`` has a row for each of the table's, and one column, or one for each date."""

    heading: str
    counts: Column
    date_heading: str
    dates: Column  # its codes broadcast against those of the counts
    moments: np.ndarray  # for each of ``dates.values``; NaT where it is no date
    labels: pd.DataFrame  # categorical; the empty text where a cell is blank
    population: Column | None
    rows: np.ndarray  # the numbers by which a user finds them
    usable: np.ndarray  # false for rows of notes, totals and other measures
    accumulated: bool = False  # whether another column is the running total of the counts
    decimal: str = "."  # the mark that is usual in such a file


def arrange(table: Table, name: str, options: Options, notes: list[str]) -> Layout:
    """Find the dates, counts and labels of the table in the file ``name``."""
    wide = options.date_column is None and dates_across(list(table.columns))
    layout = _wide(table, options, notes) if wide else _long(table, options, notes)
    layout = replace(layout, decimal=table.usual_decimal)
    if measures := _measure_column(layout.labels):
        return _one_measure(layout, measures, options, notes)
    if wide:
        # Only the file's name can tell what such a table counts.
        heading = next((m for m in ("deaths", "recovered") if measure_of(name) == m), "cases")
        if options.column is not None and measure_of(options.column) != heading:
            raise InputError(
                f"There is no column {options.column!r}: this table has a column for each date and holds "
                f"one measure, presumably {heading}. Leave out column, or read another file."
            )
        return replace(layout, heading=heading)
    return layout


def _labels(columns: dict[str, Column], length: int) -> pd.DataFrame:
    """The columns that can name a region or a stratum, with the spellings of one name made the same."""
    labels = {}
    for heading, column in columns.items():
        numbered_place = words.is_place(heading) and " " not in words.words(heading)
        naming = numbered_place or says(f"{words.CODE}|{words.STRATUM}", heading)
        if says(words.REMARK, heading) or column.empty:
            continue
        if column.mostly(is_number) and (measure_of(heading) or not naming):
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


def _population(columns: dict[str, Column]) -> Column | None:
    return next((cells for heading, cells in columns.items() if says(words.POPULATION, heading)), None)


def _wide(table: Table, options: Options, notes: list[str]) -> Layout:
    headings = [heading for heading in table.columns if is_date(heading)]
    moments = parse_dates(headings, "the headings", options.dayfirst, lambda _: "a heading", notes)
    for i in np.flatnonzero(np.isnat(moments))[:1]:
        raise InputError(f"The heading {headings[i]!r} is not a possible date. Correct it, or check dayfirst.")
    counts = _side_by_side([table.columns[heading] for heading in headings])
    dated = set(headings)
    others = {heading: cells for heading, cells in table.columns.items() if heading not in dated}
    dates = Column(np.arange(len(headings))[None, :], np.array(headings, dtype=object))
    usable = np.logical_or.reduce(~counts.where(is_missing), axis=1)
    labels = _labels(others, len(table.rows))
    return Layout("", counts, "", dates, moments, labels, _population(others), table.rows, usable)


def _side_by_side(columns: list[Column]) -> Column:
    pooled = Column.of(np.concatenate([column.values for column in columns]))
    recoded = np.split(pooled.codes, np.cumsum([len(column.values) for column in columns])[:-1])
    codes = [new[column.codes] for new, column in zip(recoded, columns, strict=True)]
    return Column(np.column_stack(codes), pooled.values)


def _long(table: Table, options: Options, notes: list[str]) -> Layout:
    date_heading, dates = find_dates(table, options.date_column)

    def where(value: int) -> str:
        return f"row {table.rows[np.argmax(dates.codes == value)]}"

    moments = parse_dates(list(dates.values), date_heading, options.dayfirst, where, notes)
    dated = date_headings(table)
    if len(dated) > 1:
        notes.append(f"Dates were taken from {date_heading!r} (date_column).")
    if says(words.WEEK, date_heading) and says(words.PERIOD_START, date_heading):
        moments = moments + np.timedelta64(6, "D")
        notes.append(f"{date_heading!r} gives the first day of each week; reports are dated by the last.")
    others = {name: cells for name, cells in table.columns.items() if name not in (date_heading, *dated)}
    labels, rows = _labels(others, len(table.rows)), table.rows
    numeric = [name for name, cells in others.items() if is_count_column(name, cells)]
    unexplained = len(numeric) > 1 and not any(measure_of(name) or kind_in_heading(name) for name in numeric)
    if any(named(region, numeric) or (unexplained and labels.columns.empty) for region in options.regions):
        # A column for each region: stack them.
        heading = options.column or "cases"
        side_by_side = _side_by_side([others[name] for name in numeric])
        counts = Column(side_by_side.codes.T.ravel(), side_by_side.values)
        dates = Column(np.tile(dates.codes, len(numeric)), dates.values)
        labels = pd.DataFrame({"region": pd.Categorical(np.repeat(numeric, len(rows)))})
        rows, others = np.tile(rows, len(numeric)), {}
    else:
        in_rows = _measure_column(labels) and not named(options.column, others)
        heading = find_counts(others, None if in_rows else options.column, options.kind)
        counts = others[heading]
        labels = labels.drop(columns=heading, errors="ignore")
    usable = _data_rows(counts, dates, moments, labels, rows, notes)
    counts, dates = (Column(cells.codes[:, None], cells.values) for cells in (counts, dates))
    accumulated = heading in others and has_running_total(others, heading)
    return Layout(heading, counts, date_heading, dates, moments, labels, _population(others), rows, usable, accumulated)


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
    usable[undated] = ((count.where(is_number) & ~footnote) | date.where(is_date)) & ~total
    if len(skipped := rows[undated[~usable[undated] & ~blank]]):
        notes.append(f"Skipped as notes or totals, having no date: row {some(np.unique(skipped))}.")
    return usable


def _measure_column(labels: pd.DataFrame) -> str | None:
    """The column, if any, whose cells say whether a row counts cases, deaths or something else."""
    for heading in labels:
        names = [name for name in labels[heading].cat.categories[:50] if name]
        # "Contact with a confirmed case" describes a stratum.
        measures = [measure_of(name) for name in names if measure_of(name) and len(name.split()) < 4]
        mixed = "deaths" in measures or len(measures) > max(1, len(names) / 2)
        if "cases" in measures and mixed and not words.is_place(heading):
            return heading
    return None


def _one_measure(layout: Layout, heading: str, options: Options, notes: list[str]) -> Layout:
    cells = layout.labels[heading]
    sizes = {name: size for name, size in cells.value_counts().items() if name and size}
    column = None if named(options.column, [layout.heading]) else options.column
    measure = pick_count(list(sizes), sizes.__getitem__, column, options.kind)
    notes.append(f"Only rows whose {heading!r} is {measure!r} were read; column chooses another.")
    return replace(
        layout,
        heading=f"{layout.heading} ({measure})" if layout.heading else measure,
        labels=layout.labels.drop(columns=heading),
        usable=layout.usable & (cells == measure).to_numpy(),
    )


def reports(layout: Layout, positions: np.ndarray, decimal: str, *, strict: bool = True) -> pd.DataFrame:
    """One line for each count in the rows at ``positions``: its position, moment and count.

    A cell that is not a date or not a number is an error if ``strict``, and otherwise missing.
    """
    count_codes = layout.counts.codes[positions]
    dates = layout.dates.codes if len(layout.dates.codes) == 1 else layout.dates.codes[positions]
    date_codes = np.broadcast_to(dates, count_codes.shape).ravel()
    position = np.repeat(positions, count_codes.shape[1])
    codes, used = pd.factorize(count_codes.ravel())
    cells = layout.counts.values[used]
    numbers = np.array([to_number(cell, decimal) for cell in cells])
    moment = layout.moments[date_codes]
    if strict:
        for i in np.flatnonzero(np.isnat(moment))[:1]:
            cell = layout.dates.values[date_codes[i]]
            problem = "is empty" if is_missing(cell) else f"is {cell!r}, which is not a possible date"
            raise InputError(
                f"Row {layout.rows[position[i]]} has no date: {layout.date_heading!r} {problem}. "
                "Correct or remove the row, or check date_column and dayfirst."
            )
        wrong = np.isnan(numbers)
        wrong[wrong] = [not is_missing(cell) for cell in cells[wrong]]
        for i in np.flatnonzero(wrong[codes])[:1]:
            heading = layout.heading if layout.date_heading else layout.dates.values[date_codes[i]]
            raise InputError(
                f"Row {layout.rows[position[i]]}, column {heading!r}: {cells[codes[i]]!r} is not a count. "
                "Correct it, empty the cell to mark it as missing, or check column and decimal."
            )
    day = moment.astype("datetime64[D]").astype(np.int64)
    frame = pd.DataFrame({"position": position, "moment": moment, "day": day, "count": numbers[codes]})
    return frame if strict else frame.dropna()
