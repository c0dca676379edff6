"""Log-normal measurements of a sample: in replicate, or with a limit of detection, or both.

A sample's true level has the sd ``sigma`` in the logarithm, and each replicate adds its own error. That level is
integrated out, so a sample is one observation however often it was measured.
"""

import math
from dataclasses import dataclass
from functools import cache
from typing import Any, cast

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import scipy.stats

from bayescov.core.observation.surveys import WithMoments
from bayescov.dynamics.arrays import Array
from bayescov.sampling.graphs import Graph

# The limit of a series that has none.
NO_LIMIT = 1e-300
_ARGUMENTS = 14
_MOMENTS = ("mean", "variance", "third_moment")


@cache
def _moments_of_the_largest(count: int) -> tuple[float, ...]:
    """The `_MOMENTS` of the largest of so many standard normals."""
    if count <= 1:
        return 0.0, 1.0, 0.0
    x = np.linspace(-9, 9, 1801)
    weights = scipy.stats.norm.pdf(x) * scipy.stats.norm.cdf(x) ** (count - 1)
    mean = float(np.average(x, weights=weights))
    return mean, *(float(np.average((x - mean) ** power, weights=weights)) for power in (2, 3))


def other_replicates(values: np.ndarray, limit: np.ndarray) -> dict[str, np.ndarray]:
    """All that `log_density` needs of a sample's further ``values``, which have a row for each replicate, or NaN."""
    logs = np.log(np.where(values > limit, values, 1.0))
    below = (values <= limit).sum(axis=0)
    summary = {"found": (values > limit).sum(axis=0), "total": logs.sum(axis=0), "squares": (logs**2).sum(axis=0)}
    summary["below"] = below
    # Which moments apply depends on whether the first replicate is below the limit too.
    for name, more in (("others", 0), ("all", 1)):
        moments = np.array([_moments_of_the_largest(int(count) + more) for count in below])
        summary |= {f"{moment}_of_{name}": each for moment, each in zip(_MOMENTS, moments.T, strict=True)}
    return summary


def log_density(value: Array, mu: Array, shared_sd: Array, own_sd: Array, limit: Array, *others: Array) -> Array:
    """Of all replicates of a sample, the first of which is ``value``. One at the limit or below it is censored."""
    found, total, squares, below, *moments = others
    is_found = pt.gt(value, limit)
    log_value = pt.switch(is_found, pt.log(pt.maximum(value, limit)), 0.0)
    found, total, squares = found + is_found, total + log_value, squares + log_value**2

    # Those that were detected are jointly normal in the logarithm.
    count, excess, variance = pt.maximum(found, 1.0), total - found * mu, own_sd**2 + found * shared_sd**2
    distance = (squares - total**2 / count) / own_sd**2 + excess**2 / (count * variance)
    constant = found * math.log(2 * math.pi) / 2 + total
    detected = -(distance + pt.log(variance)) / 2 - (found - 1) * pt.log(own_sd) - constant

    # Given them, the largest of the rest is below the limit. For one, that is a normal distribution function.
    largest, spread, third = (pt.switch(is_found, moments[at], moments[at + 3]) for at in range(3))
    centre = mu + shared_sd**2 * excess / variance + own_sd * largest
    sd = own_sd * pt.sqrt(shared_sd**2 / variance + spread)
    # For several, a monotone cubic allows for its skewness.
    z, bend = (pt.log(limit) - centre) / sd, third * (own_sd / sd) ** 3 / 6
    censored = pm.logcdf(pm.Normal.dist(), z - bend * (z**2 - 1) + bend**2 * z**3 / 3)
    return detected + pt.switch(is_found & pt.eq(below, 0), 0.0, censored)


def _random(mu: Any, shared_sd: Any, own_sd: Any, limit: Any, *_: Any, rng: Any, size: Any = None) -> np.ndarray:
    shape = size or np.shape(mu)
    return cast(np.ndarray, np.maximum(np.exp(mu + np.hypot(shared_sd, own_sd) * rng.standard_normal(shape)), limit))


@cache
def _on_arrays() -> Graph:
    arguments = [pt.dscalar() for _ in range(1 + _ARGUMENTS)]
    return Graph(arguments, [log_density(*arguments)])


@dataclass(frozen=True)
class Detected(WithMoments):
    """``arguments`` are those of `log_density`, in its order. A draw is one replicate, raised to the limit."""

    def log_density(self, values: np.ndarray) -> np.ndarray:
        return cast(np.ndarray, _on_arrays()(values[:, None], *map(np.asarray, self.arguments.values()))[0])

    def draw(self, rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
        return _random(*self.arguments.values(), rng=rng, size=shape)

    def add_to_model(self, name: str, observed: Array, dims: str) -> None:
        pm.CustomDist(name, *self.arguments.values(), logp=log_density, random=_random, observed=observed, dims=dims)
