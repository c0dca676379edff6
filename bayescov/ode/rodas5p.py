"""The stiff step: Steinebach's Rodas5P, an L-stable Rosenbrock method of order 5(4), and its adjoint.

With W = 1 / (GAMMA h) - df/dy at the start of the step, each stage is one linear solve:

    W k[s] = f(t + C[s] h, y + A[s] . k) + COUPLING[s] . k / h + D[s] h df/dt

A step's ``record`` holds y, each k, df/dt, the factors of W, and the result. The last k is both the
final correction and the error estimate.
"""

from typing import Any

import numpy as np

from bayescov.ode import layout, steps
from bayescov.ode.assembly import Array, Number, Row, if_less, library_call, total
from bayescov.ode.equations import Equations
from bayescov.ode.steps import OWED_TO_START, combination, stage_time

STAGES = 8
_K, _DF_DT, _W = 1, 1 + STAGES, layout.STIFF_ROWS
# Among the work rows, the first after the explicit method's slopes.
_MODE = layout.EXPLICIT_ROWS + 1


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
DENSE = np.array([
    [25.948786856663858, -2.5579724845846235, 10.433815404888879, -2.3679251022685204, 0.524948541321073,
     1.1241088310450404, 0.4272876194431874, -0.17202221070155493],
    [-9.91568850695171, -0.9689944594115154, 3.0438037242978453, -24.495224566215796, 20.176138334709044,
     15.98066361424651, -6.789040303419874, -6.710236069923372],
    [11.419903575922262, 2.8879645146136994, 72.92137995996029, 80.12511834622643, -52.072871366152654,
     -59.78993625266729, -0.15582684282751913, 4.883087185713722],
])
# fmt: on
B = np.array([*_SOLUTION, 1.0, 1.0, 1.0])
# The weight of each k in the state at the fraction x of the step, as the coefficients of x to x**4.
_POLYNOMIAL = np.array([B + DENSE[0], DENSE[1] - DENSE[0], DENSE[2] - DENSE[1], -DENSE[2]])


def _fastest_rate(f: Equations, t: Number, y: Array, c: Array, tolerance: Row, mode: Array) -> Number:
    """One round of a power iteration on the Jacobian's transpose. ``mode`` carries it from step to step."""
    image, unused = c.scratch(1), c.scratch(rows := len(f.graph.coefficients) // f.states + 1)
    for row in range(rows):
        unused[row] = 0.0
    f.vjp(t, y, c, mode, image, unused)
    before, after = (
        library_call(c.builder, "llvm.sqrt.f64", total(scaled * scaled))
        for scaled in (mode[0] * tolerance, image[0] * tolerance)
    )
    # Add a little of every direction, so that the iteration can find another eigenvalue if that becomes the largest.
    mode[0] = if_less(abs(image[0] / after), np.inf, image[0] / after, 0) + 1e-3 / tolerance
    return after / before


def step(
    f: Equations, t: Number, h: Number, rtol: Number, atol: Number, c: Array, record: Array, work: Array, outcome: Array
) -> None:
    k, state, per_h, start = record.at(_K), c.scratch(1), 1 / h, stage_time(t, h, 0.0)
    f.linearise(start, per_h * (1 / GAMMA), record, c, record.at(_DF_DT))
    f.lu.factorise(record.at(_W))
    for s in range(STAGES):
        state[0] = combination(A[s, :s], k, record[0])
        f.rhs(stage_time(t, h, C[s]), state, c, k.at(s))
        k[s] = combination(per_h * COUPLING[s, :s], k, D[s] * h * record[_DF_DT]) + k[s]
        f.lu.solve(record.at(_W), k.at(s))
    record[_W + f.states] = result = state[0] + k[STAGES - 1]
    steps.judge(f, k[STAGES - 1], result, steps.per_tolerance(rtol, atol, record[0], result), outcome)
    rate = _fastest_rate(f, start, record, c, atol + rtol * abs(record[0]), work.at(_MODE))
    outcome.set_entry(layout.FASTEST_RATE, rate)


def _weights(x: Number) -> Any:
    return np.cumprod(np.full(4, x)) @ _POLYNOMIAL


def interpolation_error(
    f: Equations, t: Number, h: Number, x: Number, rtol: Number, atol: Number, c: Array, record: Array, found: Array
) -> None:
    """Estimate the error of interpolating within a step, since a fast state can be right at its end and wrong there.

    The estimate is the interpolant's residual in the equations, multiplied by the inverse of W.
    """
    k, state, slope = record.at(_K), c.scratch(1), c.scratch(1)
    state[0] = combination(_weights(x), k, record[0])
    f.rhs(t + x * h, state, c, slope)
    slope[0] = combination(np.array([1, 2 * x, 3 * x * x, 4 * x * x * x]) @ _POLYNOMIAL / h, k, -slope[0])
    f.lu.solve(record.at(_W), slope)
    found.set_entry(0, steps.squared_error(f, slope[0], state[0], steps.per_tolerance(rtol, atol, state[0], state[0])))


def interpolate(f: Equations, h: Number, x: Number, record: Array, _: Array, out: Array) -> None:
    steps.interpolate(f, _weights(x), record[0], record.at(_K), out)


def interpolate_back(f: Equations, h: Number, x: Number, g_out: Array, owed: Array) -> None:
    steps.interpolate_back(f, _weights(x), g_out, owed)


def step_back(f: Equations, t: Number, h: Number, c: Array, record: Array, owed: Array, g_y: Array, g_c: Array) -> None:
    """Turn ``g_y`` from the gradient for the step's result into that for its start, and add to ``g_c``."""
    k, state, w, g_states, dt, per_h = record.at(_K), c.scratch(1), *(c.scratch(STAGES) for _ in range(3)), 1 / h
    for s in reversed(range(STAGES)):
        g_k = combination(A[s + 1 :, s], g_states.at(s + 1), owed[s] + B[s] * g_y[0])
        w[s] = combination(per_h * COUPLING[s + 1 :, s], w.at(s + 1), g_k)
        f.lu.solve_transposed(record.at(_W), w.at(s))
        state[0] = combination(A[s, :s], k, record[0])
        f.vjp(stage_time(t, h, C[s]), state, c, w.at(s), g_states.at(s), g_c)
        dt.at(s).set_entry(0, D[s] * h)
        owed[s] = 0.0
    g_y[0], owed[OWED_TO_START] = combination([1] * STAGES, g_states, g_y[0] + owed[OWED_TO_START]), 0.0
    # W and df/dt depend on y and c too.
    f.curvature(stage_time(t, h, 0.0), record, c, w, k, dt, g_y, g_c)
