"""Arithmetic that reads the same on PyTensor variables and on NumPy arrays of draws.

A model is written once and run both ways. In PyTensor a constant is a scalar and a series a vector
over days. In NumPy each has one more axis, the last, for draws. Days come first either way, so
slices, sums over axis 0 and broadcasting mean the same in both.
"""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeAlias

import numpy as np
import pytensor.tensor as pt
import scipy.signal
import scipy.special
from pytensor.graph.basic import Variable
from pytensor.tensor.signal import convolve1d

Array: TypeAlias = Any


def is_symbolic(*values: Array) -> bool:
    return any(isinstance(value, Variable) for value in values)


def _either(symbolic: Callable[..., Array], numeric: Callable[..., Array]) -> Callable[..., Array]:
    return lambda *values: (symbolic if is_symbolic(*values) else numeric)(*values)


exp = _either(pt.exp, np.exp)
log = _either(pt.log, np.log)
sqrt = _either(pt.sqrt, np.sqrt)
sin = _either(pt.sin, np.sin)
cos = _either(pt.cos, np.cos)
tanh = _either(pt.tanh, np.tanh)
arcsinh = _either(pt.arcsinh, np.arcsinh)
gammaln = _either(pt.gammaln, scipy.special.gammaln)
logistic = _either(pt.sigmoid, scipy.special.expit)
maximum = _either(pt.maximum, np.maximum)
minimum = _either(pt.minimum, np.minimum)
where = _either(pt.where, np.where)
cumsum = _either(lambda series: pt.cumsum(series, axis=0), lambda series: np.cumsum(series, axis=0))


def join(parts: Sequence[Array]) -> Array:
    """Series end to end."""
    if is_symbolic(*parts):
        return pt.concatenate(list(parts))
    draws = max(part.shape[1] for part in parts)
    return np.concatenate([np.broadcast_to(part, (len(part), draws)) for part in parts])


def stacked(parts: Iterable[Array]) -> Array:
    """Side by side on a new last axis, after that of the draws."""
    if is_symbolic(*(parts := list(parts))):
        tensors = [pt.as_tensor(each).astype("float64") for each in parts]
        # pt.broadcast_arrays writes a node for each pair.
        widest = max(tensors, key=lambda each: each.ndim)
        return pt.stack([each if each.ndim == widest.ndim else pt.second(widest, each) for each in tensors], axis=-1)
    return np.stack(np.broadcast_arrays(*map(np.atleast_1d, parts)), axis=-1)


def one_day(constant: Array) -> Array:
    """A constant as a series of length 1."""
    return pt.reshape(constant, (1,)) if is_symbolic(constant) else np.reshape(constant, (1, -1))


def delayed(series: Array, mass: Array) -> Array:
    """Each day's value spread over that day and the next by a mass function. Nothing precedes the series.

    The mass function may differ by draw.
    """
    if is_symbolic(series, mass):
        return convolve1d(series, mass, mode="full")[: series.shape[0]]
    if np.size(mass) == len(mass):
        return scipy.signal.lfilter(np.ravel(mass), 1.0, series, axis=0)
    spread = np.zeros((len(series), *np.broadcast_shapes(series.shape[1:], mass.shape[1:])))
    for lag, share in enumerate(mass[: len(series)]):
        spread[lag:] += share * series[: len(series) - lag]
    return spread
