"""What the commands say beside their results, and how they end."""

import io
import re
import shlex
import sys
from collections.abc import Iterable
from contextvars import ContextVar

from typer import Exit

BAD_INPUT, FAILED_DIAGNOSTICS = 2, 3

# Messages name Python's arguments. These are the flags that do the same, where they are spelled otherwise.
_RENAMED = {"dayfirst=False": "--monthfirst", "random_seed": "--seed", "spread(date)": "--spread DATE"}
# Arguments that are also plain words count only where the sentence shows that they are meant.
_WORDS = "kind|decimal|duplicates|revisions|start|end|origins|calendar|column|region|sheet|encoding"
_MENTION = re.compile(
    # A heading, a label or a value in quotation marks is the user's own text.
    r"""(?P<quoted>(?<!\w)(?:'(?:[^'\\\n]|\\.)*'|"(?:[^"\\\n]|\\.)*")(?!\w))"""
    r"|(?<![\w/\\.-])(?:"
    r"(?P<switch>dayfirst=False|spread\(date\))"
    r"|(?P<flag>dayfirst(?==True)|fill_zeros)(?:=True)?"
    r"|(?:cases\.)?(?P<repair>repair_falls)\(\)(?: \(--repair-falls\))?"
    rf"|(?P<valued>(?:{_WORDS})(?==')|period|as_of|dated_by|first_date|date_column|report_column)="
    r"|(?P<name>as_of|dated_by|first_date|date_column|report_column"
    r"|(?<=[Gg]ive )(?:column|region)(?= as)|(?<=[Gg]ive )end(?= instead)|(?<=one as )(?:column|region|sheet))"
    r"(?![\w/\\-]|\.\w)"
    r"|`(?P<marked>draws|tune|chains|days|target_accept|max_treedepth|random_seed)`"
    r")"
)
_flags: ContextVar[frozenset[str]] = ContextVar("flags", default=frozenset())


def begin(flags: Iterable[str]) -> None:
    """Before a command that has these flags says anything."""
    _flags.set(frozenset(flags))
    # Windows writes to a pipe in a code page that lacks most letters. A name is then escaped, and the run goes on.
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")


def with_flags(message: object) -> str:
    """With the running command's flag in place of each argument that it has one for."""
    text = str(message)
    # In a study file, and in the dict that goes with a table, the keys are spelled as in Python.
    if text.startswith("Study ") or "Arguments go with the source" in text:
        return text
    if "--reference-date" in _flags.get():
        text = re.sub(r"Give as_of='([\d-]+)'", r"Give a --reference-date from \1 on", text)
    return _MENTION.sub(_as_flag, text)


def _as_flag(mention: re.Match[str]) -> str:
    kind = str(mention.lastgroup)
    flag = _RENAMED.get(mention[kind], "--" + mention[kind].replace("_", "-"))
    if kind == "quoted" or flag.split()[0] not in _flags.get():
        return mention[0].removesuffix(" (--repair-falls)")
    return flag + " " * (kind == "valued")


def command_line() -> str:
    """As it could be typed again. Bytes of a file's name that are no text are escaped."""
    return shlex.join(["bayescov", *sys.argv[1:]]).encode(errors="backslashreplace").decode()


def note(*lines: object) -> None:
    print(*lines, sep="\n", file=sys.stderr)


def finish(results: object, ok: bool) -> None:
    note(f"Results are in {results}")
    if not ok:
        raise Exit(FAILED_DIAGNOSTICS)
