"""The scale on which a value with limits is free: for rates that move, regions that differ, and priors' checks."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from bayescov.dynamics import arrays
from bayescov.dynamics.arrays import Array


@dataclass(frozen=True)
class Link:
    """The log beside one limit, the logit between two, and else the value. ``high`` may differ by draw."""

    low: float
    high: Array

    @classmethod
    def spanning(cls, limits: Iterable[tuple[float, float]]) -> "Link":
        """The one that holds them all. With no limits given, that of a positive number."""
        lows, highs = zip(*[*limits] or [(0.0, math.inf)], strict=True)
        return cls(min(lows), max(highs))

    @property
    def _has_low(self) -> bool:
        return math.isfinite(self.low)

    @property
    def _has_high(self) -> bool:
        return bool(np.all(np.isfinite(self.high)))

    @property
    def name(self) -> str:
        return ("linear", "log", "logit")[self._has_low + self._has_high]

    @property
    def _is_plain(self) -> bool:
        """Whether its name says all."""
        return (self.low, self.high) in ((-math.inf, math.inf), (0, math.inf), (0, 1))

    def __str__(self) -> str:
        return f"{self.name} scale" + f", within {self.low:.4g} to {self.high:.4g}" * (not self._is_plain)

    def of(self, name: str) -> str:
        """A quantity on this scale, in words: ``log beta``."""
        if self._is_plain:
            return name if self.name == "linear" else f"{self.name} {name}"
        return f"log({self.multiplied(name)})"

    def multiplied(self, name: str) -> str:
        """What a factor multiplies, when its log is added to a quantity on this scale."""
        above = name if self.low == 0 else f"{name} {'-' if self.low > 0 else '+'} {abs(self.low):.4g}"
        if not self._has_high:
            return above if self._has_low else f"exp({name})"
        numerator = "1" if not self._has_low else name if self.low == 0 else f"({above})"
        return f"{numerator} / ({self.high:.4g} - {name})"

    def there(self, value: Array) -> Array:
        if self.name == "linear":
            return value
        above = arrays.log(value - self.low) if self._has_low else 0.0
        return above - (arrays.log(self.high - value) if self._has_high else 0.0)

    def back(self, linked: Array) -> Array:
        if self.name == "logit":
            return self.low + (self.high - self.low) * arrays.logistic(linked)
        if self.name == "log":
            return self.low + arrays.exp(linked) if self._has_low else self.high - arrays.exp(-linked)
        return linked

    def shifted(self, value: Array, shift: Array) -> Array:
        """``back(there(value) + shift)``, without a logarithm of the value, which may lie on a limit."""
        if not self._has_high:
            return self.low + (value - self.low) * arrays.exp(shift) if self._has_low else value + shift
        if not self._has_low:
            return self.high - (self.high - value) * arrays.exp(-shift)
        above, below = (value - self.low) * arrays.logistic(shift), (self.high - value) * arrays.logistic(-shift)
        return self.low + (self.high - self.low) * above / (above + below)
