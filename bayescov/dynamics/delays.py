"""Delays, as the chance of each lag in whole days."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, fields
from functools import cached_property, reduce
from typing import Any

import numpy as np

from bayescov.dynamics.densities import FAMILIES, WEIBULL_SPREADS, law_of
from bayescov.errors import InputError, is_number, unknown_name

_ROUNDINGS = ("censored", "nearest")
# The share of a continuous delay's tail that is left out, and the longest lag that is kept.
_TAIL = 1e-4
_LONGEST = 2000


@dataclass(frozen=True, repr=False)
class Delay:
    """The days from one event to another. ``a + b`` is one delay followed by an independent other.

    Parameters
    ----------
    mean, sd
        In days, on the natural scale, before ``shift``. They are filled in for a mass function or a sum.
        A prior in place of either has it estimated.
    family
        ``"gamma"``, ``"lognormal"`` or ``"weibull"``.
    mass
        In place of a mean and sd: the chance of a lag of 0, 1, 2, ... days, which must total 1.
    shift
        Days added to every lag. Negative lags are an error unless a sum makes up for them.
    rounding
        How a continuous delay becomes whole days. ``"censored"`` counts the midnights between the two
        events when the first falls at any time of day, which keeps the mean. ``"nearest"`` rounds.
    parts
        The delays that this one sums, as ``+`` records them.

    Examples
    --------
    >>> (Delay(mass=[0.5, 0.5]) + Delay(mass=[0.5, 0.5], shift=1)).pmf
    array([0.  , 0.25, 0.5 , 0.25])
    """

    mean: Any = None
    sd: Any = None
    _: KW_ONLY
    family: str = "gamma"
    mass: Sequence[float] | None = None
    shift: float = 0
    rounding: str = "censored"
    parts: Sequence["Delay"] | None = None

    def __post_init__(self) -> None:
        if str(self.family) not in FAMILIES:
            raise unknown_name("family of delay", self.family, FAMILIES)
        if self.rounding not in _ROUNDINGS:
            raise unknown_name("rounding", self.rounding, _ROUNDINGS)
        if not is_number(self.shift) or abs(self.shift) > _LONGEST:
            raise InputError(f"A delay's `shift` must be a number of days within {_LONGEST}, not {self.shift!r}.")
        if self.mass is None and self.parts is None:
            self._check_continuous()
            return
        if self.mass is not None and self.parts is not None:
            raise InputError("Give a delay `mass` or `parts`, not both.")
        if self.shift != round(self.shift):
            raise InputError(f"A mass function or a sum can be shifted by whole days only, not by {self.shift}.")
        if self.mass is not None:
            object.__setattr__(self, "mass", _checked_mass(self.mass))
        elif isinstance(self.parts, list | tuple) and self.parts and all(isinstance(p, Delay) for p in self.parts):
            object.__setattr__(self, "parts", tuple(self.parts))
        else:
            raise InputError(f"`parts` must be a list of delays, not {self.parts!r}. Add delays with +.")
        self._fill_moments()

    def _check_continuous(self) -> None:
        for name, value in (("mean", self.mean), ("sd", self.sd)):
            if not _is_prior(value) and not (is_number(value) and value > 0):
                raise InputError(
                    f"A delay's `{name}` must be a positive number of days, not {value!r}. "
                    "Write Delay(mean=5, sd=2), or Delay(mass=[1], shift=5) for exactly five days."
                )
        if is_uncertain(self) and (self.shift < 0 or self.rounding != "censored"):
            raise InputError("A delay with a prior takes no negative `shift`, and no `rounding`. Leave that out.")
        if self.family == "weibull" and not (is_uncertain(self) or is_number(self.sd / self.mean, *WEIBULL_SPREADS)):
            raise InputError(f"The sd of {self!r} must be from 0.005 to 30 times its mean. Choose another family.")
        if not is_uncertain(self) and not self._law(0).isf(_TAIL) <= _LONGEST:
            raise InputError(f"{self!r} reaches past {_LONGEST} days. Give its mean and sd in days.")

    def _fill_moments(self) -> None:
        if is_uncertain(self):
            return
        if self.parts is not None:
            mean = sum((part.mean or 0) + part.shift for part in self.parts)
            variance = sum((part.sd or 0) ** 2 for part in self.parts)
        else:
            mass = np.array(self.mass)
            mean = mass @ np.arange(len(mass))
            variance = mass @ (np.arange(len(mass)) - mean) ** 2
        for name, value in (("mean", float(mean)), ("sd", math.sqrt(variance))):
            given = getattr(self, name)
            if given is not None and not (is_number(given) and math.isclose(given, value, abs_tol=1e-9)):
                raise InputError(f"This delay's {name} is {value:g}, not {given!r}. Give a mean and sd, or a mass.")
            object.__setattr__(self, name, value)

    def __add__(self, other: "Delay") -> "Delay":
        if not isinstance(other, Delay):
            raise InputError(f"Only a Delay can be added to a Delay, not {other!r}. For fixed days, use `shift`.")
        return Delay(parts=[*self._terms, *other._terms])

    @property
    def _terms(self) -> Sequence["Delay"]:
        return self.parts if self.parts and not self.shift else [self]

    def __repr__(self) -> str:
        if self.parts and not self.shift:
            return " + ".join(map(repr, self.parts))
        filled = ("mean", "sd") if self.mass or self.parts else ()
        given = [each.name for each in fields(self) if getattr(self, each.name) != each.default]
        return f"Delay({', '.join(f'{name}={getattr(self, name)!r}' for name in given if name not in filled)})"

    @property
    def pmf(self) -> np.ndarray:
        """The chance of a lag of 0, 1, 2, ... days."""
        first, mass = self._signed
        if (early := mass[: max(-first, 0)].sum()) > 0:
            raise InputError(
                f"{self!r} puts {early:.3g} of its mass at negative lags, before the event that it follows. "
                "Use a larger `shift`."
            )
        return np.concatenate([np.zeros(max(first, 0)), mass[max(-first, 0) :]])

    @cached_property
    def _signed(self) -> tuple[int, np.ndarray]:
        """The first lag, which may be negative, and the chances from there on."""
        if is_uncertain(self):
            raise InputError(
                f"{self!r} has a prior, so it has no one mass function. Give numbers here. A prior serves in "
                "Observe(delay=...) and in Renewal(generation=...)."
            )
        if self.mass is not None:
            return round(self.shift), np.array(self.mass) / math.fsum(self.mass)
        if self.parts is not None:
            firsts, masses = zip(*(part._signed for part in self.parts), strict=True)
            return sum(firsts) + round(self.shift), reduce(np.convolve, masses)
        law, first = self._law(0), math.floor(self.shift)
        edges = np.arange(first - 1, math.ceil(law.isf(_TAIL) + self.shift) + 2) - self.shift
        if self.rounding == "nearest":
            mass = -np.diff(law.sf(edges[:-1] + 0.5))
        else:
            # A triangular weight about each day is the second difference of E[max(X - x, 0)].
            mass = np.maximum(np.diff(law.mean() * self._law(1).sf(edges) - edges * law.sf(edges), 2), 0.0)
        return first, mass / mass.sum()

    def _draw(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """Delays before any rounding."""
        if self.parts is not None:
            return self.shift + np.sum([part._draw(rng, count) for part in self.parts], axis=0)
        if self.mass is not None:
            return self.shift + rng.choice(len(self.mass), count, p=self._signed[1])
        return self.shift + self._law(0).rvs(count, random_state=rng)

    def _law(self, bias: int) -> Any:
        """The unshifted distribution, with its density weighted by the lag to the power ``bias``."""
        mean, sd = np.array([self.mean, self.sd], float)
        return law_of(self.family, mean, sd, bias)


def _is_prior(value: Any) -> bool:
    """Any of the ways to state one. The model that takes the delay reads it."""
    stated = isinstance(value, dict) or (isinstance(value, str) and "(" in value)
    return stated or any(hasattr(value, name) for name in ("family", "param_names", "owner"))


def is_uncertain(delay: Delay) -> bool:
    return any(map(is_uncertain, delay.parts or ())) or _is_prior(delay.mean) or _is_prior(delay.sd)


def _checked_mass(given: Any) -> tuple[float, ...]:
    mass = list(given) if isinstance(given, list | tuple) or np.ndim(given) == 1 else []
    if not 0 < len(mass) <= _LONGEST or not all(map(is_number, mass)):
        raise InputError(f"`mass` must list the chances of 0, 1, 2, ... days, at most {_LONGEST}, such as [0.2, 0.8].")
    if min(mass) < 0:
        raise InputError(f"`mass` is {min(mass):g} at lag {mass.index(min(mass))}. Chances cannot be negative.")
    if not math.isclose(total := math.fsum(mass), 1, abs_tol=1e-6):
        raise InputError(f"`mass` totals {total:.8g}, not 1. Divide it by its sum.")
    return tuple(map(float, mass))
