"""The noise about an expected count: each family's parameters, and its distribution."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bayescov.core.data import Data
from bayescov.core.distributions import Distribution
from bayescov.core.observation.robust import Robust
from bayescov.core.parameters import SHARE, FromData, Parameter
from bayescov.core.priors import Prior
from bayescov.dynamics import arrays
from bayescov.dynamics.arrays import Array

# Keeps a count's distribution defined once an epidemic is over and the expected count has underflowed.
_SMALLEST_MEAN = 1e-6


@dataclass(frozen=True)
class Noise:
    """``parameters(series)`` are named without the series' prefix, and ``distribution`` reads them so.

    ``distribution(mean, value_of, periods)`` is also given each report's length, in usual periods. A noise with
    a share of ``irregular`` reports takes counts that fall. One with no ``distribution`` has a class of its own.
    """

    equation: str
    parameters: Callable[[str], list[Parameter]]
    distribution: Callable[[Array, Callable[[str], Array], Callable[[], Array]], Distribution] | None
    counts: bool = False
    irregular: Parameter | None = None
    weekday_prior: Prior = Prior("Normal", 0, 0.3)  # noqa: RUF009


def _sigma(series: str) -> Parameter:
    def prior(data: Data) -> Prior:
        return Prior("HalfNormal", float(np.sqrt(np.abs(data.reports(series).counts).mean() + 1)))

    return Parameter(
        "sigma", "noise: sd over the root of the mean", FromData("HalfNormal(root of the mean count)", prior)
    )


def _constant_sigma(series: str) -> Parameter:
    def prior(data: Data) -> Prior:
        return Prior("HalfNormal", float(np.abs(data.reports(series).counts).sum() / 10 + 1))

    return Parameter("sigma", "noise: sd of a cumulative count", FromData("HalfNormal(a tenth of the cases)", prior))


def _root_scale(mean: Array, sigma: Array) -> Array:
    # Below one case the sd stops shrinking, or a run of zeros would have an unbounded density.
    return sigma * arrays.sqrt(arrays.maximum(mean, 1.0))


def _positive(mean: Array) -> Array:
    return arrays.maximum(mean, 0.0) + _SMALLEST_MEAN


def _negative_binomial(mean: Array, value: Callable[[str], Array], periods: Callable[[], Array]) -> dict[str, Array]:
    # A total across a gap sums several reports, so it is less overdispersed than each.
    return {"mu": _positive(mean), "alpha": periods() / value("phi_inv")}


_NEGATIVE_BINOMIAL = r"\mathrm{NegativeBinomial}(\mu_t,\ \mathrm{variance}\ \mu_t + \phi_{inv}\, \mu_t^2)"
_NU = Parameter("nu", "noise: degrees of freedom", 4.0)
_PHI_INV = Parameter("phi_inv", "noise: overdispersion", Prior("Exponential", 5))

NOISES = {
    "gaussian": Noise(
        r"\mathrm{Normal}(\mu_t,\ \sigma \sqrt{\mu_t})",
        lambda series: [_sigma(series)],
        lambda mean, value, _: Distribution("Normal", {"mu": mean, "sigma": _root_scale(mean, value("sigma"))}),
    ),
    "student-t": Noise(
        r"\mathrm{StudentT}(\nu,\ \mu_t,\ \sigma \sqrt{\mu_t})",
        lambda series: [_sigma(series), _NU],
        lambda mean, value, _: Distribution(
            "StudentT", {"nu": value("nu"), "mu": mean, "sigma": _root_scale(mean, value("sigma"))}
        ),
    ),
    "poisson": Noise(
        r"\mathrm{Poisson}(\mu_t)",
        lambda _: [],
        lambda mean, *_: Distribution("Poisson", {"mu": _positive(mean)}),
        True,
    ),
    "negative-binomial": Noise(
        _NEGATIVE_BINOMIAL,
        lambda _: [_PHI_INV],
        lambda mean, value, periods: Distribution("NegativeBinomial", _negative_binomial(mean, value, periods)),
        True,
    ),
    "robust": Noise(
        rf"(1 - \mathrm{{irregular}})\, {_NEGATIVE_BINOMIAL}"
        r" + \mathrm{irregular}\ \mathrm{StudentT}(2,\ \mu_t,\ \mu_t + 1)",
        lambda _: [_PHI_INV],
        lambda mean, value, periods: Robust(
            "NegativeBinomial", _negative_binomial(mean, value, periods) | {"irregular": value("irregular")}
        ),
        True,
        Parameter("irregular", "noise: share of dumps, missed days and corrections", Prior("Beta", 2, 60), SHARE),
        # Heavy tails let a day on which nothing is ever reported have a factor near zero.
        weekday_prior=Prior("StudentT", 3, 0, 0.1),
    ),
}

_SCATTER = Parameter("sigma", "noise: sd of the logarithm", Prior("HalfNormal", 1))
NOISES |= {
    "binomial": Noise(r"\mathrm{Binomial}(n_t,\ \mu_t / n_t)", lambda _: [], None, True),
    "beta-binomial": Noise(
        r"\mathrm{BetaBinomial}(n_t,\ \mathrm{mean}\ \mu_t,\ \mathrm{variance\ of\ the\ log\ odds}\ \phi_{inv})",
        lambda _: [_PHI_INV],
        None,
        True,
    ),
    "log-normal": Noise(
        r"\mathrm{LogNormal}(\log \mu_t,\ \sigma)",
        lambda _: [_SCATTER],
        None,
    ),
}
EXACT = "exact"
NOISES[EXACT] = Noise(r"\mathrm{Binomial}(\mathrm{events}_t,\ \mathrm{fraction})", lambda _: [], None, True)
OF_TESTS = ("binomial", "beta-binomial")

# On cumulative counts the continuous families have one sd for the whole series, as in the papers.
CUMULATIVE_NOISES = NOISES | {
    "gaussian": Noise(
        r"\mathrm{Normal}(\mu_t,\ \sigma)",
        lambda series: [_constant_sigma(series)],
        lambda mean, value, _: Distribution("Normal", {"mu": mean, "sigma": value("sigma")}),
    ),
    "student-t": Noise(
        r"\mathrm{StudentT}(\nu,\ \mu_t,\ \sigma)",
        lambda series: [_constant_sigma(series), _NU],
        lambda mean, value, _: Distribution("StudentT", {"nu": value("nu"), "mu": mean, "sigma": value("sigma")}),
    ),
}
