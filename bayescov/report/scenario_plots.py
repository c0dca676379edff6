"""Plots of scenarios, of sweeps and of partial rank correlations."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import StrMethodFormatter
from scipy import stats

from bayescov.errors import InputError, unknown_name
from bayescov.posterior.summary import describe, interval_name
from bayescov.report import style
from bayescov.report.scenario_tables import subject
from bayescov.scenarios.runs import BASELINE, CONTRASTS, ScenarioRuns
from bayescov.scenarios.sensitivity import Correlations

_HATCHES = ("", "////", "....", "xxxx", "\\\\\\\\")


def plot_paths(runs: ScenarioRuns, series: str | None, contrast: str | None, prob: float, ax: Axes | None) -> Axes:
    model, interval = runs.baseline.model, interval_name(prob, "central")
    series = model.outline.active if series is None else series
    shown = slice(runs.last_active_day + 1)
    for position, (name, values) in enumerate(runs.paths(series, contrast), contrast is not None):
        ax = style.axes_or_new(ax)
        look = {"color": "0.25", "linewidth": 2.2} if name == BASELINE else style.line_style(position)
        style.band(ax, runs.dates[shown], values[shown], [prob], style.plain(name, 45), look)
    ax = style.axes_or_new(ax)
    style.date_axis(ax)
    unit = model.outline.labels.get(series, series) + (f": {CONTRASTS[contrast]}" if contrast else "")
    legend = f"median and {interval}" if runs.baseline.ensemble.size > 1 else ""
    return style.finish(ax, subject(runs.baseline), unit, legend)


def plot_contour(
    runs: ScenarioRuns, axes: Mapping[str, Sequence[float]], outcome: str, contrast: str | None, ax: Axes | None
) -> Axes:
    if len(axes) != 2 or min(map(len, axes.values())) < 2:
        raise InputError("A contour needs a sweep of two names, with at least two values each.")
    if outcome not in runs.outcomes.wanted:
        raise unknown_name("outcome", outcome, runs.outcomes.wanted)
    medians = describe(*runs.values(contrast))["median"].xs(outcome, level="outcome").drop(BASELINE, errors="ignore")
    (across, xs), (up, ys) = axes.items()
    heights = pd.DataFrame(np.reshape(medians, (len(xs), len(ys))), xs, ys).sort_index().sort_index(axis=1)
    surface = heights.index, heights.columns, np.ma.masked_invalid(heights.to_numpy().T)
    if not surface[2].count():
        raise InputError(f"The {outcome} lies past the last day everywhere. Run longer with `days` or `until`.")
    ax = style.axes_or_new(ax, (6.5, 4.5))
    low, high = surface[2].min(), surface[2].max()
    # Sizes leap by orders of magnitude where an epidemic takes off. Cividis runs evenly from dark to light.
    if 0 < 50 * low < high:
        ladder = np.outer(10.0 ** np.arange(np.floor(np.log10(low)), np.log10(high) + 1), [1, 3]).ravel()
        levels = ladder[max(np.searchsorted(ladder, low) - 1, 0) : np.searchsorted(ladder, high) + 1]
        filled = ax.contourf(*surface, levels=levels, norm="log", cmap="cividis")
    else:
        filled = ax.contourf(*surface, levels=10, cmap="cividis")
    ax.contour(filled, colors="white", linewidths=0.4)
    label = runs.outcomes.label(outcome) + (f": {CONTRASTS[contrast]}" if contrast else "")
    label += ", median" * (runs.baseline.ensemble.size > 1)
    if runs.outcomes.need_an_end and (runs.over.drop(BASELINE) < 1).any():
        label += f" (not all runs are over by {runs.dates[-1].date()})"
    ax.figure.colorbar(filled, ax=ax, label=style.plain(label, 50), format=StrMethodFormatter("{x:,.8g}"))
    ax.set(xlabel=_axis_label(runs, across), ylabel=_axis_label(runs, up))
    style.set_title(ax, subject(runs.baseline))
    return ax


def _axis_label(runs: ScenarioRuns, name: str) -> str:
    meaning = runs.baseline.model.outline.labels.get(name)
    return style.symbol(name) + (f", {style.plain(meaning, 45)}" if meaning else "")


def plot_correlations(found: Correlations, ax: Axes | None) -> Axes:
    ax, prcc = style.axes_or_new(ax), found.prcc
    labels = [style.symbol(name) for name in prcc]
    if found.over_time:
        for position, (name, label) in enumerate(zip(prcc, labels, strict=True)):
            ax.plot(prcc.index, prcc[name], label=label, **style.line_style(position))
        style.date_axis(ax)
    else:
        width = 0.8 / len(prcc)
        for position, (name, row) in enumerate(prcc.iterrows()):
            centres = np.arange(len(row)) + width * (position + 0.5) - 0.4
            look = {"color": style.line_style(position)["color"], "hatch": _HATCHES[position % len(_HATCHES)]}
            label = style.plain(found.outcomes.label(str(name)), 22)
            ax.bar(centres, row, width, edgecolor="white", label=label, **look)
        ax.set_xticks(range(len(labels)), labels, rotation=45 * (len(labels) > 12))
    freedom = found.values.notna().any(axis=1).sum() - len(labels) - 1
    t = stats.t.ppf(0.975, freedom)
    least = t / np.sqrt(t**2 + freedom)
    ax.axhspan(-least, least, color="0.88", zorder=0, label="p > 0.05")
    ax.set_ylim(-1.02, 1.02)
    of = f" with {next(iter(found.outcomes.wanted))}" if found.over_time else ""
    ax.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False, fontsize="small")
    return style.finish(ax, subject(found.baseline), f"partial rank correlation{of}")
