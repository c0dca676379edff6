"""``bayescov data``"""

import sys
from pathlib import Path
from typing import Annotated

from typer import Argument

from bayescov.cli import options


def data(
    file: Annotated[str, Argument(help="A case file, or a data set: see `bayescov list`.")],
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
    """Print a series as it is read, as CSV. Notes on the reading go to stderr."""
    reading = options.reading_options(locals())
    from bayescov.studies.reading import read_series

    cases = read_series({"source": file, **reading}, Path())
    options.note(cases)
    cases.to_frame().to_csv(sys.stdout, float_format="%.15g", lineterminator="\n")


COMMANDS = {"data": data}
