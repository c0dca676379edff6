"""The explicit step: Dormand and Prince's 5(4) pair, Shampine's interpolant, and their adjoint.

``stages[s]`` is the state at which slope ``k[s]`` is taken. The first is the start of the step and
the last its result, so the last slope is the first of the next step.
"""

from typing import Any

import numpy as np

from bayescov.ode import layout, steps
from bayescov.ode.assembly import Array, Number, library_call, total
from bayescov.ode.equations import Equations
from bayescov.ode.steps import OWED_TO_START, combination, stage_time

RESULT = layout.EXPLICIT_ROWS
# The method is stable for h |lambda| up to about this, on the negative real axis.
STABILITY_LIMIT = 3.3

C = np.array([0, 1 / 5, 3 / 10, 4 / 5, 8 / 9, 1, 1])
A = np.array(
    [
        [0, 0, 0, 0, 0, 0],
        [1 / 5, 0, 0, 0, 0, 0],
        [3 / 40, 9 / 40, 0, 0, 0, 0],
        [44 / 45, -56 / 15, 32 / 9, 0, 0, 0],
        [19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729, 0, 0],
        [9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656, 0],
        [35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84],
    ]
)
B = np.append(A[RESULT], 0)
ERROR = np.array([71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40])
QUARTIC = np.array(
    [
        -12715105075 / 11282082432,
        0,
        87487479700 / 32700410799,
        -10690763975 / 1880347072,
        701980252875 / 199316789632,
        -1453857185 / 822651844,
        69997945 / 29380423,
    ]
)


def step(
    f: Equations, t: Number, h: Number, rtol: Number, atol: Number, c: Array, stages: Array, k: Array, outcome: Array
) -> None:
    """Step from ``stages[0]``, whose slope comes in ``k[RESULT]``."""
    k[0] = k[RESULT]
    for s in range(1, RESULT + 1):
        stages[s] = combination(h * A[s, :s], k, stages[0])
        f.rhs(stage_time(t, h, C[s]), stages.at(s), c, k.at(s))
    weights = steps.per_tolerance(rtol, atol, stages[0], stages[RESULT])
    steps.judge(f, combination(h * ERROR, k), stages[RESULT], weights, outcome)
    # The last two stages are at the same time, so the difference of their slopes over that of their states estimates
    # the Jacobian's largest eigenvalue.
    slopes, states = (weights * (rows[RESULT] - rows[RESULT - 1]) for rows in (k, stages))
    ratio = total(slopes * slopes) / (total(states * states) + 1e-300)
    outcome.set_entry(layout.FASTEST_RATE, library_call(k.builder, "llvm.sqrt.f64", ratio))


def _weights(h: Number, x: Number) -> Any:
    """The weight of each slope in the state at the fraction x of the step: a Hermite cubic and a quartic."""
    early, late = h * x * (1 - x) * (1 - x), h * x * x * (1 - x)
    weights = B * (h * x * x * (3 - 2 * x)) + QUARTIC * (x * early)
    weights[0] += early
    weights[RESULT] -= late
    return weights


def interpolate(f: Equations, h: Number, x: Number, stages: Array, k: Array, out: Array) -> None:
    steps.interpolate(f, _weights(h, x), stages[0], k, out)


def interpolate_back(f: Equations, h: Number, x: Number, g_out: Array, owed: Array) -> None:
    steps.interpolate_back(f, _weights(h, x), g_out, owed)


def step_back(f: Equations, t: Number, h: Number, c: Array, stages: Array, owed: Array, g_y: Array, g_c: Array) -> None:
    """Turn ``g_y`` from the gradient for the step's result into that for its start, and add to ``g_c``.

    This step's first slope is also the last of the step before. So its gradient is left in ``owed[RESULT]``, where that
    step can add to it before `slope_back` passes it on.
    """
    # In the order of the sweep: row i is for stage RESULT - i.
    g_stages, g_slope = owed.scratch(RESULT), owed.scratch(1)
    g_stages[0] = g_y[0]
    for s in reversed(range(RESULT)):
        g_slope[0] = combination(h * A[RESULT:s:-1, s], g_stages, owed[s])
        owed[s] = 0.0
        if s:
            f.vjp(stage_time(t, h, C[s]), stages.at(s), c, g_slope, g_stages.at(RESULT - s), g_c)
    g_y[0] = combination([1] * RESULT, g_stages, owed[OWED_TO_START])
    owed[RESULT], owed[OWED_TO_START] = g_slope[0], 0.0


def slope_back(f: Equations, t: Number, y: Array, c: Array, owed: Array, g_y: Array, g_c: Array) -> None:
    """Pass the gradient for the slope that two steps share, which is taken at ``y``, on to ``g_y`` and ``g_c``."""
    through_slope = owed.scratch(1)
    f.vjp(t, y, c, owed.at(RESULT), through_slope, g_c)
    g_y[0], owed[RESULT] = g_y[0] + through_slope[0], 0.0
