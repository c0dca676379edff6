"""``bayescov fit``"""

import warnings
from pathlib import Path
from typing import Annotated

from typer import Exit, Option

from bayescov.cli import options
from bayescov.errors import ConvergenceWarning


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
    study.model._data(cases)
    options.writable_folder(out)

    sampling = options.given(random_seed=seed, draws=draws, tune=tune, chains=chains, target_accept=target_accept)
    with warnings.catch_warnings():
        # The verdict is printed below.
        warnings.simplefilter("ignore", ConvergenceWarning)
        fitted = study.fit(cases, **sampling)
    fitted.save(out / "fit.nc")
    fitted.summary().to_csv(out / "summary.csv")
    fitted.forecast(days).summary().to_csv(out / "forecast.csv")
    diagnostics = fitted.diagnostics()
    print(fitted.summary().to_string(), diagnostics, sep="\n\n")
    options.note(f"Results are in {out}")
    if not diagnostics.ok:
        raise Exit(options.FAILED_DIAGNOSTICS)


COMMANDS = {"fit": fit}
