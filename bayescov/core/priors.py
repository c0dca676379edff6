"""Priors as plain values, which can be shown, saved and handed to PyMC."""

import ast
import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from numbers import Real
from typing import Any, cast

import numpy as np
import pymc as pm
from pytensor.graph.traversal import ancestors
from pytensor.tensor.random.op import RandomVariable
from scipy.special import ndtr

from bayescov.core import families
from bayescov.core.families import FAMILIES, IMPROPER, Univariate
from bayescov.dynamics import formulas
from bayescov.errors import InputError, is_number, unknown_name
from bayescov.sampling.graphs import evaluate

_EXAMPLE = "'LogNormal(mu=1.6, sigma=0.2)' or 'Normal(2, 1, lower=0)'"
_OWN_VARIABLE = "Make it a variable of your own PyMC model, and hand that to build(cases, parameters=...)."
_ENDS = ("lower", "upper")


@dataclass(frozen=True, init=False, repr=False)
class Prior:
    """A prior distribution, by PyMC's name and arguments.

    Wherever a prior is asked for, its text (``"Normal(2, 1, lower=0)"``), a PreliZ distribution or any
    continuous PyMC ``.dist()`` will do too.

    Parameters
    ----------
    family
        Any of PyMC's proper continuous distributions, such as Gamma, LogNormal, SkewNormal or Weibull.
    *values, **named
        Its arguments.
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
    _arguments: families.Arguments
    lower: float
    upper: float
    # A distribution that no name and numbers describe, such as a mixture.
    _unnamed: Univariate | None

    def __init__(self, family: str, *values: Any, **named: Any) -> None:
        if family == "TruncatedNormal" and len(values) <= 4:
            family, values, named = "Normal", values[:2], dict(zip(_ENDS, values[2:], strict=False)) | named
        if family in IMPROPER:
            raise InputError(f"A {family} prior is improper, so nothing can be drawn from it. {_OWN_VARIABLE}")
        if str(family) not in FAMILIES:
            raise unknown_name("prior family", family, FAMILIES)
        limits = [named.pop(name, None) for name in _limit_names(family)]
        for name, limit in zip(_limit_names(family), limits, strict=True):
            if not (limit is None or is_number(limit) or (isinstance(limit, Real) and math.isinf(limit))):
                raise InputError(f"The {name} of a {family} prior must be a finite number, not {limit!r}.")
        self._set(family, _checked(family, _bound(family, values, named)), None, *limits)

    def _set(
        self, family: str, arguments: Any, unnamed: Univariate | None, lower: Any = None, upper: Any = None
    ) -> None:
        vars(self).update(family=family, _arguments=tuple(arguments.items()), _unnamed=unnamed)
        if None not in (lower, upper) and not lower < upper:
            raise InputError(f"The lower limit of a {family} prior must be below its upper limit.")
        low, high = whole(self).support
        vars(self).update(lower=float(max(low, low if lower is None else lower)))
        vars(self).update(upper=float(min(high, high if upper is None else upper)))
        if not np.diff(whole(self).cdf([self.lower, self.upper])) > 1e-9:
            raise InputError(f"{self} has no probability between its limits. Widen them, or move it.")

    def __format__(self, number_format: str) -> str:
        def written(value: Any) -> str:
            if isinstance(value, tuple):
                return f"{len(value)} points" if number_format else repr(list(value))
            return f"{value:{number_format}}".removesuffix(".0")

        return f"{self.family}({', '.join(f'{name}={written(value)}' for name, value in stated(self).items())})"

    def __repr__(self) -> str:
        return format(self)


def _limit_names(family: str) -> tuple[str, str]:
    """Where ``lower`` and ``upper`` are a family's own arguments, its truncation goes by other names."""
    return ("at_least", "at_most") if family in FAMILIES and "lower" in families.argument_names(family) else _ENDS


def _bound(family: str, values: tuple[Any, ...], named: Mapping[str, Any]) -> dict[str, Any]:
    names = families.argument_names(family)
    given = dict(zip(names, values, strict=False)) | dict(named)
    # PyMC would fill in a missing scale with 1, which is seldom meant for a rate or a count.
    fewest = 1 if family in ("ChiSquared", "Exponential", "HalfCauchy", "HalfNormal") else 2
    if not set(given) <= set(names) or len(given) != len(values) + len(named) or len(given) < fewest:
        raise InputError(f"{family} takes the arguments ({', '.join(names)}), and needs {fewest} or more, each once.")
    for name, value in given.items():
        listed = family == "Interpolated" and np.ndim(value) == 1
        if not (all(map(is_number, value)) if listed else is_number(value)):
            raise InputError(f"The {name} of a {family} prior must be a finite number, not {value!r}.")
        given[name] = tuple(map(float, value)) if listed else float(value)
    return {name: given[name] for name in names if name in given}


def _is_possible(family: str, arguments: Mapping[str, Any]) -> bool:
    with suppress(ValueError):
        return bool(families.univariate(family, tuple(arguments.items())))
    return False


def _checked(family: str, arguments: dict[str, Any]) -> dict[str, Any]:
    """In the family's usual form, if PyMC accepts them."""
    if not arguments.get("lower", -math.inf) < arguments.get("upper", math.inf):
        raise InputError(f"The lower limit of a {family} prior must be below its upper limit.")
    is_usual = list(arguments) == families.argument_names(family)[: len(arguments)]
    try:
        node = families.univariate(family, tuple(arguments.items())).dist.owner
    except (ValueError, TypeError, IndexError, RuntimeError) as error:
        low = {name: 1.0 for name, value in arguments.items() if isinstance(value, float) and value <= 0}
        if set(arguments) == {"mu", "sigma"} and not is_usual:
            message = f"No {family} distribution has the mean {arguments['mu']!r} and the sd {arguments['sigma']!r}."
        elif wrong := [name for name in low if not _is_possible(family, arguments | low | {name: arguments[name]})]:
            message = f"The {wrong[0]} of a {family} prior must be above 0, not {arguments[wrong[0]]:g}."
        else:
            message = f"PyMC refuses these arguments of a {family} prior: {str(error).splitlines()[0].rstrip('.')}."
        raise InputError(message) from None
    if is_usual and len(arguments) <= 2:
        return arguments
    usual = families.usual_form(family, node.op.dist_params(node)) or arguments
    if len(arguments) > len(usual):
        raise InputError(f"{family} takes the arguments ({', '.join(usual)}), or as many in their place, and no more.")
    return arguments if is_usual else usual


def whole(prior: Prior) -> Univariate:
    """The distribution before its truncation."""
    return prior._unnamed or families.univariate(prior.family, prior._arguments)


def own_arguments(prior: Prior) -> dict[str, Any]:
    """Those of its family in PyMC. A distribution with no name has none."""
    return dict(prior._arguments)


def cuts(prior: Prior) -> dict[str, float]:
    """The ends at which the distribution is truncated."""
    low, high = whole(prior).support
    return {
        end: getattr(prior, end) for end, cut in zip(_ENDS, (prior.lower > low, prior.upper < high), strict=True) if cut
    }


def stated(prior: Prior) -> dict[str, Any]:
    """The arguments that make this prior again."""
    names = dict(zip(_ENDS, _limit_names(prior.family), strict=True))
    return own_arguments(prior) | {names[end]: limit for end, limit in cuts(prior).items()}


def with_a_name(prior: Prior) -> Prior:
    """A file holds no code, so there a distribution with no name is its density at 400 points."""
    if prior._unnamed is None:
        return prior
    points = np.unique(quantile(prior, ndtr(np.linspace(-5.5, 5.5, 400))))
    return Prior("Interpolated", points, np.nan_to_num(np.exp(log_density(prior, points)), posinf=0))


def truncated(prior: Prior, lower: float, upper: float) -> Prior:
    lower, upper = max(lower, prior.lower), min(upper, prior.upper)
    if prior.family == "Uniform":
        return Prior("Uniform", lower, upper)
    cut = object.__new__(Prior)
    cut._set(prior.family, own_arguments(prior), prior._unnamed, lower, upper)
    return cut


def mass_between(prior: Prior, lower: float, upper: float) -> float:
    below = whole(prior).cdf([*np.clip([lower, upper], prior.lower, prior.upper), prior.lower, prior.upper])
    return float((below[1] - below[0]) / (below[3] - below[2]))


def quantile(prior: Prior, probability: Any, upper: Any = math.inf) -> np.ndarray:
    """``upper`` is a further cut, which may differ by draw."""
    distribution, upper = whole(prior), np.minimum(upper, prior.upper)
    low, high = distribution.cdf(prior.lower), distribution.cdf(upper)
    return cast(
        np.ndarray, np.clip(distribution.quantile(np.minimum(low + probability * (high - low), 1)), prior.lower, upper)
    )


def log_density(prior: Prior, values: Any, upper: Any = math.inf) -> np.ndarray:
    distribution, upper = whole(prior), np.minimum(upper, prior.upper)
    mass = distribution.cdf(upper) - distribution.cdf(prior.lower)
    return np.where(
        (values >= prior.lower) & (values <= upper), distribution.log_density(values) - np.log(mass), -np.inf
    )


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
    def number(node: ast.expr) -> Any:
        if isinstance(node, ast.List):
            return [number(each) for each in node.elts]
        written = ast.unparse(node)
        return float(written if written in ("inf", "-inf") else formulas.constant(written))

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
        return truncated(_from_preliz(given.dist), _one_number(given.lower), _one_number(given.upper))
    if family not in FAMILIES:
        raise unknown_name("prior family", family, FAMILIES)
    # PreliZ works out the arguments of every form, and some of its other forms are not PyMC's.
    return Prior(family, **{name: _one_number(getattr(given, name, None)) for name in families.usual_names(family)})


def _from_pymc(given: Any) -> Prior:
    op, inputs = given.owner.op, given.owner.inputs
    base = getattr(op, "base_rv_op", op)
    name = type(base).__name__.removesuffix("RV")
    if not given.dtype.startswith("float"):
        raise unknown_name("prior family", name, FAMILIES)
    if name in IMPROPER:
        return Prior(name)
    if not isinstance(op, RandomVariable | pm.SymbolicRandomVariable):
        raise InputError(f"A prior is a distribution, and not an expression in random variables. {_OWN_VARIABLE}")
    family = families.family_of(base)
    # A mixture's components are random variables too, but nameless ones.
    others = [each for each in ancestors(inputs) if each.owner and isinstance(each.owner.op, RandomVariable)]
    if any(family or each.name for each in others):
        raise InputError(f"The arguments of a prior must be numbers, and not other variables. {_OWN_VARIABLE}")
    _one_number(np.empty(evaluate([given.shape])[0]))
    # A truncated variable takes its generator, its size, its base's parameters and then its limits.
    parameters = inputs[2:] if base is not op else op.dist_params(given.owner) if family else []
    if family == "TruncatedNormal":
        return Prior(family, *map(_one_number, evaluate(parameters)))
    if family and family != "Interpolated" and (arguments := families.usual_form(family, parameters)):
        limits = map(_one_number, evaluate(parameters[-2:])) if base is not op else (-math.inf, math.inf)
        return truncated(Prior(family, **arguments), *limits)
    if given.ndim:
        _one_number(None)
    prior = object.__new__(Prior)
    prior._set(name, {}, Univariate(given))
    return prior
