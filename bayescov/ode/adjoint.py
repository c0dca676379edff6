"""The gradient, by one sweep back over the accepted steps. The steps' lengths are treated as constants."""

import numpy as np

from bayescov.ode import control, layout
from bayescov.ode.layout import Problem
from bayescov.ode.native import call, inner
from bayescov.ode.steps import OWED_TO_START


@inner
def _add(source: np.ndarray, target: np.ndarray) -> None:
    for i in range(len(source)):
        target[i] += source[i]


@inner
def sweep_back(
    problem: Problem,
    z: np.ndarray,
    c: np.ndarray,
    log: np.ndarray,
    tape: np.ndarray,
    g_path: np.ndarray,
    g_z: np.ndarray,
    g_schedule: np.ndarray,
    g_c: np.ndarray,
    work: np.ndarray,
) -> None:
    """Fill ``g_z`` and ``g_schedule``, which come as zeros, with the gradient of ``sum(g_path * path)``."""
    times, breakpoints, targets, n = problem.times, problem.breakpoints, problem.targets, g_path.shape[1]
    owed, g_y = work, work[OWED_TO_START + 1]
    first_segment = 0
    while first_segment < len(breakpoints) and breakpoints[first_segment] <= 0.0:
        first_segment += 1
    output, step, last_slope_is_owed = len(times) - 1, len(log) - 1, False

    for segment in range(len(breakpoints), first_segment - 1, -1):
        stepped = step >= 0 and log[step, layout.SEGMENT] == segment
        if stepped:
            for j in range(len(targets)):
                z[targets[j]] = problem.schedule[j, segment]
            call(problem.code.coefficients, (z[n:], c))
        while step >= 0 and log[step, layout.SEGMENT] == segment:
            t, h, row = log[step, layout.START], log[step, layout.LENGTH], int(log[step, layout.FIRST_ROW])
            stiff = log[step, layout.STEP_METHOD] == layout.STIFF
            method = problem.stiff if stiff else problem.explicit
            result = tape[row + (layout.STIFF_ROWS + n if stiff else layout.EXPLICIT_ROWS)]
            while output >= log[step, layout.FIRST_OUTPUT]:
                if times[output] - t >= h:
                    _add(g_path[output], g_y)
                else:
                    call(method.interpolate_back, (h, (times[output] - t) / h, g_path[output], owed))
                    last_slope_is_owed = not stiff
                output -= 1
            # A negative state was set to zero here, so its earlier values have no effect on what follows.
            for i in range(0 if stiff else n):
                if result[i] < problem.floor:
                    g_y[i] = 0.0
            if last_slope_is_owed:
                call(problem.code.slope_back, (control.stage_time(t, h, 1.0), result, c, owed, g_y, g_c))
            call(method.step_back, (t, h, c, tape[row], owed, g_y, g_c))
            last_slope_is_owed = not stiff
            if not stiff and log[step, layout.FRESH_SLOPE]:
                call(problem.code.slope_back, (control.stage_time(t, 0.0, 0.0), tape[row], c, owed, g_y, g_c))
                last_slope_is_owed = False
            step -= 1
        if stepped:
            call(problem.code.coefficients_back, (z[n:], g_c, g_z[n:]))
        while segment == first_segment and output >= 0:
            _add(g_path[output], g_y)
            output -= 1
        for j in range(len(targets)):
            gradient = g_y if targets[j] < n else g_z
            g_schedule[j, segment], gradient[targets[j]] = gradient[targets[j]], 0.0
    _add(g_y[:n], g_z)
