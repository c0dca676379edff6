"""The explicit step: Dormand and Prince's 5(4) pair, Shampine's interpolant, and their adjoint.

``stages[s]`` is the state at which slope ``k[s]`` is taken. The first is the start of the step and
the last its result, so the last slope is the first of the next step.
"""

import math

import numpy as np

from bayescov.ode.control import squared_error, stage_time, tolerance
from bayescov.ode.layout import Problem
from bayescov.ode.native import call, inner

STAGES = 7
RESULT = STAGES - 1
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


@inner
def _stage(s: int, problem: Problem, t: float, h: float, p: np.ndarray, stages: np.ndarray, k: np.ndarray) -> None:
    for i in range(k.shape[1]):
        slope = 0.0
        for j in range(s):
            slope += A[s, j] * k[j, i]
        stages[s, i] = stages[0, i] + h * slope
    call(problem.rhs, (stage_time(t, h, C[s]), stages[s], p, k[s]))


@inner
def step(problem: Problem, t: float, h: float, p: np.ndarray, stages: np.ndarray, k: np.ndarray) -> float:
    """Step from ``stages[0]``, whose slope is ``k[0]``. Returns the error: at most 1 is acceptable."""
    # Written out so that each stage's coefficients become constants.
    _stage(1, problem, t, h, p, stages, k)
    _stage(2, problem, t, h, p, stages, k)
    _stage(3, problem, t, h, p, stages, k)
    _stage(4, problem, t, h, p, stages, k)
    _stage(5, problem, t, h, p, stages, k)
    _stage(6, problem, t, h, p, stages, k)
    total = 0.0
    for i in range(k.shape[1]):
        error = 0.0
        for s in range(STAGES):
            error += ERROR[s] * k[s, i]
        total += squared_error(problem, h * error, stages[0, i], stages[RESULT, i])
    return math.sqrt(total / k.shape[1])


@inner
def fastest_rate(problem: Problem, stages: np.ndarray, k: np.ndarray) -> float:
    """Estimate the Jacobian's largest eigenvalue from the last two stages, which share a time."""
    slopes = states = 0.0
    for i in range(k.shape[1]):
        weight = 1.0 / tolerance(problem, stages[RESULT, i])
        slopes += (weight * (k[RESULT, i] - k[RESULT - 1, i])) ** 2
        states += (weight * (stages[RESULT, i] - stages[RESULT - 1, i])) ** 2
    return math.sqrt(slopes / states) if states > 0.0 else 0.0


@inner
def _interpolation_weights(h: float, x: float, weights: np.ndarray) -> None:
    """The weight of each slope in the state at the fraction x of the step: a Hermite cubic and a quartic."""
    for s in range(STAGES):
        weights[s] = h * x * x * (B[s] * (3.0 - 2.0 * x) + QUARTIC[s] * (1.0 - x) ** 2)
    weights[0] += h * x * (1.0 - x) ** 2
    weights[RESULT] -= h * x * x * (1.0 - x)


@inner
def interpolate(h: float, fraction: float, y: np.ndarray, k: np.ndarray, weights: np.ndarray, out: np.ndarray) -> None:
    _interpolation_weights(h, fraction, weights)
    for i in range(len(y)):
        change = 0.0
        for s in range(STAGES):
            change += weights[s] * k[s, i]
        out[i] = y[i] + change


@inner
def interpolate_back(
    h: float, fraction: float, g_out: np.ndarray, weights: np.ndarray, g_k: np.ndarray, g_y: np.ndarray
) -> None:
    """Add the gradient for an interpolated state to those for the slopes and the start of the step."""
    _interpolation_weights(h, fraction, weights)
    for i in range(len(g_y)):
        g_y[i] += g_out[i]
        for s in range(STAGES):
            g_k[s, i] += weights[s] * g_out[i]


@inner
def _stage_back(
    s: int,
    problem: Problem,
    t: float,
    h: float,
    p: np.ndarray,
    stages: np.ndarray,
    g_k: np.ndarray,
    g_stages: np.ndarray,
    g_p: np.ndarray,
) -> None:
    for i in range(g_k.shape[1]):
        later = 0.0
        for j in range(RESULT, s, -1):
            later += A[j, s] * g_stages[j, i]
        g_k[s, i] += h * later
    call(problem.vjp, (stage_time(t, h, C[s]), stages[s], p, g_k[s], g_stages[s], g_p))


@inner
def step_back(
    problem: Problem,
    t: float,
    h: float,
    p: np.ndarray,
    stages: np.ndarray,
    interpolated: bool,
    g_k: np.ndarray,
    g_stages: np.ndarray,
    g_y: np.ndarray,
    g_p: np.ndarray,
) -> None:
    """Turn ``g_y`` from the gradient for the step's result into that for its start, and add to ``g_p``.

    ``g_k`` comes with what interpolation owes the slopes, and is left at zero.
    """
    if interpolated:
        call(problem.vjp, (stage_time(t, h, 1.0), stages[RESULT], p, g_k[RESULT], g_stages[RESULT], g_p))
    for i in range(len(g_y)):
        g_stages[RESULT, i] = g_y[i] + (g_stages[RESULT, i] if interpolated else 0.0)
    _stage_back(5, problem, t, h, p, stages, g_k, g_stages, g_p)
    _stage_back(4, problem, t, h, p, stages, g_k, g_stages, g_p)
    _stage_back(3, problem, t, h, p, stages, g_k, g_stages, g_p)
    _stage_back(2, problem, t, h, p, stages, g_k, g_stages, g_p)
    _stage_back(1, problem, t, h, p, stages, g_k, g_stages, g_p)
    _stage_back(0, problem, t, h, p, stages, g_k, g_stages, g_p)
    for i in range(len(g_y)):
        total = 0.0
        for s in range(STAGES):
            total += g_stages[s, i]
            g_k[s, i] = 0.0
        g_y[i] = total
