"""``bayescov simulate``"""

import sys
from typing import Annotated

from typer import Argument, Option

from bayescov.cli import options
from bayescov.cli.terminal import note


def simulate(
    study: Annotated[str, Argument(help="A bundled study or a TOML file: see `bayescov list`.")],
    days: Annotated[int, Option(help="The last day. The study starts on day 0.")],
    settings: options.Settings = None,
) -> None:
    """Print the trajectory at a study's published values, as CSV."""
    configured = options.configured_study(study, settings)
    states = configured.simulate(days)
    note(configured.model.outline.title, *configured.model.outline.notes)
    states.to_csv(sys.stdout, float_format="%.10g", lineterminator="\n")
