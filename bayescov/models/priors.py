"""Priors as plain values, which can be shown, saved and handed to PyMC."""

import ast
import inspect
import math
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from bayescov.errors import InputError, unknown_name
from bayescov.models.laws import FAMILIES

_LOCATIONS = ("mu", "lower", "upper")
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
        Its arguments.
    lower, upper
        Truncate it. A prior is also truncated to the values that its parameter can take.

    Examples
    --------
    >>> Prior("LogNormal", mu=1.6, sigma=0.2)
    LogNormal(mu=1.6, sigma=0.2)
    """

    family: str
    values: tuple[float, ...]
    lower: float
    upper: float

    def __init__(self, family: str, *values: float, **named: float) -> None:
        family = "Normal" if family == "TruncatedNormal" else family
        if family not in FAMILIES:
            raise unknown_name("prior family", family, FAMILIES)
        limits = {} if family == "Uniform" else {end: named.pop(end) for end in ("lower", "upper") if end in named}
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
        object.__setattr__(self, "values", tuple(map(float, arguments.values())))
        low, high = self._whole.support()
        object.__setattr__(self, "lower", float(max(low, limits.get("lower", low))))
        object.__setattr__(self, "upper", float(min(high, limits.get("upper", high))))
        if not self._whole.cdf(self.upper) - self._whole.cdf(self.lower) > 1e-9:
            raise InputError(f"{self} has no probability between its limits. Widen them, or move it.")

    @property
    def _arguments(self) -> dict[str, float]:
        return dict(zip(inspect.signature(FAMILIES[self.family]).parameters, self.values, strict=True))

    @property
    def _whole(self) -> Any:
        return FAMILIES[self.family](*self.values)

    @property
    def _limits(self) -> dict[str, float]:
        """The ends at which the distribution is truncated."""
        low, high = self._whole.support()
        cut = {"lower": self.lower > low, "upper": self.upper < high}
        return {end: getattr(self, end) for end in cut if cut[end]}

    def _within(self, lower: float, upper: float) -> "Prior":
        limits = {"lower": max(lower, self.lower), "upper": min(upper, self.upper)}
        return Prior(self.family, **(self._arguments | limits))

    def _quantile(self, probability: Any, upper: Any = math.inf) -> np.ndarray:
        low, high = self._whole.cdf(self.lower), self._whole.cdf(np.minimum(upper, self.upper))
        return self._whole.ppf(low + probability * (high - low))

    def _log_density(self, values: Any, upper: Any = math.inf) -> np.ndarray:
        mass = self._whole.cdf(np.minimum(upper, self.upper)) - self._whole.cdf(self.lower)
        return self._whole.logpdf(values) - np.log(mass)

    def __format__(self, number_format: str) -> str:
        arguments = self._arguments | self._limits
        written = (f"{name}={value:{number_format}}".removesuffix(".0") for name, value in arguments.items())
        return f"{self.family}({', '.join(written)})"

    def __repr__(self) -> str:
        return format(self)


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
    try:
        call = ast.parse(text.strip(), mode="eval").body
        if not (isinstance(call, ast.Call) and isinstance(call.func, ast.Name)):
            raise ValueError(text)
        values = [ast.literal_eval(value) for value in call.args]
        named = {str(keyword.arg): ast.literal_eval(keyword.value) for keyword in call.keywords}
    except (SyntaxError, ValueError, TypeError, RecursionError, MemoryError):
        raise InputError(f"Cannot read the prior {text!r}. Write it with plain numbers, as {_EXAMPLE}.") from None
    return Prior(call.func.id, *values, **named)


def _from_preliz(given: Any) -> Prior:
    family = type(given).__name__
    if family == "Truncated":
        return _from_preliz(given.dist)._within(float(given.lower), float(given.upper))
    if family == "TruncatedNormal":
        return Prior("Normal", float(given.mu), float(given.sigma))._within(float(given.lower), float(given.upper))
    if family not in FAMILIES:
        raise unknown_name("prior family", family, FAMILIES)
    return Prior(family, *(float(getattr(given, name)) for name in inspect.signature(FAMILIES[family]).parameters))


def _from_pymc(given: Any) -> Prior:
    node = given.owner
    family = type(node.op).__name__.removesuffix("RV").removeprefix("PyMC")
    family = {"InvGamma": "InverseGamma", "BetaClipped": "Beta"}.get(family, family)
    if family not in (*FAMILIES, "TruncatedNormal"):
        raise unknown_name("prior family", family, FAMILIES)
    values = [float(value.eval(mode="FAST_COMPILE")) for value in node.op.dist_params(node)]
    # PyTensor keeps scales where PyMC takes rates, and a location for the half distributions.
    if family in ("Exponential", "Gamma"):
        values[-1] = 1 / values[-1]
    if family in ("HalfNormal", "HalfCauchy"):
        values = values[-1:]
    if family == "TruncatedNormal":
        return Prior("Normal", *values[:2])._within(*values[2:])
    return Prior(family, *values)
