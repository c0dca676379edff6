"""Priors as plain values, which can be shown, saved and handed to PyMC."""

import ast
import inspect
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import lru_cache
from numbers import Real
from typing import Any

import numpy as np
from pytensor.compile.mode import Mode
from pytensor.graph.traversal import graph_inputs

from bayescov.core.laws import FAMILIES
from bayescov.dynamics import formulas
from bayescov.errors import InputError, unknown_name

_LOCATIONS = ("mu", "lower", "upper")
_FROM_MOMENTS: dict[str, Callable[[float, float], tuple[float, ...]]] = {
    "Beta": lambda mean, variance: tuple(each * (mean * (1 - mean) / variance - 1) for each in (mean, 1 - mean)),
    "Gamma": lambda mean, variance: (mean**2 / variance, mean / variance),
    "InverseGamma": lambda mean, variance: (2 + mean**2 / variance, mean * (1 + mean**2 / variance)),
}
_EXAMPLE = "'LogNormal(mu=1.6, sigma=0.2)' or 'Normal(2, 1, lower=0)'"


@dataclass(frozen=True, init=False, repr=False)
class Prior:
    """A prior distribution, by PyMC's name and arguments.

    Wherever a prior is asked for, its text (``"Normal(2, 1, lower=0)"``), a PreliZ distribution or a
    PyMC ``.dist()`` of one of these families will do too.

    Parameters
    ----------
    family
        Beta, Exponential, Gamma, HalfCauchy, HalfNormal, InverseGamma, LogNormal, Normal, StudentT or
        Uniform.
    *values, **named
        Its arguments. Beta, Gamma and InverseGamma also take ``mu`` and ``sigma``, their mean and sd.
    lower, upper
        Truncate it. A prior is also truncated to the values that its parameter can take.

    Attributes
    ----------
    family, lower, upper
        The family, and the least and greatest values that the prior allows.

    Examples
    --------
    >>> Prior("LogNormal", mu=1.6, sigma=0.2)
    LogNormal(mu=1.6, sigma=0.2)
    """

    family: str
    _values: tuple[float, ...]
    lower: float
    upper: float

    def __init__(self, family: str, *values: float, **named: float) -> None:
        if family == "TruncatedNormal" and len(values) <= 4:
            family, values, named = (
                "Normal",
                values[:2],
                dict(zip(("lower", "upper"), values[2:], strict=False)) | named,
            )
        if str(family) not in FAMILIES:
            raise unknown_name("prior family", family, FAMILIES)
        stated = {} if family == "Uniform" else {end: named.pop(end, None) for end in ("lower", "upper")}
        limits = {end: limit for end, limit in stated.items() if limit is not None}
        if family in _FROM_MOMENTS and not values and set(named) == {"mu", "sigma"}:
            values, named = _from_moments(family, **named), {}
        signature = inspect.signature(FAMILIES[family])
        try:
            arguments = signature.bind(*values, **named).arguments
        except TypeError as error:
            raise InputError(f"{family} takes the arguments {signature}: {error}.") from None
        for name, value in (arguments | limits).items():
            number = isinstance(value, Real) and not isinstance(value, bool) and not math.isnan(value)
            if not number or (name in arguments and math.isinf(value)):
                raise InputError(f"The {name} of a {family} prior must be a finite number, not {value!r}.")
            if name not in _LOCATIONS and value <= 0:
                raise InputError(f"The {name} of a {family} prior must be above 0, not {value:g}.")
        ends = arguments if family == "Uniform" else {"lower": -math.inf, "upper": math.inf} | limits
        if not ends["lower"] < ends["upper"]:
            raise InputError(f"The lower limit of a {family} prior must be below its upper limit.")
        object.__setattr__(self, "family", family)
        object.__setattr__(self, "_values", tuple(map(float, arguments.values())))
        low, high = self._support
        object.__setattr__(self, "lower", float(max(low, limits.get("lower", low))))
        object.__setattr__(self, "upper", float(min(high, limits.get("upper", high))))
        if not self._whole.cdf(self.upper) - self._whole.cdf(self.lower) > 1e-9:
            raise InputError(f"{self} has no probability between its limits. Widen them, or move it.")

    @property
    def _arguments(self) -> dict[str, float]:
        return dict(zip(_argument_names(self.family), self._values, strict=True))

    @property
    def _whole(self) -> Any:
        return _scipy_twin(self.family, self._values)

    @property
    def _support(self) -> tuple[float, ...]:
        # SciPy's upper end of a uniform is a rounded sum.
        return self._values if self.family == "Uniform" else self._whole.support()

    @property
    def _limits(self) -> dict[str, float]:
        """The ends at which the distribution is truncated."""
        low, high = self._support
        cut = {"lower": self.lower > low, "upper": self.upper < high}
        return {end: getattr(self, end) for end in cut if cut[end]}

    def _within(self, lower: float, upper: float) -> "Prior":
        limits = {"lower": max(lower, self.lower), "upper": min(upper, self.upper)}
        return Prior(self.family, **(self._arguments | limits))

    def _quantile(self, probability: Any, upper: Any = math.inf) -> np.ndarray:
        low, high = self._whole.cdf(self.lower), self._whole.cdf(np.minimum(upper, self.upper))
        return np.clip(self._whole.ppf(low + probability * (high - low)), self.lower, np.minimum(upper, self.upper))

    def _log_density(self, values: Any, upper: Any = math.inf) -> np.ndarray:
        mass = self._whole.cdf(np.minimum(upper, self.upper)) - self._whole.cdf(self.lower)
        inside = (values >= self.lower) & (values <= np.minimum(upper, self.upper))
        return np.where(inside, self._whole.logpdf(values) - np.log(mass), -np.inf)

    def __format__(self, number_format: str) -> str:
        arguments = self._arguments | self._limits
        written = (f"{name}={value:{number_format}}".removesuffix(".0") for name, value in arguments.items())
        return f"{self.family}({', '.join(written)})"

    def __repr__(self) -> str:
        return format(self)


def _argument_names(family: str) -> list[str]:
    return list(inspect.signature(FAMILIES[family]).parameters)


@lru_cache(maxsize=1024)
def _scipy_twin(family: str, values: tuple[float, ...]) -> Any:
    """Kept, because SciPy takes far longer to make a distribution than to use it."""
    return FAMILIES[family](*values)


def _from_moments(family: str, mu: float, sigma: float) -> tuple[float, ...]:
    if all(isinstance(each, Real) and 1e-100 < each < 1e100 for each in (mu, sigma)):
        values = _FROM_MOMENTS[family](mu, sigma**2)
        if min(values) > 0:
            return values
    raise InputError(f"No {family} distribution has the mean {mu!r} and the sd {sigma!r}.")


def as_prior(given: Any) -> Prior:
    """A Prior from any of the ways in which users state one."""
    if isinstance(given, Prior):
        return given
    if isinstance(given, str):
        return _from_text(given)
    if isinstance(given, Mapping) and isinstance(given.get("family"), str):
        return Prior(**given)
    if hasattr(given, "param_names"):
        return _from_preliz(given)
    if getattr(given, "owner", None) is not None:
        return _from_pymc(given)
    raise InputError(f"{given!r} is no prior. Give one such as {_EXAMPLE}; a number goes in `fixed`.")


def _from_text(text: str) -> Prior:
    def number(node: ast.expr) -> float:
        written = ast.unparse(node)
        return float(written if written in ("inf", "-inf") else formulas.parse(written))

    try:
        call = ast.parse(text.strip(), mode="eval").body
        if not (isinstance(call, ast.Call) and isinstance(call.func, ast.Name)):
            raise ValueError(text)
        values = [number(value) for value in call.args]
        named = {str(keyword.arg): number(keyword.value) for keyword in call.keywords}
    except (SyntaxError, ValueError, TypeError, RecursionError, MemoryError):
        raise InputError(f"Cannot read the prior {text!r}. Write it with numbers, as {_EXAMPLE}.") from None
    return Prior(call.func.id, *values, **named)


def _one_number(value: Any) -> float:
    if value is None or np.size(value) != 1:
        raise InputError("Each argument of a prior must be given, as a single number.")
    return float(np.ravel(value)[0])


def _from_preliz(given: Any) -> Prior:
    family = type(given).__name__
    if family == "Truncated":
        return _from_preliz(given.dist)._within(_one_number(given.lower), _one_number(given.upper))
    if family not in (*FAMILIES, "TruncatedNormal"):
        raise unknown_name("prior family", family, FAMILIES)
    names = _argument_names(family) if family in FAMILIES else ("mu", "sigma", "lower", "upper")
    return Prior(family, *(_one_number(getattr(given, name, None)) for name in names))


def _from_pymc(given: Any) -> Prior:
    def family_of(op: Any) -> str:
        name = type(op).__name__.removesuffix("RV").removeprefix("PyMC")
        return {"InvGamma": "InverseGamma", "BetaClipped": "Beta"}.get(name, name)

    op = given.owner.op
    truncated = family_of(op) == "Truncated"
    family = family_of(op.base_rv_op if truncated else op)
    if family not in (*FAMILIES, "TruncatedNormal"):
        raise unknown_name("prior family", family, FAMILIES)
    arguments = (
        [each for each in given.owner.inputs if hasattr(each, "dtype")] if truncated else op.dist_params(given.owner)
    )
    if any(not hasattr(each, "data") for each in graph_inputs(arguments)):
        raise InputError("The arguments of a prior must be numbers, and not other variables of a PyMC model.")
    if truncated:
        count = len(_argument_names(family)) + (family in ("HalfNormal", "HalfCauchy"))
        arguments = arguments[-count - 2 :]
    values = [_one_number(each.eval(mode=Mode("py", None))) for each in arguments]
    values, limits = (values[:-2], values[-2:]) if truncated else (values, [-math.inf, math.inf])
    # PyTensor keeps scales where PyMC takes rates, and a location for the half distributions.
    if family in ("Exponential", "Gamma"):
        values[-1] = 1 / values[-1]
    if family in ("HalfNormal", "HalfCauchy"):
        values = values[-1:]
    return Prior(family, *values)._within(*limits)
