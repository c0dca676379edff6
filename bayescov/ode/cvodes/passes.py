"""The forward and backward passes by CVODES, one smooth stretch of time after another."""

import ctypes
import math
import threading
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise
from typing import Any

import numpy as np

from bayescov.ode import layout
from bayescov.ode.cvodes.equations import import_sunode, problem_of
from bayescov.ode.system import System

# CVODES keeps this many steps for the adjoint, and recomputes longer stretches from checkpoints.
_KEPT_STEPS = 5000
# The adjoint's absolute tolerance, over its relative one times the largest weight on the path.
_ADJOINT_FLOOR = 1e-3
# sunode names the cause of a failure only in its message.
_CAUSES = {"RHSFUNC": layout.NOT_FINITE, "retries": layout.TOO_MANY_STEPS}


@dataclass(frozen=True)
class _Stretch:
    """``grid`` is what CVODES is asked for, up to the stretch's end. ``rows`` finds ``outputs`` in it."""

    segment: int
    restarts: bool
    start: float
    grid: np.ndarray
    outputs: slice
    rows: np.ndarray


def _stretches(breakpoints: np.ndarray, switches: list[float], times: np.ndarray) -> Iterator[_Stretch]:
    cuts = np.unique([*breakpoints, *switches])
    edges = np.array([0.0, *cuts[(cuts > 0) & (cuts < times[-1])], times[-1]])
    segments = np.searchsorted(breakpoints, edges[:-1], "right")
    ends = [0, *np.searchsorted(times, edges[1:], "right")]
    # CVODES refuses to go between two times that differ only by rounding, such as 0.3 and 3 * 0.1.
    digits = 13 - math.ceil(math.log10(times[-1] or 1))
    edges, times = edges.round(digits), times.round(digits)
    for at, (first, last) in enumerate(pairwise(ends)):
        grid = np.array(sorted({*times[first:last], edges[at + 1]}))
        restarts = at == 0 or segments[at] != segments[at - 1]
        yield _Stretch(
            segments[at], restarts, edges[at], grid, slice(first, last), grid.searchsorted(times[first:last])
        )


def _array(address: int | None, *shape: int, kind: Any = ctypes.c_double) -> np.ndarray:
    return np.frombuffer((kind * math.prod(shape)).from_address(address or 0), kind).reshape(shape)


class _Call:
    """The arguments that both passes begin with, as arrays. Calls are equal if their numbers were."""

    def __init__(self, sizes: int, rtol: float, atol: float, *addresses: int) -> None:
        size = _array(sizes, layout.NONNEGATIVE + 1, kind=ctypes.c_int64).tolist()
        self.n, self.rtol, self.atol = size[layout.STATES], rtol, atol
        self.max_steps, self.nonnegative = size[layout.MAX_STEPS], size[layout.NONNEGATIVE]
        z, targets, schedule, breakpoints, times = addresses[:5]
        self.z = _array(z, self.n + size[layout.PARAMETERS])
        self.targets = _array(targets, size[layout.SCHEDULED], kind=ctypes.c_int64)
        self.schedule = _array(schedule, len(self.targets), size[layout.BREAKPOINTS] + 1)
        self.breakpoints = _array(breakpoints, size[layout.BREAKPOINTS])
        self.times = _array(times, size[layout.TIMES])
        arrays = (self.z, self.targets, self.schedule, self.breakpoints, self.times)
        self._content = (rtol, atol, self.max_steps, self.nonnegative, *(array.tobytes() for array in arrays))

    def __hash__(self) -> int:
        return hash(self._content)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Call) and self._content == other._content

    def has_valid_times(self) -> bool:
        ordered = (np.diff(self.times, prepend=0) >= 0).all() and np.isfinite(self.times).all()
        return bool(ordered and (self.breakpoints >= np.append(-np.inf, self.breakpoints[:-1])).all())


class _Failed(Exception):
    """Its arguments are the status and the time reached."""


class Passes:
    """``functions`` take the arguments of the two that ``passes.link`` gives. They ignore the tape."""

    def __init__(self, system: System) -> None:
        sunode = import_sunode()
        self._lib, self._ffi, self._error = sunode.basic.lib, sunode.basic.ffi, sunode.solver.SolverError
        self._solver = solver = sunode.solver.AdjointSolver(problem_of(system), checkpoint_n=_KEPT_STEPS)
        # A failure is reported as a status. CVODES would also print each one.
        for memory in (solver._ode, self._lib.CVodeGetAdjCVodeBmem(solver._ode, solver._odeB)):
            self._lib.CVodeSetErrFile(memory, self._ffi.NULL)
        self._switches = sorted(system._graph.switch_times)
        # Each chain's backward pass finds the stretches of its forward pass here.
        self._solution = lru_cache(8)(self._walk)
        # Chains take turns. With a solver each, they would spend their time handing over the GIL.
        self._turn = threading.Lock()
        self.functions = _c_function(self._forward, 9), _c_function(self._backward, 10)

    def _solve(self, call: _Call, stretch: _Stretch, z: np.ndarray) -> np.ndarray:
        """The states on the stretch's grid, from the states and parameters ``z`` at its start."""
        solver, states = self._solver, np.empty((len(stretch.grid), call.n))
        if not np.isfinite(z).all():
            raise _Failed(layout.NOT_FINITE, stretch.start)
        self._lib.CVodeSStolerances(solver._ode, call.rtol, call.atol)
        self._lib.CVodeSetMaxNumSteps(solver._ode, call.max_steps)
        parameters = np.concatenate([z[call.n :], [(stretch.start + stretch.grid[-1]) / 2]])
        solver.set_params(parameters.view(solver.params_dtype)[0])
        try:
            solver.solve_forward(stretch.start, stretch.grid, z[: call.n], states, max_retries=1)
        except self._error as error:
            reached = self._ffi.new("double*")
            self._lib.CVodeGetCurrentTime(solver._ode, reached)
            status = next((status for word, status in _CAUSES.items() if word in str(error)), layout.STEP_UNDERFLOW)
            raise _Failed(status, reached[0]) from error
        return np.maximum(states, 0) if call.nonnegative else states

    def _walk(self, call: _Call) -> list[tuple[_Stretch, np.ndarray, np.ndarray]]:
        """Each stretch, with its z and its solution."""
        if not call.has_valid_times():
            raise _Failed(layout.BAD_TIMES, 0)
        z, solved = call.z.copy(), []
        for stretch in _stretches(call.breakpoints, self._switches, call.times) if len(call.times) else ():
            if stretch.restarts:
                z[call.targets] = call.schedule[:, stretch.segment]
            states = self._solve(call, stretch, z)
            solved.append((stretch, z, states))
            z = np.concatenate([states[-1], z[call.n :]])
        return solved

    def _forward(self, call: _Call, path_at: int, report_at: int) -> None:
        path, report = _array(path_at, len(call.times), call.n), _array(report_at, layout.REPORT_LENGTH)
        report[:] = 0
        # C cannot be given an exception, so the solve counts as failed until it is done.
        report[layout.STATUS] = layout.NOT_FINITE
        try:
            with self._turn:
                for stretch, _, states in self._solution(call):
                    path[stretch.outputs] = states[stretch.rows]
            report[layout.STATUS] = layout.SOLVED
        except _Failed as failure:
            report[layout.STATUS], report[layout.TIME_REACHED] = failure.args

    def _backward(self, call: _Call, g_path_at: int, g_z_at: int, g_schedule_at: int) -> None:
        g_z, g_schedule = _array(g_z_at, len(call.z)), _array(g_schedule_at, *call.schedule.shape)
        g_path = _array(g_path_at, len(call.times), call.n)
        if g_path.any():
            g_z[:] = g_schedule[:] = np.nan
            with self._turn, suppress(self._error):
                g_z[:], g_schedule[:] = self._sweep_back(call, g_path)

    def _sweep_back(self, call: _Call, g_path: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        lib, solver, n = self._lib, self._solver, call.n
        lib.CVodeSetMaxNumStepsB(solver._ode, solver._odeB, call.max_steps)
        for set_tolerances in (lib.CVodeSStolerancesB, lib.CVodeQuadSStolerancesB):
            set_tolerances(solver._ode, solver._odeB, call.rtol, _ADJOINT_FLOOR * call.rtol * np.abs(g_path).max())
        g_z, g_schedule = np.zeros(len(call.z)), np.zeros(call.schedule.shape)
        g_parameters, adjoint = np.empty(len(call.z) - n + 1), np.empty(n)
        for stretch, z, _ in reversed(self._solution(call)):
            # The solver remembers only the stretch that it solved last.
            weights, grid = 0 * self._solve(call, stretch, z), stretch.grid
            np.add.at(weights, stretch.rows, g_path[stretch.outputs])
            weights[-1] += g_z[:n]
            solver.solve_backward(grid[-1], stretch.start, grid, weights, g_parameters, adjoint, max_retries=1)
            g_z[:n] = -adjoint
            g_z[n:] += g_parameters[:-1]
            if stretch.restarts:
                g_schedule[:, stretch.segment] = g_z[call.targets]
                g_z[call.targets] = 0
        return g_z, g_schedule


def _c_function(method: Callable[..., None], arrays: int) -> Any:
    def function(_table: int, sizes: int, rtol: float, atol: float, *addresses: int) -> None:
        # The sixth and seventh arrays are the log and the tape.
        method(_Call(sizes, rtol, atol, *addresses), *addresses[7:])

    pointer, number = ctypes.c_void_p, ctypes.c_double
    return ctypes.CFUNCTYPE(None, pointer, pointer, number, number, *[pointer] * arrays)(function)
