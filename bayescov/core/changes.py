"""A change to a parameter or an initial state: the unit that scenarios are made of."""

import datetime
from dataclasses import KW_ONLY, dataclass
from numbers import Integral
from typing import cast

import numpy as np

from bayescov.cases.dates import Day, parse_day
from bayescov.dynamics import formulas
from bayescov.errors import InputError, is_number


def as_date(value: Day, argument: str) -> datetime.date:
    return cast(datetime.date, parse_day(value, argument).date())


@dataclass(frozen=True)
class Change:
    """Set or scale a parameter, a rate or the initial value of a state.

    Parameters
    ----------
    name
        What changes. With groups, a plain name changes in each, and ``"beta[0-14]"`` in one.
    to
        Its new value: a number, or a formula in the unchanged parameters such as ``"alpha0 * (1 - eta)"``.
        For a state the formula may use the unchanged initial states too.
    scale
        Or a factor on it.
    start
        The change acts from the count of this date on, so it first shows in the next day's count.
        Without a date it holds throughout, and initial values that depend on it follow.
    days
        For how long. By default, for good.

    Examples
    --------
    >>> reopening = Change("alpha", to="alpha0", start="2020-06-01", days=7)
    """

    name: str
    _: KW_ONLY
    to: float | str | None = None
    scale: float | None = None
    start: Day | None = None
    days: int | None = None

    def __post_init__(self) -> None:
        if (self.to is None) == (self.scale is None):
            raise InputError(f"A change of {self.name!r} needs either `to` or `scale`, and not both.")
        if self.to is not None:
            if formulas.parse(self.to).has(formulas.contacts):
                raise InputError("A change cannot use contacts(...). Change the factor `contacts` instead.")
        elif not is_number(self.scale, 0):
            raise InputError(f"`scale` must be a finite number of at least 0, not {self.scale!r}.")
        if self.start is not None:
            object.__setattr__(self, "start", as_date(self.start, "start"))
        if self.days is not None and not (self.start and isinstance(self.days, Integral) and self.days > 0):
            raise InputError("`days` must be a positive whole number, and needs a `start`.")

    def _check_bounds(self, values: np.ndarray, bounds: tuple[float, float]) -> None:
        """Refuse the values that this change gives, if any lies outside the bounds."""
        low, high = bounds
        outside = values[(values < low) | (values > high) | np.isinf(values)]
        if outside.size:
            raise InputError(
                f"The change {self} takes {self.name} to {outside[0]:.4g}, but it lies between {low:g} and {high:g}. "
                'Make the change smaller, or cap it with a formula such as to="min(1, 2 * x)".'
            )

    def __str__(self) -> str:
        value = self.to if isinstance(self.to, str) else f"{self.scale if self.to is None else self.to:.6g}"
        start = f" from {self.start}" if self.start else ""
        length = f" for {self.days} day{'s' * (self.days != 1)}" if self.days else ""
        return f"{self.name} {'times' if self.to is None else '='} {value}{start}{length}"
