"""The integration and the sweep back as two C functions, which are compiled once and serve every system."""

from functools import cache
from typing import Any

import numba
import numpy as np
from numba import carray, types

from bayescov.ode import layout
from bayescov.ode.adjoint import sweep_back
from bayescov.ode.integrator import integrate
from bayescov.ode.native import SOURCE_DIGEST, pointer_at

_TABLE_LENGTH = layout.FIRST_FUNCTION + len(layout.FUNCTIONS)
# Enough for either pass.
_WORK_ROWS = 10


@numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, forceinline=True)
def _set_up(
    table: Any, sizes: Any, rtol: float, atol: float, z: Any, targets: Any, schedule: Any, breakpoints: Any, times: Any
) -> tuple[Any, ...]:
    """The problem; a copy of z; and zeros for the coefficients, their gradient, and rows to work in."""
    f = carray(table, _TABLE_LENGTH)[layout.FIRST_FUNCTION :]
    scheduled, cuts = sizes[layout.SCHEDULED], sizes[layout.BREAKPOINTS]
    problem = layout.Problem(
        layout.Code(f[0], f[1], f[2], f[3], f[4], f[5]),
        layout.Method(f[6], f[7], f[8], f[9]),
        layout.Method(f[10], f[11], f[12], f[13]),
        rtol,
        atol,
        0.0 if sizes[layout.NONNEGATIVE] else -np.inf,
        carray(targets, scheduled),
        carray(schedule, (scheduled, cuts + 1)),
        carray(breakpoints, cuts),
        carray(times, sizes[layout.TIMES]),
    )
    # Everything shares one allocation, since several would take longer than solving a small system.
    width, length = layout.padded(sizes[layout.STATES]), sizes[layout.STATES] + sizes[layout.PARAMETERS]
    first_c = _WORK_ROWS * width + length
    memory = np.zeros(first_c + 2 * table[layout.COEFFICIENTS])
    own_z = memory[_WORK_ROWS * width : first_c]
    for i in range(length):
        own_z[i] = z[i]
    work = carray(pointer_at(memory.ctypes.data), (_WORK_ROWS, width), np.float64)
    return problem, own_z, memory[first_c:], memory[first_c + table[layout.COEFFICIENTS] :], work


@cache
def link(source_digest: str = SOURCE_DIGEST) -> tuple[Any, Any]:
    """The forward and the backward pass, compiled or loaded from Numba's cache."""

    def forward(
        table: Any, sizes: Any, rtol: float, atol: float, z: Any, targets: Any, schedule: Any,
        breakpoints: Any, times: Any, log: Any, tape: Any, path: Any, report: Any,
    ) -> None:  # fmt: skip
        _ = source_digest
        problem, own_z, c, _g_c, work = _set_up(table, sizes, rtol, atol, z, targets, schedule, breakpoints, times)
        report[layout.STATUS], report[layout.STEPS], report[layout.TIME_REACHED], report[layout.ROWS_USED] = integrate(
            problem,
            sizes[layout.METHOD],
            sizes[layout.MAX_STEPS],
            own_z,
            c,
            carray(path, (sizes[layout.TIMES], sizes[layout.STATES])),
            carray(log, (sizes[layout.RECORDS], layout.LOG_COLUMNS)),
            carray(tape, (sizes[layout.ROWS], work.shape[1])),
            work,
        )

    def backward(
        table: Any, sizes: Any, rtol: float, atol: float, z: Any, targets: Any, schedule: Any,
        breakpoints: Any, times: Any, log: Any, tape: Any, g_path: Any, g_z: Any, g_schedule: Any,
    ) -> None:  # fmt: skip
        _ = source_digest
        problem, own_z, c, g_c, work = _set_up(table, sizes, rtol, atol, z, targets, schedule, breakpoints, times)
        sweep_back(
            problem,
            own_z,
            c,
            carray(log, (sizes[layout.RECORDS], layout.LOG_COLUMNS)),
            carray(tape, (sizes[layout.ROWS], work.shape[1])),
            carray(g_path, (sizes[layout.TIMES], sizes[layout.STATES])),
            carray(g_z, len(own_z)),
            carray(g_schedule, problem.schedule.shape),
            g_c,
            work,
        )

    integers, numbers = types.CPointer(types.int64), types.CPointer(types.float64)
    shared = (integers, integers, types.float64, types.float64, numbers, integers, *[numbers] * 7)
    return (
        numba.cfunc(types.void(*shared), cache=True, error_model="numpy")(forward),
        numba.cfunc(types.void(*shared, numbers), cache=True, error_model="numpy")(backward),
    )
