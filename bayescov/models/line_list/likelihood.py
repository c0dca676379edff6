"""The chance of each row of a line list, given that it is listed. docs/delays.md has the equation.

Everything is a sum of the daily masses of the delay. Those are found by quadrature of its density, since a gamma
distribution function has no plain slope in its shape.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
import pytensor.tensor as pt
import scipy.special

from bayescov.dynamics.arrays import Array
from bayescov.dynamics.densities import relative_log_density

_NODES, _FIRST_NODES = 8, 12
# The first day is integrated in the logarithm of the time, since the density may be infinite at zero.
_FIRST_PANELS = (-200, -60, -20, -6, -2, 0)
# Where both chances underflow, the row must come out as impossible, and not as certain.
_LEAST_SEEN, _LEAST_LISTED = 1e-300, 1e-150


def _panels(edges: Sequence[float], nodes: int) -> tuple[np.ndarray, np.ndarray]:
    """Gauss-Legendre points and weights, a row for each panel."""
    points, weights = np.polynomial.legendre.leggauss(nodes)
    low, high = np.array(list(pairwise(edges))).T[:, :, None]
    return low + (high - low) * (points + 1) / 2, (high - low) * weights / 2


@dataclass(frozen=True, eq=False)
class Likelihood:
    """``rows`` has the columns of ``rows.py``. ``growth_rate`` tilts a first event within its window."""

    rows: Mapping[str, Sequence[int]]
    family: str
    growth_rate: float

    def log_chances(self, mean: Array, sd: Array) -> Array:
        (sums, of_row), (lags, shares, by_horizon) = self._seen, self._listed
        masses = self._masses(mean, sd)
        seen = pt.dot(sums, masses[: sums.shape[1]])
        listed = (pt.cumsum(masses)[lags] * shares).sum(axis=1)
        return pt.log(seen + _LEAST_SEEN)[of_row] - pt.log(listed + _LEAST_LISTED)[by_horizon]

    def _masses(self, mean: Array, sd: Array) -> Array:
        """The chances of a lag of 0, 1, 2, ... dates up to the longest horizon, but for a constant factor."""

        def by_day(log_times: np.ndarray, log_weights: np.ndarray, beyond_whole: np.ndarray) -> tuple[Array, Array]:
            """Each time is shared between the whole lag below it and the next, by the first event's time of day."""
            chances = pt.exp(relative_log_density(self.family, log_times, mean, sd) + log_weights)
            rate = -self.growth_rate
            later = beyond_whole * scipy.special.exprel(rate * beyond_whole) / scipy.special.exprel(rate)
            return (chances * (1 - later)).sum(axis=1), (chances * later).sum(axis=1)

        logs, weights = (each.reshape(1, -1) for each in _panels(_FIRST_PANELS, _FIRST_NODES))
        first = by_day(logs, np.log(weights) + logs, np.exp(logs))
        times, weights = _panels(range(1, max(self.rows["horizon"]) + 3), _NODES)
        others = by_day(np.log(times), np.log(weights), times % 1)
        return pt.concatenate([first[0], others[0]]) + pt.concatenate([np.zeros(1), first[1], others[1][:-1]])

    def _distinct(self, *names: str) -> tuple[np.ndarray, np.ndarray]:
        values, of_row = np.unique(np.array([self.rows[name] for name in names]).T, axis=0, return_inverse=True)
        return values, of_row.ravel()

    def _starts(self, width: int) -> np.ndarray:
        """The chance that the first event fell on each day of its window."""
        return np.asarray(scipy.special.softmax(self.growth_rate * np.arange(width)))

    @cached_property
    def _seen(self) -> tuple[np.ndarray, np.ndarray]:
        """The weight of each lag in each distinct pair of windows, and which of those each row has."""
        windows, of_row = self._distinct("width", "earliest", "latest")
        sums = np.zeros((len(windows), max(self.rows["latest"]) + 1))
        for weights, (width, earliest, latest) in zip(sums, windows, strict=True):
            for day, share in enumerate(self._starts(width)[: latest + 1]):
                weights[max(earliest - day, 0) : latest - day + 1] += share
        return sums, of_row

    @cached_property
    def _listed(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """By distinct horizon and day of the first window: the longest lag that is listed, and the day's chance."""
        horizons, of_row = self._distinct("width", "horizon")
        widest = max(self.rows["width"])
        shares = np.array([np.pad(self._starts(width), (0, widest - width)) for width in horizons[:, 0]])
        return np.maximum(horizons[:, 1:] - np.arange(widest), 0), shares, of_row
