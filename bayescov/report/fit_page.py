"""``report.html``: one file that needs no other, no script and no network."""

import json
import math
import re
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayescov.cases import groups_of, reported_days
from bayescov.core import display, encoding
from bayescov.errors import InputError, SolverError
from bayescov.posterior.checks.diagnostics import diagnose
from bayescov.posterior.checks.predictive import replicates
from bayescov.posterior.forecasts.forecast import Forecast, forecast
from bayescov.posterior.forecasts.nowcast import is_nowcast, nowcast
from bayescov.posterior.groups import draws_last
from bayescov.posterior.pooled import additions_of
from bayescov.posterior.posterior import Posterior
from bayescov.posterior.views.regions import each_region
from bayescov.posterior.views.totals import regional_forecasts, total_forecast
from bayescov.registry import NAMESPACES, SAVED_CLASSES
from bayescov.report import chain_plots, fit_plots, fit_tables, forest, region_plots, region_tables, style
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
    regions, pool = each_region(posterior), posterior.pool
    own: dict[str, Any]
    if pool:
        own = {"regions": [], "pooled": _pooled(posterior, regions, days)}
        own |= {"estimates": region_tables.regions_table(posterior, _PROB, "central", None)}
    else:
        own = {"regions": [_region(each, name if len(regions) > 1 else "", days) for name, each in regions.items()]}
        own |= {"pooled": None, "estimates": fit_tables.estimates_table({label: posterior}, _PROB, "central", None)}
    repeatable = posterior.is_repeatable or (pool and posterior.additions == additions_of(pool))
    return own | {
        "label": label,
        "notes": posterior.notes,
        "diagnostics": diagnose(posterior),
        "chains": _figure(chain_plots.plot_diagnostics, posterior, None),
        "models": [_model(each) for each in regions.values()],
        "priors": region_tables.pooled_priors_table(posterior) if pool else fit_tables.priors_table(posterior),
        "priors_plot": _priors_picture(posterior),
        "power_scaling": _or_reason(lambda: fit_tables.power_scaling_table(posterior)),
        "rerun": _rerun(posterior) if repeatable else None,
        "versions": posterior.versions,
    }


def _region(posterior: Posterior, name: str, days: int) -> dict[str, Any]:
    outline, series = posterior.model.outline, posterior.data.series
    stems = dict.fromkeys(outline.split(each)[0] for each in series)
    shown = [each for each in dict.fromkeys(["R_t", outline.active]) if each in outline.kept]
    return {
        "of": f" in {name}" if name else "",
        "totals": [_or_reason(partial(_total, posterior, stem, days)) for stem in stems if groups_of(series, stem)],
        "series": [_series(posterior, each, days) for each in series],
        "trajectories": {
            outline.labels[each]: _picture(2.8, fit_plots.plot_trajectory, posterior, each, 0, _PROB) for each in shown
        },
    }


def _total(posterior: Posterior, series: str, days: int) -> Table:
    first = next(iter(groups_of(posterior.data.series, series).values()))
    return _table_of(forecast(posterior, days, series), posterior, posterior, first, no_group=True)


def _model(posterior: Posterior) -> dict[str, Any]:
    observations = {name: each.summary for name, each in posterior.model.observations.items()}
    return {
        "key": (posterior.model.outline.title, *observations.values()),
        "observations": observations,
        "equations": map(mathml.equation, display.equations(posterior.model)),
    }


def _pooled(posterior: Posterior, regions: dict[str, Posterior], days: int) -> dict[str, Any]:
    """Small multiples and tables by region, since a section for each of 50 regions would be a book."""
    first, everywhere = next(iter(regions.values())), [each.data.series for each in regions.values()]

    def series(name: str) -> dict[str, Any]:
        ahead = _or_reason(lambda: regional_forecasts(posterior, days, name))
        made = None if isinstance(ahead, str) else ahead
        axes = region_plots.plot_fits(posterior, 0, name, None, _PROB, None, Figure, made)
        total = made and _or_reason(lambda: _table_of(total_forecast(posterior, made, name), posterior, first, name))
        return {"name": name, "plot": svg_address(axes[0].figure), "forecast": total or ahead}

    return {
        "forest": _figure(forest.plot_forest, {posterior.title: posterior}, None, _PROB, "central", None),
        "all": fit_tables.estimates_table({posterior.title: posterior}, _PROB, "central", None),
        "series": [series(name) for name in first.data.series if all(name in each for each in everywhere)],
        "trajectories": _figure(region_plots.plot_trajectories, posterior, None, 0, _PROB, None),
        "checks": region_tables.checks_table(posterior, _PROB),
        "data": {region: [_data(each, name) for name in each.data.series] for region, each in regions.items()},
    }


def _data(posterior: Posterior, name: str) -> dict[str, Any]:
    cases = posterior.data.series[name]
    reports = cases.to_frame()[reported_days(cases)].dropna(axis="columns", how="all")
    return {"name": name, "cases": cases, "reports": reports.to_csv(float_format="%.15g", lineterminator="\n")}


def _rerun(posterior: Posterior) -> dict[str, str]:
    records = {
        region: {name: cases.to_dict() for name, cases in posterior.parts[prefix].data.given.items()}
        for region, prefix in posterior.regions.items()
    }
    record = json.dumps(records if posterior.pool else records.popitem()[1])
    return {"code": rerun_code(posterior), "record": data_address(record.encode(), "application/json")}


def _series(posterior: Posterior, name: str, days: int) -> dict[str, Any]:
    past = replicates(posterior, name)
    ahead = _or_reason(lambda: _table_of(forecast(posterior, days, name), posterior, posterior, name))
    plotted = 0 if isinstance(ahead, str) else days
    # A cumulative curve hides misfit, so its new counts are shown too.
    scales = [None, False] if past.quantity == "cumulative" else [None]
    return {
        **_data(posterior, name),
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


def _table_of(ahead: Forecast, posterior: Posterior, region: Posterior, series: str, no_group: bool = False) -> Table:
    """``region`` gives the units."""
    last = len(ahead.dates) - 1
    step = max(7 // ahead.spacing, 1) * math.ceil(len(ahead.dates) * ahead.spacing / 7 / 12)
    size = min(np.nan_to_num(diagnose(posterior).statistics["ess_tail"], nan=1), posterior.size)
    columns = {str(quantity): draws_last(values) for quantity, values in ahead.draws.items()}
    rows = [
        [str(ahead.dates[at].date()), *(estimate(each[at], _PROB, "central", size, size) for each in columns.values())]
        for at in sorted({0, *range(step - 1, last, step), last})
    ]
    units = (fit_plots.counted(region, series, quantity, no_group) for quantity in columns)
    header = ["Date", *(unit[0].upper() + unit[1:] for unit in units)]
    note = f"Median and central {_PROB:.0%} predictive interval, if the model goes on holding."
    return Table("Forecast of what will be reported.", [note, *ahead.notes], header, rows, ahead.summary(_PROB))


def rerun_code(posterior: Posterior) -> str:
    """Python that repeats the fit, given the report's ``cases.json``."""
    sampling, model = posterior.sampling, encoding.to_text(posterior.pool.spec if posterior.pool else posterior.model)
    series = "{name: Cases.from_dict(record) for name, record in %s.items()}"
    regions = f"{{region: {series % 'own'} for region, own in json.load(file).items()}}"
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
            f"    cases = {regions if posterior.pool else series % 'json.load(file)'}",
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
