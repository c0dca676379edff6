"""What a reader of a series should be told: its gaps, falls and one-day dumps."""

import numpy as np
import pandas as pd

from bayescov.errors import some

DUMP_FACTOR = 3  # times every other report within a week, bar the largest
DUMP_MINIMUM = 30  # smaller counts are that uneven by chance


def rhythm(spacing: int) -> list[str]:
    return [f"Reports are {spacing} days apart; new cases are totals over those days."] if spacing > 1 else []


def gaps(dates: pd.DatetimeIndex, reported: np.ndarray, spacing: int) -> list[str]:
    days = np.flatnonzero(reported)
    late = np.flatnonzero(np.diff(days) > 1.5 * spacing)
    if not len(late):
        return []
    runs = [(dates[days[i] + 1].date(), dates[days[i + 1] - spacing].date()) for i in late]
    spans = some(first if first == last else f"{first} to {last}" for first, last in runs)
    return [f"Gaps, left missing: no report for {spans}."]


def falls(dates: pd.DatetimeIndex, totals: np.ndarray) -> list[str]:
    where = [f"{dates[i].date()} (by {-totals[i]:,.10g})" for i in np.flatnonzero(totals < 0)]
    if not where:
        return []
    return [f"The cumulative count falls on {some(where)}. Kept as reported; repair_falls() removes falls."]


def dumps(dates: pd.DatetimeIndex, new: np.ndarray) -> list[str]:
    week_around = np.lib.stride_tricks.sliding_window_view(np.pad(new, 7, constant_values=np.nan), 15)
    others = np.delete(week_around, 7, axis=1)
    # The second largest, so that a dump that runs into the next day does not hide itself.
    usual = np.sort(np.nan_to_num(others), axis=1)[:, -2]
    comparable = np.isfinite(others).sum(axis=1) >= 4
    sudden = new > 2 * np.nan_to_num(week_around[:, 6])  # not merely the last day of fast growth
    found = np.flatnonzero(comparable & sudden & (new >= DUMP_MINIMUM) & (new > DUMP_FACTOR * usual))
    if not len(found):
        return []
    where = some(f"{dates[i].date()} ({new[i]:,.10g})" for i in found)
    return [f"Possible one-day dump on {where}. Kept as reported; spread(date) spreads a dump."]
