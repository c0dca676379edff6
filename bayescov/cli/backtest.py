"""``bayescov backtest``"""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

from bayescov.cli import options
from bayescov.cli.terminal import finish, note, with_flags


@options.gathered(reading=options.READING | options.BY_AGE, sampling=options.SAMPLING, pooling=options.POOLING)
def backtest(
    model: options.ModelName,
    origins: Annotated[str, Option(metavar="D,D...", help="The last day of data, or of releases, of each fit.")],
    out: Annotated[Path, Option(metavar="DIR", help="The folder for the results. A stopped run resumes from it.")],
    reading: dict[str, Any],
    sampling: dict[str, Any],
    pooling: dict[str, Any],
    data: options.Data = None,
    series: options.Series = None,
    populations: options.Populations = None,
    region: Annotated[list[str] | None, Option(metavar="NAME", help="A region to test.  [default: all]")] = None,
    weeks: Annotated[int, Option(min=1, max=52, help="The longest horizon.")] = 2,
    settings: options.Settings = None,
    workers: Annotated[int | None, Option(min=1, help="Local processes.  [default: one for each core]")] = None,
    scheduler: Annotated[str | None, Option(metavar="ADDRESS", help="Run on this Dask cluster instead.")] = None,
) -> None:
    """Score a model's forecasts against a baseline.

    Refits at each origin, and scores forecasts of weekly totals against repeating last week.
    """
    from bayescov.studies.definition import cases_by_region, data_table, is_for_a_hub, sampling_table
    from bayescov.studies.hubs import hub_regions
    from bayescov.studies.regions import with_populations

    study = options.configured_study(model, settings, True, series, pooling, data)
    # A study's own window ends with its fit, and its falls are repaired at each origin, from the past alone.
    repair_falls = {**data_table(study), **reading}.get("repair_falls", False)
    reading = {"end": None} | reading | {"repair_falls": False}
    if is_for_a_hub(study):
        cases = hub_regions(study, data, populations, region or [], reading)
    else:
        cases = with_populations(cases_by_region(study, data, region or [], reading), populations)
    options.writable_folder(out)

    from bayescov.api import backtests
    from bayescov.validation.workers import dask_client

    days = [day.strip() for day in origins.split(",") if day.strip()]
    with dask_client(scheduler) as client:
        how = {"out": out, "workers": workers, "executor": client, **sampling_table(study), **sampling}
        try:
            tested = backtests.backtest(
                study.model, cases, days, weeks=weeks, repair_falls=repair_falls, name=study.name, **how
            )
        except KeyboardInterrupt:
            note(f"Stopped. The finished fits are saved in {out}: the same command resumes.")
            raise
    print(with_flags(tested))
    finish(out, tested.ok)
