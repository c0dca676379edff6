"""``report.html``: one file that needs no other, no script and no network."""

import json
import math
import re
from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import bayescov
from bayescov import pairwise, varying
from bayescov.cases import reported_days
from bayescov.core import display, encoding
from bayescov.errors import InputError, SolverError
from bayescov.posterior.diagnostics import diagnose
from bayescov.posterior.forecast import forecast
from bayescov.posterior.posterior import Posterior, draws_last
from bayescov.posterior.predictive import replicates
from bayescov.registry import SAVED_CLASSES
from bayescov.report import fit_plots, fit_tables, style
from bayescov.report.fit_tables import Posteriors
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
        title=title or (f"{len(posteriors)} fits compared" if others else f"{first.title}: {first.model._title}"),
        comparisons=comparisons,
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
    model = posterior.model
    record = json.dumps({name: cases.to_dict() for name, cases in posterior.data.series.items()})
    shown = [name for name in dict.fromkeys(["R_t", model._active]) if name in model._series_labels]
    return {
        "label": label,
        "heading": fit_tables.heading(posterior),
        "notes": model._notes,
        "diagnostics": diagnose(posterior),
        "estimates": fit_tables.estimates_table({label: posterior}, _PROB, "central", None),
        "series": [_series(posterior, name, days) for name in posterior.data.series],
        "trajectories": {
            model._labels[name]: _picture(2.8, fit_plots.plot_trajectory, posterior, name, 0, _PROB) for name in shown
        },
        "equations": [mathml.equation(line) for line in display.equations(model)],
        "priors": fit_tables.priors_table(posterior),
        "priors_plot": _priors_picture(posterior),
        "power_scaling": _or_reason(lambda: fit_tables.power_scaling_table(posterior)),
        "code": rerun_code(posterior),
        "record": data_address(record.encode(), "application/json"),
        "versions": posterior.versions,
    }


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
        "observation": posterior.model._observed[name]._summary,
        "plots": [_picture(3.5, fit_plots.plot_fit, posterior, plotted, name, each, _PROB) for each in scales],
        "forecast": ahead,
        "count": len(past.dates),
        "covered": {f"{prob:.0%}": f"{past.covered(prob):.0%}" for prob in (0.5, _PROB)},
        "autocorrelation": number(past.autocorrelation, 2),
        "patterned": past.autocorrelation > 2 / math.sqrt(len(past.dates)),
        "narrow": past.covered(_PROB) < _PROB - 3 * math.sqrt(_PROB * (1 - _PROB) / len(past.dates)),
        "residuals": _picture(2.4, fit_plots.plot_residuals, posterior, name),
    }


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
    return Table("Forecast of what will be reported.", [note], header, rows, ahead.summary(_PROB))


def rerun_code(posterior: Posterior) -> str:
    """Python that repeats the fit, given the report's ``cases.json``."""
    sampling, model = posterior.sampling, encoding.to_text(posterior.model)
    named = {"Cases", *(name for name in SAVED_CLASSES if re.search(rf"\b{name}\(", model))}
    # The code outlives this version, so it imports from the public namespaces alone.
    homes = {home.__name__: sorted(named.intersection(home.__all__)) for home in (bayescov, pairwise, varying)}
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


def _priors_picture(posterior: Posterior) -> str | None:
    names = [name for name in posterior.scalars if name in posterior.estimated]
    if not names:
        return None
    return svg_address(fit_plots.plot_priors(posterior, names, fit_plots.panels(len(names), Figure))[0].figure)
