"""Array-level calls of the integrator, from Python and from the code that PyTensor compiles.

``table`` is a kernel's address, and ``settings`` is the tuple that ``Settings.packed`` gives.
"""

from typing import Any

import numba
import numpy as np

from bayescov.ode import layout
from bayescov.ode.native import call, pointer_at

_compiled = numba.njit(cache=True, nogil=True)
_FORWARD, _BACKWARD = range(2)


@numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True)
def _pass(table: int, which: int) -> int:
    """The address of a solver's pass. The two stand just before the system's own functions."""
    return numba.carray(pointer_at(table - 16), 2, np.int64)[which]


@_compiled
def _flat(array: np.ndarray) -> np.ndarray:
    # Far quicker to compile than np.ascontiguousarray, and the integrator writes to some of its inputs.
    flat = np.empty(array.size, np.float64)
    for position, value in enumerate(array.flat):
        flat[position] = value
    return flat


@_compiled
def _sizes(settings: Any, z: int, targets: int, breakpoints: int, times: int, capacity: int) -> np.ndarray:
    n, method, max_steps, nonnegative = settings[:4]
    sizes = np.empty(layout.NONNEGATIVE + 1, np.int64)
    for position, size in enumerate((n, z - n, targets, breakpoints, times, capacity, method, max_steps, nonnegative)):
        sizes[position] = size
    return sizes


@_compiled
def forward(
    table: int,
    settings: Any,
    targets: np.ndarray,
    z: np.ndarray,
    schedule: np.ndarray,
    breakpoints: np.ndarray,
    times: np.ndarray,
    record: bool,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The path (all NaN if the solve failed), the report, and the log and tape for ``backward``."""
    if schedule.shape[1] != len(breakpoints) + 1:
        raise ValueError("A value that changes at breakpoints needs one entry more than there are breakpoints.")
    n, rtol, atol = settings[0], settings[4], settings[5]
    path, report = np.empty((len(times), n)), np.empty(layout.REPORT_LENGTH)
    capacity = 256 + 4 * (len(times) + len(breakpoints)) if record else 1
    while True:
        log, tape = np.empty((capacity, layout.LOG_COLUMNS)), np.empty((capacity, layout.STAGE_ROWS, n))
        sizes = _sizes(settings, len(z), len(targets), len(breakpoints), len(times), capacity)
        inputs = (_flat(z), targets, _flat(schedule), _flat(breakpoints), _flat(times))
        call(_pass(table, _FORWARD), (table, sizes, rtol, atol, *inputs, log, tape, path, report))
        if report[layout.STATUS] != layout.TAPE_FULL:
            break
        capacity *= 8
    if report[layout.STATUS] != layout.SOLVED:
        path.fill(np.nan)
    steps = int(report[layout.STEPS])
    return path, report, log[:steps], tape[:steps]


@_compiled
def backward(
    table: int,
    settings: Any,
    targets: np.ndarray,
    z: np.ndarray,
    schedule: np.ndarray,
    breakpoints: np.ndarray,
    times: np.ndarray,
    report: np.ndarray,
    log: np.ndarray,
    tape: np.ndarray,
    g_path: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """The gradient of ``sum(g_path * path)`` for ``z`` and for ``schedule``."""
    g_z, g_schedule = np.zeros(len(z)), np.zeros(schedule.shape)
    if report[layout.STATUS] != layout.SOLVED:
        g_z.fill(np.nan)
        g_schedule.fill(np.nan)
        return g_z, g_schedule
    sizes = _sizes(settings, len(z), len(targets), len(breakpoints), len(times), len(log))
    inputs = (_flat(z), targets, _flat(schedule), _flat(breakpoints), _flat(times))
    rtol, atol = settings[4], settings[5]
    call(_pass(table, _BACKWARD), (table, sizes, rtol, atol, *inputs, log, tape, _flat(g_path), g_z, g_schedule))
    return g_z, g_schedule


@_compiled
def forward_each(
    table: int,
    settings: Any,
    targets: np.ndarray,
    z: np.ndarray,
    schedule: np.ndarray,
    breakpoints: np.ndarray,
    times: np.ndarray,
    paths: np.ndarray,
    reports: np.ndarray,
) -> None:
    """Solve for each leading index of ``z`` and ``schedule``, into ``paths`` and ``reports``."""
    n, rtol, atol = settings[0], settings[4], settings[5]
    log, tape = np.empty((1, layout.LOG_COLUMNS)), np.empty((1, layout.STAGE_ROWS, n))
    sizes = _sizes(settings, z.shape[1], len(targets), len(breakpoints), len(times), 1)
    for each in range(len(z)):
        inputs = (z[each], targets, schedule[each], breakpoints, times)
        call(_pass(table, _FORWARD), (table, sizes, rtol, atol, *inputs, log, tape, paths[each], reports[each]))
