"""One day of a process in whole people: event by event (Gillespie 1977) or, where there are many, in short leaps."""

import math

import numpy as np

from bayescov.dynamics.chance import plan as p
from bayescov.dynamics.chance.arithmetic import apart, run
from bayescov.dynamics.chance.plan import Tables
from bayescov.dynamics.chance.process import Law
from bayescov.ode.native import inner

# Above this many events a day, they are drawn in leaps.
_MOST_EVENTS = 100.0
# A leap lasts at most this long, and takes at most about this share of any state.
_LONGEST_LEAP, _LARGEST_SHARE, _SHORTEST_LEAP = 1 / 8, 0.1, 1e-3
# Beyond this a count is no whole number in double precision.
_LARGEST_COUNT = 1e15
_GAMMA, _BINOMIAL = int(Law.GAMMA), int(Law.BINOMIAL)


@inner
def _rate(tables: Tables, jump: int, values: np.ndarray, states: np.ndarray) -> float:
    source = tables.jumps[jump, p.SOURCE]
    return 0.0 if source != p.NO_STATE and states[source] < 1 else max(values[tables.jumps[jump, p.RATE]], 0.0)


@inner
def happen(tables: Tables, jump: int, times: float, states: np.ndarray) -> None:
    changes = tables.changes
    for at in range(tables.jumps[jump, p.FIRST_CHANGE], tables.jumps[jump, p.END_CHANGE]):
        states[changes[at, p.CHANGED]] += times * (float(changes[at, p.GAINED]) - float(changes[at, p.LOST]))


@inner
def _leap(tables: Tables, values: np.ndarray, states: np.ndarray, read: np.ndarray, longest: float) -> float:
    """Poisson numbers of events, at the rates of the leap's middle (Gillespie 2001). Gives its length."""
    sizes, jumps, length = tables.sizes, tables.jumps, _LONGEST_LEAP
    for jump in range(len(jumps)):
        rate = _rate(tables, jump, values, states)
        if jumps[jump, p.SOURCE] != p.NO_STATE and rate > 0:
            length = min(length, _LARGEST_SHARE * states[jumps[jump, p.SOURCE]] / rate)
    length = min(max(length, _SHORTEST_LEAP), longest)
    for jump in range(len(jumps)):
        happen(tables, jump, length / 2 * _rate(tables, jump, values, states), read)
    run(tables.rows, sizes.first_rate, sizes.end_rate, values)
    for jump in range(len(jumps)):
        expected, source = length * max(values[jumps[jump, p.RATE]], 0.0), jumps[jump, p.SOURCE]
        times = float(np.random.poisson(expected)) if expected < _LARGEST_COUNT else expected
        happen(tables, jump, times if source == p.NO_STATE else min(times, states[source]), states)
    return length


@apart
def pass_day(tables: Tables, day: int, values: np.ndarray, held_at: np.ndarray, states: np.ndarray) -> int:
    """Move ``states`` on from the evening before. ``values`` and ``held_at`` are this day's.

    Gives the rows of arithmetic and the terms that it took, as a measure of its time.
    """
    sizes, work = tables.sizes, len(tables.terms)
    read = values[sizes.time + p.READABLE : sizes.time + p.READABLE + sizes.readable]
    for piece in range(sizes.least_steps if day >= sizes.first_day else 0):
        values[sizes.time], left = day - 1 + (piece + 0.5) / sizes.least_steps, 1 / sizes.least_steps
        while left > 0:
            for i in range(len(read)):
                read[i] = states[i]
            run(tables.rows, sizes.first_rate, sizes.end_rate, values)
            total, each_event = 0.0, sizes.end_rate - sizes.first_rate + 8 * len(tables.jumps)
            work += each_event
            for jump in range(len(tables.jumps)):
                total += _rate(tables, jump, values, states)
            if not total < math.inf:
                for i in range(len(states)):
                    states[i] = math.nan
                return work
            if total > _MOST_EVENTS:
                left, work = left - _leap(tables, values, states, read, left), work + 2 * each_event
                continue
            left -= np.random.standard_exponential() / total if total > 0 else left
            if left > 0:
                jump, chosen = -1, total * (1 - np.random.random())
                while chosen > 0 and jump + 1 < len(tables.jumps):
                    jump += 1
                    chosen -= _rate(tables, jump, values, states)
                happen(tables, jump, 1.0 if _rate(tables, jump, values, states) > 0 else 0.0, states)
    _evening(tables, values, held_at, states)
    return work


@inner
def _evening(tables: Tables, values: np.ndarray, held_at: np.ndarray, states: np.ndarray) -> None:
    terms = tables.terms
    for number in range(tables.sizes.step_sums, len(tables.sums)):
        own, total = tables.sums[number], 0.0
        for term in range(own[p.FIRST_TERM], own[p.END_TERM]):
            total += values[terms[term, p.WEIGHT]] * states[held_at[terms[term, p.STATE]]]
        spread = values[own[p.SPREAD]]
        if own[p.LAW] == _GAMMA and total > 0 and spread > 0:
            total = np.random.standard_gamma(total / spread) * spread
        elif own[p.LAW] == _BINOMIAL and total > 0:
            total = _binomial(np.rint(total / (1 - spread)), 1 - spread)
        states[held_at[own[p.TARGET]]] = total


@inner
def _binomial(people: float, chance: float) -> float:
    """By halving with a beta order statistic (Devroye 1986), since Numba's own takes a step for each success."""
    found = 0.0
    while people > 16 and people < _LARGEST_COUNT:
        lower = np.floor(people / 2) + 1
        middle = np.random.beta(lower, people + 1 - lower)
        if middle <= chance:
            found, people, chance = found + lower, people - lower, (chance - middle) / (1 - middle)
        else:
            people, chance = lower - 1, chance / middle
    if people > 16:
        return people * chance
    for _ in range(int(people)):
        found += np.random.random() < chance
    return found


@inner
def whole_start(inputs: np.ndarray, states: np.ndarray) -> None:
    """Each first state is rounded up or down at random, so that its mean and the total stay as they are."""
    total = np.random.random()
    for i in range(len(states)):
        before, total = np.floor(total), total + inputs[i]
        states[i] = max(np.floor(total) - before, 0.0) if inputs[i] else 0.0
