"""The distribution of some reports: PyMC's own, in the ``pm.Model`` and on arrays of draws alike."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any, cast

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayescov.dynamics import arrays
from bayescov.dynamics.arrays import Array
from bayescov.sampling.graphs import Graph


@cache
def _graphs(family: str, names: tuple[str, ...]) -> tuple[Graph, Graph, Any]:
    """From the arguments: the log density at a value, and the parameters of the function that draws."""
    arguments = [pt.dscalar(name) for name in names]
    dist = getattr(pm, family).dist(**dict(zip(names, arguments, strict=True)))
    value, op = dist.type(), dist.owner.op
    return Graph([value, *arguments], [pm.logp(dist, value)]), Graph(arguments, op.dist_params(dist.owner)), op.rng_fn


@dataclass(frozen=True)
class Distribution:
    """Of some reported values plus ``shift``, which has an entry for each report. ``family`` is PyMC's name."""

    family: str
    arguments: Mapping[str, Array]
    shift: np.ndarray | float = 0.0

    @property
    def counts(self) -> bool:
        return issubclass(getattr(pm, self.family), pm.Discrete)

    def add_to_model(self, name: str, observed: Array, dims: str) -> None:
        getattr(pm, self.family)(name, **self.arguments, observed=observed, dims=dims)

    @property
    def mean(self) -> Array:
        return self.arguments["mu"]

    def width(self) -> Array:
        """About one sd."""
        if "sigma" in self.arguments:
            return self.arguments["sigma"]
        return arrays.sqrt(self.mean * (1 + self.mean / self.arguments.get("alpha", np.inf)))

    def log_density(self, values: np.ndarray) -> np.ndarray:
        density = _graphs(self.family, tuple(self.arguments))[0]
        return cast(np.ndarray, density((values + self.shift)[:, None], *map(np.asarray, self.arguments.values()))[0])

    def draw(self, rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
        """Values of this shape, NaN where an argument is."""
        arguments = {name: np.broadcast_to(value, shape) for name, value in self.arguments.items()}
        known = np.all([np.isfinite(value) for value in arguments.values()], axis=0)
        usable = {name: np.where(known, value, 1.0) for name, value in arguments.items()}
        if self.family in ("Poisson", "NegativeBinomial"):
            # As a gamma mixture, because NumPy's own refuses the means that a wide prior can give.
            mixing = rng.gamma(usable["alpha"], 1 / usable["alpha"]) if "alpha" in usable else 1.0
            rate = usable["mu"] * mixing
            values = np.where(rate < 1e15, rng.poisson(np.minimum(rate, 1e15)), rate)
        else:
            usable |= {"n": usable["n"].astype(np.int64)} if "n" in usable else {}
            _, parameters, random = _graphs(self.family, tuple(usable))
            values = random(rng, *parameters(*usable.values()), known.shape)
        return np.where(known, values - np.reshape(self.shift, (-1, 1)), np.nan)
