"""The plot of a simulation-based calibration."""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from bayescov.errors import InputError
from bayescov.report import style
from bayescov.validation.uniformity import Uniformity

_COLUMNS, _PANEL = 4, (2.3, 1.8)


def plot_ranks(
    ranks: pd.DataFrame, test: Uniformity, prob: float, title: str, axes: Sequence[Axes] | None
) -> np.ndarray:
    """A panel for each column: its ranks' ECDF less the uniform's, in the band that uniform ranks keep to."""
    panels = (
        _new_panels(ranks.shape[1], f"{title}\nThe band holds a calibrated curve throughout with probability {prob:g}")
        if axes is None
        else np.ravel(np.asarray(axes))
    )
    if len(panels) < ranks.shape[1] or not all(isinstance(ax, Axes) for ax in panels):
        raise InputError(f"`axes` must be at least {ranks.shape[1]} Matplotlib Axes, one for each quantity.")
    points = np.pad(test.points, 1, constant_values=(0, 1))

    def excess(below: np.ndarray) -> np.ndarray:
        return np.pad(below / test.count - test.points, 1)

    for ax, (name, column) in zip(panels, ranks.items(), strict=False):
        ax.fill_between(points, *map(excess, test.band(prob)), color="0.88", linewidth=0)
        ax.axhline(0, color="0.55", linewidth=0.6)
        ax.plot(points, excess(test.below(column.to_numpy())), color=style.BLUE, linewidth=1.2)
        ax.set_title(style.plain(str(name)), loc="left", fontsize="medium")
        ax.set_xticks([0, 0.5, 1])
        ax.spines[["top", "right"]].set_visible(False)
    return panels[: ranks.shape[1]]


def _new_panels(count: int, title: str) -> np.ndarray:
    from matplotlib import pyplot

    rows = math.ceil(count / _COLUMNS)
    columns = math.ceil(count / rows)
    size = (max(_PANEL[0] * columns, style.SIZE[0]), _PANEL[1] * rows + 0.9)
    figure, grid = pyplot.subplots(rows, columns, figsize=size, sharey=True, squeeze=False, layout="constrained")
    for spare in grid.flat[count:]:
        spare.remove()
    figure.suptitle("\n".join(style.plain(line, 100) for line in title.splitlines()), fontsize="medium")
    figure.supxlabel("rank of the true value, as a share of the posterior draws", fontsize="medium")
    figure.supylabel("ECDF less the uniform", fontsize="medium")
    return grid.ravel()[:count]
