"""Several fits side by side."""

import os
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from bayescov.api.fit import Fit
from bayescov.cases.dates import Day
from bayescov.errors import InputError, unknown_name, whole_number
from bayescov.locations import write_file
from bayescov.posterior.ensemble import LONGEST_HORIZON
from bayescov.report import fit_tables, forest, style
from bayescov.report.typeset.table import Table

Fits: TypeAlias = Fit | Sequence[Fit] | Mapping[str, Fit]

_COMPARISONS = {"loo": fit_tables.loo_table, "diagnostics": fit_tables.diagnostics_table}


def table(
    fits: Fits,
    prob: float = 0.95,
    kind: str = "central",
    var_names: Sequence[str] | None = None,
    *,
    digits: int | None = None,
) -> Table:
    """The estimates of several fits, a column each.

    Parameters
    ----------
    fits
        A dict by heading, or a list, whose fits are headed by what tells them apart.
    prob, kind, var_names
        As in `Fit.summary`.
    digits
        As in `Fit.table`.
    """
    return fit_tables.estimates_table(labelled(fits), prob, kind, var_names, digits)


def compare(fits: Fits, by: str = "loo", *, start: Day | None = None) -> Table:
    """Compare fits by how well they predict, or by their diagnostics.

    Parameters
    ----------
    fits
        As for `table`.
    by
        ``"loo"`` leaves out one report at a time. ``"lfo"`` leaves out the future: it scores each report given only
        those before it, and fits each model again several times to do so. ``"diagnostics"`` lists the sampler's checks.
    start
        For ``"lfo"``, the first date to score. By default, the last quarter of the dates, and at most 28.

    Raises
    ------
    InputError
        If the observations differ: in dates, in counts, or as cumulative against new counts.
    """
    if by == "lfo":
        return fit_tables.future_table(labelled(fits), start)
    if by not in _COMPARISONS:
        raise unknown_name("comparison", by, [*_COMPARISONS, "lfo"])
    if start is not None:
        raise InputError("`start` is where leaving out the future begins. Give by='lfo', or leave it out.")
    return _COMPARISONS[by](labelled(fits))


def plot_forest(
    fits: Fits, var_names: Sequence[str] | None = None, *, prob: float = 0.95, kind: str = "central", axes: Any = None
) -> np.ndarray:
    """The medians and intervals of several fits, or of a joint fit's regions, with a panel for each quantity.

    Parameters
    ----------
    fits
        As for `table`.
    var_names, prob, kind
        As in `Fit.summary`. By default, the estimated parameters.
    axes
        One for each panel. By default, those of a new figure.
    """
    return forest.plot_forest(labelled(fits), var_names, prob, kind, axes, style.new_figure)


def write_report(fits: Fits, path: str | os.PathLike[str], *, days: int = 28, title: str | None = None) -> None:
    """Write one self-contained HTML report of a fit, or of several.

    Parameters
    ----------
    fits
        A fit, or several as for `table`.
    path
        The file to write.
    days
        How far to forecast.
    title
        By default, the region and the model.
    """
    from bayescov.report.fit_page import page

    write_file(path, page(labelled(fits), whole_number("days", days, 1, LONGEST_HORIZON), title).encode())


def labelled(fits: Fits, fallback: Sequence[str] = ()) -> fit_tables.Posteriors:
    """``fallback`` names the fits of a list that nothing else tells apart."""
    given = list(fits.values()) if isinstance(fits, Mapping) else fits if isinstance(fits, list | tuple) else [fits]
    posteriors = [each._posterior for each in given if isinstance(each, Fit)]
    if not given or len(posteriors) < len(given):
        raise InputError("Give a fit, a list of fits or a dict of them by name. bayescov.load opens a saved one.")
    names = list(map(str, fits)) if isinstance(fits, Mapping) else None
    return fit_tables.by_label(posteriors, names, fallback)
