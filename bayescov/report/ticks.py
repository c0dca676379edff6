"""Ticks that are chosen as a plot is drawn, so that they suit its final size and limits."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib import dates as mdates
from matplotlib import rcParams
from matplotlib.font_manager import FontProperties
from matplotlib.ticker import Formatter, LogLocator, MaxNLocator

from bayescov.report.typeset.rounding import MINUS

_MOST_DATES = 9
# In type sizes, with the space beside them: "28 May", and "2020".
_DAY_LABEL, _MONTH_LABEL = 4.7, 3.5


class Numbers(Formatter):
    """One format for all the ticks of an axis: the same decimals and unit, or else powers of ten throughout."""

    def __init__(self, short: bool = False) -> None:
        self.short = short

    def __call__(self, x: float, pos: int | None = None) -> str:
        return f"{x:,.6g}"

    def format_ticks(self, values: Sequence[float]) -> list[str]:
        axis: Any = self.axis
        low, high = sorted(axis.get_view_interval())
        slack = 1e-9 * (high - low)
        shown = [value for value in values if low - slack <= value <= high + slack] or list(values)
        linear, largest = axis.get_scale() == "linear", max(map(abs, shown), default=0)
        unit, suffix = (1e6, "M") if self.short and linear and 1e6 <= largest < 1e12 else (1, "")
        sizes = [abs(value) for value in shown if abs(value) > slack * linear]
        if sizes and (largest >= 1e12 or (largest < 1e-4 if linear else min(sizes) < 1e-5)):
            digits = max(_decimals(size / 10 ** math.floor(math.log10(size) + 1e-9), 1e-6) for size in sizes)
            labels = [f"{value:.{digits}e}" if abs(value) > slack * linear else "0" for value in values]
        elif linear:
            decimals = max((_decimals(value / unit, 1e3 * slack / unit) for value in shown), default=0)
            labels = [f"{round(value / unit, decimals) + 0.0:,.{decimals}f}{suffix}" for value in values]
        else:
            labels = [f"{value + 0.0:,.{_decimals(value, 1e-6 * abs(value))}f}" for value in values]
        return [label.replace("-", MINUS) for label in labels]


def _decimals(value: float, tolerance: float) -> int:
    return next((places for places in range(12) if abs(round(value, places) - value) <= tolerance), 12)


class RoundLogarithms(LogLocator):
    """Powers of ten, with 2 and 5 between them if they are few, so that no minor tick needs a label."""

    def tick_values(self, vmin: float, vmax: float) -> Any:
        low, high = sorted((vmin, vmax))
        decades = math.log10(high / low) if low > 0 else math.inf
        if decades < 0.8:
            return MaxNLocator(5, steps=[1, 2, 5, 10]).tick_values(low, high)
        self.set_params(subs=(1, 2, 5) if decades < 2.5 else (1,))
        return super().tick_values(vmin, vmax)


class SpacedDates(mdates.DateLocator):
    """The finest round dates whose labels leave space between them."""

    def __call__(self) -> Any:
        axis: Any = self.axis
        low, high = sorted(axis.get_view_interval())
        size = axis.majorTicks[0].label1.get_size() if axis.majorTicks else rcParams["xtick.labelsize"]
        across = axis.axes.bbox.width / axis.axes.figure.dpi * 72 / FontProperties(size=size).get_size_in_points()
        days = np.arange(math.ceil(low), math.floor(high) + 1)
        dates = np.datetime64(mdates.get_epoch(), "D") + days
        for chosen, label in _choices(dates):
            ticks = days[chosen]
            if len(ticks) <= _MOST_DATES and (np.diff(ticks) * across >= label * (high - low)).all():
                break
        return ticks if len(ticks) or not len(days) else days[[len(days) // 2]]


def _choices(dates: np.ndarray) -> Iterator[tuple[np.ndarray, float]]:
    months = dates.astype("datetime64[M]")
    day, month = (dates - months).astype(int) + 1, months.astype(int) + 1970 * 12
    for step in (1, 2, 4):
        yield np.arange(len(dates)) % step == 0, _DAY_LABEL
    for days in ((1, 8, 15, 22), (1, 15)):
        yield np.isin(day, days), _DAY_LABEL
    for step in (1, 2, 3, 4, 6, *(12 * years for years in (1, 2, 5, 10, 20, 50, 100, 1000))):
        yield (day == 1) & (month % step == 0), _MONTH_LABEL
