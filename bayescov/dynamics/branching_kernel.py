"""The branching process, compiled. Numba's cache watches one file, so all of its code is here.

Negative-binomial offspring are Poisson given a Gamma(k, 1 / k) infectiousness for each case. Cases
that share their days of infection, onset and detection therefore need one gamma draw between them,
and a day's infections one Poisson draw, so the cost of a day is bounded however large the outbreak.

Arrays with a first axis of two hold a run as it was fitted, and its twin under a scenario.
"""

import math
from typing import Any, NamedTuple

import numba
import numpy as np

# Counts are floats, so they never overflow. Past this they are barely whole numbers, and normal draws serve.
_HUGE = 1e15
# From this many infections a day, it saves time to check whether a run can still score well enough to be kept.
_WORTH_BOUNDING = 50

_part = numba.njit(error_model="numpy", no_cpython_wrapper=True, no_cfunc_wrapper=True, _nrt=False)
_whole = numba.njit(error_model="numpy", nogil=True, cache=True)


class Lags(NamedTuple):
    """A delay's distribution, for sharing a group of cases among its lags. `_split` fills ``found`` and ``sizes``."""

    cumulative: np.ndarray
    hazard: np.ndarray
    one_by_one_up_to: int
    found: np.ndarray
    sizes: np.ndarray


class Tables(NamedTuple):
    onset: Lags
    detection: Lags
    first_lags: np.ndarray
    timing: np.ndarray


class Outbreak(NamedTuple):
    """By day: all infectiousness, and the cases due for detection. By lag: the infectiousness of the newest cohort."""

    pressure: np.ndarray
    due: np.ndarray
    cohort: np.ndarray


@_part
def _reseed(state: np.ndarray, seed: int, stream: int) -> None:
    """Fill a generator's state by SplitMix64, which is far quicker than seeding it through NumPy."""
    counter = np.uint64(seed) + np.uint64(stream) * np.uint64(0xD1342543DE82EF95)
    for word in range(len(state)):
        counter += np.uint64(0x9E3779B97F4A7C15)
        mixed = (counter ^ (counter >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
        mixed = (mixed ^ (mixed >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
        state[word] = mixed ^ (mixed >> np.uint64(31))


# Numba's Poisson sampler allocates memory, so this function alone needs Numba's reference counting (_nrt).
@numba.njit(error_model="numpy", _nrt=True)
def _poisson(rng: Any, mean: float) -> float:
    if mean <= 0.0:
        return 0.0
    return float(rng.poisson(mean)) if mean < _HUGE else np.rint(mean + math.sqrt(mean) * rng.standard_normal())


@_part
def _binomial(rng: Any, count: float, chance: float) -> float:
    if not (count > 0.0 and 0.0 < chance < 1.0):
        return count if chance >= 1.0 else 0.0
    if count <= 8.0:
        successes = 0.0
        for _ in range(int(count)):
            successes += rng.random() < chance
        return successes
    if count < _HUGE:
        return float(rng.binomial(np.int64(count), chance))
    drawn = np.rint(count * chance + math.sqrt(count * chance * (1.0 - chance)) * rng.standard_normal())
    return min(max(drawn, 0.0), count)


@_part
def _split(rng: Any, count: float, lags: Lags) -> int:
    """Share cases among lags, and say how many lags were found. The caller zeroes ``sizes`` as it reads them."""
    classes = 0
    if count <= lags.one_by_one_up_to:
        for _ in range(int(count)):
            lag, uniform = 0, rng.random()
            while uniform >= lags.cumulative[lag]:
                lag += 1
            if lags.sizes[lag] == 0.0:
                lags.found[classes] = lag
                classes += 1
            lags.sizes[lag] += 1.0
        return classes
    for lag in range(len(lags.hazard)):
        size = _binomial(rng, count, lags.hazard[lag])
        if size > 0.0:
            lags.found[classes], lags.sizes[lag] = lag, size
            classes += 1
            count -= size
    return classes


@_part
def _spread(rng: Any, side: Any, size: float, kept: float, k: float, timing: np.ndarray, cohort: np.ndarray) -> None:
    """Add a class's infectiousness to the first row of ``cohort``, and that of ``kept`` of its cases to the last."""
    if size > 0.0 and len(timing):
        strength = rng.standard_gamma(size * k) / k
        for lag in range(len(timing)):
            cohort[0, lag] += strength * timing[lag]
        if kept > 0.0:
            strength *= side.beta(kept * k, (size - kept) * k) if kept < size else 1.0
            for lag in range(len(timing)):
                cohort[-1, lag] += strength * timing[lag]


@_part
def _infect(rng: Any, side: Any, count: float, keep: float, p: float, k: float, tables: Tables,
            due: np.ndarray, cohort: np.ndarray) -> float:  # fmt: skip
    """Give new cases their courses. Each is in the twin too with chance ``keep``: the result is how many are."""
    onsets, detections, all_kept = tables.onset, tables.detection, 0.0
    for onset in onsets.found[: _split(rng, count, onsets)]:
        size, onsets.sizes[onset] = onsets.sizes[onset], 0.0
        first, detected = tables.first_lags[onset], _binomial(rng, size, p)
        uncut, uncut_kept = 0.0, 0.0
        for is_detected in (False, True):
            for lag in detections.found[: _split(rng, detected if is_detected else size - detected, detections)]:
                cases, detections.sizes[lag] = detections.sizes[lag], 0.0
                kept = _binomial(side, cases, keep)
                due[0, onset + lag] += cases
                due[-1, onset + lag] += kept
                all_kept += kept
                infectious_days = max(onset + lag + 1 - first, 0)
                if is_detected and infectious_days < len(tables.timing):
                    _spread(rng, side, cases, kept, k, tables.timing[:infectious_days], cohort[:, first:])
                else:
                    uncut, uncut_kept = uncut + cases, uncut_kept + kept
        _spread(rng, side, uncut, uncut_kept, k, tables.timing, cohort[:, first:])
    return all_kept


@_part
def _settle(outbreak: Outbreak, day: int) -> None:
    for row in range(len(outbreak.cohort)):
        cohort, pressure = outbreak.cohort[row], outbreak.pressure[row, day:]
        for lag in range(len(cohort)):
            pressure[lag] += cohort[lag]
            cohort[lag] = 0.0


@_part
def _log_binomial(successes: float, trials: float, p: float) -> float:
    if trials < successes:
        return -math.inf
    ways = math.lgamma(trials + 1.0) - math.lgamma(trials - successes + 1.0) - math.lgamma(successes + 1.0)
    failures = (trials - successes) * math.log1p(-p) if trials > successes else 0.0
    return ways + failures + (successes * math.log(p) if successes else 0.0)


@_part
def _log_chance(due: np.ndarray, report: np.ndarray, daily_p: np.ndarray, final: bool) -> float:
    """A report's term in the score or, while cases can still fall due in its period, the most that it can be."""
    after, through, count = report[0], report[1], float(report[2])
    trials = 0.0
    for day in range(after + 1, through + 1):
        trials += due[day]
    p = daily_p[min(through, len(daily_p) - 1)]
    return _log_binomial(count, trials, p) if final or trials * p > count else 0.0


@_whole
def score_runs(rng: Any, state: np.ndarray, tables: Tables, outbreak: Outbreak, seeds: np.ndarray,
               settings: np.ndarray, daily_r: np.ndarray, daily_p: np.ndarray, reports: np.ndarray,
               best: float, margin: float) -> np.ndarray:  # fmt: skip
    """Each run's mean log-likelihood: -inf once it is sure to be more than ``margin`` below an earlier run's."""
    scores, due, pressure = np.empty(len(seeds)), outbreak.due[0], outbreak.pressure[0]
    for run in range(len(seeds)):
        start, index_cases, p, k = int(settings[0, run]), settings[1, run], settings[2, run], settings[3, run]
        _reseed(state, seeds[run], 0)
        pressure[:], due[:] = 0.0, 0.0
        total, scored, lowest = 0.0, 0, (best - margin) * len(reports)
        for day in range(start, reports[-1, 1] + 1):
            count = index_cases if day == start else _poisson(rng, daily_r[day, run] * pressure[day])
            if count > 0.0:
                _infect(rng, rng, count, 0.0, p, k, tables, outbreak.due[:, day:], outbreak.cohort)
                _settle(outbreak, day)
            if day == reports[scored, 1]:
                total += _log_chance(due, reports[scored], daily_p[:, run], True)
                scored += 1
            bound = total
            if count > _WORTH_BOUNDING:
                for later in range(scored, len(reports)):
                    if reports[later, 0] > day + len(outbreak.cohort[0]):
                        break
                    bound += _log_chance(due, reports[later], daily_p[:, run], False)
            if not bound > lowest:
                total = -math.inf
                break
        scores[run] = total / len(reports)
        best = max(best, scores[run])
    return scores


@_part
def _attribute(rng: Any, day: int, cohorts: np.ndarray, infected: np.ndarray, offspring: np.ndarray) -> float:
    """Trace a day's infections to the cohorts that caused them. The result is the instantaneous R."""
    longest, left, pressure, per_case = min(day, cohorts.shape[1] - 1), infected[day], 0.0, 0.0
    for lag in range(1, longest + 1):
        pressure += cohorts[day - lag, lag]
    for lag in range(1, longest + 1):
        share = cohorts[day - lag, lag]
        if share > 0.0 and left > 0.0:
            caused = _binomial(rng, left, share / max(pressure, share))
            offspring[day - lag] += caused
            per_case += caused / infected[day - lag]
            left, pressure = left - caused, pressure - share
    return per_case


@_whole
def replay_runs(rng: Any, state: np.ndarray, side: Any, side_state: np.ndarray, tables: Tables, outbreak: Outbreak,
                seeds: np.ndarray, settings: np.ndarray, fitted_r: np.ndarray, daily_r: np.ndarray,
                fresh_seeds: np.ndarray, conditioned: int) -> np.ndarray:  # fmt: skip
    """By day and run, for the twin under ``daily_r``: infections, cases due, offspring and the instantaneous R.

    The twin keeps each case of the fitted run as far as its own force of infection allows, and draws
    any surplus from the ``side`` generator, so the fitted run's numbers are never disturbed.
    """
    days, lags = len(daily_r), outbreak.cohort.shape[1]
    results, cohorts = np.zeros((len(seeds), 4, days)), np.zeros((days, lags))
    for run in range(len(seeds)):
        start, index_cases, p, k = int(settings[0, run]), settings[1, run], settings[2, run], settings[3, run]
        infected, offspring = results[run, 0], results[run, 2]
        _reseed(state, seeds[run], 0)
        _reseed(side_state, fresh_seeds[run], 1)
        outbreak.pressure[:], outbreak.due[:], cohorts[:] = 0.0, 0.0, 0.0
        for day in range(start, days):
            if day == max(conditioned, start):
                _reseed(state, fresh_seeds[run], 0)
            fitted, twin = fitted_r[day, run] * outbreak.pressure[0, day], daily_r[day, run] * outbreak.pressure[1, day]
            count, surplus = index_cases if day == start else _poisson(rng, fitted), _poisson(side, twin - fitted)
            keep, due = twin / fitted if twin < fitted else 1.0, outbreak.due[:, day:]
            infected[day] = surplus + _infect(rng, side, count, keep, p, k, tables, due, outbreak.cohort)
            _infect(side, side, surplus, 0.0, p, k, tables, due[1:], outbreak.cohort[1:])
            for lag in range(lags):
                cohorts[day, lag] = outbreak.cohort[1, lag]
            _settle(outbreak, day)
        for day in range(start, days):
            _reseed(side_state, seeds[run], 2 + day)
            results[run, 1, day] = outbreak.due[1, day]
            results[run, 3, day] = _attribute(side, day, cohorts, infected, offspring)
            # What a cohort has yet to transmit counts at its expected value, with R held at its last.
            for lag in range(days - day, lags):
                offspring[day] += daily_r[-1, run] * cohorts[day, lag]
    return results
