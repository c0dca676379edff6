"""Scores of forecasts of weekly totals, and the baseline that they are set against."""

import numpy as np
import pandas as pd

from bayescov.cases import Cases, periods_of
from bayescov.posterior.forecasts.hubverse import LEVELS, WEEK

# The probability in each central interval of the hubs' quantiles.
INTERVALS = (2 * LEVELS[LEVELS > 0.5] - 1).round(2)
_BASELINE_DRAWS = 4000


def score(draws: np.ndarray, observed: float) -> dict[str, float]:
    """The WIS on the hubs' 23 quantiles and on their logs, the CRPS, and which central intervals hold the truth."""
    import scoringrules

    def wis(truth: float, quantiles: np.ndarray) -> float:
        # The WIS is twice the mean quantile score. It is computed that way because, in scoringrules 0.10, the NumPy
        # weighted_interval_score has a bug: it adds the median where it should add the median's error.
        return float(2 * scoringrules.quantile_score(truth, quantiles, LEVELS, backend="numpy").mean())

    quantiles, count = np.quantile(draws, LEVELS), len(INTERVALS)
    holds = (quantiles[:count][::-1] <= observed) & (observed <= quantiles[-count:])
    narrowest = 0.0 if observed == quantiles[count] else float(INTERVALS[holds].min(initial=1))
    return {
        "wis": wis(observed, quantiles),
        "covered_50": int(narrowest <= 0.5),
        "covered_95": int(narrowest <= 0.95),
        "crps": float(scoringrules.crps_ensemble(observed, draws, backend="numpy")),
        "observed": observed,
        "median": quantiles[count],
        # A total that a correction made negative has no logarithm, and counts as 0.
        "log_wis": wis(np.log1p(max(observed, 0)), np.log1p(np.maximum(quantiles, 0))),
        "narrowest": narrowest,
    }


def observed_total(cases: Cases, last_day: pd.Timestamp) -> float:
    """The cases reported in the week to this day. NaN unless reports cover exactly those seven days."""
    periods, end = periods_of(cases), (last_day - cases.dates[0]).days
    inside = (periods.after >= end - WEEK) & (periods.through <= end)
    return float(periods.total[inside].sum()) if (periods.through - periods.after)[inside].sum() == WEEK else np.nan


def _past_weeks(cases: Cases) -> np.ndarray:
    """The totals of the whole weeks that end on the last day. A day with no count takes its week's mean."""
    periods = periods_of(cases)
    # A daily series' first count may include earlier cases, so it is left out. A longer period's is kept.
    first = min(int(periods.after[0]), 0) if cases.spacing > 1 else 0
    daily = np.full(len(cases) - 1 - first, np.nan)
    for after, through, total in zip(periods.after, periods.through, periods.total, strict=True):
        daily[max(after - first, 0) : through - first] = total / (through - after)
    return WEEK * pd.DataFrame(daily[len(daily) % WEEK :].reshape(-1, WEEK)).mean(axis=1).to_numpy()


def baseline(cases: Cases, weeks: int) -> np.ndarray | None:
    """Last week's total, plus a past week-to-week change of either sign for each week ahead, cut at zero.

    A row for each week ahead, of evenly spaced quantiles in place of random draws. None before two whole weeks.
    """
    past = _past_weeks(cases)
    changes = np.diff(past)
    changes = changes[np.isfinite(changes)]
    if not len(changes):
        return None
    errors, rows = np.zeros(1), []
    for _ in range(weeks):
        sums = np.add.outer(errors, [changes, -changes]).ravel()
        even = np.quantile(sums, (np.arange(_BASELINE_DRAWS) + 0.5) / _BASELINE_DRAWS, method="inverted_cdf")
        errors = sums if len(sums) < len(even) else even
        rows.append(np.maximum(past[np.isfinite(past)][-1] + even, 0))
    return np.array(rows)
