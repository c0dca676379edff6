"""Counts that are mostly negative binomial, and now and then a dump, a missed day or a correction."""

from dataclasses import dataclass
from typing import Any, cast

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import scipy.special

from bayescov.core.distributions import Distribution
from bayescov.dynamics import arrays
from bayescov.dynamics.arrays import Array


def log_mass(count: Array, mu: Array, alpha: Array, irregular: Array) -> Array:
    """An irregular count is Student-t with 2 degrees of freedom, centre ``mu`` and scale ``mu + 1``.

    At a scale of 1 or more, that density sums over the whole numbers to within 0.001 of 1.
    """
    gammaln = pt.gammaln if arrays.is_symbolic(mu) else scipy.special.gammaln
    rise, log_total = arrays.maximum(count, 0.0), arrays.log(alpha + mu)
    ways = gammaln(rise + alpha) - gammaln(alpha) - gammaln(rise + 1)
    regular = arrays.exp(ways + alpha * (arrays.log(alpha) - log_total) + rise * (arrays.log(mu) - log_total))
    spread = 2 + ((count - mu) / (mu + 1)) ** 2
    # The heavy tail never underflows, so the two can be added without logarithms.
    return arrays.log((1 - irregular) * (count >= 0) * regular + irregular / ((mu + 1) * spread * arrays.sqrt(spread)))


def _random(mu: Any, alpha: Any, irregular: Any, rng: np.random.Generator, size: Any = None) -> np.ndarray:
    shape = size or np.broadcast_shapes(np.shape(mu), np.shape(alpha))
    regular = Distribution("NegativeBinomial", {"mu": mu, "alpha": alpha}).draw(rng, shape).reshape(shape)
    return np.where(rng.random(shape) < irregular, np.round(mu + (mu + 1) * rng.standard_t(2, shape)), regular)


@dataclass(frozen=True)
class Robust(Distribution):
    """``arguments`` are those of `log_mass`, in its order."""

    def log_density(self, values: np.ndarray) -> np.ndarray:
        return cast(np.ndarray, log_mass(values[:, None], **self.arguments))

    def draw(self, rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
        return _random(**self.arguments, rng=rng, size=shape)

    def add_to_model(self, name: str, observed: Array, dims: str) -> None:
        pm.CustomDist(
            name, *self.arguments.values(), logp=log_mass, random=_random, dtype="int64", observed=observed, dims=dims
        )
