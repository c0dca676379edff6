"""How long a step is, and by which method."""

import math

import numpy as np

from bayescov.ode import dopri5, steps
from bayescov.ode.layout import Problem
from bayescov.ode.native import inner

# An explicit step this close to its stability limit is held back by stiffness, not by accuracy.
_HELD_BACK = 0.4 * dopri5.STABILITY_LIMIT
# What a stiff step costs, in explicit steps.
STIFF_COST = 4.0
_BITS_OF_ONE = int(np.float64(1.0).view(np.int64))

stage_time = inner(steps.stage_time)


@inner
def first_step(problem: Problem, y: np.ndarray, slope: np.ndarray) -> float:
    """A guess from the time that the state takes to change by its own size."""
    size = speed = 0.0
    for i in range(len(y)):
        # A state that starts at zero has no size to go by.
        weight = (y[i] != 0.0) / (problem.atol + problem.rtol * abs(y[i]))
        size += (weight * y[i]) ** 2
        speed += (weight * slope[i]) ** 2
    if size < 1e-10 or speed < 1e-10:
        return 1e-4
    return max(1e-9, problem.rtol**0.2 * math.sqrt(size / speed))


@inner
def growth(squared_error: float) -> float:
    """The next step's length over this one's: about 0.9 / error ** (1/5), since both estimates are of order 5.

    A true power would take as long as a small system's whole step. So the root is taken on the float's bits, which read
    as an integer are close to a scaled logarithm. That is right to within 6%.
    """
    if not 1e-10 < squared_error < 1e6:
        return 9.0 if squared_error <= 1e-10 else 0.2
    logarithm = np.float64(squared_error).view(np.int64) - _BITS_OF_ONE
    return 0.87 * np.int64(_BITS_OF_ONE - logarithm // 10).view(np.float64)


@inner
def other_method_is_cheaper(stiff: bool, length: float, next_length: float, rate: float, room: float) -> bool:
    """Whether this step suggests that the other method would cost less.

    ``rate`` is the Jacobian's largest eigenvalue, and ``room`` is the longest that a stiff step could be.
    """
    if stiff:
        return length * rate < STIFF_COST * _HELD_BACK
    # If the step's length can still double, stiffness is not yet what limits it.
    return next_length < 2.0 * length and length * rate > _HELD_BACK and room > STIFF_COST * length
