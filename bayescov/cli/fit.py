"""``bayescov fit``"""

import io
import shlex
import sys
import textwrap
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Exit, Option

from bayescov.cli import options
from bayescov.errors import ConvergenceWarning

if TYPE_CHECKING:
    from bayescov.fit import Fit


def fit(
    model: options.ModelName,
    out: Annotated[Path, Option(metavar="DIR", help="The folder for the results.")],
    data: Annotated[str | None, Option(metavar="FILE", help="A case file or a data set. A study has its own.")] = None,
    settings: options.Settings = None,
    seed: options.Seed = None,
    draws: options.Draws = None,
    tune: options.Tune = None,
    chains: options.Chains = None,
    target_accept: options.TargetAccept = None,
    days: Annotated[int, Option(min=1, max=10_000, help="How far to forecast.")] = 28,
    region: options.Region = None,
    column: options.Column = None,
    start: options.Start = None,
    end: options.End = None,
    kind: options.Kind = None,
    date_column: options.DateColumn = None,
    dayfirst: options.DayFirst = None,
    decimal: options.Decimal = None,
    encoding: options.Encoding = None,
    sheet: options.Sheet = None,
    duplicates: options.Duplicates = None,
    fill_zeros: options.FillZeros = False,
    repair_falls: options.RepairFalls = False,
    spread: options.Spread = None,
) -> None:
    """Fit a model, print its table and verdict, and write the fit, summary, forecast, plot and report."""
    reading = options.reading_options(locals())
    study = options.configured_study(model, settings)
    cases = study.cases(data, **reading)
    options.note(*(cases.values() if isinstance(cases, dict) else [cases]))
    study.model._suited_to(cases)._data(cases)
    options.writable_folder(out)

    sampling = options.given(random_seed=seed, draws=draws, tune=tune, chains=chains, target_accept=target_accept)
    with warnings.catch_warnings():
        # The verdict is printed below.
        warnings.simplefilter("ignore", ConvergenceWarning)
        fitted = study.fit(cases, **sampling)
    fitted.save(out / "fit.nc")
    diagnostics = fitted.diagnostics()
    print(fitted.table(), *(textwrap.fill(f"- {problem}", 100) for problem in diagnostics.problems), sep="\n")
    _write_results(fitted, out, days)
    options.note(f"Results are in {out}")
    if not diagnostics.ok:
        raise Exit(options.FAILED_DIAGNOSTICS)


def _write_results(fitted: "Fit", out: Path, days: int) -> None:
    from bayescov.locations import write_file
    from bayescov.report.fit_page import page
    from bayescov.report.fit_plots import overview

    posterior, picture = fitted._posterior, io.BytesIO()
    write_file(out / "summary.csv", fitted.summary().to_csv(lineterminator="\n").encode())
    command = shlex.join(["bayescov", *sys.argv[1:]])
    write_file(out / "report.html", page({posterior.title: posterior}, days, command=command).encode())
    for position, series in enumerate(posterior.data.series):
        text = fitted.forecast(days, series=series).summary().to_csv(lineterminator="\n")
        write_file(out / (f"forecast_{series}.csv" if position else "forecast.csv"), text.encode())
    overview(posterior, days).savefig(picture, format="png", dpi=150)
    write_file(out / "fit.png", picture.getvalue())


COMMANDS = {"fit": fit}
