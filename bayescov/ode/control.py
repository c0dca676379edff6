"""What both methods share: the error norm, and the times of a step's stages."""

import math

import numpy as np

from bayescov.ode.layout import Problem
from bayescov.ode.native import inner


@inner
def stage_time(start: float, length: float, fraction: float) -> float:
    """A time in the step, kept a few roundings inside it, so that a switch at either end is not seen."""
    return start + fraction * length + (1.0 - 2.0 * fraction) * 1e-15 * (start + length)


@inner
def tolerance(problem: Problem, value: float) -> float:
    return problem.atol + problem.rtol * abs(value)


@inner
def squared_error(problem: Problem, error: float, before: float, after: float) -> float:
    """One state's error against its tolerance. Where none may be negative, an overshoot is an error too."""
    if not math.isfinite(after):
        return math.nan
    if problem.nonnegative and -after > abs(error):
        error = after
    return (error / tolerance(problem, max(abs(before), abs(after)))) ** 2


@inner
def first_step(problem: Problem, y: np.ndarray, slope: np.ndarray) -> float:
    """A guess from the time that the state takes to change by its own size."""
    size = speed = 0.0
    for i in range(len(y)):
        size += (y[i] / tolerance(problem, y[i])) ** 2
        speed += (slope[i] / tolerance(problem, y[i])) ** 2
    if size < 1e-10 or speed < 1e-10:
        return 1e-4
    return max(1e-9, problem.rtol**0.2 * math.sqrt(size / speed))


@inner
def copy(source: np.ndarray, target: np.ndarray) -> None:
    for i in range(len(target)):
        target[i] = source[i]
