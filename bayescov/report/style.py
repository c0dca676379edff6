"""What all plots share. Nothing here changes Matplotlib's settings, so the user's style applies."""

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import dates as mdates
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter

from bayescov.errors import InputError
from bayescov.inference.results.summary import describe
from bayescov.report.typeset.symbols import Symbol

# Okabe and Ito's colours, for colour blindness. Each has its own dashes too, for greyscale.
BLUE, ORANGE = "#0072B2", "#D55E00"
_COLOURS = (BLUE, ORANGE, "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_DASHES = ("-", "--", "-.", ":", (0, (7, 2)), (0, (3, 1, 1, 1, 1, 1)))
SIZE = (7.5, 4.0)


def line_style(position: int) -> dict[str, Any]:
    return {"color": _COLOURS[position % len(_COLOURS)], "linestyle": _DASHES[position % len(_DASHES)]}


def axes_or_new(ax: Axes | None, size: tuple[float, float] = SIZE) -> Axes:
    if ax is None:
        from matplotlib import pyplot

        return pyplot.subplots(figsize=size, layout="constrained")[1]
    if not isinstance(ax, Axes):
        raise InputError(f"`ax` must be one Matplotlib Axes, not {type(ax).__name__}.")
    return ax


def plain(text: str, width: int = 80) -> str:
    """Text that Matplotlib will neither read as mathematics nor, for its underscore, leave out of a legend."""
    return (" " * text.startswith("_") + textwrap.fill(text, width)).replace("$", r"\$")


def symbol(name: str) -> str:
    return plain(name) if name.endswith("_last") else Symbol(name).math or plain(name)


def band(
    ax: Axes,
    dates: pd.DatetimeIndex,
    draws: np.ndarray,
    probs: Sequence[float],
    label: str,
    style: dict[str, Any],
) -> None:
    """The median of each row of draws, and a central band for each probability."""
    for prob in probs:
        summary = describe(draws, dates, prob)
        if draws.shape[-1] > 1:
            ax.fill_between(dates, summary["lower"], summary["upper"], color=style["color"], alpha=0.18, linewidth=0)
    ax.plot(dates, summary["median"], label=label, marker="_" if len(dates) == 1 else None, **style)


def date_axis(ax: Axes) -> None:
    locator = mdates.AutoDateLocator(minticks=3, maxticks=8)
    ax.xaxis.set_major_locator(locator)
    formats, zeros = ["%Y", "%b", "%d %b", *["%H:%M"] * 3], ["", "%Y", *["%d %b"] * 4]
    ax.xaxis.set_major_formatter(
        mdates.ConciseDateFormatter(locator, formats=formats, zero_formats=zeros, offset_formats=["", *["%Y"] * 5])
    )
    ax.margins(x=0.01)


def finish(ax: Axes, title: str, ylabel: str, legend: str | None = None) -> Axes:
    """``legend`` is its title, which says what the bands are. None draws no legend."""
    ax.set_title(plain(title), loc="left", fontsize="medium")
    ax.set_ylabel(plain(ylabel, 42))
    ax.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{round(value, 12) + 0.0:,.10g}"))
    ax.spines[["top", "right"]].set_visible(False)
    if legend is not None:
        ax.legend(title=legend or None, frameon=False, fontsize="small", title_fontsize="small", alignment="left")
        _make_room_for_legend(ax)
    return ax


def _make_room_for_legend(ax: Any) -> None:
    """Matplotlib puts a legend where it covers least. If it would cover something in every corner, raise the top."""
    ax.get_ylim()  # settles the limits
    drawn = [line.get_transform().transform(line.get_xydata()) for line in ax.lines]
    drawn += [band.get_transform().transform(path.vertices) for band in ax.collections for path in band.get_paths()]
    drawn += [patch.get_verts() for patch in ax.patches]
    if not drawn:
        return
    x, y = ax.transAxes.inverted().transform(np.concatenate(drawn)).T
    # As shares of the axes, with a margin, since the layout may still shrink them.
    width, height = 1.15 * ax.get_legend().get_window_extent().size / ax.get_window_extent().size + 0.03
    sides = [y[near & np.isfinite(y)] for near in (x < width, x > 1 - width)]
    if any(not len(side) or side.max() < 1 - height or side.min() > height for side in sides):
        return
    if height > 0.6:
        # So much room would flatten the curves.
        ax.get_legend().set(loc="center left", bbox_to_anchor=(1, 0.5))
        return
    top = min(side.max() for side in sides) / (1 - height)
    ax.set_ylim(top=(ax.transAxes + ax.transData.inverted()).transform((0, top))[1], auto=None)
