"""Whether counts are daily or cumulative, and how many days each covers."""

from typing import Literal

import numpy as np

from bayescov.cases import words
from bayescov.cases.words import says
from bayescov.errors import InputError

Kind = Literal["daily", "cumulative", "prevalence"]

_DEEP_FALL = 0.1  # of the count before it; revisions of a running total are seldom as large
_ASK = "Give kind='daily' for new cases, kind='cumulative' for a running total, or kind='prevalence'."


def kind_in_heading(heading: str) -> Kind | None:
    if says(words.CUMULATIVE, heading):
        return "cumulative"
    if says(f"{words.NEW}|{words.INCREMENT}", heading):
        return "daily"
    return "cumulative" if says(words.TOTAL, heading) else None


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


def infer_kind(heading: str, counts: np.ndarray, part: np.ndarray) -> tuple[Kind, str]:
    """The kind of the counts and the evidence for it, or an error if heading and values leave doubt."""
    said, seen = kind_in_heading(heading), _kind_in_values(counts, part)
    if said is None and words.measure_of(heading) == "prevalence":
        raise InputError(
            f"{heading!r} may be the number of people in a state on each day, not a count of cases. "
            "Give kind='prevalence' if so, or else kind='daily' or kind='cumulative'."
        )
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
    return seen, "because its values seldom or never fall; if they are new cases, give kind='daily'"


def usual_step(steps: np.ndarray) -> int:
    """Of the days between reports: 7 for weekly ones, a steady step if there is one, and otherwise 1."""
    if len(steps) < 2:
        return 7 if 7 in steps else 1
    middle = int(np.sort(steps)[(len(steps) - 1) // 2])
    # Months differ in length by a tenth.
    steady = len(steps) > 2 and (np.abs(steps - middle) <= middle / 10).mean() > 0.7
    if 6 <= middle <= 8 or (not steady and not (steps % 7).any()):
        return 7
    return middle if steady else 1


def spans_of_new_counts(days: np.ndarray) -> np.ndarray:
    """The days that each count of new cases covers, given the days on which they were reported."""
    steps = np.diff(days)
    if usual_step(steps) == 7:
        # A report that is a day or two early or late still runs from the one before.
        spans = np.select([steps < 5, steps < 11], [1, steps], 7)
        return np.append(1 if spans[0] == 1 else 7, spans)
    # Many publishers went from daily to weekly reports, which shows as three steps of a week in a row.
    run_starts = np.convolve(np.append(False, steps == 7), np.ones(3))[2:] == 3
    return np.where(np.convolve(run_starts, np.ones(3))[: len(days)] > 0, 7, 1)
