"""Small multiples: a panel for each region of a pooled fit, or for each group of a series."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayescov.cases import groups_of
from bayescov.errors import InputError
from bayescov.posterior.checks.diagnostics import diagnose
from bayescov.posterior.forecasts.forecast import Forecast
from bayescov.posterior.posterior import Posterior
from bayescov.posterior.views.regions import each_region
from bayescov.report import fit_plots, style

# In inches: a panel's height, and the space above the first row.
_ROW, _TOP = 1.55, 0.85


def _multiples(
    posterior: Posterior, draw: Callable[[str, Posterior, Axes], Any], axes: Any, new_figure: Callable[..., Figure],
    groups: Sequence[str] = (),
) -> np.ndarray:  # fmt: skip
    regions, own = dict.fromkeys(groups, posterior) or each_region(posterior), axes is None
    if own:
        columns = 2 if len(regions) in (2, 4) else 3 if len(regions) < 13 else 4
        rows = math.ceil(len(regions) / columns)
        height = _TOP + 0.1 + _ROW * rows * (1.3 if columns == 2 else 1)
        # Fixed margins, since working out the layout of 50 panels would take most of the time.
        margins = {"left": 0.1, "right": 0.98, "top": 1 - _TOP / height, "bottom": 0.35 / height}
        figure = new_figure(figsize=(style.SIZE[0], height))
        grid = figure.add_gridspec(rows, columns, hspace=0.6, wspace=0.12 * columns, **margins)
        axes = [figure.add_subplot(grid[at]) for at in range(len(regions))]
    axes = np.ravel(axes)
    if len(axes) < len(regions):
        panels = f"{len(regions)} {'groups' if groups else 'regions'}"
        raise InputError(f"`ax` needs one Axes for each of the {panels}, and has {len(axes)}.")
    for (name, region), ax in zip(regions.items(), axes, strict=False):
        draw(name, region, ax)
        unit = ax.get_ylabel().replace("\n", " ")
        ax.set_title(style.plain(name, 30), loc="left", fontsize="small")
        ax.set_ylabel("" if own else unit)
        ax.tick_params(labelsize="x-small")
        ax.xaxis.get_offset_text().set_fontsize("xx-small")
    if own:
        failed = " The fit FAILED its diagnostics." * (not diagnose(posterior).ok)
        title = f"{style.plain(posterior.model_title)}: {unit}.{failed}"
        figure.suptitle(title, x=0.02, y=1 - 0.08 / height, ha="left", fontsize="medium")
        labelled = {label: handle for ax in axes for handle, label in zip(*ax.get_legend_handles_labels(), strict=True)}
        place: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (0.01, 1 - 0.27 / height), "ncols": 5}
        figure.legend(labelled.values(), labelled, frameon=False, fontsize="x-small", **place)
    return axes


def plot_fits(
    posterior: Posterior, days: int, series: str | None, cumulative: bool | None, prob: float, axes: Any,
    new_figure: Callable[..., Figure], forecasts: Mapping[str, Forecast] | None = None,
) -> np.ndarray:  # fmt: skip
    """``forecasts`` are those to draw, if they are made already."""
    if groups := groups_of(next(iter(posterior.parts.values())).data.series, series):
        raise InputError(
            f"The counts are by region and by group. Choose a group, as in series={next(iter(groups.values()))!r}, "
            f"or a region, as in fit.region({next(iter(posterior.regions))!r}).plot()."
        )

    def draw(name: str, region: Posterior, ax: Axes) -> None:
        fit_plots.plot_fit(region, days, series, cumulative, prob, ax, False, (forecasts or {}).get(name))

    return _multiples(posterior, draw, axes, new_figure)


def plot_groups(
    posterior: Posterior, days: int, series: str | None, cumulative: bool | None, prob: float, axes: Any,
    new_figure: Callable[..., Figure],
) -> np.ndarray:  # fmt: skip
    names = groups_of(posterior.data.series, series)

    def draw(group: str, _: Posterior, ax: Axes) -> None:
        fit_plots.plot_fit(posterior, days, names[group], cumulative, prob, ax, False, no_group=True)

    return _multiples(posterior, draw, axes, new_figure, list(names))


def plot_trajectories(
    posterior: Posterior, names: Sequence[str] | str | None, days: int, prob: float, axes: Any,
    new_figure: Callable[..., Figure],
) -> np.ndarray:  # fmt: skip
    def draw(_: str, region: Posterior, ax: Axes) -> None:
        fit_plots.plot_trajectory(region, names, days, prob, ax, legend=False)

    return _multiples(posterior, draw, axes, new_figure)
