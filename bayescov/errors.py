"""The errors and warnings that bayescov raises, and the wording they share."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """Data, a setting or a file cannot be used. The message names the cause and the remedy."""


class SolverError(RuntimeError):
    """An ODE could not be solved to the requested accuracy."""


class ConvergenceWarning(UserWarning):
    """A fit failed its diagnostics."""


def unknown_name(what: str, name: object, valid: Iterable[str]) -> InputError:
    """The error for a wrong name: the nearest valid ones, and all of them if they are few."""
    by_folded = {choice.casefold(): choice for choice in valid}
    nearest = [by_folded[match] for match in get_close_matches(str(name).casefold(), by_folded)]
    message = f"Unknown {what} {name!r}."
    if nearest:
        message += f" Did you mean {' or '.join(map(repr, nearest))}?"
    choices = list(by_folded.values())
    if choices:
        more = f" and {len(choices) - 40} more" if len(choices) > 40 else ""
        message += f" Choose from: {', '.join(choices[:40])}{more}."
    return InputError(message)
