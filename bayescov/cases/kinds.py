"""Whether counts are daily or cumulative."""

from typing import Literal

import numpy as np

from bayescov.cases import words
from bayescov.cases.words import says
from bayescov.errors import InputError

Kind = Literal["daily", "cumulative", "prevalence"]
# Values with a denominator, which do not add up over regions, and the most that each can be.
Ratio = Literal["proportion", "percent", "rate"]
CEILINGS: dict[Ratio, float] = {"proportion": 1, "percent": 100, "rate": np.inf}

LOOKS_CUMULATIVE = "because its values seldom or never fall; if they are new cases, give kind='daily'"
_DEEP_FALL = 0.1  # of the count before it; revisions of a running total are seldom as large
_ASK = "Give kind='daily' for new cases, kind='cumulative' for a running total, or kind='prevalence'."


def kind_in_heading(heading: str) -> Kind | None:
    if says(words.CUMULATIVE, heading):
        return "cumulative"
    if says(f"{words.NEW}|{words.INCREMENT}", heading):
        return "daily"
    return "cumulative" if says(words.TOTAL, heading) else None


def ratio_named(text: str, largest: float) -> Ratio | None:
    """What a heading or a label says that values up to ``largest`` are, if they are no counts."""
    if not says(words.RATIO, text):
        return None
    if says(words.PERCENT, text) and largest <= 100:
        return "percent"
    if says(words.PROPORTION, text) and largest <= 100:
        return "proportion" if largest <= 1 else "percent"
    return "rate"


def _kind_in_values(counts: np.ndarray, part: np.ndarray) -> Kind | None:
    """What series look like. They stand end to end, each in order of date, told apart by ``part``."""
    within = part[1:] == part[:-1]
    change, before = np.diff(counts)[within], counts[:-1][within]
    down = change < 0
    rises, falls = (change > 0).sum(), down.sum()
    deep = (down & (-change > _DEEP_FALL * before)).sum()
    declines = (down[2:] & down[1:-1] & down[:-2]).sum() > 0.005 * len(change)
    if len(counts) < 2 or not counts.any():
        return "cumulative"  # nothing that could be fitted either way
    if rises and not declines and (counts >= 0).all():
        rare = 5 * falls <= rises and deep <= max(1, 0.03 * len(change))
        if rare or (falls == 1 and not deep and rises > 1):
            return "cumulative"
    if falls > 1 and 3 * falls >= rises and (declines or 4 * deep >= falls):
        return "daily"
    return None


def infer_kind(
    heading: str, counts: np.ndarray, part: np.ndarray, *, bounded: bool = False, changes: str | None = None
) -> tuple[Kind, str]:
    """The kind of the counts and the evidence for it, or an error if heading and values leave doubt.

    A count is ``bounded`` if its row gives the first and last day of its period. ``changes`` is another column that
    holds the differences of the counts.
    """
    said, seen = kind_in_heading(heading), _kind_in_values(counts, part)
    if said is None and words.measure_of(heading) == "prevalence":
        raise InputError(
            f"{heading!r} may be the number of people in a state on each day, not a count of cases. "
            "Give kind='prevalence' if so, or else kind='daily' or kind='cumulative'."
        )
    # "cases" beside "change" may be new cases. Beside "new" or "daily", it is the state that those enter and leave.
    is_a_state = changes is not None and (says(words.NEW, changes) or words.measure_of(heading) is None)
    if said is None and seen == "daily" and is_a_state:
        raise InputError(
            f"{changes!r} is the change in {heading!r}, which rises and falls, so that may be the number of people in "
            "a state on each day. Give kind='prevalence' if so, or else kind='daily'."
        )
    if bounded and seen != "cumulative" and not says(words.CUMULATIVE, heading):
        return "daily", "because each row gives its period (kind)"
    if said == "cumulative" and seen == "daily":
        raise InputError(f"{heading!r} is named like a running total, but its values often fall. {_ASK}")
    if said == "daily" and seen == "cumulative" and counts.any():
        return said, "as its name says, although its values seldom or never fall (kind)"
    if said:
        return said, "as its name says"
    if seen is None:
        raise InputError(f"Neither the name nor the values of {heading!r} tell what they count. {_ASK}")
    if seen == "daily":
        return seen, "because its values rise and fall (kind)"
    return seen, LOOKS_CUMULATIVE
