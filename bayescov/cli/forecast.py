"""``bayescov forecast``"""

from typing import Annotated, Any

from typer import Argument, Option

from bayescov.cli import options
from bayescov.cli.terminal import command_line, finish, with_flags

# The reference date decides which release is read, and where it ends.
_READING = {name: option for name, option in options.READING.items() if name not in ("as_of", "end")}


@options.gathered(reading=_READING, sampling=options.SAMPLING)
def forecast(
    study: Annotated[str, Argument(metavar="STUDY", help="hubs/flusight, hubs/covid, a TOML file or a model.")],
    reference_date: Annotated[str, Option(metavar="DATE", help="The day of the round.")],
    out: options.Folder,
    reading: dict[str, Any],
    sampling: dict[str, Any],
    data: options.Data = None,
    populations: options.Populations = None,
    settings: options.Settings = None,
    workers: Annotated[int | None, Option(min=1, help="Cores to use.  [default: all]")] = None,
) -> None:
    """Forecast every location for a forecast hub.

    Uses nothing released after the reference date, and writes forecasts.csv, fits.csv and report.html.
    """
    from bayescov.sampling.draws import Sampling
    from bayescov.studies.definition import hub_of, sampling_table
    from bayescov.studies.hubs import read_hub

    configured = options.configured_study(study, settings, many_regions=True)
    hub = hub_of(configured)
    day = hub.reference_date(reference_date)
    defaults = {
        "draws": 1000,
        "tune": 1000,
        "chains": 4,
        "target_accept": None,
        "max_treedepth": 10,
        "random_seed": None,
    }
    chains = Sampling.checked(*{**defaults, **sampling_table(configured), **sampling}.values())
    known = read_hub(configured, data, populations, reading, known_by=day)
    options.writable_folder(out)

    from bayescov.api.hub_round import forecast_round
    from bayescov.locations import write_file
    from bayescov.report.hub_page import page
    from bayescov.validation.backtest_result import write_table

    given: dict[str, Any] = {"nation_population": known.nation_population, "notes": known.notes, "workers": workers}
    made = forecast_round(configured.model, hub, known.series, day, chains, **given)
    write_table(out / "forecasts.csv", made.forecasts())
    write_table(out / "fits.csv", made.fits())
    print(*map(with_flags, [made.headline(), *made.problems(), *made.notes]), sep="\n")
    write_file(out / "report.html", page(made, command_line()).encode())
    finish(out, made.ok)
