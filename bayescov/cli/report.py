"""``bayescov report``"""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from bayescov.cli import options
from bayescov.cli.terminal import finish, note
from bayescov.errors import InputError


def report(
    files: Annotated[list[Path], Argument(metavar="FIT.nc...", help="Saved fits.")],
    out: Annotated[Path, Option(metavar="FILE", help="The HTML file to write.")],
    days: options.ForecastDays = 28,
    title: Annotated[str | None, Option(help="The report's heading.")] = None,
) -> None:
    """Write one HTML report for one or more saved fits."""
    if out.suffix == ".nc" or out.resolve() in [file.resolve() for file in files]:
        raise InputError(f"--out {out} would overwrite a fit. Name an HTML file, such as report.html.")
    if out.is_dir():
        raise InputError(f"--out {out} is a folder. Name a file, such as {out / 'report.html'}.")
    from bayescov.api.comparison import labelled
    from bayescov.api.fit import load
    from bayescov.locations import write_file
    from bayescov.report.fit_page import page

    fits = [load(file) for file in files]
    posteriors = labelled(fits, [str(file) for file in files])
    write_file(out, page(posteriors, days, title).encode())
    diagnostics = [fit.diagnostics() for fit in fits]
    note(*(f"{label}: {each.verdict}" for label, each in zip(posteriors, diagnostics, strict=True)))
    finish(out, all(diagnostics))
