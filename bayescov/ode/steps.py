"""What the steps of both methods share: their times, their error, and interpolation.

An output that is interpolated within a step depends on the step's slopes and on its starting state. In the sweep back,
``owed`` collects those gradients: a row for each slope, and the row `OWED_TO_START` for the starting state.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bayescov.ode import layout
from bayescov.ode.assembly import Array, Number, Row, if_less, total
from bayescov.ode.equations import Equations

OWED_TO_START = 8


def stage_time(start: Any, length: Any, fraction: Any) -> Any:
    """A time in the step, moved just inside it so that rounding cannot put it across a switch at either end."""
    return start + fraction * length + (1.0 - 2.0 * fraction) * 1e-15 * (start + length)


def combination(weights: Sequence[Any] | np.ndarray, rows: Array, start: Any = 0.0) -> Any:
    """``start`` plus a weighted sum of rows. The last row was computed last, so it is added last."""
    for at, weight in enumerate(weights):
        if isinstance(weight, Number) or weight:
            start = start + weight * rows[at]
    return start


def per_tolerance(rtol: Number, atol: Number, before: Row, after: Row) -> Row:
    return 1 / (atol + rtol * if_less(abs(before), abs(after), abs(after), abs(before)))


def squared_error(f: Equations, error: Row, after: Row, weights: Row) -> Number:
    """The mean squared error, relative to the tolerance. If states may not be negative, going below 0 counts too."""
    scaled = weights * (if_less(abs(error), -after, after, error) if f.nonnegative else error)
    # An infinite state has a weight of zero, and could pass. `after - after` is then NaN, which rejects the step.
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
