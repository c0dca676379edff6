"""Plots of forecasts of weekly totals, and of how well many of them covered the truth."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from bayescov.posterior.summary import interval_name
from bayescov.report import style

COVERAGE_SIZE = (5.5, 4.5)
WEEKS_SHOWN = 26


def plot_weekly(
    past: pd.Series,
    dates: pd.DatetimeIndex,
    draws: np.ndarray,
    title: str,
    prob: float,
    ax: Axes | None,
    legend: bool = True,
    unit: str | None = None,
) -> Axes:
    """The last half year of ``past``, and then a row of ``draws`` for each of ``dates``.

    ``unit`` says what the values are, if they are no counts.
    """
    interval_name(prob, "central")
    ax, probs = style.axes_or_new(ax), sorted({0.5, prob})
    shown = past[past.index > dates[0] - pd.Timedelta(weeks=WEEKS_SHOWN + 1)].dropna()
    ax.plot(shown.index, shown.to_numpy(), "o", color="black", markersize=3, label="reported")
    style.band(ax, dates, draws, probs, "forecast", style.line_style(1))
    ax.set_ylim(bottom=min(0, shown.min()) if len(shown) else 0, auto=None)
    style.date_axis(ax)
    bands = f"median, {' and '.join(f'{100 * each:g}%' for each in probs)} bands"
    return style.finish(ax, title, f"weekly {unit}" if unit else "count per week", bands if legend else None)


def plot_coverage(coverage: pd.DataFrame, ax: Axes | None) -> Axes:
    """``coverage`` has a row for each central interval, by its probability, and a column for each curve."""
    ax = style.axes_or_new(ax, COVERAGE_SIZE)
    ax.plot([0, 100], [0, 100], color="0.6", linewidth=0.8)
    for position, (label, shares) in enumerate(coverage.items()):
        look: dict[str, Any] = style.line_style(position) | {
            "marker": "o",
            "markersize": 3,
            "label": style.plain(str(label)),
        }
        ax.plot(100 * coverage.index, 100 * shares, **look)
    ax.set(xlim=(0, 100), ylim=(0, 101), xlabel="probability of the central interval, %")
    return style.finish(ax, "Coverage: below the diagonal, intervals are too narrow", "targets inside it, %", "")
