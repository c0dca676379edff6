"""The plot and the table of a nowcast."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from bayescov.posterior.checks.diagnostics import diagnose
from bayescov.posterior.forecasts.nowcast import FinalCounts
from bayescov.posterior.groups import draws_last
from bayescov.posterior.summary import describe, interval_name
from bayescov.report import fit_plots, style
from bayescov.report.typeset.rounding import estimate
from bayescov.report.typeset.table import Table

_CONTEXT = 8  # complete reports that a plot shows at least


def _counts(final: FinalCounts) -> tuple[str, np.ndarray]:
    quantity = str(next(iter(final.draws)))
    return quantity, draws_last(final.draws[quantity])


def nowcast_summary(final: FinalCounts, prob: float, kind: str) -> pd.DataFrame:
    dates = pd.DatetimeIndex(final.reported.index)
    parts = [
        describe(draws_last(values), dates, prob, kind)[["median", "lower", "upper"]].add_prefix(f"{name}_")
        for name, values in final.draws.items()
    ]
    return pd.concat([final.reported, *parts], axis=1)


def nowcast_table(final: FinalCounts, prob: float, kind: str, digits: int | None = None) -> Table:
    posterior = final.selection.posterior
    (quantity, draws), diagnostics = _counts(final), diagnose(posterior)
    numbers = nowcast_summary(final, prob, kind)
    size = min(np.nan_to_num(diagnostics.statistics["ess_tail"], nan=1), posterior.size)
    rows = [
        [
            str(date.date()),
            f"{so_far:,.10g}",
            estimate(each, prob, kind, size, size, digits=digits),
            _share(so_far, np.median(each)),
        ]
        for date, so_far, each in zip(numbers.index, final.reported, draws, strict=True)
    ]
    notes = [f"The final count is the median and {interval_name(prob, kind)}.", *final.notes, diagnostics.verdict]
    caption = f"Nowcast of {fit_plots.counted(final.selection, quantity)}: {posterior.title}."
    return Table(caption, notes, ["Date", "Reported so far", "Final count", "Share reported"], rows, numbers)


def _share(so_far: float, final: float) -> str:
    return f"{so_far / final:.0%}" if final > 0 and so_far >= 0 else ""


def plot_nowcast(final: FinalCounts, prob: float, ax: Axes | None) -> Axes:
    interval_name(prob, "central")
    (quantity, draws), probs = _counts(final), sorted({0.5, prob})
    shown = final.so_far.iloc[-len(draws) - max(_CONTEXT, len(draws) // 2) :]
    dates, counts = pd.DatetimeIndex(shown.index), shown.to_numpy()
    ax = style.axes_or_new(ax)
    # The band grows out of the count before it, or that of a single date would have no width.
    joined = np.vstack([np.repeat(counts[:, None], draws.shape[1], axis=1)[: -len(draws)][-1:], draws])
    style.band(ax, dates[-len(joined) :], joined, probs, "final count", style.line_style(2) | {"linestyle": "-"})
    ax.plot(dates, counts, "o", color="black", markersize=3, label="reported so far")
    ax.set_ylim(bottom=min(0.0, 1.1 * counts.min()), auto=None)
    style.date_axis(ax)
    legend = f"median, {' and '.join(f'{100 * each:g}%' for each in probs)} bands"
    title = f"{fit_plots.title_of(final.selection.posterior)}, nowcast" + " of the total" * (
        len(final.selection.members) > 1
    )
    return style.finish(ax, title, fit_plots.counted(final.selection, quantity), legend)
