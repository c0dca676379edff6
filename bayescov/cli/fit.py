"""``bayescov fit``"""

import io
import textwrap
import warnings
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any
from urllib.parse import quote

from bayescov.cli import folders, options
from bayescov.cli.terminal import command_line, finish, note, with_flags
from bayescov.errors import ConvergenceWarning, InputError
from bayescov.sampling import head_start

if TYPE_CHECKING:
    from bayescov.api.fit import Fit
    from bayescov.posterior.posterior import Posterior


@options.gathered(reading=options.ONE_SERIES | options.BY_AGE, sampling=options.SAMPLING, pooling=options.POOLING)
def fit(
    model: options.ModelName,
    out: options.Folder,
    reading: dict[str, Any],
    sampling: dict[str, Any],
    pooling: dict[str, Any],
    data: options.Data = None,
    series: options.Series = None,
    populations: options.Populations = None,
    settings: options.Settings = None,
    days: options.ForecastDays = 28,
) -> None:
    """Fit a model to a series, or to several regions at once.

    Prints the table and the verdict, and writes fit.nc, summary.csv, forecast.csv, fit.png and report.html.
    If the latest counts are incomplete, it writes nowcast.csv too. For pooled regions forecast.csv has their
    total, and forecast_regions.csv has each. For groups, forecast_ages.csv has each.
    """
    head_start.start()
    study = options.configured_study(model, settings, False, series, pooling, data)
    from bayescov.core.binding.problem import Problem
    from bayescov.core.pooling.hierarchy import Pool
    from bayescov.studies.definition import is_pooled
    from bayescov.studies.regions import with_populations

    cases = with_populations(study.cases(data, **reading), populations)
    note(*map(with_flags, _each_series(cases)))
    (Pool if is_pooled(study) else Problem).of(study.model, cases)
    options.writable_folder(out)

    with warnings.catch_warnings():
        # The verdict is printed below.
        warnings.simplefilter("ignore", ConvergenceWarning)
        fitted = study.fit(cases, **sampling)
    folders.save(fitted, out / "fit.nc")
    diagnostics = fitted.diagnostics()
    print(
        fitted.table(),
        *(textwrap.fill(f"- {with_flags(problem)}", 100, break_on_hyphens=False) for problem in diagnostics.problems),
        sep="\n",
    )
    with folders.without_earlier_results(out):
        _write_results(fitted, out, days)
    finish(out, diagnostics.ok)


def _each_series(cases: Any) -> list[Any]:
    return [series for each in cases.values() for series in _each_series(each)] if isinstance(cases, dict) else [cases]


def _with_groups_as_one(names: list[str]) -> list[str]:
    from bayescov.cases import groups_of

    stems = {name: name.partition("[")[0] for name in names}
    return list(dict.fromkeys(stem if groups_of(names, stem) else name for name, stem in stems.items()))


def _safe(suffix: str) -> str:
    """A group's label may hold what a file's name cannot."""
    return quote(suffix, safe="[]+ ")


def _write_results(fitted: "Fit", out: Path, days: int) -> None:
    import pandas as pd
    from matplotlib.figure import Figure

    from bayescov.api.fit import posterior_of
    from bayescov.cases import groups_of
    from bayescov.locations import write_file
    from bayescov.posterior.forecasts.nowcast import is_nowcast
    from bayescov.report.fit_page import page
    from bayescov.report.fit_plots import overview
    from bayescov.report.region_plots import plot_groups
    from bayescov.validation.backtest_result import write_table

    posterior, picture = posterior_of(fitted), io.BytesIO()
    write_file(out / "summary.csv", fitted.summary().to_csv(lineterminator="\n").encode())
    write_file(out / "report.html", page({posterior.title: posterior}, days, command=command_line()).encode())
    if posterior.pool:
        return _write_regions(posterior, out, days)
    names = list(posterior.data.series)
    for position, series in enumerate(_with_groups_as_one(names)):
        groups, suffix = groups_of(names, series), f"_{series}" * bool(position)
        results: dict[str, Any] = {"forecast": partial(fitted.forecast, days)}
        if all(is_nowcast(posterior, name) for name in groups.values() or [series]):
            results["nowcast"] = fitted.nowcast
        for kind, make in results.items():
            if groups:
                frames = {group: make(series=name).summary() for group, name in groups.items()}
                write_table(out / f"{kind}_ages{suffix}.csv", pd.concat(frames, names=["age"]).reset_index())
            try:
                text = make(series=series).summary().to_csv(lineterminator="\n")
            except InputError as error:
                if not groups:
                    raise
                note(f"No {kind}{suffix}.csv. {error}")
            else:
                write_file(out / f"{kind}{_safe(suffix)}.csv", text.encode())
    by_group = groups_of(names)
    figure = plot_groups(posterior, days, None, None, 0.95, None, Figure)[0].figure if by_group else None
    (figure or overview(posterior, days)).savefig(picture, format="png", dpi=150)
    write_file(out / "fit.png", picture.getvalue())


def _write_regions(posterior: "Posterior", out: Path, days: int) -> None:
    import pandas as pd
    from matplotlib.figure import Figure

    from bayescov.api.nowcast import Nowcast
    from bayescov.locations import write_file
    from bayescov.posterior.forecasts.nowcast import is_nowcast, nowcast
    from bayescov.posterior.views.regions import each_region
    from bayescov.posterior.views.totals import regional_forecasts, total_forecast
    from bayescov.report.region_plots import plot_fits
    from bayescov.validation.backtest_result import write_table

    def write(name: str, results: dict[str, Any]) -> None:
        frames = {region: each.summary() for region, each in results.items()}
        write_table(out / name, pd.concat(frames, names=["region"]).reset_index())

    regions, picture = each_region(posterior), io.BytesIO()
    names = list(next(iter(regions.values())).data.series)
    for position, series in enumerate(dict.fromkeys([*_with_groups_as_one(names), *names])):
        suffix, forecasts = _safe(f"_{series}") * bool(position), regional_forecasts(posterior, days, series)
        write(f"forecast_regions{suffix}.csv", forecasts)
        if pending := {name: each for name, each in regions.items() if series in names and is_nowcast(each, series)}:
            made = {name: Nowcast(each, nowcast(each, series=series)) for name, each in pending.items()}
            write(f"nowcast_regions{suffix}.csv", made)
        try:
            text = total_forecast(posterior, forecasts, series).summary().to_csv(lineterminator="\n")
            write_file(out / f"forecast{suffix}.csv", text.encode())
        except InputError as error:
            note(f"No forecast{suffix}.csv. {error}")
        if series == names[0]:
            figure = plot_fits(posterior, days, series, None, 0.95, None, Figure, forecasts)[0].figure
            figure.savefig(picture, format="png", dpi=150)
            write_file(out / "fit.png", picture.getvalue())
