"""What a model declares about each parameter, and what that becomes once the data are known."""

import math
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import sympy

from bayescov.cases import population_of
from bayescov.core.data import Data
from bayescov.core.link import Link
from bayescov.core.priors import Prior, as_prior, log_density, mass_between, quantile, truncated
from bayescov.dynamics.signs import must_be_positive
from bayescov.errors import InputError, is_number, unknown_name

REAL, POSITIVE, SHARE = (-math.inf, math.inf), (0.0, math.inf), (0.0, 1.0)


@dataclass(frozen=True)
class FromData:
    """A prior, or a fixed value, that is set from the data. ``text`` says how."""

    text: str
    compute: Callable[[Data], Any]
    fixed: bool = False


@dataclass(frozen=True)
class FromDates(FromData):
    """A fixed value that needs only the timeline, so that it is known without data too."""

    compute: Callable[[Any], float]
    fixed: bool = True


@dataclass(frozen=True)
class AsReported(FromData):
    """The count of cases so far, which a model divides by the fraction that is reported."""

    fixed: bool = True


@dataclass(frozen=True)
class Parameter:
    """``setting`` is a prior or a fixed value.

    ``start`` gives a first guess where the middle of a uniform prior would be a poor one. ``at_most``
    names an earlier parameter at which, ``at_most_times`` over, its prior is cut off. ``floor`` and ``ceiling``
    are bounds from the data. ``size`` makes it a vector, which tables leave out. Such a vector is
    ``latent`` if it is the epidemic's own luck, and a ``seed`` if it picks a random simulation. ``share_kept`` is
    what the bounds have left of the prior's mass. One that is ``common`` has one value in all regions of a joint fit.
    """

    name: str
    description: str
    setting: Prior | float | FromData
    bounds: tuple[float, float] = POSITIVE
    start: Callable[[Data], Any] | None = None
    size: Callable[[Data], int] | None = None
    at_most: str | None = None
    at_most_times: Callable[[Data], float] = lambda data: 1.0
    ceiling: Callable[[Data], float] | None = None
    latent: bool = False
    seed: bool = False
    share_kept: float = 1.0
    common: bool = False
    floor: Callable[[Data], float] | None = None

    @property
    def is_fixed(self) -> bool:
        return self.setting.fixed if isinstance(self.setting, FromData) else not isinstance(self.setting, Prior)

    @property
    def limits(self) -> tuple[float, float]:
        """Its bounds, narrowed to those of its prior if that is known without data."""
        (low, high), prior = self.bounds, self.setting
        return (max(low, prior.lower), min(high, prior.upper)) if isinstance(prior, Prior) else (low, high)

    def set_to(self, setting: Prior | float, upper: float = math.inf) -> "Parameter":
        low, high = self.bounds[0], min(self.bounds[1], upper)
        allowed = f"{self.name} lies between {low:g} and {high:g}"
        if isinstance(setting, Prior):
            if not (share := mass_between(setting, low, high)) > 1e-3:
                raise InputError(f"The prior {setting:.4g} is impossible: {allowed}. Move it there.")
            share *= self.share_kept if setting is self.setting else 1
            return replace(self, setting=truncated(setting, low, high), share_kept=share)
        if not is_number(setting):
            raise InputError(f"{self.name} must be fixed at a finite number, not {setting!r}. Priors go in `priors`.")
        if not low <= setting <= high:
            raise InputError(f"{self.name} cannot be fixed at {setting:g}: {allowed}.")
        if self.size is not None:
            raise InputError(f"{self.name} is a vector of latent values, and cannot be fixed.")
        return replace(self, setting=float(setting))


def customised(
    declared: Iterable[Parameter], priors: Mapping[str, Any], fixed: Mapping[str, float]
) -> dict[str, Parameter]:
    """The declared parameters, with the user's priors and fixed values in place of the defaults."""
    parameters: dict[str, Parameter] = {}
    for parameter in declared:
        if parameters.setdefault(parameter.name, parameter) is not parameter:
            raise InputError(f"The model has two parameters named {parameter.name!r}. Rename one of them.")
    if both := sorted(set(priors) & set(fixed)):
        raise InputError(f"{', '.join(both)} cannot both have a prior and be fixed. Remove one of the two.")
    for name, setting in {**priors, **fixed}.items():
        if name not in parameters:
            raise unknown_name("parameter", name, parameters)
        parameters[name] = parameters[name].set_to(as_prior(setting) if name in priors else setting)
    return parameters


def bounds_of(name: str, setting: Any, amounts: Iterable[sympy.Expr]) -> tuple[float, float]:
    """For a user's own parameter. ``amounts`` are the flows and initial counts, which cannot be negative.

    A negative value or lower limit is taken at its word. A prior with no lower limit keeps its whole range if it can.
    """
    lowest = setting.lower if isinstance(setting, Prior) else setting
    if isinstance(setting, Prior) and lowest == -math.inf:
        return POSITIVE if must_be_positive(name, amounts) else REAL
    return REAL if is_number(lowest) and lowest < 0 else POSITIVE


def population(given: float | None) -> Parameter:
    """The parameter N: as given, or else as the data know it."""
    if given is None:
        return Parameter("N", "population", FromData("from the data", population_in, fixed=True))
    if not is_number(given, 1):
        raise InputError(f"`population` must be a number of people, at least 1, not {given!r}.")
    return Parameter("N", "population", float(given))


def first_count() -> Parameter:
    return Parameter("C0", "confirmed by the first day", AsReported("as reported", lambda data: data.first_total))


def population_in(data: Data) -> float:
    region = data.cases.region
    # Georgia is a country too, so the name alone does not settle it.
    known = data.cases.population or (population_of(region) if region and region != "Georgia" else None)
    if known is None:
        raise InputError(
            "The data do not give the population. Pass population=... to the model "
            "(--set population=... on the command line)."
        )
    return float(known)


@dataclass(frozen=True)
class Unknown:
    """A parameter to estimate. ``start`` has its shape."""

    name: str
    prior: Prior
    start: np.ndarray
    at_most: str | None
    at_most_times: float
    share_kept: float

    def upper(self, values: Mapping[str, Any]) -> Any:
        return np.minimum(self.prior.upper, self.at_most_times * values[self.at_most] if self.at_most else math.inf)

    def draw(self, rng: np.random.Generator, count: int, values: Mapping[str, Any]) -> np.ndarray:
        return quantile(self.prior, rng.uniform(size=(*self.start.shape, count)), self.upper(values))

    def log_prior(self, values: Mapping[str, Any]) -> np.ndarray:
        return log_density(self.prior, values[self.name], self.upper(values))

    def unconstrain(self, values: Mapping[str, Any]) -> np.ndarray:
        return np.asarray(Link(self.prior.lower, self.upper(values)).there(values[self.name]))


def fixed_value(parameter: Parameter, data: Data | None, dates: Any = None) -> float:
    setting = parameter.setting
    if not isinstance(setting, FromData):
        return float(setting)  # type: ignore[arg-type]
    if isinstance(setting, FromDates):
        return float(setting.compute(dates if data is None else data.dates))
    if data is None:
        raise InputError(f"{parameter.name} ({parameter.description}) comes from the data. Without data, fix it.")
    return float(setting.compute(data))


class Resolved(NamedTuple):
    fixed: Mapping[str, float]
    unknowns: Mapping[str, Unknown]


def resolve(parameters: Mapping[str, Parameter], data: Data, given: Collection[str] = ()) -> Resolved:
    """Those that are ``given`` are left out."""
    parameters = {name: each for name, each in parameters.items() if name not in given}
    fixed = {name: fixed_value(each, data) for name, each in parameters.items() if each.is_fixed}
    unknowns: dict[str, Unknown] = {}
    for name, each in parameters.items():
        times = each.at_most_times(data)
        upper = min(each.ceiling(data) if each.ceiling else math.inf, times * fixed.get(each.at_most or "", math.inf))
        if name in fixed:
            each.set_to(fixed[name], upper)
            continue
        below = [
            fixed[other.name] / other.at_most_times(data)
            for other in parameters.values()
            if other.is_fixed and other.at_most == name
        ]
        each = replace(
            each, bounds=(max([each.bounds[0], *below, *([each.floor(data)] if each.floor else [])]), each.bounds[1])
        )
        setting = each.setting.compute(data) if isinstance(each.setting, FromData) else each.setting
        each = each.set_to(setting, upper)
        prior = as_prior(each.setting)
        at_most = each.at_most if each.at_most in (*unknowns, *given) else None
        limit = times * unknowns[at_most].start if at_most in unknowns else math.inf
        start = quantile(prior, 0.5, limit)
        if each.start and prior.family == "Uniform":
            start = np.clip(each.start(data), quantile(prior, 1e-12), quantile(prior, 0.95, limit))
        shape = (each.size(data),) if each.size else ()
        unknowns[name] = Unknown(name, prior, np.broadcast_to(start, shape), at_most, times, each.share_kept)
    return Resolved(fixed, unknowns)
