"""The adaptive integration, and the sweep back over its accepted steps that gives the gradient.

Breakpoints cut time into segments. ``z`` holds the states and then the parameters, and at the start
of each segment ``z[targets]`` is set to that segment's column of ``schedule``.
"""

import math
from functools import cache
from typing import Any

import numba
import numpy as np
from numba import carray, types

from bayescov.ode import dopri5, layout, linear, rodas5p
from bayescov.ode.control import copy, first_step, stage_time
from bayescov.ode.layout import Problem
from bayescov.ode.native import SOURCE_DIGEST, call, inner

# An explicit step this close to its stability limit is held back by stiffness, not by accuracy.
_HELD_BACK = 0.4 * dopri5.STABILITY_LIMIT
# What a stiff step costs, in explicit steps.
_STIFF_COST = 5.0
_NO_TIME = 1e-100


@inner
def _valid_times(times: np.ndarray, breakpoints: np.ndarray) -> bool:
    valid, last = True, 0.0
    for i in range(len(times)):
        valid &= last <= times[i] < math.inf
        last = times[i]
    last = -math.inf
    for i in range(len(breakpoints)):
        valid &= last <= breakpoints[i]
        last = breakpoints[i]
    return valid


@inner
def _all_finite(values: np.ndarray) -> bool:
    finite = True
    for i in range(len(values)):
        finite &= math.isfinite(values[i])
    return finite


@inner
def _floor_at_zero(problem: Problem, y: np.ndarray) -> bool:
    """Whether any state was raised. Error control has kept the overshoot within the tolerance."""
    raised = False
    for i in range(len(y) if problem.nonnegative else 0):
        if y[i] < 0.0:
            y[i], raised = 0.0, True
    return raised


@inner
def _integrate(
    problem: Problem,
    method: int,
    max_steps: int,
    z: np.ndarray,
    targets: np.ndarray,
    schedule: np.ndarray,
    breakpoints: np.ndarray,
    times: np.ndarray,
    path: np.ndarray,
    log: np.ndarray,
    tape: np.ndarray,
    k: np.ndarray,
    weights: np.ndarray,
    work: rodas5p.Work,
) -> tuple[int, int, float]:
    """Fill ``path``, and the tape unless it has one record. Returns the status, steps and time reached."""
    y, p = z[: path.shape[1]], z[path.shape[1] :]
    t = h = end = 0.0
    segment, steps, attempts, output = -1, 0, 0, 0
    stiff, doubts, patience = method == layout.STIFF, 0, 8
    slope_known = False
    if not _valid_times(times, breakpoints):
        return layout.BAD_TIMES, 0, t

    while output < len(times):
        if t >= end:
            while segment < 0 or (segment < len(breakpoints) and breakpoints[segment] <= t):
                segment += 1
                for j in range(len(targets)):
                    z[targets[j]] = schedule[j, segment]
            if not _all_finite(z):
                return layout.NOT_FINITE, steps, t
            while output < len(times) and times[output] < _NO_TIME:
                copy(y, path[output])
                output += 1
            if output == len(times):
                break
            call(problem.next_switch, (t, y, p, weights))
            end = min(weights[0], times[-1], breakpoints[segment] if segment < len(breakpoints) else math.inf)
            slope_known = False
        if not slope_known and (h == 0.0 or not stiff):
            call(problem.rhs, (stage_time(t, 0.0, 0.0), y, p, k[0]))
            if not _all_finite(k[0]):
                return layout.NOT_FINITE, steps, t
            slope_known = True
            if h == 0.0:
                h = first_step(problem, y, k[0])

        attempts += 1
        if attempts > max_steps:
            return layout.TOO_MANY_STEPS, steps, t
        if steps == len(log) > 1:
            return layout.TAPE_FULL, steps, t
        record = steps if len(log) > 1 else 0
        stages = tape[record]
        copy(y, stages[0])
        # The stiff method has no interpolant that is accurate for fast states, so it lands on each output.
        stop = min(end, times[output]) if stiff else end
        lands = t + 1.05 * h >= stop
        length = stop - t if lands else h
        if stiff:
            result = k[dopri5.RESULT]
            error = rodas5p.step(problem, t, length, p, stages, work, result)
        else:
            result = stages[dopri5.RESULT]
            error = dopri5.step(problem, t, length, p, stages, k)

        # Both error estimates are of order 5. Below 1e-5 the power is not worth computing.
        growth = 9.0 if error < 1e-5 else 0.9 * error**-0.2
        if not error <= 1.0:
            h = length * (growth if growth > 0.2 else 0.2)
            if h < 1e-14 * t + _NO_TIME:
                return (layout.STEP_UNDERFLOW if math.isfinite(error) else layout.NOT_FINITE), steps, t
            continue

        log[record, layout.START], log[record, layout.LENGTH] = t, length
        log[record, layout.SEGMENT], log[record, layout.FIRST_OUTPUT] = segment, output
        log[record, layout.STEP_METHOD] = layout.STIFF if stiff else layout.EXPLICIT
        steps += 1
        reached = stop if lands else t + length
        while output < len(times) and times[output] <= reached:
            if stiff or times[output] - t >= length:
                copy(result, path[output])
            else:
                dopri5.interpolate(length, (times[output] - t) / length, y, k, weights, path[output])
            _floor_at_zero(problem, path[output])
            output += 1
        copy(result, y)
        floored = _floor_at_zero(problem, y)
        t = reached
        # A step that was cut short says little about how long the next may be.
        h = max(h, length * growth) if lands and growth > 1.0 else length * growth
        if floored and not stiff:
            # Flooring hides an unstable step from error control, but not from the gradient.
            stable = 0.75 * dopri5.STABILITY_LIMIT / dopri5.fastest_rate(problem, stages, k)
            h = min(h, max(stable, 0.2 * length))
        slope_known = not (floored or stiff)
        if slope_known:
            copy(k[dopri5.RESULT], k[0])

        if method == layout.AUTO:
            if stiff:
                rate = rodas5p.fastest_rate(problem, y, work)
                other_is_cheaper = length * rate < _STIFF_COST * _HELD_BACK
            else:
                # Steps that can still double are not held back by anything.
                other_is_cheaper = (
                    not lands and growth < 2.0 and length * dopri5.fastest_rate(problem, stages, k) > _HELD_BACK
                )
            doubts = doubts + 1 if other_is_cheaper else max(doubts - 1, 0)
            if doubts >= (4 if stiff else patience):
                # Each return to the explicit method makes the next departure slower, so they cannot cycle.
                patience, h = (2 * patience, h / _STIFF_COST) if stiff else (patience, 3.0 * h)
                stiff, doubts = not stiff, 0
    return layout.SOLVED, steps, t


@inner
def _sweep_back(
    problem: Problem,
    p: np.ndarray,
    targets: np.ndarray,
    schedule: np.ndarray,
    breakpoints: np.ndarray,
    times: np.ndarray,
    log: np.ndarray,
    tape: np.ndarray,
    g_path: np.ndarray,
    g_z: np.ndarray,
    g_schedule: np.ndarray,
    scratch: np.ndarray,
    weights: np.ndarray,
    work: rodas5p.Work,
) -> None:
    """Add the gradient of ``sum(g_path * path)`` to ``g_z`` and ``g_schedule``. Step sizes count as given."""
    n = g_path.shape[1]
    g_y, g_p = g_z[:n], g_z[n:]
    g_k, g_stages, g_start = scratch[:8], scratch[8:16], scratch[16]
    first_segment = 0
    while first_segment < len(breakpoints) and breakpoints[first_segment] <= 0.0:
        first_segment += 1
    output, step = len(times) - 1, len(log) - 1

    for segment in range(len(breakpoints), first_segment - 1, -1):
        for j in range(len(targets)):
            if targets[j] >= n:
                p[targets[j] - n] = schedule[j, segment]
        while step >= 0 and log[step, layout.SEGMENT] == segment:
            t, h = log[step, layout.START], log[step, layout.LENGTH]
            stiff, interpolated = log[step, layout.STEP_METHOD] == layout.STIFF, False
            while output >= log[step, layout.FIRST_OUTPUT]:
                if stiff or times[output] - t >= h:
                    linear.add_scaled(1.0, g_path[output], g_y)
                else:
                    dopri5.interpolate_back(h, (times[output] - t) / h, g_path[output], weights, g_k, g_start)
                    interpolated = True
                output -= 1
            # A state that was raised to zero has forgotten its past.
            for i in range(n if problem.nonnegative and not stiff else 0):
                if tape[step, dopri5.RESULT, i] < 0.0:
                    g_y[i] = 0.0
            if stiff:
                rodas5p.step_back(problem, t, h, p, tape[step], work, g_stages, g_y, g_p)
            else:
                dopri5.step_back(problem, t, h, p, tape[step], interpolated, g_k, g_stages, g_y, g_p)
            for i in range(n if interpolated else 0):
                g_y[i] += g_start[i]
                g_start[i] = 0.0
            step -= 1
        while segment == first_segment and output >= 0:
            linear.add_scaled(1.0, g_path[output], g_y)
            output -= 1
        for j in range(len(targets)):
            g_schedule[j, segment] = g_z[targets[j]]
            g_z[targets[j]] = 0.0


@numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True)
def _set_up(table: Any, sizes: Any, rtol: float, atol: float) -> tuple[Any, ...]:
    n = sizes[layout.STATES]
    problem = Problem(table[0], table[1], table[2], table[3], table[4], rtol, atol, sizes[layout.NONNEGATIVE] > 0)
    # Few allocations, since small systems would spend their time on more.
    width = (n + linear.BLOCK) // linear.BLOCK * linear.BLOCK
    rows, jacobian, wide = np.zeros((20, n)), np.zeros((n, n + 1)), np.empty((n + 3, width))
    work = rodas5p.Work(jacobian, wide[:n], np.empty(n, np.int64), rows[17], rows[18], wide[n], wide[n + 1], rows[19])
    return problem, rows, wide[n + 2], work


@cache
def link(source_digest: str = SOURCE_DIGEST) -> tuple[Any, Any]:
    """Compile or load both passes as C functions."""

    def forward(
        table: Any, sizes: Any, rtol: float, atol: float, z: Any, targets: Any, schedule: Any,
        breakpoints: Any, times: Any, log: Any, tape: Any, path: Any, report: Any,
    ) -> None:  # fmt: skip
        _ = source_digest
        n, outputs, capacity = sizes[layout.STATES], sizes[layout.TIMES], sizes[layout.CAPACITY]
        scheduled, cuts = sizes[layout.SCHEDULED], sizes[layout.BREAKPOINTS]
        problem, rows, weights, work = _set_up(table, sizes, rtol, atol)
        report[layout.STATUS], report[layout.STEPS], report[layout.TIME_REACHED] = _integrate(
            problem,
            sizes[layout.METHOD],
            sizes[layout.MAX_STEPS],
            carray(z, n + sizes[layout.PARAMETERS]),
            carray(targets, scheduled),
            carray(schedule, (scheduled, cuts + 1)),
            carray(breakpoints, cuts),
            carray(times, outputs),
            carray(path, (outputs, n)),
            carray(log, (capacity, layout.LOG_COLUMNS)),
            carray(tape, (capacity, layout.STAGE_ROWS, n)),
            rows,
            weights,
            work,
        )

    def backward(
        table: Any, sizes: Any, rtol: float, atol: float, z: Any, targets: Any, schedule: Any,
        breakpoints: Any, times: Any, log: Any, tape: Any, g_path: Any, g_z: Any, g_schedule: Any,
    ) -> None:  # fmt: skip
        _ = source_digest
        n, outputs, steps = sizes[layout.STATES], sizes[layout.TIMES], sizes[layout.CAPACITY]
        scheduled, cuts = sizes[layout.SCHEDULED], sizes[layout.BREAKPOINTS]
        problem, rows, weights, work = _set_up(table, sizes, rtol, atol)
        _sweep_back(
            problem,
            carray(z, n + sizes[layout.PARAMETERS])[n:],
            carray(targets, scheduled),
            carray(schedule, (scheduled, cuts + 1)),
            carray(breakpoints, cuts),
            carray(times, outputs),
            carray(log, (steps, layout.LOG_COLUMNS)),
            carray(tape, (steps, layout.STAGE_ROWS, n)),
            carray(g_path, (outputs, n)),
            carray(g_z, n + sizes[layout.PARAMETERS]),
            carray(g_schedule, (scheduled, cuts + 1)),
            rows,
            weights,
            work,
        )

    integers, numbers = types.CPointer(types.int64), types.CPointer(types.float64)
    shared = (integers, integers, types.float64, types.float64, numbers, integers, *[numbers] * 7)
    return (
        numba.cfunc(types.void(*shared), cache=True, error_model="numpy")(forward),
        numba.cfunc(types.void(*shared, numbers), cache=True, error_model="numpy")(backward),
    )
