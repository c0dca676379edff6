"""Array-level calls of a solver, from Python and from compiled code.

``table`` is a kernel's address, and ``settings`` is the tuple that ``Settings.packed`` gives.
"""

from typing import Any

import numba
import numpy as np
from numba.extending import overload

from bayescov.ode import layout
from bayescov.ode.native import call, pointer_at

_compiled = numba.njit(cache=True, nogil=True)
_helper = numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True)


@_helper
def _pass(table: int, which: int) -> int:
    return numba.carray(pointer_at(table), 2, np.int64)[which]


def _contiguous(array: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(array, np.float64)


@overload(_contiguous)
def _compile_contiguous(array: Any) -> Any:
    # Far quicker to compile than np.ascontiguousarray.
    def flat(array: Any) -> Any:
        copy = np.empty(array.size, np.float64)
        for position, value in enumerate(array.flat):
            copy[position] = value
        return copy

    def itself(array: Any) -> Any:
        return array

    return itself if array.layout == "C" and array.dtype == numba.float64 else flat


@_helper
def _sizes(settings: Any, z: int, targets: int, breakpoints: int, times: int, records: int, rows: int) -> Any:
    n, method, max_steps, nonnegative = settings[:4]
    return n, z - n, targets, breakpoints, times, records, rows, method, max_steps, nonnegative


@_compiled
def forward(
    table: int,
    settings: Any,
    targets: np.ndarray,
    z: np.ndarray,
    schedule: np.ndarray,
    breakpoints: np.ndarray,
    times: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The path (all NaN if the solve failed), the report, and the log and tape for ``backward``."""
    if schedule.shape[1] != len(breakpoints) + 1:
        raise ValueError("A value that changes at breakpoints needs one entry more than there are breakpoints.")
    n, rtol, atol = settings[0], settings[4], settings[5]
    path, report = np.empty((len(times), n)), np.empty(layout.REPORT_LENGTH)
    inputs = (_contiguous(z), targets, _contiguous(schedule), _contiguous(breakpoints), _contiguous(times))
    # Allocate generously: memory that is never written is free, while a full tape means solving again.
    records = 256 + 4 * (len(times) + len(breakpoints))
    while True:
        rows = records * (layout.EXPLICIT_ROWS + 1) + records // 4 * (layout.STIFF_ROWS + n)
        log, tape = np.empty((records, layout.LOG_COLUMNS)), np.empty((rows, layout.padded(n)))
        sizes = _sizes(settings, len(z), len(targets), len(breakpoints), len(times), records, rows)
        call(_pass(table, layout.FORWARD), (table, sizes, rtol, atol, *inputs, log, tape, path, report))
        if report[layout.STATUS] != layout.TAPE_FULL:
            break
        records *= 4
    if report[layout.STATUS] != layout.SOLVED:
        path.fill(np.nan)
    return path, report, log[: int(report[layout.STEPS])], tape[: int(report[layout.ROWS_USED])]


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
    sizes = _sizes(settings, len(z), len(targets), len(breakpoints), len(times), len(log), len(tape))
    inputs = (_contiguous(z), targets, _contiguous(schedule), _contiguous(breakpoints), _contiguous(times))
    records = (_contiguous(log), _contiguous(tape), _contiguous(g_path))
    call(_pass(table, layout.BACKWARD), (table, sizes, settings[4], settings[5], *inputs, *records, g_z, g_schedule))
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
    # No gradient is needed, so no steps are logged, and a short tape is reused from its start whenever it fills.
    tape = np.empty((64 + layout.STIFF_ROWS + n, layout.padded(n)))
    sizes = _sizes(settings, z.shape[1], len(targets), len(breakpoints), len(times), 0, len(tape))
    for each in range(len(z)):
        inputs = (z[each], targets, schedule[each], breakpoints, times)
        call(_pass(table, layout.FORWARD), (table, sizes, rtol, atol, *inputs, tape, tape, paths[each], reports[each]))
