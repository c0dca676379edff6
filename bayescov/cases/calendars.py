"""Cells that name a week, a month, a quarter or a year, to their first and last days."""

import datetime
import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from epiweeks import Week, Year

from bayescov.cases import words
from bayescov.cases.dates import YEARS, is_date, month_named
from bayescov.cases.words import fold, says
from bayescov.errors import InputError

_SYSTEMS = {"iso": "iso", "mmwr": "cdc"}
_CALENDARS = {"iso": "ISO weeks, Monday to Sunday", "mmwr": "MMWR weeks, Sunday to Saturday"}
_MARKS = {
    "week": r"w|wk|week|[ck]w|woche|s|se|sem|semana|semaine|settimana|ew|epi ?week|v|周|週|주",
    "month": r"m|月|월",
    "quarter": r"q|t",
}
_MONTHS_IN = {"month": 1, "quarter": 3, "year": 12}
_RANGE = re.compile(r"(.{6,}?)(?: +(?:-|–|—|to|bis|au|al|a) +|–|(?<=-\d\d)/(?=\d{4}-))(.{6,})")


class Label(NamedTuple):
    """``unit`` is empty where the cell alone cannot tell a week from a month."""

    year: int
    number: int
    unit: str = ""


def _text(cell: object) -> str:
    return " ".join(unicodedata.normalize("NFKC", str(cell)).split()).removesuffix(".0").strip("'*†")


def label_in(cell: object, *, bare: bool = False) -> Label | None:
    """The period that a cell names. Numbers such as 202101 and 2021 count only if ``bare``."""
    text = _text(cell)
    if len(text) > 24 or not re.search(r"\d\d", text):
        return None
    if text.isdecimal():
        if not bare or len(text) not in (4, 6) or int(text[:4]) not in YEARS:
            return None
        return Label(int(text), 1, "year") if len(text) == 4 else Label(int(text[:4]), int(text[4:]))
    tokens = re.findall(r"\d+|[^\W\d]+", re.sub(r"\b(of|de|del)\b|[年년第]", " ", fold(text)))
    name = " ".join(token for token in tokens if not token.isdecimal())
    years = [int(token) for token in tokens if token.isdecimal() and len(token) == 4]
    numbers = [int(token) for token in tokens if token.isdecimal() and len(token) != 4]
    if len(years) != 1 or years[0] not in YEARS or len(numbers) > 1:
        return None
    if not numbers:
        month = month_named(name) if " " not in name else None
        return Label(years[0], month, "month") if month else None
    if numbers[0] > 53:
        return None
    if not name:
        return Label(years[0], numbers[0]) if re.fullmatch(r"\d+[-/_ ]\d+" + r"|\d+\.\d+" * bare, text) else None
    return next((Label(years[0], numbers[0], unit) for unit, mark in _MARKS.items() if re.fullmatch(mark, name)), None)


def with_century(cell: object) -> object:
    """Jan-22, as a spreadsheet shows a month, with its year in full."""
    match = re.fullmatch(r"([^\W\d]{3,})\.?[ '/-](\d\d)", cell) if isinstance(cell, str) else None
    return f"{match[1]} {19 if match[2] > '68' else 20}{match[2]}" if match and month_named(fold(match[1])) else cell


def range_in(cell: object) -> tuple[object, object] | None:
    """The first and last day of a cell such as ``2022-01-03/2022-01-09``."""
    if isinstance(cell, pd.Period):
        return cell.start_time.date(), cell.end_time.date()
    match = _RANGE.fullmatch(cell.strip()) if isinstance(cell, str) and 14 < len(cell) < 60 else None
    return (match[1], match[2]) if match and is_date(match[1]) and is_date(match[2]) else None


def is_dated(cell: object, heading: str | None = None) -> bool:
    """Whether a cell is written like a date or a period."""
    return is_date(cell, heading) or (isinstance(cell, str) and bool(label_in(cell) or range_in(cell)))


def _unit(labels: list[Label], heading: str, period: object, example: object) -> str:
    """Whether the numbers after the years are weeks or months."""
    if period in ("week", "month"):
        return str(period)
    numbers = {(label.year, label.number) for label in labels}
    for unit, pattern in (("week", words.WEEK), ("quarter", words.QUARTER), ("month", words.MONTH)):
        if says(pattern, heading):
            return unit
    if len(numbers) > 1 and all(number == (year + 1) % 100 for year, number in numbers):
        raise InputError(f"{heading!r} holds seasons such as {example!r}, whose days are not given. Add their dates.")
    if sum(number > 12 for _, number in numbers) > 0.05 * len(numbers):
        return "week"
    if len({year for year, _ in numbers}) > 1 or (says(r"date|datum|fecha", heading) and "-" in str(example)):
        return "month"
    raise InputError(f"In {heading!r}, {example!r} could be a month or a week. Give period='month' or period='week'.")


def _calendar(weeks: set[tuple[int, int]], heading: str, iso_notation: bool) -> tuple[str, str]:
    """The calendar of the weeks, and the evidence for it."""
    named = next((name for name in _SYSTEMS if says(rf"\b{name}", heading)), None)
    if named:
        return named, "as the heading says"
    whole_years = {year for year, week in weeks if week == 52 and (year + 1, 1) in weeks and (year + 1, 2) in weeks}

    def fits(name: str, years: set[int]) -> bool:
        return all((Year(year, _SYSTEMS[name]).totalweeks() == 53) == ((year, 53) in weeks) for year in years)

    long_years = {year for year, week in weeks if week == 53}
    if len(fitting := [name for name in _SYSTEMS if fits(name, long_years)]) == 1:
        return fitting[0], "because only that calendar has their week 53"
    if says(words.MMWR_WEEK, heading):
        return "mmwr", "as the heading suggests"
    if says(words.ISO_WEEK, heading):
        return "iso", "as the heading suggests"
    if iso_notation:
        return "iso", "as their notation suggests"
    # A week 53 may merely be absent from a table, but hardly from one that lacks no other week.
    (first_year, first_week), (last_year, last_week) = min(weeks), max(weeks)
    unbroken = sum(week < 53 for _, week in weeks) > 52 * (last_year - first_year) + last_week - first_week
    if unbroken and len(fitting := [name for name in _SYSTEMS if fits(name, whole_years)]) == 1:
        return fitting[0], "because the other calendar has a week 53 that they lack"
    raise InputError(
        f"Nothing tells which calendar the weeks of {heading!r} follow. Give calendar='iso' for {_CALENDARS['iso']}, "
        f"or calendar='mmwr' for the CDC's {_CALENDARS['mmwr']}."
    )


def _days(label: Label | None, calendar: str) -> tuple[datetime.date | None, datetime.date | None]:
    try:
        if label is None:
            return None, None
        if label.unit == "week":
            week = Week(label.year, label.number, _SYSTEMS[calendar])
            return week.startdate(), week.enddate()
        months = _MONTHS_IN[label.unit]
        first = datetime.date(label.year, months * (label.number - 1) + 1, 1)
        return first, (pd.Timestamp(first) + pd.offsets.MonthEnd(months)).date()
    except ValueError:
        return None, None


def parse_labels(
    cells: Sequence[object],
    heading: str,
    calendar: str | None,
    period: object,
    notes: list[str],
    *,
    as_written: bool = True,
) -> tuple[np.ndarray, np.ndarray]:
    """The first and last day of each cell, or NaT. Not ``as_written`` are those joined from two columns."""
    labels = [label_in(cell, bare=True) for cell in cells]
    if len({label.unit == "year" for label in labels if label}) > 1:
        labels = [label if label and label.unit != "year" else None for label in labels]
    unclear = {cell: label for cell, label in zip(cells, labels, strict=True) if label and not label.unit}
    if unclear:
        unit = _unit(list(unclear.values()), heading, period, next(iter(unclear)))
        labels = [label and label._replace(unit=label.unit or unit) for label in labels]
    if weeks := {(label.year, label.number) for label in labels if label and label.unit == "week"}:
        reason = ""
        if calendar is None:
            iso_notation = as_written and any(re.match(r"\d{4}(-?W|[-/])\d", _text(cell), re.I) for cell in cells)
            calendar, reason = _calendar(weeks, heading, iso_notation)
        other = "iso" if calendar == "mmwr" else "mmwr"
        advice = f", {reason}" if reason else ""
        if reason and all(Year(year, _SYSTEMS[other]).totalweeks() == 53 for year, week in weeks if week == 53):
            advice += f". If they are not, give calendar={other!r}"
        notes.append(f"Weeks were taken as {_CALENDARS[calendar]}{advice}.")
        for year in sorted(year for year, week in weeks if week == 53):
            if Year(year, _SYSTEMS[calendar]).totalweeks() < 53 <= Year(year, _SYSTEMS[other]).totalweeks():
                raise InputError(f"{year} has no week 53 in {_CALENDARS[calendar]}. Give calendar={other!r}.")
    for unit in sorted({label.unit for label in labels if label} - {"week"}):
        doubt = " If they are weeks, give period='week'." * bool(unclear and not period and as_written)
        notes.append(f"{heading!r} was taken as calendar {unit}s.{doubt * (not says(words.MONTH, heading))}")
    days = np.array([_days(label, calendar or "iso") for label in labels], dtype="datetime64[s]")
    return days[:, 0], days[:, 1]
