"""The arrays and codes that the integrator shares with its callers."""

from collections import namedtuple

# A system's functions, by address (see `codegen`), and how closely to solve it.
Problem = namedtuple("Problem", "rhs vjp jacobian curvature next_switch rtol atol nonnegative")

# `sizes`: the lengths of the arrays in a call, and its integer settings.
STATES, PARAMETERS, SCHEDULED, BREAKPOINTS, TIMES, CAPACITY, METHOD, MAX_STEPS, NONNEGATIVE = range(9)

AUTO, EXPLICIT, STIFF = range(3)
METHODS = {"auto": AUTO, "dopri5": EXPLICIT, "rodas5p": STIFF}

# The tape has a record for each accepted step: an entry of `log`, and this many vectors of `stages`.
STAGE_ROWS = 9
LOG_COLUMNS = 5
START, LENGTH, SEGMENT, STEP_METHOD, FIRST_OUTPUT = range(LOG_COLUMNS)

# `report`: how a solve ended.
REPORT_LENGTH = 3
STATUS, STEPS, TIME_REACHED = range(REPORT_LENGTH)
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
