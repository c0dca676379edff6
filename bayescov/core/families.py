"""PyMC's continuous distributions by name, and the density and quantiles of one, worked out from PyMC's own graphs."""

import inspect
import math
import warnings
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import cache, cached_property, lru_cache
from itertools import combinations
from typing import Any, cast

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions import continuous
from pymc.distributions.distribution import support_point
from pymc.logprob.transforms import CircularTransform
from scipy import integrate, special

from bayescov.sampling.graphs import Graph, evaluate

# PyMC's own quantile function of an inverse gamma warns of variables that it reads only for their shape.
warnings.filterwarnings("ignore", r"RandomVariables \{.*invgamma_rv", UserWarning, "pymc.distributions.continuous")

IMPROPER = ("Flat", "HalfFlat")
FAMILIES = tuple(name for name in continuous.__all__ if name not in IMPROPER)
Arguments = tuple[tuple[str, Any], ...]


@cache
def argument_names(family: str) -> list[str]:
    arguments = inspect.signature(getattr(continuous, family).dist).parameters.values()
    return [each.name for each in arguments if each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD)]


def in_double_precision(arguments: Mapping[str, Any]) -> dict[str, np.ndarray]:
    """PyTensor would keep a plain number in single precision, where that holds it."""
    return {name: np.asarray(value, float) for name, value in arguments.items()}


def _dist(family: str, arguments: Mapping[str, Any]) -> Any:
    return getattr(continuous, family).dist(**in_double_precision(arguments))


@cache
def _usual_arguments(family: str) -> dict[str, tuple[int, int]]:
    """For each, which of the random variable's own parameters it is, and to which power: a rate may be kept as a scale.

    They are found by trial, so that no list here can fall behind PyMC's.
    """
    names = argument_names(family)
    trial = dict(zip(names, (2.0, 7.0, 3.0, 11.0, 13.0), strict=False))
    for chosen in (each for count in range(len(names), 0, -1) for each in combinations(names, count)):
        with suppress(ValueError, TypeError, KeyError, IndexError, AttributeError):
            node = _dist(family, {name: trial[name] for name in chosen}).owner
            own = evaluate(node.op.dist_params(node))
            places = {float(value) ** power: (at, power) for at, value in enumerate(own) if value for power in (-1, 1)}
            return {name: {round(value, 9): place for value, place in places.items()}[trial[name]] for name in chosen}
    return {}


def usual_names(family: str) -> list[str]:
    return list(_usual_arguments(family)) or argument_names(family)


def usual_form(family: str, parameters: list[Any]) -> dict[str, float]:
    """The arguments that give a random variable of this family these parameters. Empty if that is not known."""
    values = [np.ravel(each)[0] for each in evaluate(parameters)]
    with np.errstate(all="ignore"):
        return {
            name: float(f"{values[at] ** float(power):.15g}") for name, (at, power) in _usual_arguments(family).items()
        }


def family_of(op: Any) -> str | None:
    return next((name for name in FAMILIES if type(op) is getattr(getattr(continuous, name), "rv_type", None)), None)


class Univariate:
    """One continuous distribution of one number, with numbers for arguments."""

    def __init__(self, dist: Any) -> None:
        self.dist = dist

    def __getstate__(self) -> dict[str, Any]:
        return {"dist": self.dist}

    def _function(self, of: Callable[[Any, Any], Any]) -> Callable[[Any], np.ndarray] | None:
        x = pt.dscalar()
        try:
            graph = Graph([x], [of(self.dist, x)])
        except NotImplementedError:
            return None
        return lambda values: graph(np.asarray(values, float))[0]

    def check(self) -> None:
        """Raises PyMC's ``ParameterValueError`` if an argument is impossible."""
        Graph([], [pm.logp(self.dist, np.float64(0.5))], checked=True)()

    @cached_property
    def log_density(self) -> Any:
        return self._function(pm.logp)

    @cached_property
    def log_cdf(self) -> Any:
        # PyMC 5's is wrong for a Wald whose lam is not 1.
        return None if family_of(self.dist.owner.op) == "Wald" else self._function(pm.logcdf)

    @cached_property
    def _inverse_cdf(self) -> Any:
        return self._function(pm.icdf)

    @cached_property
    def _transform(self) -> Any:
        """The one that PyMC would give it in a model."""
        model, copy = pm.Model(model=None), self.dist.owner.clone().outputs[self.dist.index]
        return model.rvs_to_transforms[model.register_rv(copy, "x")]

    @cached_property
    def is_circular(self) -> bool:
        return isinstance(self._transform, CircularTransform)

    @cached_property
    def support(self) -> tuple[float, float]:
        transform = self._transform
        if self.is_circular:
            return -math.pi, math.pi
        if transform is not None:
            x = pt.dscalar()
            ends = evaluate([transform.backward(x, *self.dist.owner.inputs)], {x: np.array([-np.inf, np.inf])})[0]
        else:
            ends = self._inverse_cdf([0.0, 1.0]) if self._inverse_cdf else [np.nan, np.nan]
        low, high = sorted(np.where(np.isnan(ends), [-np.inf, np.inf], ends).tolist())
        return low, high

    def cdf(self, values: Any) -> np.ndarray:
        (low, high), values = self.support, np.asarray(values, float)
        inside = (values > low) & (values < high)
        if not inside.any():
            return cast(np.ndarray, (values >= high).astype(float))
        below = np.exp(self.log_cdf(values)) if self.log_cdf else np.interp(values, *self._table)
        return cast(np.ndarray, np.where(inside, below, values >= high))

    def quantile(self, probability: Any) -> np.ndarray:
        if self._inverse_cdf:
            return cast(np.ndarray, self._inverse_cdf(probability))
        points, below = self._table
        return cast(np.ndarray, np.interp(probability, below, points))

    @cached_property
    def _table(self) -> tuple[np.ndarray, np.ndarray]:
        """The distribution function by quadrature, on a grid that closes in on the mass. It is right to about 1e-6."""
        (low, high), away = self.support, np.logspace(-10, 12, 1500)
        centres = [each for each in (low, high, float(evaluate([support_point(self.dist)])[0])) if math.isfinite(each)]
        points, closer = np.add.outer(centres, [-away, away]).ravel(), np.zeros(0)
        for _ in range(3):
            points = np.union1d(points[(points > low) & (points < high)], closer)
            heights = np.nan_to_num(np.exp(self.log_density(points)), posinf=0)
            below = integrate.cumulative_trapezoid(heights, points, initial=0)
            closer = np.interp(special.ndtr(np.linspace(-6, 6, 4000)), below / below[-1], points)
        return points, below / below[-1]


@lru_cache(maxsize=1024)
def univariate(family: str, arguments: Arguments) -> Univariate:
    """Kept, because PyMC takes far longer to make a graph than NumPy does to run it."""
    found = Univariate(_dist(family, dict(arguments)))
    found.check()
    return found
