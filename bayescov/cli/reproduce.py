"""``bayescov reproduce``"""

from typing import Annotated, Any

from typer import Argument, Option

from bayescov.cli import options
from bayescov.cli.terminal import finish, note
from bayescov.errors import InputError, unknown_name


@options.gathered(sampling=options.SAMPLING)
def reproduce(
    paper: Annotated[str, Argument(metavar="PAPER", help="tian2021, luo2020, luo2021, feng2022 or worden2020.")],
    out: options.Folder,
    sampling: dict[str, Any],
    refit: Annotated[
        bool, Option("--refit", help="Also fit the paper's studies, or reuse the fits in DIR. This needs their data.")
    ] = False,
) -> None:
    """Set a paper's published results against recomputed ones.

    Writes comparison.csv and report.html.
    """
    if sampling and not refit:
        raise InputError("Nothing is sampled at the published values. Add --refit, or leave out the sampling options.")
    from bayescov.reproduce import audit

    if paper not in audit.PAPERS:
        raise unknown_name("paper", paper, audit.PAPERS)
    result = audit.reproduce(paper, options.writable_folder(out), refit=refit, say=note, **sampling)
    print(result)
    finish(out, result.ok)
