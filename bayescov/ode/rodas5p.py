"""The stiff step: Steinebach's Rodas5P, an L-stable Rosenbrock method of order 5(4), and its adjoint.

With W = 1 / (GAMMA h) - df/dy at the start of the step, each stage is one linear solve:

    W k[s] = f(t + C[s] h, y + A[s] . k) + COUPLING[s] . k / h + D[s] h df/dt

``stages`` holds y and then k. The last k is both the final correction and the error estimate.
"""

import math
from collections import namedtuple

import numpy as np

from bayescov.ode import linear
from bayescov.ode.control import copy, squared_error, stage_time, tolerance
from bayescov.ode.layout import Problem
from bayescov.ode.native import call, inner

STAGES = 8


def _lower_triangle(*rows: list[float]) -> np.ndarray:
    return np.array([row + [0.0] * (STAGES - len(row)) for row in ([], *rows)])


GAMMA = 0.21193756319429014
C = np.array([0, 0.6358126895828704, 0.4095798393397535, 0.9769306725060716, 0.4288403609558664, 1, 1, 1])
D = np.array([GAMMA, -0.42387512638858027, -0.3384627126235924, 1.8046452872882734, 2.325825639765069, 0, 0, 0])
# fmt: off
_SOLUTION = [-7.502846399306121, 2.561846144803919, -11.627539656261098, -0.18268767659942256,
             0.030198172008377946]
A = _lower_triangle(
    [3.0],
    [2.849394379747939, 0.45842242204463923],
    [-6.954028509809101, 2.489845061869568, -10.358996098473584],
    [2.8029986275628964, 0.5072464736228206, -0.3988312541770524, -0.04721187230404641],
    _SOLUTION,
    [*_SOLUTION, 1.0],
    [*_SOLUTION, 1.0, 1.0],
)
COUPLING = _lower_triangle(
    [-14.155112264123755],
    [-17.97296035885952, -2.859693295451294],
    [147.12150275711716, -1.41221402718213, 71.68940251302358],
    [165.43517024871676, -0.4592823456491126, 42.90938336958603, -5.961986721573306],
    [24.854864614690072, -3.0009227002832186, 47.4931110020768, 5.5814197821558125, -0.6610691825249471],
    [30.91273214028599, -3.1208243349937974, 77.79954646070892, 34.28646028294783, -19.097331116725623,
     -28.087943162872662],
    [37.80277123390563, -3.2571969029072276, 112.26918849496327, 66.9347231244047, -40.06618937091002,
     -54.66780262877968, -9.48861652309627],
)
# fmt: on
B = np.array([*_SOLUTION, 1.0, 1.0, 1.0])

# Scratch space. `direction` is one longer than a state, `padded` is as long as a row of `inverse`, and
# `mode` lasts from step to step.
Work = namedtuple("Work", "jacobian inverse pivots state slope direction padded mode")


@inner
def _invert(problem: Problem, t: float, h: float, y: np.ndarray, p: np.ndarray, work: Work, transposed: bool) -> None:
    call(problem.jacobian, (stage_time(t, h, 0.0), y, p, work.jacobian))
    n, width = work.inverse.shape
    for i in range(n):
        for j in range(n):
            work.inverse[i, j] = -(work.jacobian[j, i] if transposed else work.jacobian[i, j])
        for j in range(n, width):
            work.inverse[i, j] = 0.0
        work.inverse[i, i] += 1.0 / (GAMMA * h)
        work.slope[i] = tolerance(problem, y[i]) if transposed else 1.0 / tolerance(problem, y[i])
    linear.invert(work.inverse, work.slope, work.pivots, work.state)


@inner
def _stage_state(s: int, stages: np.ndarray, state: np.ndarray) -> None:
    for i in range(len(state)):
        total = stages[0, i]
        for j in range(s):
            total += A[s, j] * stages[1 + j, i]
        state[i] = total


@inner
def step(
    problem: Problem, t: float, h: float, p: np.ndarray, stages: np.ndarray, work: Work, result: np.ndarray
) -> float:
    """Step from ``stages[0]`` to ``result``. Returns the error: at most 1 is acceptable."""
    y, n, per_h = stages[0], len(result), 1.0 / h
    _invert(problem, t, h, y, p, work, True)
    for s in range(STAGES):
        k = stages[1 + s]
        _stage_state(s, stages, work.state)
        call(problem.rhs, (stage_time(t, h, C[s]), work.state, p, k))
        for i in range(n):
            coupled = 0.0
            for j in range(s):
                coupled += COUPLING[s, j] * stages[1 + j, i]
            k[i] += coupled * per_h + D[s] * h * work.jacobian[i, n]
        linear.times_inverse(k, work.inverse, work.pivots, work.padded)
    total = 0.0
    for i in range(n):
        result[i] = work.state[i] + stages[STAGES, i]
        total += squared_error(problem, stages[STAGES, i], y[i], result[i])
    return math.sqrt(total / n)


@inner
def fastest_rate(problem: Problem, y: np.ndarray, work: Work) -> float:
    """Estimate the largest eigenvalue of the last Jacobian, by a power iteration that runs across steps."""
    before = after = 0.0
    for i in range(len(y)):
        work.slope[i] = 0.0
        for j in range(len(y)):
            work.slope[i] += work.jacobian[i, j] * work.mode[j]
        before += (work.mode[i] / tolerance(problem, y[i])) ** 2
        after += (work.slope[i] / tolerance(problem, y[i])) ** 2
    for i in range(len(y)):
        # The second term keeps every direction alive, for an eigenvalue that overtakes later.
        scaled = work.slope[i] / math.sqrt(after) if 0.0 < after < math.inf else 0.0
        work.mode[i] = scaled + 1e-3 * tolerance(problem, y[i])
    return math.sqrt(after / before) if before > 0.0 else math.inf


@inner
def step_back(
    problem: Problem,
    t: float,
    h: float,
    p: np.ndarray,
    stages: np.ndarray,
    work: Work,
    g_k: np.ndarray,
    g_y: np.ndarray,
    g_p: np.ndarray,
) -> None:
    """Turn ``g_y`` from the gradient for the step's result into that for its start, and add to ``g_p``."""
    y, n, per_h = stages[0], len(g_y), 1.0 / h
    _invert(problem, t, h, y, p, work, False)
    for s in range(STAGES):
        for i in range(n):
            g_k[s, i] = B[s] * g_y[i]
    for s in range(STAGES - 1, -1, -1):
        w, g_state = g_k[s], work.slope
        linear.times_inverse(w, work.inverse, work.pivots, work.padded)
        _stage_state(s, stages, work.state)
        call(problem.vjp, (stage_time(t, h, C[s]), work.state, p, w, g_state, g_p))
        for i in range(n):
            through_state, through_coupling = g_state[i], w[i] * per_h
            g_y[i] += through_state
            for j in range(s):
                g_k[j, i] += A[s, j] * through_state + COUPLING[s, j] * through_coupling
        # W and df/dt depend on y and p too.
        copy(stages[1 + s], work.direction[:n])
        work.direction[n] = D[s] * h
        call(problem.curvature, (stage_time(t, h, 0.0), y, p, w, work.direction, g_y, g_p))
