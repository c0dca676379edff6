"""A table of known series to a number for each day."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayescov.cases import words
from bayescov.cases.numbers import is_missing, is_number
from bayescov.cases.reader import numbering, timing
from bayescov.cases.reader.columns import named
from bayescov.cases.reader.date_columns import date_headings
from bayescov.cases.reader.table import Column, Table
from bayescov.cases.side_tables import SideTable, is_table, opened_table, text_of
from bayescov.cases.words import says
from bayescov.errors import InputError, some, unknown_name

_EXAMPLE = "a table with a row for each day, and the dates as its index or in a column `date`"
_YES_OR_NO = {"true": 1.0, "false": 0.0, "yes": 1.0, "no": 0.0}


def read_covariates(given: Any) -> pd.DataFrame:
    """A row for every day from the first to the last, and a column for each covariate, under its heading."""
    if not is_table(given):
        if not isinstance(given, Mapping) and getattr(given, "name", None) is None:
            raise InputError(f"Cannot read the covariates: a {type(given).__name__} with no name. Give {_EXAMPLE}.")
        try:
            given = pd.DataFrame(given)
        except ValueError as error:
            raise InputError(f"Cannot read the covariates: {error}. Give {_EXAMPLE}.") from None
    with opened_table(given, "the covariates") as side:
        dates = _dates(side)
        columns = side.chosen_columns() or _covariate_columns(side, dates)
        cells = side.cells[columns].map(_as_number)
        dated = _dated_rows(side, dates, cells)
        values = side.measurements(cells[dated])
        _refuse_text(cells[dated], values)
        values = values.set_axis([side.headings[name] for name in columns], axis="columns")
        return _for_every_day(values.set_axis(pd.DatetimeIndex(dates.days[dated])))


def plain_name(heading: object) -> str:
    """What a column is called in a model."""
    return re.sub(r"\W+", "_", str(heading)).strip("_")


def _dates(side: SideTable) -> timing.Timing:
    table = Table({name: Column.of(cells) for name, cells in side.cells.items()}, side.cells.index.to_numpy())
    asked = side.options.date_column
    if asked is not None and named(asked, table.columns) is None:
        raise unknown_name("date_column", asked, table.columns)
    chosen = named(asked or "date", table.columns)
    found = [chosen] if chosen else date_headings(table)
    # A frame's dates are in its index, whatever its columns look like.
    if found and isinstance(side.arguments["source"], pd.DataFrame):
        found = found[:1]
    if len(found) > 1:
        raise InputError(f"Several columns hold dates: {some(map(repr, found))}. Name one as date_column.")
    if found:
        return timing.of_cells(found[0], table.columns[found[0]], table.rows, side.options, [])
    if in_parts := numbering.of_parts(table, side.options, []):
        return in_parts
    raise InputError(f"There are no dates in {some(map(repr, table.columns), 12)}. Give {_EXAMPLE}.")


def _as_number(cell: object) -> object:
    """True as 1, and 12% as 12."""
    text = text_of(cell)
    return _YES_OR_NO.get(text.casefold(), text.removesuffix("%") if isinstance(cell, str) else cell)


def _covariate_columns(side: SideTable, dates: timing.Timing) -> list[str]:
    """All but the dates, row numbers, remarks, and labels that every row shares."""
    order, has_date = list(side.cells), ~np.isnat(dates.days)
    first_of_dates = min(order.index(name) for name in dates.used if name in order)
    columns = []
    for position, name in enumerate(order):
        cells = side.cells.loc[has_date, name]
        if name in dates.used or (position < first_of_dates and side.numbers_the_rows(name)):
            continue
        if not any(is_number(_as_number(cell)) for cell in cells):
            shared = cells.nunique() == 1 and not is_missing(cells.iloc[0])
            describes = words.is_place(name) or says(rf"{words.REMARK}|{words.CODE}|\b(region|area)\b", name)
            if shared or describes or not side.headings[name]:
                continue
        if not side.headings[name]:
            raise InputError(f"The numbers in {name} have no heading. Give them one, which names the covariate.")
        columns.append(name)
    if not columns:
        raise InputError(f"There is no column of numbers beside the dates. Give {_EXAMPLE}.")
    return columns


def _dated_rows(side: SideTable, dates: timing.Timing, cells: pd.DataFrame) -> np.ndarray:
    """Notes, units and totals are left out. Numbers without a date are refused."""
    dated = ~np.isnat(dates.days)
    for at in np.flatnonzero(~dated):
        cell, row = text_of(dates.cells.values[dates.cells.codes[at]]), side.cells.iloc[at]
        summary = any(says(rf"{words.ALL}|^(mean|average)$", text_of(each)) for each in row)
        if any(map(is_number, cells.iloc[at])) and not summary:
            raise InputError(
                f"Row {cells.index[at]} has no date: {dates.heading!r} is {cell!r}. Correct or remove the row."
            )
    if not dated.any():
        raise InputError(f"There are no dates in {dates.heading!r}. Give {_EXAMPLE}.")
    return dated


def _refuse_text(cells: pd.DataFrame, values: pd.DataFrame) -> None:
    wrong = values.isna() & ~cells.map(is_missing)
    for row, column in np.argwhere(wrong.to_numpy())[:1]:
        raise InputError(
            f"Row {cells.index[row]}, column {cells.columns[column]!r}: {cells.iat[row, column]!r} is not a number. "
            "Correct it, or give column as a list of the covariates."
        )


def _for_every_day(values: pd.DataFrame) -> pd.DataFrame:
    if values.index.has_duplicates:
        date = values.index[values.index.duplicated()][0].date()
        raise InputError(f"There are several rows for {date}. Keep one for each day, or give region to choose them.")
    daily = values.sort_index().asfreq("D")
    for name, column in daily.items():
        if len(gaps := column.index[~np.isfinite(column)]):
            raise InputError(
                f"The covariate {plain_name(name)} has a gap: no number for {some(gaps.date, 3)}. "
                'Nothing is made up, so fill it, as by frame.asfreq("D").interpolate(), or drop the column.'
            )
    return daily
