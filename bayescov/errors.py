"""The errors and warnings that bayescov raises, and the checks and wording they share."""

import math
from collections.abc import Iterable
from difflib import get_close_matches
from numbers import Integral, Real
from typing import Any


class InputError(ValueError):
    """Data, a setting or a file cannot be used. The message names the cause and the remedy."""


class NoTotal(InputError):
    """Regions or age groups were asked for together, and cannot be added up."""


class SolverError(RuntimeError):
    """An ODE could not be solved to the requested accuracy."""


class ConvergenceWarning(UserWarning):
    """A fit failed its diagnostics."""


def some(items: Iterable[object], most: int = 5) -> str:
    """The first few items, and how many more there are."""
    texts = [str(item) for item in items]
    more = f" and {len(texts) - most} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + more


def unknown_name(what: str, name: object, valid: Iterable[str]) -> InputError:
    """The error for a wrong name: the nearest valid ones, and all of them if they are few."""
    by_folded = {choice.casefold(): choice for choice in valid}
    nearest = [by_folded[match] for match in get_close_matches(str(name).casefold(), by_folded)]
    message = f"Unknown {what} {name!r}."
    if nearest:
        message += f" Did you mean {' or '.join(map(repr, nearest))}?"
    if by_folded:
        message += f" Choose from: {some(by_folded.values(), 40)}."
    return InputError(message)


def whole_number(name: str, value: Any, least: int, most: int = 10**7) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or not least <= int(value) <= most:
        raise InputError(f"`{name}` must be a whole number from {least} to {most:,}, not {value!r}.")
    return int(value)


def is_number(value: Any, least: float = -math.inf, most: float = math.inf) -> bool:
    """Whether this is a finite real number within the limits. True and False are not."""
    real: bool = isinstance(value, Real) and not isinstance(value, bool)
    return real and abs(value) < math.inf and bool(least <= value <= most)
