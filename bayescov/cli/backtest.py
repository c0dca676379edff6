"""``bayescov backtest``"""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Exit, Option

from bayescov.cli import options
from bayescov.errors import InputError

if TYPE_CHECKING:
    from bayescov.studies import Study


def backtest(
    model: options.ModelName,
    origins: Annotated[str, Option(metavar="D,D...", help="The last day of data of each fit.")],
    out: Annotated[Path, Option(metavar="DIR", help="The folder for the results. A stopped run resumes from it.")],
    data: Annotated[str | None, Option(metavar="FILE", help="A case file or a data set. A study has its own.")] = None,
    region: Annotated[list[str] | None, Option(help="Each is tested by itself.  [default: every region]")] = None,
    weeks: Annotated[int, Option(min=1, max=52, help="The longest horizon.")] = 2,
    settings: options.Settings = None,
    workers: Annotated[int | None, Option(min=1, help="Local processes.  [default: one for each core]")] = None,
    scheduler: Annotated[str | None, Option(metavar="ADDRESS", help="Run on this Dask cluster instead.")] = None,
    seed: options.Seed = None,
    draws: options.Draws = None,
    tune: options.Tune = None,
    chains: options.Chains = None,
    target_accept: options.TargetAccept = None,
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
) -> None:
    """Refit at each origin, and score forecasts of weekly totals against repeating last week."""
    reading = options.reading_options(locals() | {"region": None})
    study = options.configured_study(model, settings)
    # A study's own window ends with its fit, and its falls are repaired at each origin, from the past alone.
    repair_falls = repair_falls or study._data.get("repair_falls", False)
    cases = _read_regions(study, data, region or [], reading | {"end": end, "repair_falls": False})
    options.writable_folder(out)

    from bayescov import backtests
    from bayescov.inference.validation.workers import dask_client

    sampling = options.given(random_seed=seed, draws=draws, tune=tune, chains=chains, target_accept=target_accept)
    with dask_client(scheduler) as client:
        try:
            tested = backtests.backtest(
                study.model, cases, [day.strip() for day in origins.split(",") if day.strip()],
                weeks=weeks, repair_falls=repair_falls, name=study.name, out=out, workers=workers, executor=client,
                **{**study._sampling, **sampling},
            )  # fmt: skip
        except KeyboardInterrupt:
            options.note(f"Stopped. The finished fits are saved in {out}: the same command resumes.")
            raise
    print(tested)
    options.note(f"Results are in {out}")
    if not tested.ok:
        raise Exit(options.FAILED_DIAGNOSTICS)


def _read_regions(study: "Study", data: str | None, named: list[str], reading: dict[str, Any]) -> Any:
    from bayescov.cases import Cases, population_of, regions_in
    from bayescov.studies.reading import _first_available

    regions: dict[Any, Any] = {}
    if named:
        for each in (study.cases(data, region=name, **reading) for name in named):
            regions[(each if isinstance(each, Cases) else next(iter(each.values()))).region] = each
    else:
        table = {**study._data, **reading, **options.given(source=data)}
        series = table.get("series", {}).values()
        open_ended = "source" in table and "region" not in table and not any("region" in each for each in series)
        folder = Path() if data else study._folder
        found = regions_in(_first_available(table["source"], folder), table) if open_ended else {}
        if not found:
            return study.cases(data, **reading)
        for name, spelled_out in found.items():
            try:
                regions[name] = study.cases(data, region=spelled_out, **reading)
            except InputError as error:
                regions[name] = error
    # By itself Georgia may be the country, but not among states.
    georgia = regions.get("Georgia")
    states = [name for name in regions if name not in ("Georgia", "US") and population_of(name)]
    if isinstance(georgia, Cases) and georgia.population is None and 2 * len(states) >= len(regions):
        regions["Georgia"] = replace(georgia, population=population_of("Georgia"))
    return regions


COMMANDS = {"backtest": backtest}
