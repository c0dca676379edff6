"""The command line. Each command imports what it needs when it runs, so that ``--help`` is instant."""

import pkgutil
import sys
from importlib import import_module

import typer

from bayescov.cli.options import BAD_INPUT
from bayescov.errors import InputError, SolverError

app = typer.Typer(
    help="Bayesian inference on epidemic models. Exit status: 0 done, 2 bad input, 3 saved but the diagnostics failed.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for found in pkgutil.iter_modules(__path__):
    for name, command in getattr(import_module(f"{__name__}.{found.name}"), "COMMANDS", {}).items():
        app.command(name)(command)


def main() -> None:
    try:
        app(prog_name="bayescov")
    except (InputError, SolverError) as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(BAD_INPUT)
