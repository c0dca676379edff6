"""The arithmetic of repairs: each moves counts between reports and keeps their sum."""

import numpy as np

from bayescov.errors import InputError, is_number


def apportion(amount: float, weights: np.ndarray, whole: bool) -> np.ndarray:
    """Split ``amount`` in proportion to ``weights``, or evenly if all are zero."""
    running = np.cumsum(weights if weights.any() else np.ones(len(weights)))
    # Rounding the running sum, not the shares, keeps the sum exact.
    bounds = amount * (running / running[-1])
    return np.diff(np.floor(bounds + 0.5) if whole else bounds, prepend=0.0)


def is_whole(values: np.ndarray) -> bool:
    """Whether every value that is known is a whole number."""
    return not (values % 1 > 0).any()


def without_falls(totals: np.ndarray) -> np.ndarray:
    """Successive totals of new cases, with every negative one made good from the others."""
    if totals.sum() < 0:
        raise InputError(
            "The count ends below where it starts, so no repair can keep the total. Choose another start or end."
        )
    whole = is_whole(totals)
    totals = totals.copy()
    for fall in np.flatnonzero(totals < 0):
        size = -totals[fall]
        beside = [i for i in (fall - 1, fall + 1) if 0 <= i < len(totals) and totals[i] >= size]
        if beside:
            # One wrong report makes a spike or a dip, which says nothing about the weeks before it.
            pair = sorted([fall, max(beside, key=lambda i: totals[i])])
            totals[pair] = apportion(totals[pair].sum(), np.ones(2), whole)
            continue
        donors = np.maximum(totals, 0)
        if donors[:fall].sum() >= size:
            donors[fall:] = 0
        totals[fall] = 0
        totals[donors > 0] = apportion(max(donors.sum() - size, 0), donors[donors > 0], whole)
    return totals


def spread_last(counts: np.ndarray, excess: float | None) -> tuple[np.ndarray, float]:
    """Move the excess of the last count to those before it. Returns the counts and the amount moved."""
    before, dump = counts[:-1], counts[-1]
    if excess is None:
        usual = np.sort(before)[len(before) // 2]
        excess = dump - usual
        if excess <= 0:
            raise InputError(
                f"There is nothing to spread: {dump:,.10g} is not above the median of the days before, "
                f"{usual:,.10g}. Check the date, or give the amount as excess."
            )
    elif not (is_number(excess) and 0 < excess <= dump) or (is_whole(counts) and excess % 1):
        raise InputError(f"excess must be a count above 0 and at most that day's {dump:,.10g}, not {excess!r}.")
    return np.append(before + apportion(excess, before, is_whole(counts)), dump - excess), excess
