"""Small multiples: a panel for each region or age group, where there are several."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayescov.errors import InputError
from bayescov.posterior.checks.diagnostics import diagnose
from bayescov.posterior.forecasts.reports import Forecasts
from bayescov.posterior.posterior import Posterior
from bayescov.posterior.views.regions import regions_in
from bayescov.posterior.views.selection import Selection
from bayescov.report import fit_plots, style

# In inches: a panel's height, and the space above the first row.
_ROW, _TOP = 1.55, 0.85
Panel = TypeVar("Panel")


def _multiples(
    posterior: Posterior, panels: Mapping[str, Panel], draw: Callable[[Panel, Axes], Any], axes: Any,
    new_figure: Callable[..., Figure], kind: str = "regions",
) -> np.ndarray:  # fmt: skip
    own = axes is None
    if own:
        columns = 2 if len(panels) in (2, 4) else 3 if len(panels) < 13 else 4
        rows = math.ceil(len(panels) / columns)
        height = _TOP + 0.1 + _ROW * rows * (1.3 if columns == 2 else 1)
        # Fixed margins, since working out the layout of 50 panels would take most of the time.
        margins = {"left": 0.1, "right": 0.98, "top": 1 - _TOP / height, "bottom": 0.35 / height}
        figure = new_figure(figsize=(style.SIZE[0], height))
        grid = figure.add_gridspec(rows, columns, hspace=0.6, wspace=0.12 * columns, **margins)
        axes = [figure.add_subplot(grid[at]) for at in range(len(panels))]
    axes = np.ravel(axes)
    if len(axes) < len(panels):
        raise InputError(f"`ax` needs one Axes for each of the {len(panels)} {kind}, and has {len(axes)}.")
    units = []
    for (name, panel), ax in zip(panels.items(), axes, strict=False):
        draw(panel, ax)
        units.append(unit := ax.get_ylabel().replace("\n", " "))
        ax.set_title(style.plain(name, 30), loc="left", fontsize="small")
        ax.set_ylabel("" if own else unit)
        ax.tick_params(labelsize="x-small")
        ax.xaxis.get_offset_text().set_fontsize("xx-small")
    if own:
        failed = " The fit FAILED its diagnostics." * (not diagnose(posterior).ok)
        bands = unit.rpartition(", ")[2]
        shown = "; ".join(dict.fromkeys(each.removesuffix(f", {bands}") for each in units))
        title = (
            f"{style.plain(posterior.model_title)}: {unit if len(set(units)) == 1 else f'{shown}; {bands}'}.{failed}"
        )
        figure.suptitle(title, x=0.02, y=1 - 0.08 / height, ha="left", fontsize="medium")
        labelled = {label: handle for ax in axes for handle, label in zip(*ax.get_legend_handles_labels(), strict=True)}
        place: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (0.01, 1 - 0.27 / height), "ncols": 5}
        figure.legend(labelled.values(), labelled, frameon=False, fontsize="x-small", **place)
    return axes


def plot_fits(
    selection: Selection, days: int, cumulative: bool | None, prob: float, axes: Any,
    new_figure: Callable[..., Figure], forecasts: Forecasts | None = None,
) -> Any:  # fmt: skip
    """An Axes for one member, and an array of them for several. ``forecasts`` are drawn if they are made already."""
    if len(selection.members) == 1:
        return fit_plots.plot_fit(selection, days, cumulative, prob, axes, (forecasts or {}).get(selection.first))

    def draw(one: Selection, ax: Axes) -> None:
        fit_plots.plot_fit(one, days, cumulative, prob, ax, (forecasts or {}).get(one.first), among=selection)

    panels = {selection.name_of(each.first): each for each in selection.each()}
    return _multiples(
        selection.posterior, panels, draw, axes, new_figure, "groups" if len(selection.ages) > 1 else "regions"
    )


def plot_every_series(
    selections: Sequence[Selection], days: int, cumulative: bool | None, prob: float, new_figure: Callable[..., Figure]
) -> Any:
    """In one new figure. Gives what `plot_fits` would for the first."""
    first = selections[0]

    def scale(selection: Selection) -> bool | None:
        observation = selection.first.observation
        return (
            cumulative
            if selection is first or (observation.counts_cases and observation.kind != "prevalence")
            else None
        )

    if all(len(each.members) == 1 for each in selections):
        figure = new_figure(figsize=(style.SIZE[0], 2.9 * len(selections)), layout="constrained")
        for each, ax in zip(selections, figure.subplots(len(selections), sharex=True), strict=True):
            fit_plots.plot_fit(each, days, scale(each), prob, ax)
            ax.set_title(ax.get_title("left") * (each is first), loc="left", fontsize="medium")
        return figure.axes[0]

    def draw(panel: tuple[Selection, Selection], ax: Axes) -> None:
        fit_plots.plot_fit(panel[0], days, scale(panel[1]), prob, ax, among=panel[1])

    panels = {
        ", ".join(filter(None, [whole.label, whole.name_of(one.first)])): (one, whole)
        for whole in selections
        for one in whole.each()
    }
    axes = _multiples(first.posterior, panels, draw, None, new_figure)
    return axes[: len(first.members)] if len(first.members) > 1 else axes[0]


def plot_trajectories(
    posterior: Posterior, names: Sequence[str] | str | None, days: int, prob: float, axes: Any,
    new_figure: Callable[..., Figure],
) -> Any:  # fmt: skip
    if len(regions := regions_in(posterior)) == 1:
        return fit_plots.plot_trajectory(regions.popitem()[1], names, days, prob, axes)

    def draw(region: Posterior, ax: Axes) -> None:
        fit_plots.plot_trajectory(region, names, days, prob, ax, legend=False)

    return _multiples(posterior, regions, draw, axes, new_figure)
