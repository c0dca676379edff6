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
    """What a hub accepts: a study's ``[hub]`` table. With no ``locations``, it takes those of the data.

    The week of horizon 0 ends ``days_to_horizon_0`` after the reference date. By default it is the data's week that
    holds that date.
    """

    target: str = TARGET
    horizons: Sequence[int] = (0, 1, 2, 3)
    reference_day: str = "Saturday"
    whole_numbers: bool = True
    nation: str | None = None
    locations: Sequence[str] = ()
    days_to_horizon_0: int | None = None

    def __post_init__(self) -> None:
        checked_horizons(self.horizons, 0)
        if self.days_to_horizon_0 is not None:
            checked_days_to_horizon_0(self.days_to_horizon_0)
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


def checked_days_to_horizon_0(days: Any) -> int:
    return whole_number("days_to_horizon_0", days, -4 * WEEK, WEEK - 1)


def decimals_for(values: np.ndarray) -> int:
    """Three, or as many as keep five digits of a typical value, such as a share of 0.004."""
    positive = values[values > 0]
    return max(3, 4 - int(np.floor(np.log10(np.median(positive))))) if len(positive) else 3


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
    days_to_horizon_0: int = 0,
) -> pd.DataFrame:
    """``totals`` has a row of draws for each of the ``horizons``, which by default count from 1."""
    ahead = np.repeat(np.arange(1, len(totals) + 1) if horizons is None else horizons, len(LEVELS))
    values = np.quantile(totals, LEVELS, axis=1).T.ravel()
    rounded = (
        np.minimum(values, 2.0**53).round().astype(np.int64) if whole_numbers else values.round(decimals_for(values))
    )
    return pd.DataFrame(
        {
            "reference_date": reference_date,
            "target": target,
            "horizon": ahead,
            "location": location,
            "target_end_date": reference_date + pd.to_timedelta(days_to_horizon_0 + WEEK * ahead, unit="D"),
            "output_type": "quantile",
            "output_type_id": np.tile(LEVELS, len(totals)),
            "value": rounded,
        }
    )
