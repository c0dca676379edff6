"""Cases that were infected elsewhere, as a daily series on a model's timeline."""

from typing import cast

import numpy as np
import pandas as pd

from bayescov.core.data import Data
from bayescov.core.inputs import spread_over_days
from bayescov.errors import InputError

# Beyond its ends a series goes on at the mean of so many days.
HELD_DAYS = 14


def _by_day(data: Data, key: str) -> pd.Series:
    cases = data.inputs[key]
    if cases.kind == "prevalence":
        raise InputError(f"{key!r} was read as a prevalence, and imports are new cases. Change `kind` in read_cases.")
    return spread_over_days(cases)


def daily_imports(data: Data, key: str, dates: pd.DatetimeIndex) -> np.ndarray:
    given = _by_day(data, key)
    held = np.where(dates < given.index[0], given[:HELD_DAYS].mean(), given[-HELD_DAYS:].mean())
    return cast(np.ndarray, np.where(dates.isin(given.index), given.reindex(dates), held))


def check_imports(data: Data, key: str, series: str) -> None:
    given, reports = _by_day(data, key), data.reports(series)
    if (given < 0).any():
        raise InputError(f"{key!r} is negative on {given.index[given < 0][0].date()}. Use repair_falls() on it.")
    fitted = data.dates[reports.after[0] + 1 : reports.through[-1] + 1]
    if len(missing := fitted.difference(given.index)):
        raise InputError(
            f"{key!r} has no count for {missing[0].date()}, which is fitted. Read it for the same dates as the "
            "cases, with fill_zeros=True if days without imports have no row."
        )
    total = given[fitted].sum()
    if total > reports.counts.sum() + 1e-6 * total:
        raise InputError(
            f"{key!r} totals {total:,.0f}, and all cases only {reports.counts.sum():,.0f}. The cases must include "
            "the imported ones: add those to them."
        )
