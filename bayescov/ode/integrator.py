"""The adaptive integration. ``z`` holds the states and then the parameters, and ``c`` the coefficients."""

import math

import numpy as np

from bayescov.ode import control, dopri5, layout
from bayescov.ode.layout import Problem
from bayescov.ode.native import call, inner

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
def _copy(source: np.ndarray, target: np.ndarray, floor: float = -math.inf) -> None:
    for i in range(len(target)):
        target[i] = floor if source[i] < floor else source[i]


@inner
def _enter_segment(problem: Problem, t: float, segment: int, z: np.ndarray) -> int:
    """Set what is scheduled for the segment that holds t, and return it."""
    while segment < 0 or (segment < len(problem.breakpoints) and problem.breakpoints[segment] <= t):
        segment += 1
        for j in range(len(problem.targets)):
            z[problem.targets[j]] = problem.schedule[j, segment]
    return segment


@inner
def _start_row(y: np.ndarray, row: np.ndarray) -> None:
    for i in range(len(row)):
        row[i] = y[i] if i < len(y) else 0.0


@inner
def _worst_error(
    problem: Problem,
    t: float,
    h: float,
    output: int,
    c: np.ndarray,
    record: np.ndarray,
    error: float,
    found: np.ndarray,
) -> float:
    """The larger of a stiff step's ``error`` at its end, and its errors at the output times within it."""
    while error <= 1.0 and output < len(problem.times) and problem.times[output] - t < h:
        x = (problem.times[output] - t) / h
        call(problem.code.interpolation_error, (t, h, x, problem.rtol, problem.atol, c, record, found))
        error, output = error if found[0] <= error else found[0], output + 1
    return error


@inner
def integrate(
    problem: Problem,
    method: int,
    max_steps: int,
    z: np.ndarray,
    c: np.ndarray,
    path: np.ndarray,
    log: np.ndarray,
    tape: np.ndarray,
    work: np.ndarray,
) -> tuple[int, int, float, int]:
    """Solve the system into ``path``, and record each step in ``log`` unless that has no rows.

    Returns the status, the number of steps, the time reached and the tape's rows used. Throughout, the state at time t
    is ``tape[row]``.
    """
    times, breakpoints, n = problem.times, problem.breakpoints, path.shape[1]
    slope, outcome, spare = work[dopri5.RESULT], work[-2], work[-1]
    t = h = begin = end = 0.0
    segment, steps, attempts, output, row = -1, 0, 0, 0, 0
    stiff, doubts, patience = method == layout.STIFF, 0, 8
    slope_known = fresh_slope = restarts = False
    for j in range(len(problem.targets)):
        restarts |= problem.targets[j] < n
    if not _valid_times(times, breakpoints):
        return layout.BAD_TIMES, steps, t, 0

    while output < len(times):
        code, rows = (problem.stiff, layout.STIFF_ROWS + n) if stiff else (problem.explicit, layout.EXPLICIT_ROWS)
        # Keep two rows spare: one for a restart at a breakpoint, and one for setting negative states to zero.
        if row + rows + 2 >= len(tape) or steps == len(log) > 0:
            if len(log):
                return layout.TAPE_FULL, steps, t, 0
            _copy(tape[row], tape[0])
            row = 0

        if t >= end:
            starts = restarts or segment < 0
            if restarts and segment >= 0:
                _copy(tape[row], z[:n])
                row += 1
            segment = _enter_segment(problem, t, segment, z)
            if not _all_finite(z):
                return layout.NOT_FINITE, steps, t, 0
            if starts:
                _start_row(z[:n], tape[row])
            while output < len(times) and times[output] < _NO_TIME:
                _copy(z, path[output])
                output += 1
            if output == len(times):
                break
            call(problem.code.coefficients, (z[n:], c))
            call(problem.code.next_switch, (t, c, spare))
            begin, end = t, min(spare[0], times[-1], breakpoints[segment] if segment < len(breakpoints) else math.inf)
            slope_known = False
        if not slope_known and (h == 0.0 or not stiff):
            call(problem.code.rhs, (control.stage_time(t, 0.0, 0.0), tape[row], c, slope))
            if not _all_finite(slope[:n]):
                return layout.NOT_FINITE, steps, t, 0
            slope_known = fresh_slope = True
            if h == 0.0:
                h = control.first_step(problem, tape[row, :n], slope)

        attempts += 1
        if attempts > max_steps:
            return layout.TOO_MANY_STEPS, steps, t, 0
        lands = t + 1.05 * h >= end
        length, reached = (end - t, end) if lands else (h, t + h)
        call(code.step, (t, length, problem.rtol, problem.atol, c, tape[row], work, outcome))
        error, rate = outcome[layout.SQUARED_ERROR], outcome[layout.FASTEST_RATE]
        if stiff:
            error = _worst_error(problem, t, length, output, c, tape[row], error, spare)
        proposed = length * control.growth(error)
        if not error <= 1.0:
            h = proposed
            if h < 1e-14 * t + _NO_TIME:
                return (layout.STEP_UNDERFLOW if math.isfinite(error) else layout.NOT_FINITE), steps, t, 0
            # The rejected explicit step overwrote `slope`, but kept it in work[0]. Restore it for the next attempt.
            _copy(work[0], slope)
            continue

        if len(log):
            log[steps, layout.START], log[steps, layout.LENGTH], log[steps, layout.SEGMENT] = t, length, segment
            log[steps, layout.FIRST_OUTPUT], log[steps, layout.FIRST_ROW] = output, row
            log[steps, layout.STEP_METHOD] = layout.STIFF if stiff else layout.EXPLICIT
            log[steps, layout.FRESH_SLOPE] = fresh_slope
        while output < len(times) and times[output] <= reached:
            if times[output] - t >= length:
                _copy(tape[row + rows], path[output], problem.floor)
            else:
                call(code.interpolate, (length, (times[output] - t) / length, tape[row], work, path[output]))
            output += 1
        t, steps, row = reached, steps + 1, row + rows
        # A step that was shortened to land on the segment's end should not shorten the next one.
        h = max(h, proposed) if lands and proposed > length else proposed
        slope_known, fresh_slope = not stiff, False
        if outcome[layout.BELOW_ZERO]:
            # Set negative states to zero. Error control has kept them within the tolerance of it.
            _copy(tape[row], tape[row + 1], problem.floor)
            row, slope_known = row + 1, False
            if not stiff:
                # Setting states to zero can hide an unstable step from error control, while the gradient still blows
                # up. So keep the next step within the stability limit.
                h = min(h, max(0.75 * dopri5.STABILITY_LIMIT / rate, 0.2 * length))

        if method == layout.AUTO and (stiff or not lands):
            # A stiff step cannot be longer than the segment, and a change of method pays only if two steps remain.
            room = min(end - begin, (times[-1] - t) / 2)
            cheaper = control.other_method_is_cheaper(stiff, length, proposed, rate, room)
            doubts = doubts + 1 if cheaper else max(doubts - 1, 0)
            if doubts >= (4 if stiff else patience):
                # Each return to the explicit method doubles the evidence needed to leave it again, so that the two
                # cannot alternate for ever.
                patience, h = (2 * patience, h / control.STIFF_COST) if stiff else (patience, 3.0 * h)
                stiff, doubts = not stiff, 0
    return layout.SOLVED, steps, t, row + 1
