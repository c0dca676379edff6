"""A rate that changes on given dates."""

from collections.abc import Iterable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from bayescov.cases.dates import Day
from bayescov.core.changes import as_date
from bayescov.core.context import Context
from bayescov.core.link import Link
from bayescov.core.moving.movement import Movement, require_number
from bayescov.core.parameters import REAL, Parameter
from bayescov.core.priors import Prior
from bayescov.dynamics import arrays
from bayescov.dynamics.arrays import Array
from bayescov.errors import InputError


@dataclass(frozen=True)
class ChangePoints(Movement):
    """A rate that changes on given dates, each time by an estimated factor, and holds in between.

    For the rate ``beta`` the factors are ``beta_factor1``, ``beta_factor2``, ... They multiply the
    odds of a rate that has an upper limit.

    Parameters
    ----------
    dates
        Each change acts from the count of its date on, so it first shows in the next day's count.
    date_sd
        Above 0, each date is estimated, with a normal prior of this many days about the one given.
        ``beta_lag1`` is then the days by which the first change comes later.

    Examples
    --------
    >>> lockdown_and_release = ChangePoints(["2020-03-23", "2020-06-01"])
    """

    dates: Sequence[Day]
    _: KW_ONLY
    date_sd: float = 0.0

    def __post_init__(self) -> None:
        given: Any = (
            self.dates if isinstance(self.dates, Iterable) and not isinstance(self.dates, str) else [self.dates]
        )
        dates = tuple(as_date(date, "dates") for date in given)
        if not dates or list(dates) != sorted(set(dates)):
            raise InputError("ChangePoints needs one or more `dates`, in order and each once.")
        require_number("date_sd", self.date_sd, "a number of days, at least 0", 0)
        object.__setattr__(self, "dates", dates)

    def parameters(self, rate: str) -> list[Parameter]:
        parameters = []
        for number, date in enumerate(self.dates, 1):
            factor = Prior("LogNormal", 0, 0.75)
            parameters.append(Parameter(f"{rate}_factor{number}", f"factor on {rate} from {date}", factor))
            if self.date_sd:
                lag = Prior("Normal", 0, self.date_sd)
                parameters.append(Parameter(f"{rate}_lag{number}", f"days from {date} to that change", lag, REAL))
        return parameters

    def meanings(self, rate: str, link: Link) -> dict[str, str]:
        return {
            f"{rate}_factor{number}": f"factor on {link.multiplied(rate)} from {date}"
            for number, date in enumerate(self.dates, 1)
        }

    def move(self, context: Context, rate: str, value: Array) -> Array:
        if context.has_data and context.day_of(self.dates[0]) <= 0:
            raise InputError(
                f"The change of {rate} on {self.dates[0]} is not after the model's first day, "
                f"{context.dates[0].date()}, so no data come before it. Leave it out, or start the series earlier."
            )
        shift = 0.0
        for number, date in enumerate(self.dates, 1):
            since = np.arange(len(context.dates)) - context.day_of(date)
            if self.date_sd:
                # A smooth step, since NUTS needs a gradient in the date.
                middays = context.known(f"{rate}_since{number}", since + 0.5)
                done = arrays.logistic(2 * (middays - context.constant(f"{rate}_lag{number}")))
            else:
                done = context.known(f"{rate}_changed{number}", since >= 0)
            shift = shift + done * arrays.log(context.constant(f"{rate}_factor{number}"))
        return context.outline.link_of(rate).shifted(value, shift)
