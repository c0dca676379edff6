"""Delays whose mean or sd has a prior: their parameters, and their daily masses as smooth functions of those."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import lru_cache, reduce
from typing import Any

import numpy as np

from bayescov.core.context import Context
from bayescov.core.parameters import Parameter
from bayescov.core.priors import Prior, as_prior, quantile, truncated
from bayescov.dynamics import arrays
from bayescov.dynamics.arrays import Array
from bayescov.dynamics.delays import Delay, is_uncertain
from bayescov.dynamics.densities import relative_log_density
from bayescov.errors import is_number

_MOMENTS = ("mean", "sd")
# The lags that are kept hold this share of a delay whose mean and sd are at this quantile of their priors.
_KEPT, _LONG = 0.999, 0.99
# Nodes for each of the first days, where a short delay has a sharp peak, and for each later one.
_EARLY_DAYS, _EARLY_NODES, _NODES = 3, 16, 6


def _each_moment(delay: Delay, value: Callable[[Any], Any]) -> Delay:
    if not is_uncertain(delay):
        return delay
    if delay.parts:
        return replace(delay, parts=[_each_moment(each, value) for each in delay.parts])
    return replace(delay, **{name: value(given) for name in _MOMENTS if not is_number(given := getattr(delay, name))})


def with_priors(delay: Delay) -> Delay:
    """With a `Prior` for each of the other ways to state one."""
    return _each_moment(delay, as_prior)


def typical(delay: Delay) -> Delay:
    """At the medians of its priors."""
    return _each_moment(delay, lambda prior: _quantile(prior, 0.5))


def _quantile(setting: Any, probability: float) -> float:
    return float(quantile(truncated(setting, 0, math.inf), probability)) if isinstance(setting, Prior) else setting


def _terms(delay: Delay, name: str) -> Iterator[tuple[Delay, str]]:
    """The delays that it sums, each with the stem of its parameters' names."""
    if not (delay.parts and is_uncertain(delay)):
        yield delay, name
        return
    for number, part in enumerate(delay.parts, 1):
        yield from _terms(part, f"{name}{number}")
    if delay.shift:
        yield Delay(mass=[1], shift=delay.shift), name


def parameters(delay: Delay, name: str, meaning: str) -> list[Parameter]:
    found = []
    for term, stem in _terms(delay, name):
        of = meaning if stem == name else f"part {stem.removeprefix(name)} of {meaning}"
        for moment in _MOMENTS if is_uncertain(term) else ():
            found.append(Parameter(f"{stem}_{moment}", f"{moment} of {of}, days", 1.0).set_to(getattr(term, moment)))
    return found


def mass(context: Context, delay: Delay, name: str, known_as: str) -> Array:
    """The chances of a lag of 0, 1, 2, ... days. ``name`` is as for `parameters`; ``known_as`` names its data."""
    return mass_and_length(context, delay, name, known_as)[0]


def mass_and_length(context: Context, delay: Delay, name: str, known_as: str) -> tuple[Array, int]:
    return reduce(
        _convolved,
        (
            _estimated(context, term, stem)
            if is_uncertain(term)
            else _known(context, known_as + f"{at}" * bool(at), term)
            for at, (term, stem) in enumerate(_terms(delay, name))
        ),
    )


def _known(context: Context, name: str, delay: Delay) -> tuple[Array, int]:
    return context.known(name, delay.pmf), len(delay.pmf)


def _convolved(first: tuple[Array, int], second: tuple[Array, int]) -> tuple[Array, int]:
    padded = arrays.join([first[0], 0.0 * second[0][1:]])
    return arrays.delayed(padded, second[0]), first[1] + second[1] - 1


@lru_cache(maxsize=256)
def _days_kept(family: str, mean: Any, sd: Any) -> int:
    long = Delay(_quantile(mean, _LONG), _quantile(sd, _LONG), family=family)
    return int(np.searchsorted(long.pmf.cumsum(), _KEPT)) + 1


@lru_cache(maxsize=256)
def _quadrature(days: int) -> tuple[np.ndarray, np.ndarray]:
    """Times and weights. Each day is integrated in the root of the time, which tames an infinite density at zero."""
    times, weights = [], []
    for day in range(days):
        nodes, shares = np.polynomial.legendre.leggauss(_EARLY_NODES if day < _EARLY_DAYS else _NODES)
        times.append(day + ((nodes + 1) / 2) ** 2)
        weights.append(shares * (nodes + 1) / 2)
    return np.concatenate(times), np.concatenate(weights)


def _longest(context: Context, name: str) -> Any:
    """A moment's prior or value. If it differs by group, the one that reaches furthest."""
    return max((each.setting for each in context.outline.parameters_of(name)), key=lambda x: _quantile(x, _LONG))


def _estimated(context: Context, delay: Delay, stem: str) -> tuple[Array, int]:
    """By quadrature of the density, since a gamma distribution function has no plain slope in its shape."""
    mean, sd = (context.constant(f"{stem}_{moment}") for moment in _MOMENTS)
    days = _days_kept(delay.family, *(_longest(context, f"{stem}_{moment}") for moment in _MOMENTS))
    times, weights = _quadrature(days)
    log_density = relative_log_density(delay.family, context.known(f"{stem}_log_times", np.log(times)), mean, sd)
    chances = arrays.exp(log_density) * context.known(f"{stem}_weights", weights)
    # Each time falls between two whole lags, and is shared between them.
    lags, count = times + delay.shift, days + math.ceil(delay.shift) + 1
    later = lags % 1
    masses = _by_lag(context, f"{stem}_early", chances * context.known(f"{stem}_earlier_share", 1 - later), lags, count)
    masses += _by_lag(context, f"{stem}_late", chances * context.known(f"{stem}_later_share", later), lags + 1, count)
    return masses / masses.sum(axis=0), count


def _by_lag(context: Context, name: str, chances: Array, lags: np.ndarray, count: int) -> Array:
    """The total of the chances in each whole day. ``lags`` rise."""
    totals = arrays.join([0.0 * chances[:1], arrays.cumsum(chances)])
    below = totals[context.index(name, np.searchsorted(lags, np.arange(count + 1)))]
    return below[1:] - below[:-1]
