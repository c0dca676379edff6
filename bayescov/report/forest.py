"""The estimates of several fits, or of several regions, as a forest plot."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayescov.errors import InputError, unknown_name
from bayescov.posterior.checks.diagnostics import diagnose
from bayescov.posterior.posterior import Posterior
from bayescov.posterior.summary import describe, interval_name
from bayescov.report import style
from bayescov.report.region_tables import regional_names

_USUAL_PANELS, _USUAL_ROWS, _COLUMNS = 12, 60, 3
# For each quantity, its rows: the fit, the region or entry, and the name in that fit.
Panels = dict[str, list[tuple[str, str, str]]]


def plot_forest(
    posteriors: Mapping[str, Posterior],
    var_names: Sequence[str] | str | None,
    prob: float,
    kind: str,
    axes: Any,
    new_figure: Callable[..., Figure],
) -> np.ndarray:
    """A panel for each quantity, since their scales differ."""
    interval, (panels, note) = interval_name(prob, kind), _panels(posteriors, var_names)
    failed = {label for label, posterior in posteriors.items() if not diagnose(posterior).ok}
    # Where all panels have the same entries, every fit gets a row in each, and only the first column needs labels.
    aligned = len({frozenset(entry for _, entry, _ in rows) for rows in panels.values()}) == 1
    every_row = list(dict.fromkeys(row[:2] for rows in panels.values() for row in rows))
    places = {name: every_row if aligned else [row[:2] for row in rows] for name, rows in panels.items()}
    own = axes is None
    if own:
        axes = _grid([len(each) for each in places.values()], _COLUMNS if aligned else 2, new_figure)
        hollow = " Open circles: the fit FAILED its diagnostics." * bool(failed)
        shaded = len(posteriors) == 1 and any(_typical(each, name) for each in posteriors.values() for name in panels)
        note += " Grey: the typical region." * shaded
        axes[0].figure.suptitle(style.plain(f"Median and {interval}.{hollow}{note}", 100), fontsize="small")
    axes = np.ravel(axes)
    if len(axes) < len(panels):
        raise InputError(f"`axes` needs one Axes for each of {', '.join(panels)}, and has {len(axes)}.")
    for number, ((name, rows), ax) in enumerate(zip(panels.items(), map(style.axes_or_new, axes), strict=False)):
        for fit, entry, quantity in rows:
            summary = describe(posteriors[fit].values_of(quantity)[None], pd.RangeIndex(1), prob, kind).iloc[0]
            y, colour = places[name].index((fit, entry)), style.line_style(list(posteriors).index(fit))["color"]
            ax.hlines(y, summary["lower"], summary["upper"], color=colour)
            ax.plot(summary["median"], y, "o", color=colour, mfc="white" if fit in failed else colour, markersize=4)
        alone = next(iter(posteriors.values())) if len(posteriors) == 1 else None
        if alone and (centre := _typical(alone, name)):
            typical = describe(alone.values_of(centre)[None], pd.RangeIndex(1), prob, kind).iloc[0]
            ax.axvspan(typical["lower"], typical["upper"], color="0.88", linewidth=0, zorder=0)
        whole = "all regions" if alone and regional_names(alone) else None
        labels = [
            (entry or whole or fit) if alone else ", ".join(filter(None, [entry, fit])) for fit, entry in places[name]
        ]
        _finish(ax, name, labels, hidden=own and aligned and number % _COLUMNS > 0)
    return axes


def _typical(posterior: Posterior, name: str) -> str | None:
    """The estimate of a parameter in the typical region, if there is one."""
    typical = posterior.problem.sharing.above(name).get("typical")
    return typical if typical in posterior.quantities else None


def _panels(posteriors: Mapping[str, Posterior], var_names: Sequence[str] | str | None) -> tuple[Panels, str]:
    """Also says what the default leaves out."""
    wanted = [var_names] if isinstance(var_names, str) else None if var_names is None else list(var_names)
    panels: Panels = {}
    first, *others = posteriors.values()
    if wanted is None and not others:
        stems = dict.fromkeys(first.problem.names[name].stem for name in regional_names(first))
        wanted = list(stems)[: 2 * _COLUMNS] or None
    known: dict[str, None] = {}
    for fit, posterior in posteriors.items():
        for name, row in posterior.quantities.items():
            stem, aliases = row.key.stem, dict.fromkeys([row.key.stem, row.key.local, row.variable, name])
            known |= aliases
            if row.estimated if wanted is None else aliases.keys() & wanted:
                panels.setdefault(stem, []).append((fit, ", ".join([*row.key.places, *row.entry]), name))
    for name in wanted or ():
        if name not in known:
            raise unknown_name("estimated quantity", name, known)
    if not panels:
        raise InputError("There is no estimated parameter to plot. Name one in `var_names`.")
    for rows in panels.values():
        entries = {entry: place for place, entry in enumerate(dict.fromkeys(entry for _, entry, _ in rows))}
        rows.sort(key=lambda row: entries[row[1]])
    if wanted is not None:
        return {name: panels[name] for name in sorted(panels, key=[*wanted, *panels].index)}, ""
    kept = {name: rows[:_USUAL_ROWS] for name, rows in list(panels.items())[:_USUAL_PANELS]}
    shown, total = (sum(map(len, each.values())) for each in (kept, panels))
    return kept, f" The first {shown:,} of {total:,} estimates." * (shown < total)


def _grid(rows: Sequence[int], most_columns: int, new_figure: Callable[..., Figure]) -> np.ndarray:
    columns = min(len(rows), most_columns)
    heights = [0.2 * max(rows[first : first + columns]) + 0.1 for first in range(0, len(rows), columns)]
    figure = new_figure(figsize=(style.SIZE[0], 0.4 + sum(heights) + 0.65 * len(heights)), layout="constrained")
    grid = figure.add_gridspec(math.ceil(len(rows) / columns), columns, height_ratios=heights)
    return np.array([figure.add_subplot(grid[position]) for position in range(len(rows))])


def _finish(ax: Axes, name: str, labels: Sequence[str], hidden: bool) -> None:
    ax.set_yticks(range(len(labels)), [style.plain(label, 40) for label in labels])
    ax.set_ylim(len(labels) - 0.4, -0.6)
    ax.set_title(style.symbol(name), fontsize="medium")
    ax.tick_params(labelsize="small", left=False, labelleft=not hidden)
    ax.locator_params(axis="x", nbins=3)
    ax.grid(axis="y", color="0.92")
    ax.set_axisbelow(True)
    ax.spines[["top", "right", "left"]].set_visible(False)
    style.number_axis(ax.xaxis, short=True)
