"""What any moving rate is, and several at once. See docs/varying-rates.md."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import pandas as pd

from bayescov.core.context import Context
from bayescov.core.data import Data
from bayescov.core.link import Link
from bayescov.core.parameters import Parameter
from bayescov.dynamics.arrays import Array
from bayescov.errors import InputError, is_number


class Movement(ABC):
    """How a rate moves with time. The rest of the package knows a movement by these members, never by its class."""

    # Whether it acts after the others on the same rate, so that a walk's pull does not undo it.
    acts_last: ClassVar[bool] = False

    @abstractmethod
    def parameters(self, rate: str) -> list[Parameter]:
        """Those that it adds to the model."""

    @abstractmethod
    def move(self, context: Context, rate: str, value: Array) -> Array:
        """The rate on each day, from the value that it would otherwise have."""

    def meanings(self, rate: str, link: Link) -> dict[str, str]:
        """Of the parameters whose meaning depends on the rate's scale, which is known only with its prior."""
        return {}

    def check(self, data: Data) -> None:  # noqa: B027
        """Refuse data that it cannot serve."""

    def columns(self) -> list[pd.Series]:
        """The known daily series that it follows, each with its name."""
        return []

    def known_until(self, day: pd.Timestamp) -> Self:
        """Without anything that was not known on this day."""
        return self

    def spanning(self, first: pd.Timestamp, last: pd.Timestamp) -> Self:
        """For a joint fit whose regions together cover these days."""
        return self


@dataclass(frozen=True)
class _Combined(Movement):
    movements: Sequence[Movement]

    def parameters(self, rate: str) -> list[Parameter]:
        return [parameter for each in self.movements for parameter in each.parameters(rate)]

    def meanings(self, rate: str, link: Link) -> dict[str, str]:
        return {name: text for each in self.movements for name, text in each.meanings(rate, link).items()}

    def check(self, data: Data) -> None:
        for each in self.movements:
            each.check(data)

    def columns(self) -> list[pd.Series]:
        return [column for each in self.movements for column in each.columns()]

    def move(self, context: Context, rate: str, value: Array) -> Array:
        for each in sorted(self.movements, key=lambda each: each.acts_last):
            value = each.move(context, rate, value)
        return value


def as_movement(rate: str, given: Any) -> Movement:
    listed: list[Movement] = list(given) if isinstance(given, list | tuple) else [given]
    if not listed or not all(isinstance(each, Movement) for each in listed):
        raise InputError(
            f"varying[{rate!r}] must be a RandomWalk, DampedTrend or ChangePoints, or Covariates, or a list of those."
        )
    return listed[0] if len(listed) == 1 else _Combined(tuple(listed))


def with_each(varying: Mapping[str, Any], change: Callable[[Movement], Movement]) -> dict[str, Any]:
    """A model's ``varying``, with a change made to every movement in it."""
    return {rate: list(map(change, each)) if isinstance(each, list) else change(each) for rate, each in varying.items()}


def columns_in(movements: Iterable[Movement]) -> dict[str, pd.Series]:
    """Each covariate by name. Several rates may share one."""
    found: dict[str, pd.Series] = {}
    for column in (column for each in movements for column in each.columns()):
        if not found.setdefault(str(column.name), column).equals(column):
            raise InputError(f"Two covariates are called {column.name!r}, and their values differ. Rename one.")
    return found


def require_number(name: str, value: Any, what: str, low: float, high: float = math.inf) -> None:
    if not is_number(value, low, high):
        raise InputError(f"`{name}` must be {what}, not {value!r}.")
