"""The families of a continuous delay, each given by its mean and sd."""

from functools import cache
from typing import Any

import numpy as np
import scipy.special
import scipy.stats

from bayescov.dynamics import arrays
from bayescov.dynamics.arrays import Array

FAMILIES = {"gamma": "Gamma", "lognormal": "Log-normal", "weibull": "Weibull"}
# The range of sd / mean over which a Weibull's shape is known to a part in a million.
WEIBULL_SPREADS = (0.005, 30.0)
_DEGREE = 24


@cache
def _log_shape_series() -> Any:
    shapes = np.geomspace(0.14, 300, 2000)
    spreads = np.sqrt(np.expm1(scipy.special.gammaln(1 + 2 / shapes) - 2 * scipy.special.gammaln(1 + 1 / shapes)))
    return np.polynomial.Chebyshev.fit(np.log(spreads), np.log(shapes), _DEGREE).convert(
        domain=np.log(WEIBULL_SPREADS), kind=np.polynomial.Polynomial
    )


def _weibull(mean: Array, sd: Array) -> tuple[Array, Array]:
    """The shape, and the logarithm of the scale. The shape has no closed form, so it is a polynomial in the logs."""
    series, (least, most) = _log_shape_series(), map(np.float64, WEIBULL_SPREADS)
    offset, slope = series.mapparms()
    x = offset + slope * arrays.log(arrays.minimum(arrays.maximum(sd / mean, least), most))
    log_shape = 0.0
    for coefficient in series.coef[::-1]:
        log_shape = log_shape * x + coefficient
    shape = arrays.exp(log_shape)
    return shape, arrays.log(mean) - arrays.gammaln(1 + 1 / shape)


def law_of(family: str, mean: Any, sd: Any, bias: int = 0) -> Any:
    """SciPy's distribution, with its density weighted by the lag to the power ``bias``."""
    if family == "gamma":
        return scipy.stats.gamma((mean / sd) ** 2 + bias, scale=sd**2 / mean)
    if family == "weibull":
        shape, log_scale = _weibull(mean, sd)
        return scipy.stats.gengamma(1 + bias / shape, shape, scale=np.exp(log_scale))
    variance = np.log1p((sd / mean) ** 2)
    return scipy.stats.lognorm(np.sqrt(variance), scale=mean * np.exp((bias - 0.5) * variance))


def relative_log_density(family: str, log_times: Array, mean: Array, sd: Array) -> Array:
    """Relative to the density at about the mean, so that a narrow one cannot overflow."""
    if family == "weibull":
        shape, log_scale = _weibull(mean, sd)
        log_ratio = log_times - log_scale
        return (shape - 1) * log_ratio - arrays.exp(arrays.minimum(shape * log_ratio, 50.0)) + 1
    log_ratio = log_times - arrays.log(mean)
    if family == "gamma":
        return (mean / sd) ** 2 * (log_ratio - arrays.exp(log_times) / mean + 1) - log_ratio
    return -(log_ratio**2) / (2 * arrays.log(1 + (sd / mean) ** 2)) - 1.5 * log_ratio
