"""A nation's forecast from the draws of its locations: the sum of counts, or the weighted mean of rates."""

import numpy as np
import pandas as pd

from bayescov.cases import Cases, are_counts, ceiling_of, ratio_of
from bayescov.posterior.forecasts.hubverse import weekly_counts
from bayescov.posterior.views.selection import total
from bayescov.validation.hub_round import Location, Weeks

_RECENT_WEEKS = 8
# A national rate is weighted by something unknown that drifts, such as visits. So the locations' mean is scaled to
# match the nation's rate over only its last few weeks.
_RECENT_WEEKS_OF_RATES = 3
# If the locations hold less than this share of the nation, the nation is fitted by itself.
_LEAST_SHARE = 0.5


def from_its_locations(
    locations: list[Location], complete: bool, own: Cases | None, population: float | None, weeks: Weeks
) -> Location | None:
    """The nation's forecast, or None if the locations cannot give it. ``complete`` says that the hub has no others."""
    forecast = [each for each in locations if each.cases and each.totals is not None]
    parts = [each.cases for each in forecast if each.cases]
    if not parts:
        return None
    if any(map(ratio_of, parts)):
        weights, note = _weights_of_rates(parts, own, population, weeks.recent(_RECENT_WEEKS_OF_RATES))
    elif own is None and not are_counts(parts):
        return Location.lost(own, "Nothing tells whether values with fractions add up. Add its rows to the data.")
    else:
        share = 1.0 if complete else _share_of_nation(parts, own, population, weeks.recent(_RECENT_WEEKS))
        weights = np.full(len(parts), 1 / share if share >= _LEAST_SHARE else np.nan)
        note = f"The sum of the draws of {len(parts)} locations" + f", scaled up from {share:.1%}" * (share != 1) + "."
    if np.isnan(weights).any():
        return None
    draws = [weight * np.asarray(each.totals) for weight, each in zip(weights, forecast, strict=True)]
    ceiling = ceiling_of(parts[0]) if ratio_of(parts[0]) else population or np.inf
    return Location(own, np.minimum(total(draws, len(draws[0])), ceiling), forecast[0].fit, (note,))


def _share_of_nation(
    parts: list[Cases], nation: Cases | None, population: float | None, weeks: pd.DatetimeIndex
) -> float:
    """The locations' share of the nation's recent counts or, failing those, of its people. NaN if unknown."""
    if nation is not None:
        summed, whole = sum(weekly_counts(each, weeks) for each in parts), weekly_counts(nation, weeks)
        ratios = (summed / whole.where(whole > 0)).dropna()
        # If the locations add up to more than the nation, its counts are wrong, so use the populations.
        if len(ratios) and 0 < ratios.median() <= 1.05:
            return float(ratios.median())
    return min(sum(each.population or np.nan for each in parts) / (population or np.nan), 1)


def _weights_of_rates(
    parts: list[Cases], nation: Cases | None, population: float | None, weeks: pd.DatetimeIndex
) -> tuple[np.ndarray, str]:
    """Weights by population, scaled to match the nation's own recent rates, and a note. NaN if there are none."""
    people = np.array([each.population or np.nan for each in parts])
    weights = people / people.sum()
    note = f"The mean of the draws of {len(parts)} locations, weighted by population"
    if people.sum() < _LEAST_SHARE * (population or 0):
        return np.nan * weights, note
    if nation is None:
        return weights, f"{note}."
    mean = pd.concat([weekly_counts(each, weeks) for each in parts], axis=1) @ weights
    both = pd.concat([weekly_counts(nation, weeks), mean], axis=1).dropna().to_numpy().sum(axis=0)
    factor = both[0] / both[1] if both.all() else np.nan
    return weights * factor, f"{note}, times {factor:.3g} to match its own last {len(weeks)} weeks."
