"""Cells to dates. The order of day and month is decided once, from a whole column."""

import datetime
import re
import unicodedata
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayescov.cases.numbers import to_number
from bayescov.cases.words import fold
from bayescov.errors import InputError

Day = str | datetime.date
YEARS = range(1700, 2200)

# Openings of the months' names in English, French, German, Spanish, Italian, Portuguese and Dutch.
_MONTHS = (
    "jan|ene|gen", "feb|fev", "mar|mrz|maa|mrt|maer", "apr|avr|abr", "may|mai|mag|mei", "jun|juin|giu",
    "jul|juil|lug", "aug|aou|ago", "sep|set", "oct|okt|ott|out", "nov", "dec|dez|dic",
)  # fmt: skip
_TIME = re.compile(
    r"[T ,]+(\d{1,2}):(\d\d)(?::(\d\d)(?:\.\d+)?)? ?([ap]m)? ?(?:Z|UTC|GMT|[+-]\d\d(?::?\d\d)?)?$",
    re.IGNORECASE,
)
_FILLER = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*|(?<=\d)(st|nd|rd|th|er)\b|\b(of|de)\b|^x(?=\d)")
_THREE_NUMBERS = re.compile(r"X?(\d{1,4}) ?([-/._]) ?(\d{1,2}) ?\2 ?(\d{1,4})\.?")
_SPREADSHEET_EPOCH = datetime.datetime(1899, 12, 30)


class _Written(NamedTuple):
    """A date's three numbers as they stand; ``order`` is empty where the cell alone cannot tell."""

    numbers: tuple[int, ...]
    order: str
    seconds: int = 0

    def read(self, order: str) -> datetime.datetime | None:
        part = dict(zip(self.order or order, self.numbers, strict=True))
        year = part["y"] + (0 if part["y"] >= 100 else 2000 if part["y"] < 69 else 1900)
        with suppress(ValueError):
            if year in YEARS:
                return datetime.datetime(year, part["m"], part["d"]) + datetime.timedelta(0, self.seconds)
        return None


def _from_moment(moment: datetime.date) -> _Written:
    seconds = 3600 * moment.hour + 60 * moment.minute if isinstance(moment, datetime.datetime) else 0
    return _Written((moment.year, moment.month, moment.day), "ymd", seconds)


def month_named(name: str) -> int | None:
    """The month that a folded word names."""
    return next((month for month, openings in enumerate(_MONTHS, start=1) if re.match(openings, name)), None)


def _from_text(text: str) -> _Written | None:
    seconds = 0
    if time := _TIME.search(text):
        hour = int(time[1]) % 12 + 12 * (time[4].lower() == "pm") if time[4] else int(time[1])
        seconds = min(3600 * hour + 60 * int(time[2]) + int(time[3] or 0), 86_399)
        text = text[: time.start()]
    text = re.sub(r"^[^\W\d]{2,9}\.?,? (?=\d+[-/.]\d+[-/.])", "", text)  # a weekday's name
    if match := _THREE_NUMBERS.fullmatch(text):
        if len(match[1]) == 3 or len(match[4]) == 3:
            return None
        numbers = (int(match[1]), int(match[3]), int(match[4]))
        return _Written(numbers, "ymd" if len(match[1]) == 4 else "", seconds)
    if match := re.fullmatch(r"(\d{4}) ?[年년] ?(\d{1,2}) ?[月월] ?(\d{1,2}) ?[日일]?", text):
        return _Written(tuple(map(int, match.groups())), "ymd", seconds)
    tokens = re.findall(r"\d+|[^\W\d]+", _FILLER.sub(" ", fold(text)))
    digits = [token for token in tokens if token.isdecimal()]
    if len(tokens) == 3 and len(digits) == 2 and max(map(len, digits)) <= 4:
        name = next(token for token in tokens if not token.isdecimal())
        if month := month_named(name):
            return _Written((int(digits[0]), month, int(digits[1])), "ymd" if len(digits[0]) == 4 else "dmy", seconds)
    return None


def _written(cell: object, heading: str | None = None) -> _Written | None:
    """Bare numbers count as dates only in a column, so only with a ``heading``."""
    if isinstance(cell, pd.Period):
        cell = cell.end_time.date()
    if isinstance(cell, np.datetime64):
        cell = pd.Timestamp(cell)
    if isinstance(cell, datetime.date):
        return None if cell is pd.NaT else _from_moment(cell)
    number = to_number(cell, ".")
    if np.isfinite(number):
        if heading is not None and 30_000 <= number < 60_000:
            return _from_moment(_SPREADSHEET_EPOCH + datetime.timedelta(number))
        if heading is not None and number // 10_000 in YEARS:
            return _Written((int(number // 10_000), int(number // 100 % 100), int(number % 100)), "ymd")
        return None
    if isinstance(cell, str) and len(cell) < 60:
        text = " ".join(unicodedata.normalize("NFKC", cell).replace("–", "-").split()).strip("'*†")
        return _from_text(text)
    return None


def is_date(cell: object, heading: str | None = None) -> bool:
    """Whether a cell is written like a date, possible or not."""
    return _written(cell, heading) is not None


def parse_dates(
    cells: Sequence[object],
    heading: str,
    dayfirst: bool | None,
    where: Callable[[int], str],
    notes: list[str],
) -> np.ndarray:
    """The moment in each of a column's distinct cells, or NaT. ``where(i)`` locates cell ``i``."""
    written = [_written(cell, heading) for cell in cells]
    open_order = {i: date for i, date in enumerate(written) if date and not date.order}
    order = "ymd"
    if open_order:
        order = _order(open_order, dayfirst, lambda i: f"{cells[i]!r} ({where(i)})")
        spelled = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}[order]
        notes.append(f"Dates were read {spelled}.")
        # A spreadsheet set to the other order converts the dates that it can, wrongly, and leaves the rest.
        converted = [cell for cell in cells if isinstance(cell, datetime.date)]
        if converted and all(date.day <= 12 for date in converted):
            raise InputError(
                f"{heading!r} mixes date cells with text such as that in {where(min(open_order))}, so a "
                "spreadsheet may have swapped day and month in the date cells. Import them again as text."
            )
    if any(date and 30_000 <= to_number(cell, ".") < 60_000 for cell, date in zip(cells, written, strict=True)):
        notes.append("Dates were read as spreadsheet serial numbers, counted from 1900.")
    return np.array([date and date.read(order) for date in written], dtype="datetime64[s]")


def _order(dates: dict[int, _Written], dayfirst: bool | None, quote: Callable[[int], str]) -> str:
    if dayfirst is not None:
        return "dmy" if dayfirst else "mdy"
    readings = {order: {i: date.read(order) for i, date in dates.items()} for order in ("dmy", "mdy", "ymd")}
    valid = {order: {i: day for i, day in days.items() if day} for order, days in readings.items()}

    def fit(order: str) -> tuple[int, int]:
        return len(valid[order]), -len({day.year for day in valid[order].values()})

    # In 20-03-01, 20-03-02, ... the number that runs is the day, not the year.
    if fit("ymd") > max(fit("dmy"), fit("mdy")):
        return "ymd"
    only_day_first = valid["dmy"].keys() - valid["mdy"].keys()
    only_month_first = valid["mdy"].keys() - valid["dmy"].keys()
    if only_day_first and only_month_first:
        raise InputError(
            f"The dates mix two orders: {quote(min(only_day_first))} is day first and "
            f"{quote(min(only_month_first))} is month first. Correct the one that is wrong; "
            "dayfirst cannot suit both."
        )
    if only_day_first or only_month_first or valid["dmy"] == valid["mdy"]:
        return "mdy" if only_month_first else "dmy"
    i = next(i for i in valid["dmy"] if valid["dmy"][i] != valid["mdy"][i])
    raise InputError(
        f"The dates are ambiguous: {quote(i)} could be {valid['dmy'][i]:%d %B %Y} or "
        f"{valid['mdy'][i]:%d %B %Y}, and no date in the column tells day first from month first. "
        "Give dayfirst=True for the former, or dayfirst=False."
    )


def parse_day(value: Day, argument: str) -> pd.Timestamp:
    """The day that an argument names. One that could be either of two days is refused."""
    if week := re.fullmatch(r"(\d{4})-?W(\d{1,2})", str(value).strip(), re.IGNORECASE):
        with suppress(ValueError):
            return pd.Timestamp(datetime.date.fromisocalendar(int(week[1]), int(week[2]), 7))
    written = _written(value, heading="")
    days = {written.read(order) for order in ("dmy", "mdy")} - {None} if written else set()
    if len(days) != 1:
        problem = "could be day first or month first" if days else "is not a date"
        raise InputError(f"{argument}={value!r} {problem}. Write it as year-month-day, such as 2020-03-13.")
    return pd.Timestamp(days.pop()).normalize()
