"""What the commands say beside their results, and how they end."""

import re
import sys
from collections.abc import Callable

from typer import Exit

BAD_INPUT, FAILED_DIAGNOSTICS = 2, 3

# Messages name Python's arguments. These are the flags that do the same.
_FLAGS: dict[str, str | Callable[[re.Match[str]], str]] = {
    r"\bdayfirst=True": "--dayfirst",
    r"\bdayfirst=False": "--monthfirst",
    r"\bfill_zeros(=True)?": "--fill-zeros",
    r"\b(cases\.)?repair_falls\(\)( \(--repair-falls\))?": "--repair-falls",
    r"\bspread\(date\)": "--spread DATE",
    r"\bdate_column\b": "--date-column",
    r"\b(as_of|dated_by|first_date)(=|\b)": lambda name: f"--{name[1].replace('_', '-')}" + " " * bool(name[2]),
    r"\b(kind|decimal|duplicates|start|end|origins|calendar|column|region)=(?=')|\b(period)=": r"--\1\2 ",
    r"(?<=Give |give )(column|region)(?= as)|(?<=one as )(column|region|sheet)\b": r"--\g<0>",
    r"`(draws|tune|chains|days)`": r"--\1",
    r"`target_accept`": "--target-accept",
    r"`max_treedepth`": "--max-treedepth",
    r"`random_seed`": "--seed",
}


def with_flags(message: object) -> str:
    text = str(message)
    # In a study file the keys are spelled as in Python.
    if text.startswith("Study "):
        return text
    for argument, flag in _FLAGS.items():
        text = re.sub(argument, flag, text)
    return text


def note(*lines: object) -> None:
    print(*lines, sep="\n", file=sys.stderr)


def finish(results: object, ok: bool) -> None:
    note(f"Results are in {results}")
    if not ok:
        raise Exit(FAILED_DIAGNOSTICS)
