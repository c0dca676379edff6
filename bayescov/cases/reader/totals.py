"""Which of the parts in a column hold others: totals, subtotals and overlapping age groups."""

import re
from collections.abc import Collection
from itertools import combinations, compress

import numpy as np

from bayescov.cases import words
from bayescov.cases.words import fold, says

Series = dict[str, np.ndarray]

_A_LITTLE = 0.1  # by which a total may exceed its parts; half of that for places, which are many
_DOUBTFUL = 0.2
_MOST_PARTS = 120  # among which subtotals are looked for
_OLDEST = 200


def age_range(label: str) -> tuple[int, int] | None:
    """The youngest and oldest age of "5-14", "A05..14", "65+" or "under 5"."""
    numbers = [int(number) for number in re.findall(r"\d{1,3}", label)]
    text = fold(label)
    if re.search(r"\d ?(m\b|mo|mes|w|d\b|day)", text) or len(numbers) not in (1, 2):
        return None
    if len(numbers) == 2:
        return (numbers[0], numbers[1]) if numbers[0] < numbers[1] else None
    if re.search(r"[+>≥]|over|older|plus|\b(mas|mais|ab|uber)\b", text):
        return numbers[0], _OLDEST
    return (0, numbers[0] - 1) if re.search(r"[<≤]|under|unter|moins|menor|menos", text) else None


def _ranges(labels: Collection[str], heading: str) -> dict[str, tuple[int, int]]:
    ranges = {label: ages for label in labels if (ages := age_range(label))} if len(labels) <= _MOST_PARTS else {}
    return ranges if says(words.AGE, heading) or (len(ranges) > 1 and not words.is_place(heading)) else {}


def overlapping_ages(labels: Collection[str], heading: str) -> tuple[str, str] | None:
    """Two age groups that share more than a boundary."""
    ranges = _ranges(labels, heading) if says(words.AGE, heading) else {}
    for one, other in combinations(ranges, 2):
        if min(ranges[one][1], ranges[other][1]) > max(ranges[one][0], ranges[other][0]):
            return one, other
    return None


def excess(own: np.ndarray, parts: list[np.ndarray], *, cumulative: bool = False) -> float:
    """The share by which a series exceeds the sum of ``parts``. Infinite if it falls short of it."""
    counts = np.array(parts)
    if cumulative:
        # A steady ratio of running totals is no evidence; their rises must agree.
        own, counts = np.diff(own), np.diff(counts)
    days = np.isfinite(own) & np.isfinite(counts).any(axis=0)
    complete = days & np.isfinite(counts).all(axis=0)
    days = complete if 2 * complete.sum() >= days.sum() else days
    difference, size = own[days] - np.nansum(counts[:, days], axis=0), np.abs(own[days]).sum()
    if not size or -difference[difference < 0].sum() > 0.005 * size:
        return np.inf
    return float(np.abs(difference).sum() / size)


def _named_total(series: Series, heading: str, parents: Collection[str]) -> str | None:
    ranges = _ranges(series, heading)
    for label in series:
        if says(words.ALL, label) or ranges.get(label) == (0, _OLDEST):
            return label
    # Influenza among the types of influenza. New York is a mere part of New York.
    return None if words.is_place(heading) else next((label for label in series if label and label in parents), None)


def _named_after(label: str, labels: Collection[str]) -> list[str]:
    return [other for other in labels if label[:1].isalpha() and fold(other).startswith(f"{fold(label)} ")]


def _cannot_hold_others(label: str, series: Series, heading: str) -> bool:
    ranges = _ranges(series, heading)
    if label in ranges:
        return any(low < ranges[label][0] or high > ranges[label][1] for low, high in ranges.values())
    # "Influenza" holds "Influenza A", and then hardly "RSV" as well.
    if not words.is_place(heading) and (kinds := _named_after(label, series)):
        rest = series.keys() - {label, *kinds}
        return any(not says(rf"{words.REMAINDER}|other|untyped", other) for other in rest)
    return (says(words.SEX, label) and not words.is_place(heading)) or says(words.REMAINDER, label)


def total_among(
    series: Series, heading: str, parents: Collection[str] = (), *, cumulative: bool = False
) -> tuple[str | None, bool]:
    """The label of the part that holds all the rest, by its name or its counts, and whether that is sure."""
    if len(series) < 2:
        return None, True
    if (label := _named_total(series, heading, parents)) is not None:
        return label, True
    largest = "" if "" in series else max(series, key=lambda label: np.nansum(series[label]))
    own, others = series[largest], [counts for label, counts in series.items() if label != largest]
    days = np.isfinite(own) & (own != 0)
    difference, size = np.abs(np.nansum(others, axis=0) - own)[days].sum(), own[days].sum()
    if not largest:  # a total with no label may include a few cases that no part has
        return "" if days.any() and difference <= _A_LITTLE * size else None, True
    if len(series) < 3 or _cannot_hold_others(largest, series, heading):
        return None, True
    if difference == 0 and (days.sum() >= 5 or (len(set(own[days])) >= 2 and size >= 100)):
        return largest, True
    # One day shows it among many parts, of which the largest is seldom near half.
    if len(series) > 8 and size >= 100 and difference <= 0.01 * size:
        return largest, True
    if len(set(own[days])) < 3 or (np.ptp(own[days]) if cumulative else size) < 100:
        return None, True
    share = excess(own, others, cumulative=cumulative)
    if share <= _A_LITTLE / (2 if words.is_place(heading) else 1):
        return largest, True
    return (largest, False) if share <= _DOUBTFUL and days.sum() >= 5 else (None, True)


def _summing_to(own: np.ndarray, others: Series, exactly: bool) -> list[str]:
    """The parts, two or more, whose sum is ``own``."""
    days = np.flatnonzero(np.isfinite(own) & (own != 0))
    days = days[:: len(days) // 150 + 1]
    if len(set(own[days])) < 4 or own[days].sum() < 100:
        return []
    matrix = np.nan_to_num(np.array(list(others.values())).reshape(-1, len(own))[:, days])
    smaller = matrix.any(axis=1) & (np.abs(matrix) <= np.abs(own[days])).all(axis=1)
    labels, matrix = list(compress(others, smaller)), matrix[smaller]
    if len(labels) < 2:
        return []
    if len(labels) <= 10:
        choices = (np.arange(2 ** len(labels))[:, None] >> np.arange(len(labels))) & 1
    else:
        choices = (np.linalg.lstsq(matrix.T, own[days])[0] > 0.5)[None, :]
    chosen = choices[np.abs(choices @ matrix - own[days]).sum(axis=1).argmin()] > 0
    left = own[days] - matrix[chosen].sum(axis=0)
    # Among many parts some sum comes near by chance, and parts that are all in proportion prove nothing.
    allowed = 0.01 * own[days].sum() if not exactly and len(labels) <= 5 and len(days) >= 10 else 0
    if chosen.sum() < 2 or left.min() < 0 or left.sum() > allowed or np.linalg.matrix_rank([*matrix, own[days]]) < 2:
        return []
    return [label for label, taken in zip(labels, chosen, strict=True) if taken]


def _independent(series: Series) -> bool:
    """Whether no series is a combination of others, which is far quicker to tell than which one is."""
    counts = np.array(list(series.values()))
    counts = counts[:, np.isfinite(counts).all(axis=0)]
    return counts.shape[1] >= len(counts) and np.linalg.matrix_rank(counts @ counts.T, hermitian=True) == len(counts)


def subtotals(series: Series, heading: str, *, cumulative: bool = False) -> dict[str, list[str]]:
    """The parts that hold others, each with those that it holds directly, from the smallest up."""
    if not 2 <= len(series) <= _MOST_PARTS:
        return {}
    ranges, place = _ranges(series, heading), words.is_place(heading)
    if place and _independent(series):
        return {}
    left = dict(sorted(series.items(), key=lambda item: (np.nansum(item[1]), -len(item[0]))))
    found: dict[str, list[str]] = {}
    for label in list(left)[-15:] if place else list(left):
        if label not in left:
            continue
        own, others = left[label], {name: counts for name, counts in left.items() if name != label}
        if label in ranges:
            low, high = ranges[label]
            held = [name for name in others if name in ranges and low <= ranges[name][0] and ranges[name][1] <= high]
        else:
            held = [] if place else _named_after(label, others)
        if held and excess(own, [others[name] for name in held]) == np.inf:
            held = []
        if not held and label not in ranges and not _cannot_hold_others(label, {}, heading):
            held = _summing_to(own, others, exactly=place or cumulative)
        if held:
            found[label] = held
            left = {name: counts for name, counts in left.items() if name not in held}
    return found


def second_breakdown(series: Series, heading: str) -> list[str]:
    """The sexes, in a column that also divides the same cases by age."""
    sexes, ages = [label for label in series if says(words.SEX, label)], _ranges(series, heading)
    if len(sexes) < 2 or len(ages) < 2:
        return []
    by_sex, by_age = (np.nansum([series[label] for label in labels]) for labels in (sexes, ages))
    return sexes if abs(by_sex - by_age) <= _DOUBTFUL * by_age else []
