"""``bayescov data``"""

import sys
from pathlib import Path
from typing import Annotated, Any

from typer import Argument

from bayescov.cli import options
from bayescov.cli.terminal import note, with_flags


@options.gathered(reading=options.ONE_SERIES)
def data(
    file: Annotated[str, Argument(help="A case file, or a data set: see `bayescov list`.")], reading: dict[str, Any]
) -> None:
    """Print a series as it is read, as CSV. Notes on the reading go to stderr."""
    import pandas as pd

    from bayescov.studies.reading import read_series

    cases = read_series({"source": file, **reading}, Path())
    note(with_flags(cases))
    frame = cases.to_frame()
    if "period_days" in frame:
        first_days = frame.index - pd.to_timedelta(frame["period_days"] - 1, unit="D")
        frame.insert(2, "period_start", first_days)
    if cases.spacing > 1:
        frame = frame.dropna(how="all")
    frame.to_csv(sys.stdout, float_format="%.15g", lineterminator="\n")
