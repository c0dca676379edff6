"""``bayescov fit``"""

import io
import shlex
import sys
import textwrap
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bayescov.cli import options
from bayescov.cli.terminal import finish, note, with_flags
from bayescov.errors import ConvergenceWarning

if TYPE_CHECKING:
    from bayescov.api.fit import Fit


@options.gathered(reading=options.ONE_SERIES, sampling=options.SAMPLING)
def fit(
    model: options.ModelName,
    out: options.Folder,
    reading: dict[str, Any],
    sampling: dict[str, Any],
    data: options.Data = None,
    settings: options.Settings = None,
    days: options.ForecastDays = 28,
) -> None:
    """Fit a model to a series.

    Prints the table and the verdict, and writes fit.nc, summary.csv, forecast.csv, fit.png and report.html.
    If the latest counts are incomplete, it writes nowcast.csv too.
    """
    study = options.configured_study(model, settings)
    from bayescov.core.problem import Problem

    cases = study.cases(data, **reading)
    note(*map(with_flags, cases.values() if isinstance(cases, dict) else [cases]))
    Problem.of(study.model, cases)
    options.writable_folder(out)

    with warnings.catch_warnings():
        # The verdict is printed below.
        warnings.simplefilter("ignore", ConvergenceWarning)
        fitted = study.fit(cases, **sampling)
    fitted.save(out / "fit.nc")
    diagnostics = fitted.diagnostics()
    print(
        fitted.table(),
        *(textwrap.fill(f"- {with_flags(problem)}", 100, break_on_hyphens=False) for problem in diagnostics.problems),
        sep="\n",
    )
    _write_results(fitted, out, days)
    finish(out, diagnostics.ok)


def _write_results(fitted: "Fit", out: Path, days: int) -> None:
    from bayescov.api.fit import posterior_of
    from bayescov.locations import write_file
    from bayescov.posterior.nowcast import is_nowcast
    from bayescov.report.fit_page import page
    from bayescov.report.fit_plots import overview

    posterior, picture = posterior_of(fitted), io.BytesIO()
    write_file(out / "summary.csv", fitted.summary().to_csv(lineterminator="\n").encode())
    command = shlex.join(["bayescov", *sys.argv[1:]])
    write_file(out / "report.html", page({posterior.title: posterior}, days, command=command).encode())
    for position, series in enumerate(posterior.data.series):
        text = fitted.forecast(days, series=series).summary().to_csv(lineterminator="\n")
        write_file(out / (f"forecast_{series}.csv" if position else "forecast.csv"), text.encode())
        if is_nowcast(posterior, series):
            text = fitted.nowcast(series=series).summary().to_csv(lineterminator="\n")
            write_file(out / (f"nowcast_{series}.csv" if position else "nowcast.csv"), text.encode())
    overview(posterior, days).savefig(picture, format="png", dpi=150)
    write_file(out / "fit.png", picture.getvalue())
