"""The arrays and codes that the integrator shares with its callers and with a system's compiled functions."""

from collections import namedtuple

from numba.extending import register_jitable

# A row holds a value for each state, and is padded to whole SIMD vectors of this length.
LANES = 8


@register_jitable
def padded(states: int) -> int:
    return (states + LANES - 1) // LANES * LANES


# The addresses of a system's compiled functions: those of each method, and the others.
Method = namedtuple("Method", "step step_back interpolate interpolate_back")
Code = namedtuple("Code", "coefficients coefficients_back next_switch rhs slope_back interpolation_error")
FUNCTIONS = (*Code._fields, *(f"{method}_{name}" for method in ("dopri5", "rodas5p") for name in Method._fields))

# A kernel's table: the addresses of the two passes, the number of coefficients, and the addresses of `FUNCTIONS`.
FORWARD, BACKWARD, COEFFICIENTS, FIRST_FUNCTION = range(4)

# Breakpoints cut time into segments. As each begins, the states and parameters at `targets` take its column of
# `schedule`. `floor` is the least that a state may be.
Problem = namedtuple("Problem", "code explicit stiff rtol atol floor targets schedule breakpoints times")

# `sizes`: the lengths of the arrays in a call, and its integer settings.
STATES, PARAMETERS, SCHEDULED, BREAKPOINTS, TIMES, RECORDS, ROWS, METHOD, MAX_STEPS, NONNEGATIVE = range(10)

AUTO, EXPLICIT, STIFF = range(3)
METHODS = {"auto": AUTO, "dopri5": EXPLICIT, "rodas5p": STIFF}

# Each accepted step has a record in `log`, and rows on `tape` from its start to its result. The result is the next
# step's first row, unless the state is changed in between. FRESH_SLOPE says that the step's first slope was computed
# anew, and not taken over from the end of the step before.
LOG_COLUMNS = 7
START, LENGTH, SEGMENT, STEP_METHOD, FIRST_OUTPUT, FIRST_ROW, FRESH_SLOPE = range(LOG_COLUMNS)
# An explicit step's result lies EXPLICIT_ROWS after its start. A stiff step's lies STIFF_ROWS after it, plus one row
# for each state.
EXPLICIT_ROWS, STIFF_ROWS = 6, 10

# `outcome`: what a step finds. Its error is acceptable up to 1, and its rate is the Jacobian's largest eigenvalue.
SQUARED_ERROR, BELOW_ZERO, FASTEST_RATE = range(3)

# `report`: how a solve ended.
REPORT_LENGTH = 4
STATUS, STEPS, TIME_REACHED, ROWS_USED = range(REPORT_LENGTH)
SOLVED, TAPE_FULL, BAD_TIMES, NOT_FINITE, STEP_UNDERFLOW, TOO_MANY_STEPS = range(6)

FAILURES = {
    BAD_TIMES: "`times` must be finite, at least 0 and increasing, and `breakpoints` must be increasing.",
    NOT_FINITE: "A state or its derivative is not finite. Check the parameters and initial values, and look "
    "for a division by zero or the root or logarithm of a negative number.",
    STEP_UNDERFLOW: "The step size shrank to nothing: the solution blows up, or leaves the values that it "
    "may take. Check the parameters and the equations, or loosen `rtol` and `atol`.",
    TOO_MANY_STEPS: "The solver ran out of steps. Raise `max_steps`, loosen `rtol` and `atol`, or use "
    "solver='auto' if the system is stiff.",
}
