"""Stochastic outbreaks with negative-binomial offspring. A run is determined by its settings and its seed."""

import ctypes
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayescov import internals
from bayescov.dynamics import branching_kernel as kernel
from bayescov.dynamics.branching_course import Course


@dataclass(frozen=True)
class Runs:
    """Outbreaks to simulate. Each array has runs on its last axis, and ``reproduction`` has days before that.

    A case is detected with chance ``p``, and infects no one after that day. ``k`` is the dispersion
    of its offspring. Groups above ``one_by_one_up_to`` are split by binomial draws, which changes the
    speed and not the distribution.
    """

    course: Course
    seeds: np.ndarray
    first_day: Any
    index_cases: Any
    p: Any
    k: Any
    reproduction: np.ndarray
    one_by_one_up_to: int = 200

    def scores(self, reports: np.ndarray, daily_p: np.ndarray, best: float, margin: float) -> np.ndarray:
        """The mean binomial log-likelihood of reports, each a row (after, through, count) as in ``Reports``.

        ``daily_p``, the share reported, is a series or a constant.
        A run more than ``margin`` below ``best``, or below an earlier run, is stopped and scores -inf.
        """
        daily = self._by_run(self.reproduction), self._by_run(daily_p)
        return kernel.score_runs(*_generator(), *self._arguments(1), *daily, reports, float(best), float(margin))

    def replay(self, conditioned: int, fresh_seeds: np.ndarray, changed: np.ndarray) -> dict[str, np.ndarray]:
        """The runs' series, with the reproduction number ``changed``, coupled case by case to the runs as they were.

        ``fresh_seeds`` take over after ``conditioned`` days, so that copies of a run have different futures.
        ``due`` counts the cases that would be reported if all were, and ``offspring`` those caused by a day's cases.
        """
        daily = self._by_run(self.reproduction), self._by_run(changed)
        results = kernel.replay_runs(
            *_generator(), *_generator(), *self._arguments(2), *daily, fresh_seeds, conditioned
        )
        return dict(zip(("infections", "due", "offspring", "instantaneous"), np.moveaxis(results, 0, -1), strict=True))

    def _by_run(self, values: np.ndarray) -> np.ndarray:
        """The values with one entry for each run. They always have one memory layout, since Numba compiles for each."""
        rows = np.atleast_2d(values)
        view = np.ascontiguousarray(np.broadcast_to(rows, (len(rows), len(self.seeds))), float).view()
        view.flags.writeable = False
        return view

    def _arguments(self, rows: int) -> tuple[Any, ...]:
        internals.rebuild_damaged_numba_caches()
        course = self.course
        onset, detection = (_lags(each.pmf, self.one_by_one_up_to) for each in (course.incubation, course.reporting))
        lags = len(course.generation[0])
        days = len(self.reproduction) + max(lags, len(course.until_report))
        outbreak = kernel.Outbreak(np.zeros((rows, days)), np.zeros((rows, days)), np.zeros((rows, lags)))
        settings = np.array(np.broadcast_arrays(self.first_day, self.index_cases, self.p, self.k, self.seeds), float)
        return kernel.Tables(onset, detection, course.first_lags, course.timing), outbreak, self.seeds, settings[:4]


def _lags(mass: np.ndarray, one_by_one_up_to: int) -> kernel.Lags:
    mass = np.trim_zeros(mass, "b")
    cumulative, hazard = np.append(np.cumsum(mass[:-1]), 1.0), mass / np.cumsum(mass[::-1])[::-1]
    return kernel.Lags(cumulative, hazard, one_by_one_up_to, np.zeros(len(mass), np.int64), np.zeros(len(mass)))


def _generator() -> tuple[np.random.Generator, np.ndarray]:
    """A generator, and the four words of its state as an array that compiled code can seed."""
    bits = np.random.SFC64(0)
    state = np.ctypeslib.as_array((ctypes.c_uint64 * 4).from_address(bits.ctypes.state_address))
    if not np.array_equal(state, bits.state["state"]["state"]):
        raise RuntimeError("This NumPy lays out SFC64 in a way that bayescov does not know. Upgrade bayescov.")
    return np.random.Generator(bits), state
