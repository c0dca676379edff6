"""``report.html``: one file that needs no other, no script and no network."""

import json
import math
import re
from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayescov.cases import reported_days
from bayescov.core import display, encoding
from bayescov.errors import InputError, SolverError
from bayescov.posterior.diagnostics import diagnose
from bayescov.posterior.forecast import forecast
from bayescov.posterior.groups import draws_last
from bayescov.posterior.nowcast import is_nowcast, nowcast
from bayescov.posterior.posterior import Posterior
from bayescov.posterior.predictive import replicates
from bayescov.posterior.regions import each_region
from bayescov.registry import NAMESPACES, SAVED_CLASSES
from bayescov.report import chain_plots, fit_plots, fit_tables, forest, style
from bayescov.report.fit_tables import Posteriors
from bayescov.report.nowcast import nowcast_table, plot_nowcast
from bayescov.report.pages import data_address, render, svg_address
from bayescov.report.typeset import mathml
from bayescov.report.typeset.rounding import estimate, number
from bayescov.report.typeset.table import Table

_PROB = 0.95


def page(posteriors: Posteriors, days: int, title: str | None = None, command: str | None = None) -> str:
    first, *others = posteriors.values()
    comparisons = []
    if others:
        comparisons = [
            fit_tables.estimates_table(posteriors, _PROB, "central", None),
            fit_tables.diagnostics_table(posteriors),
            _or_reason(lambda: fit_tables.loo_table(posteriors)),
        ]
    return render(
        "report/fit_page.html",
        title=title or (f"{len(posteriors)} fits compared" if others else fit_plots.title_of(first)),
        comparisons=comparisons,
        forest=_figure(forest.plot_forest, posteriors, None, _PROB, "central", None) if others else None,
        fits=[_section(label, posterior, days) for label, posterior in posteriors.items()],
        command=command,
    )


def _or_reason(make: Callable[[], Any]) -> Any:
    """A part of the report or, in its place, why it cannot be made."""
    try:
        return make()
    except (InputError, SolverError) as error:
        return str(error)


def _section(label: str, posterior: Posterior, days: int) -> dict[str, Any]:
    regions = each_region(posterior)
    return {
        "label": label,
        "notes": posterior.notes,
        "diagnostics": diagnose(posterior),
        "chains": _figure(chain_plots.plot_diagnostics, posterior, None),
        "estimates": fit_tables.estimates_table({label: posterior}, _PROB, "central", None),
        "regions": [_region(each, name if len(regions) > 1 else "", days) for name, each in regions.items()],
        "priors": fit_tables.priors_table(posterior),
        "priors_plot": _priors_picture(posterior),
        "power_scaling": _or_reason(lambda: fit_tables.power_scaling_table(posterior)),
        "rerun": _rerun(posterior) if posterior.is_repeatable else None,
        "versions": posterior.versions,
    }


def _region(posterior: Posterior, name: str, days: int) -> dict[str, Any]:
    outline = posterior.model.outline
    shown = [each for each in dict.fromkeys(["R_t", outline.active]) if each in outline.kept]
    return {
        "model": (outline.title, *(each.summary for each in posterior.model.observations.values())),
        "of": f" in {name}" if name else "",
        "series": [_series(posterior, each, days) for each in posterior.data.series],
        "trajectories": {
            outline.labels[each]: _picture(2.8, fit_plots.plot_trajectory, posterior, each, 0, _PROB) for each in shown
        },
        "equations": [mathml.equation(line) for line in display.equations(posterior.model)],
    }


def _rerun(posterior: Posterior) -> dict[str, str]:
    record = json.dumps({name: cases.to_dict() for name, cases in posterior.data.given.items()})
    return {"code": rerun_code(posterior), "record": data_address(record.encode(), "application/json")}


def _series(posterior: Posterior, name: str, days: int) -> dict[str, Any]:
    cases, past = posterior.data.series[name], replicates(posterior, name)
    ahead = _or_reason(lambda: _forecast_table(posterior, name, days))
    plotted = 0 if isinstance(ahead, str) else days
    # A cumulative curve hides misfit, so its new counts are shown too.
    scales = [None, False] if past.quantity == "cumulative" else [None]
    reports = cases.to_frame()[reported_days(cases)].dropna(axis="columns", how="all")
    return {
        "name": name,
        "cases": cases,
        "reports": reports.to_csv(float_format="%.15g", lineterminator="\n"),
        "observation": posterior.model.observations[name].summary,
        "plots": [_picture(3.5, fit_plots.plot_fit, posterior, plotted, name, each, _PROB) for each in scales],
        "nowcast": _nowcast(posterior, name) if is_nowcast(posterior, name) else None,
        "forecast": ahead,
        "count": len(past.dates),
        "covered": {f"{prob:.0%}": f"{past.covered(prob):.0%}" for prob in (0.5, _PROB)},
        "autocorrelation": number(past.autocorrelation, 2),
        "patterned": past.comes_in_runs,
        "narrow": past.misses,
        "residuals": _picture(2.4, fit_plots.plot_residuals, posterior, name),
    }


def _nowcast(posterior: Posterior, series: str) -> dict[str, Any]:
    final = nowcast(posterior, series=series)
    table = nowcast_table(posterior, final, _PROB, "central")
    return {"plot": _picture(3.0, plot_nowcast, posterior, final, _PROB), "table": table}


def _forecast_table(posterior: Posterior, series: str, days: int) -> Table:
    ahead = forecast(posterior, days, series)
    last = len(ahead.dates) - 1
    step = max(7 // ahead.spacing, 1) * math.ceil(len(ahead.dates) * ahead.spacing / 7 / 12)
    size = min(np.nan_to_num(diagnose(posterior).statistics["ess_tail"], nan=1), posterior.size)
    columns = {str(quantity): draws_last(values) for quantity, values in ahead.draws.items()}
    rows = [
        [str(ahead.dates[at].date()), *(estimate(each[at], _PROB, "central", size, size) for each in columns.values())]
        for at in sorted({0, *range(step - 1, last, step), last})
    ]
    header = ["Date", *(fit_plots.counted(posterior, series, quantity).capitalize() for quantity in columns)]
    note = f"Median and central {_PROB:.0%} predictive interval, if the model goes on holding."
    return Table("Forecast of what will be reported.", [note, *ahead.notes], header, rows, ahead.summary(_PROB))


def rerun_code(posterior: Posterior) -> str:
    """Python that repeats the fit, given the report's ``cases.json``."""
    sampling, model = posterior.sampling, encoding.to_text(posterior.model)
    named = {"Cases", *(name for name in SAVED_CLASSES if re.search(rf"\b{name}\(", model))}
    # The code outlives this version, so it imports from the public namespaces alone.
    homes = {home: sorted(named.intersection(names)) for home, names in NAMESPACES.items()}
    settings = ("draws", "tune", "chains", "target_accept", "max_treedepth", "random_seed")
    given = [f"{name}={value!r}" for name in settings if (value := getattr(sampling, name)) is not None]
    if sampling.method != "nuts":
        given = [f"draws={sampling.draws!r}", f"random_seed={sampling.random_seed!r}"]
    return "\n".join(
        [
            "import json",
            *(f"from {home} import {', '.join(names)}" for home, names in homes.items() if names),
            "",
            'with open("cases.json") as file:',
            "    cases = {name: Cases.from_dict(record) for name, record in json.load(file).items()}",
            f"model = {model}",
            f"fit = model.fit(cases, {', '.join(given)})",
        ]
    )


def _picture(height: float, plot: Callable[..., Axes], *arguments: Any) -> str:
    figure = Figure(figsize=(style.SIZE[0], height), layout="constrained")
    plot(*arguments, figure.add_subplot())
    return svg_address(figure)


def _figure(plot: Callable[..., np.ndarray], *arguments: Any) -> str | None:
    """Of a plot that makes its own figure. None if the fit has no parameter to show."""
    axes = _or_reason(lambda: plot(*arguments, Figure))
    return None if isinstance(axes, str) else svg_address(axes[0].figure)


def _priors_picture(posterior: Posterior) -> str | None:
    if not any(row.estimated for row in posterior.quantities.values()):
        return None
    names = fit_plots.plotted_parameters(posterior, None)
    return svg_address(fit_plots.plot_priors(posterior, names, fit_plots.panels(len(names), Figure))[0].figure)
