"""Forecasts of weekly totals in the quantile format of the forecast hubs."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayescov.cases import Cases
from bayescov.cases.dates import Day, parse_day
from bayescov.errors import InputError, unknown_name, whole_number

# Rounded, so that they print as 0.15 and not as 0.15000000000000002.
LEVELS = np.array([0.01, 0.025, *(round(0.05 * step, 2) for step in range(1, 20)), 0.975, 0.99])
TARGET = "wk inc case"
WEEK = 7
WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")


@dataclass(frozen=True)
class Hub:
    """What a hub accepts: a study's ``[hub]`` table. With no ``locations``, it takes those of the data."""

    target: str = TARGET
    horizons: Sequence[int] = (0, 1, 2, 3)
    reference_day: str = "Saturday"
    whole_numbers: bool = True
    nation: str | None = None
    locations: Sequence[str] = ()

    def __post_init__(self) -> None:
        checked_horizons(self.horizons, 0)
        if self.reference_day not in WEEKDAYS:
            raise unknown_name("reference_day", self.reference_day, WEEKDAYS)

    def reference_date(self, given: Day) -> pd.Timestamp:
        day = parse_day(given, "The reference date")
        if early := (WEEKDAYS.index(self.reference_day) - day.weekday()) % WEEK:
            raise InputError(
                f"The hub's reference date is a {self.reference_day}, and {day.date()} is a {WEEKDAYS[day.weekday()]}. "
                f"The next is {(day + pd.Timedelta(days=early)).date()}."
            )
        return day


def checked_horizons(horizons: Any, least: int) -> list[int]:
    if np.ndim(horizons) != 1 or not len(horizons):
        raise InputError(f"`horizons` must be a list of weeks, such as [0, 1, 2, 3], not {horizons!r}.")
    return sorted({whole_number("horizons", each, least, 51) for each in horizons})


def reports_in_a_week(spacing: int) -> int:
    if WEEK % spacing:
        raise InputError(f"Weekly totals need daily or weekly reports, and these come every {spacing} days.")
    return WEEK // spacing


def by_week(counts: Any, spacing: int, weeks: pd.DatetimeIndex) -> Any:
    """A series or a frame of new counts by date, as totals of the weeks that end on the given days."""
    return (counts.asfreq("D").rolling(WEEK).sum() if reports_in_a_week(spacing) > 1 else counts).reindex(weeks)


def weekly_counts(cases: Cases, weeks: pd.DatetimeIndex) -> pd.Series:
    return by_week(pd.Series(cases.new, cases.dates), cases.spacing, weeks)


def hub_table(
    totals: np.ndarray,
    reference_date: pd.Timestamp,
    location: str,
    target: str = TARGET,
    horizons: Sequence[int] | None = None,
    whole_numbers: bool = False,
) -> pd.DataFrame:
    """``totals`` has a row of draws for each of the ``horizons``, which by default count from 1."""
    ahead = np.repeat(np.arange(1, len(totals) + 1) if horizons is None else horizons, len(LEVELS))
    values = np.quantile(totals, LEVELS, axis=1).T.ravel()
    return pd.DataFrame(
        {
            "reference_date": reference_date,
            "target": target,
            "horizon": ahead,
            "location": location,
            "target_end_date": reference_date + pd.to_timedelta(WEEK * ahead, unit="D"),
            "output_type": "quantile",
            "output_type_id": np.tile(LEVELS, len(totals)),
            "value": np.minimum(values, 2.0**53).round().astype(np.int64) if whole_numbers else values.round(3),
        }
    )
