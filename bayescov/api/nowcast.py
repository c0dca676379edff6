"""The nowcast that users hold."""

from collections.abc import Sequence

import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from bayescov.posterior.forecasts.forecast import Forecast
from bayescov.posterior.forecasts.nowcast import FinalCounts
from bayescov.report.nowcast import nowcast_summary, nowcast_table, plot_nowcast
from bayescov.report.typeset.table import Table


class Nowcast:
    """What the counts of recent dates will come to, once all their reports are in."""

    def __init__(self, final: FinalCounts) -> None:
        self._final = final

    @property
    def draws(self) -> xr.Dataset:
        """By chain, draw and date: ``new`` and ``cumulative``, or ``level`` for a prevalence.

        The dates of a draw belong together, so they can be summed, as for a total over seven days.
        """
        return self._final.draws

    @property
    def reported(self) -> pd.Series:
        """The counts so far."""
        return self._final.reported.copy()

    @property
    def dates(self) -> pd.DatetimeIndex:
        return pd.DatetimeIndex(self._final.reported.index)

    @property
    def spacing(self) -> int:
        """The days that a count usually covers, up to its date."""
        return self._final.selection.first.cases.spacing

    def quantiles(
        self, levels: Sequence[float] = (0.025, 0.25, 0.5, 0.75, 0.975), of: str | None = None
    ) -> pd.DataFrame:
        """A row for each date and a column for each level, of ``"new"`` (the default) or ``"cumulative"``."""
        return Forecast(self.draws, self.spacing, 0.0).quantiles(levels, of)

    def summary(self, prob: float = 0.95, kind: str = "central") -> pd.DataFrame:
        """By date: the count so far, and the median and interval of each quantity."""
        return nowcast_summary(self._final, prob, kind)

    def table(self, prob: float = 0.95, kind: str = "central", *, digits: int | None = None) -> Table:
        """The counts so far beside the final ones, as a table for a report. ``digits`` is as in `Fit.table`."""
        return nowcast_table(self._final, prob, kind, digits)

    def plot(self, *, prob: float = 0.95, ax: Axes | None = None) -> Axes:
        """The counts so far, with bands of 50% and of ``prob`` for the final ones."""
        return plot_nowcast(self._final, prob, ax)

    def __repr__(self) -> str:
        return self.summary().round().to_string(float_format="{:,.0f}".format)

    def _repr_html_(self) -> str:
        return self.summary().to_html(float_format="{:,.0f}".format, border=0, max_rows=60)
