"""Distributions by PyMC's names and arguments, with SciPy's twin of each for work on draws."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import stats

from bayescov.dynamics.arrays import Array

# Each signature lists the family's arguments in PyMC's order.
FAMILIES: dict[str, Callable[..., Any]] = {
    "Beta": lambda alpha, beta: stats.beta(alpha, beta),
    "Exponential": lambda lam: stats.expon(scale=1 / lam),
    "Gamma": lambda alpha, beta: stats.gamma(alpha, scale=1 / beta),
    "HalfCauchy": lambda beta: stats.halfcauchy(scale=beta),
    "HalfNormal": lambda sigma: stats.halfnorm(scale=sigma),
    "InverseGamma": lambda alpha, beta: stats.invgamma(alpha, scale=beta),
    "LogNormal": lambda mu, sigma: stats.lognorm(sigma, scale=np.exp(mu)),
    "Normal": lambda mu, sigma: stats.norm(mu, sigma),
    "StudentT": lambda nu, mu, sigma: stats.t(nu, mu, sigma),
    "Uniform": lambda lower, upper: stats.uniform(lower, upper - lower),
}
COUNT_FAMILIES: dict[str, Callable[..., Any]] = {
    "NegativeBinomial": lambda mu, alpha: stats.nbinom(alpha, alpha / (alpha + mu)),
    "Poisson": lambda mu: stats.poisson(mu),
}


@dataclass(frozen=True)
class Law:
    """The distribution of some reported values plus ``shift``, which has an entry for each report."""

    family: str
    arguments: Mapping[str, Array]
    shift: np.ndarray | float = 0.0

    @property
    def counts(self) -> bool:
        return self.family in COUNT_FAMILIES

    def add_to_model(self, name: str, observed: Array, dims: str) -> None:
        import pymc as pm

        getattr(pm, self.family)(name, **self.arguments, observed=observed, dims=dims)

    @property
    def mean(self) -> Array:
        return self.arguments["mu"]

    def width(self) -> np.ndarray:
        """About one sd."""
        if "sigma" in self.arguments:
            return self.arguments["sigma"]
        return (self.arguments["mu"] * (1 + self.arguments["mu"] / self.arguments.get("alpha", np.inf))) ** 0.5

    def log_density(self, values: np.ndarray) -> np.ndarray:
        frozen = (COUNT_FAMILIES | FAMILIES)[self.family](**self.arguments)
        return (frozen.logpmf if self.counts else frozen.logpdf)((values + self.shift)[:, None])

    def draw(self, rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
        """Values of this shape, NaN where an argument is."""
        arguments = {name: np.broadcast_to(value, shape) for name, value in self.arguments.items()}
        known = np.all([np.isfinite(value) for value in arguments.values()], axis=0)
        usable = {name: np.where(known, value, 1.0) for name, value in arguments.items()}
        if self.counts:
            # As a gamma mixture, because NumPy's own refuses the means that a wide prior can give.
            mixing = rng.gamma(usable["alpha"], 1 / usable["alpha"]) if "alpha" in usable else 1.0
            rate = usable["mu"] * mixing
            values = np.where(rate < 1e15, rng.poisson(np.minimum(rate, 1e15)), rate)
        else:
            values = FAMILIES[self.family](**usable).rvs(size=known.shape, random_state=rng)
        return np.where(known, values - np.reshape(self.shift, (-1, 1)), np.nan)
