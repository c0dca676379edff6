"""What both of Worden's methods simulate: R between change dates, and the course of a case."""

import datetime
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayescov.core.context import Context
from bayescov.dynamics import arrays
from bayescov.dynamics.arrays import Array
from bayescov.dynamics.branching_course import Course


@dataclass(frozen=True)
class Process:
    """The settings that both methods share.

    ``overdispersions`` maps the name of each negative-binomial series' coefficient of variation to the name of its
    square, which is the parameter that is sampled.
    """

    change_dates: Sequence[datetime.date]
    course: Course
    overdispersions: dict[str, str]

    @property
    def periods(self) -> dict[str, str]:
        """The name of each R, and when it holds."""
        starts = [f"from {date}" for date in self.change_dates]
        whens = [f"before {self.change_dates[0]}" if starts else "throughout", *starts]
        return {f"R{number}": when for number, when in enumerate(whens, 1)}

    def period_of(self, dates: pd.DatetimeIndex) -> np.ndarray:
        return np.searchsorted(np.array(self.change_dates, "datetime64[D]"), dates.to_numpy("datetime64[D]"), "right")

    def reproduction(self, context: Context) -> Array:
        levels = arrays.join([arrays.one_day(context.constant(name)) for name in self.periods])
        daily = levels[context.index("period", self.period_of(context.dates))]
        inflation = context.define("inflation", 1.0)
        return context.define("R_t", daily if isinstance(inflation, float) else daily * inflation)
