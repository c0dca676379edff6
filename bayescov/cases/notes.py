"""What a reader of a series should be told: its gaps, falls and one-day dumps."""

import numpy as np
import pandas as pd

from bayescov.cases.history import History
from bayescov.cases.periods import Rhythm, date_of
from bayescov.errors import some

DUMP_FACTOR = 3  # times every other report within a week, bar the largest
DUMP_MINIMUM = 30  # smaller counts are that uneven by chance


def rhythm(usual: Rhythm) -> list[str]:
    if usual.months or usual.weekdays:
        return [f"Reports are for {usual}; new cases are totals over those days."]
    return [f"Reports are {usual.days} days apart; new cases are totals over those days."] if usual.days > 1 else []


def gaps(dates: pd.DatetimeIndex, firsts: np.ndarray, lasts: np.ndarray) -> list[str]:
    runs = [(dates[first].date(), dates[last].date()) for first, last in zip(firsts, lasts, strict=True)]
    spans = some(first if first == last else f"{first} to {last}" for first, last in runs)
    return [f"Gaps, left missing: no report for {spans}."] if runs else []


# Saved series hold this text, and fits look for it, so it cannot be reworded.
MERGED_RELEASES = "With duplicates and no as_of, a fit takes the counts as final unless it has nowcast=True."


def releases(history: History | None) -> list[str]:
    if history is None:
        return []
    first, last = date_of(history.releases[0]), date_of(history.releases[-1])
    earlier = f"; the {len(history.releases)} releases since {first} are kept" * (first < last)
    return [f"Counts are as known on {last} (as_of){earlier}."]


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
