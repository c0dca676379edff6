"""Draws of several forecasts as the draws of one."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bayescov.errors import InputError, is_number, unknown_name


def combined(members: Sequence[np.ndarray], method: str, weights: Any) -> np.ndarray:
    """Each member has the axes date and draw. No random number is used, so the result is always the same."""
    if method not in ("quantiles", "mixture"):
        raise unknown_name("method", method, ("quantiles", "mixture"))
    given = [1] * len(members) if weights is None else weights
    if np.shape(given) != (len(members),) or not all(is_number(each, 0) for each in given) or not sum(given):
        raise InputError(f"`weights` must be {len(members)} numbers, none negative and not all 0, not {weights!r}.")
    shares = np.array(given, float) / sum(given)
    return _mixture(members, shares) if method == "mixture" else _quantile_average(members, shares)


def _evenly(count: int, among: int) -> np.ndarray:
    return ((np.arange(count) + 0.5) * among / max(count, 1)).astype(int)


def _mixture(members: Sequence[np.ndarray], shares: np.ndarray) -> np.ndarray:
    counts = np.round(shares * sum(each.shape[1] for each in members)).astype(int)
    return np.hstack([each[:, _evenly(count, each.shape[1])] for each, count in zip(members, counts, strict=True)])


def _quantile_average(members: Sequence[np.ndarray], shares: np.ndarray) -> np.ndarray:
    count = max(each.shape[1] for each in members)
    ordered = np.tensordot(shares, [np.sort(each)[:, _evenly(count, each.shape[1])] for each in members], axes=1)
    first = members[0][:, _evenly(count, members[0].shape[1])]
    return np.take_along_axis(ordered, first.argsort(kind="stable").argsort(), axis=1)
