"""``bayescov reproduce``"""

from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

from bayescov.cli import options
from bayescov.errors import InputError, unknown_name


def reproduce(
    paper: Annotated[str, Argument(metavar="PAPER", help="tian2021, luo2020, luo2021, feng2022 or worden2020.")],
    out: Annotated[Path, Option(metavar="DIR", help="The folder for the results.")],
    refit: Annotated[
        bool, Option("--refit", help="Also fit the paper's studies, or reuse the fits in DIR. This needs their data.")
    ] = False,
    seed: options.Seed = None,
    draws: options.Draws = None,
    tune: options.Tune = None,
    chains: options.Chains = None,
    target_accept: options.TargetAccept = None,
) -> None:
    """Set a paper's published results against recomputed ones, in comparison.csv and report.html."""
    sampling = options.given(random_seed=seed, draws=draws, tune=tune, chains=chains, target_accept=target_accept)
    if sampling and not refit:
        raise InputError("Nothing is sampled at the published values. Add --refit, or leave out the sampling options.")
    from bayescov.reproduce import audit

    if paper not in audit.PAPERS:
        raise unknown_name("paper", paper, audit.PAPERS)
    result = audit.reproduce(paper, options.writable_folder(out), refit=refit, say=options.note, **sampling)
    print(result)
    options.note(f"Results are in {out}")
    if not result.ok:
        raise Exit(options.FAILED_DIAGNOSTICS)


COMMANDS = {"reproduce": reproduce}
