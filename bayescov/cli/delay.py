"""``bayescov delay``"""

import io
import textwrap
import warnings
from typing import Annotated, Any

from typer import Argument, Option

from bayescov import internals
from bayescov.cli import folders, options
from bayescov.cli.terminal import finish, with_flags
from bayescov.errors import ConvergenceWarning

_EVENT = "The heading of its date, or those of its earliest and latest with a comma between them."
_READING = {name: options.READING[name] for name in ("dayfirst", "encoding", "sheet")} | {
    "region": Annotated[list[str] | None, Option(metavar="NAME", help="Only the rows with this label, as age=65+.")]
}


@options.gathered(reading=_READING, sampling=options.SAMPLING)
def delay(
    file: Annotated[str, Argument(metavar="FILE", help="A line list, with a row for each case.")],
    first: Annotated[str, Option(metavar="COLUMN", help=f"The earlier event. {_EVENT}")],
    second: Annotated[str, Option(metavar="COLUMN", help=f"The later event. {_EVENT}")],
    out: options.Folder,
    reading: dict[str, Any],
    sampling: dict[str, Any],
    as_of: Annotated[str | None, Option(metavar="DATE", help="The last day whose later events are all listed.")] = None,
    family: Annotated[str, Option(help="gamma, lognormal or weibull.")] = "gamma",
    count: Annotated[str | None, Option(metavar="COLUMN", help="The number of cases in each row.")] = None,
    growth_rate: Annotated[float, Option(help="Of the earlier events, per day. It matters for wide windows.")] = 0.0,
) -> None:
    """Estimate a delay from a line list.

    Prints the table and the delay, and writes fit.nc, summary.csv, fit.png and delay.txt. That text is what a
    study file or --set takes.
    """
    internals.rebuild_damaged_numba_caches()
    from matplotlib.figure import Figure

    from bayescov.core.encoding import to_text
    from bayescov.locations import write_file
    from bayescov.models.line_list.model import estimate_delay

    options.writable_folder(out)
    events = ([name.strip() for name in each.split(",")] for each in (first, second))
    with warnings.catch_warnings():
        # The verdict is printed below.
        warnings.simplefilter("ignore", ConvergenceWarning)
        table = {"source": file, **reading} if reading else file
        found = estimate_delay(
            table, *events, as_of=as_of, family=family, count=count, growth_rate=growth_rate, **sampling
        )
    folders.save(found, out / "fit.nc")
    diagnostics, text, picture = found.diagnostics(), to_text(found.delay), io.BytesIO()
    problems = (textwrap.fill(f"- {with_flags(each)}", 100, break_on_hyphens=False) for each in diagnostics.problems)
    print(found.table(), *problems, text, sep="\n")
    write_file(out / "summary.csv", found.summary().to_csv(lineterminator="\n").encode())
    write_file(out / "delay.txt", f"{text}\n".encode())
    found.plot(ax=(figure := Figure(layout="constrained")).add_subplot())
    figure.savefig(picture, format="png", dpi=150)
    write_file(out / "fit.png", picture.getvalue())
    finish(out, diagnostics.ok)
