"""What several commands share: options, and what is made of them."""

import sys
import tempfile
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from bayescov.errors import InputError

if TYPE_CHECKING:
    from bayescov.studies import Study

BAD_INPUT, FAILED_DIAGNOSTICS = 2, 3

ModelName = Annotated[
    str, Argument(metavar="MODEL", help="A model, a bundled study or a TOML file: see `bayescov list`.")
]
Settings = Annotated[
    list[str] | None,
    Option("--set", metavar="NAME=VALUE", help="An argument of the model, or a parameter's fixed value or prior."),
]
Seed = Annotated[int | None, Option(help="The same seed gives the same draws.")]
Draws = Annotated[int | None, Option(help="Draws in each chain.  [default: 1000]")]
Tune = Annotated[int | None, Option(help="Warm-up iterations in each chain.  [default: 1000]")]
Chains = Annotated[int | None, Option(help="Chains.  [default: 4]")]
TargetAccept = Annotated[float | None, Option(help="Raise it towards 0.99 against divergences.")]

Region = Annotated[list[str] | None, Option(help="The region. Several are summed.")]
Column = Annotated[str | None, Option(help="The heading of the counts, or cases, deaths or recovered.")]
Start = Annotated[str | None, Option(metavar="DATE", help="The first day, as 2020-03-13.")]
End = Annotated[str | None, Option(metavar="DATE", help="The last day.")]
Kind = Annotated[str | None, Option(help="daily, cumulative or prevalence, if the file leaves it open.")]
DateColumn = Annotated[str | None, Option(help="The heading of the dates.")]
DayFirst = Annotated[bool | None, Option("--dayfirst/--monthfirst", help="How to read 01/03/2020.")]
Decimal = Annotated[str | None, Option(help="The decimal mark: . or ,")]
Encoding = Annotated[str | None, Option(help="The encoding of a text file, such as cp1251.")]
Sheet = Annotated[str | None, Option(help="The sheet of a workbook, or the file in an archive.")]
Duplicates = Annotated[str | None, Option(help="For rows of one region and date: sum, first or last.")]
FillZeros = Annotated[bool, Option("--fill-zeros", help="Repair: take days with no row as zero.")]
RepairFalls = Annotated[bool, Option("--repair-falls", help="Repair: remove falls, keeping the total.")]
Spread = Annotated[
    list[str] | None, Option(metavar="DATE", help="Repair: spread this day's dump over the week before it.")
]

_READING = (
    "region",
    "column",
    "start",
    "end",
    "kind",
    "date_column",
    "dayfirst",
    "decimal",
    "encoding",
    "sheet",
    "duplicates",
)


def given(**options: Any) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None}


def reading_options(options: dict[str, Any]) -> dict[str, Any]:
    """From a command's arguments, those that say how to read and repair the data."""
    reading = given(**{name: options.get(name) for name in _READING})
    if len(reading.get("region", ())) == 1:
        reading["region"] = reading["region"][0]
    reading |= {name: True for name in ("fill_zeros", "repair_falls") if options.get(name)}
    return reading | ({"spread": [{"date": date} for date in options["spread"]]} if options.get("spread") else {})


def configured_study(model: str, settings: list[str] | None) -> "Study":
    from bayescov.studies.definition import study_or_model

    study = study_or_model(model)
    if not settings:
        return study
    from bayescov.models.specs import from_text

    for setting in settings:
        if "=" not in setting:
            raise InputError(f"--set takes NAME=VALUE, such as population=1e6, not {setting!r}.")
    pairs = (setting.split("=", 1) for setting in settings)
    return study.set(**{name.strip(): from_text(value) for name, value in pairs})


def writable_folder(folder: Path) -> Path:
    """Find out before a long fit, and not after it."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise InputError(f"Cannot write to the folder {folder}: {error.strerror}. Give another --out.") from None
    return folder


def note(*lines: object) -> None:
    print(*lines, sep="\n", file=sys.stderr)
