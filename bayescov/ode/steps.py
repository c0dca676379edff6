"""What the steps of both methods share: their times, their error, and interpolation.

In the sweep back, ``owed`` has a row for each of a step's slopes, and then `OWED_TO_START`: the gradient that
has come to them other than through the step's result.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bayescov.ode import layout
from bayescov.ode.assembly import Array, Number, Row, if_less, total
from bayescov.ode.equations import Equations

OWED_TO_START = 8


def stage_time(start: Any, length: Any, fraction: Any) -> Any:
    """A time in the step, kept a few roundings inside it, so that a switch at either end is not seen."""
    return start + fraction * length + (1.0 - 2.0 * fraction) * 1e-15 * (start + length)


def combination(weights: Sequence[Any] | np.ndarray, rows: Array, start: Any = 0.0) -> Any:
    """The last row is the newest, so it is added last."""
    for at, weight in enumerate(weights):
        if isinstance(weight, Number) or weight:
            start = start + weight * rows[at]
    return start


def per_tolerance(rtol: Number, atol: Number, before: Row, after: Row) -> Row:
    return 1 / (atol + rtol * if_less(abs(before), abs(after), abs(after), abs(before)))


def squared_error(f: Equations, error: Row, after: Row, weights: Row) -> Number:
    """Where no state may be negative, an overshoot is an error too."""
    scaled = weights * (if_less(abs(error), -after, after, error) if f.nonnegative else error)
    # The difference is NaN for an infinite state, whose weight is zero.
    return total(scaled * scaled + (after - after)) * (1 / f.states)


def judge(f: Equations, error: Row, after: Row, weights: Row, outcome: Array) -> None:
    outcome.set_entry(layout.SQUARED_ERROR, squared_error(f, error, after, weights))
    outcome.set_entry(layout.BELOW_ZERO, total(if_less(after, 0, 1, 0)) if f.nonnegative else 0.0)


def interpolate(f: Equations, weights: Sequence[Any], start: Row, slopes: Array, out: Array) -> None:
    state = combination(weights, slopes, start)
    out.write(if_less(state, 0, 0, state) if f.nonnegative else state, f.states)


def interpolate_back(f: Equations, weights: Sequence[Any], g_out: Array, owed: Array) -> None:
    gradient = g_out.read(f.states)
    for row, weight in (*enumerate(weights), (OWED_TO_START, 1)):
        owed[row] = owed[row] + weight * gradient
