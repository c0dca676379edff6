"""A solver's time at the loosest tolerance that reaches one error, which is the same for all."""

import time
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from benchmarks.peers.problem import Problem
from benchmarks.peers.solvers import Run

ERROR = 1e-5
TOLERANCES = 10 ** -np.arange(2, 12.1, 0.25)


@dataclass(frozen=True)
class Reference:
    """A tight solution, and the gradient of the sum of its logarithms."""

    problem: Problem
    path: np.ndarray
    gradient: np.ndarray

    @classmethod
    def solved_by(cls, run: Run, problem: Problem) -> "Reference":
        return cls(problem, *run(problem.values, 1e-12, lambda path: 1 / np.maximum(path, 1)))

    def weigh(self) -> Callable[[Any], np.ndarray]:
        weights = 1 / np.maximum(self.path, 1)
        return lambda path: weights

    def error(self, path: np.ndarray, gradient: np.ndarray | None) -> float:
        """The worst relative error of a day, or of the gradient for log values against its largest entry."""
        errors, values = abs(path - self.path) / np.maximum(self.path, 1), self.problem.values
        if gradient is not None:
            errors = np.append(errors, abs(values * (gradient - self.gradient)) / abs(values * self.gradient).max())
        return float(errors.max())


@dataclass(frozen=True, order=True)
class Timing:
    seconds: float
    mode: str
    tolerance: float
    error: float


Alone = Callable[[], AbstractContextManager[None]]


def seconds_for(call: Callable[[], Any], alone: Alone) -> float:
    """The best batch in a second of them, each of at least 5 ms, with no other job running.

    By the clock, since a virtual machine can count too little CPU time for so short a batch.
    """
    batches, count = [], 1
    with alone():
        while sum(batches) * count < 1:
            started = time.perf_counter()
            for _ in range(count):
                call()
            if (spent := time.perf_counter() - started) < 0.005 and not batches:
                count *= 3
            else:
                batches.append(spent / count)
    return min(batches)


def at_equal_error(
    run: Run, mode: str, reference: Reference, weigh: Any, to_beat: float, alone: Alone
) -> Timing | None:
    """None if the mode never reaches the error, or is far slower than ``to_beat`` before it does.

    Errors can cancel by luck, so the next two tighter tolerances must reach it too.
    """
    values, skipped, reached = reference.problem.values, 0, []
    for tolerance in TOLERANCES.tolist():
        if (skipped := skipped - 1) >= 0:
            continue
        started = time.process_time()
        try:
            error = reference.error(*run(values, tolerance, weigh))
        except RuntimeError:
            error = np.nan
        reached = [*reached, (tolerance, error)] if error <= ERROR else []
        if len(reached) == 3:
            return Timing(seconds_for(partial(run, values, reached[0][0], weigh), alone), mode, *reached[0])
        if not reached and time.process_time() - started > 0.01 + 5 * to_beat and np.isfinite(error):
            return None
        # Far from the error, go down by whole decades.
        skipped = 0 if error < 100 * ERROR else 3
    return None
