"""Draws of a process's past given its reports, from the moment filter's log (Durbin and Koopman 2002)."""

import math
from typing import Any, NamedTuple

import numpy as np

from bayescov.dynamics.chance import moments
from bayescov.dynamics.chance import plan as p
from bayescov.dynamics.chance.arithmetic import allocating
from bayescov.dynamics.chance.events import happen
from bayescov.dynamics.chance.moments import Filter, add_times, dot
from bayescov.dynamics.chance.plan import Tables
from bayescov.ode.native import inner


class Errors(NamedTuple):
    """Simulated errors of the filter, with a column for each draw: of each day's means, and of each report's gain."""

    of_means: np.ndarray
    of_gains: np.ndarray


@allocating
def _parts_of(state: Filter, line: int) -> tuple[Any, Any, Any]:
    """As in `moments`, but with the reference counts that the callers here expect."""
    entry, middle = state.log[line], moments.VECTORS + len(state.means)
    return entry, entry[moments.VECTORS : middle], entry[middle:]


@allocating
def simulate_errors(state: Filter, draws: int) -> Errors:
    days, width, line = len(state.lines), len(state.means), 0
    found = Errors(np.empty((days, width, draws)), np.zeros((state.lines[-1], draws)))
    errors, new = np.zeros((width, draws)), np.empty(draws)
    for day in range(days):
        while line < state.lines[day]:
            entry, vector, _ = _parts_of(state, line)
            i, gain = int(entry[moments.STATE]), -entry[moments.ON_COVARIANCE]
            if not entry[moments.IS_REPORT]:
                _normals(entry[moments.NOISE], new)
                for j in range(width):
                    if vector[j]:
                        add_times(new, vector[j], errors[j])
                for k in range(draws):
                    errors[i, k] = new[k]
            elif gain > 0:
                _normals(1 / gain - vector[i], new)
                for k in range(draws):
                    found.of_gains[line, k] = gain * (errors[i, k] + new[k])
                for j in range(width):
                    add_times(errors[j], -vector[j], found.of_gains[line])
            else:
                # A surprising report widens the states' distribution.
                _normals(-gain, new)
                for j in range(width):
                    add_times(errors[j], vector[j], new)
            line += 1
        for j in range(width):
            for k in range(draws):
                found.of_means[day, j, k] = errors[j, k]
    return found


@inner
def _normals(variance: float, into: np.ndarray) -> None:
    for k in range(len(into)):
        into[k] = math.sqrt(variance) * np.random.standard_normal() if variance > 0 else 0.0


@allocating
def smooth(state: Filter, errors: Errors, draw: int, path: np.ndarray) -> None:
    """Fill the days of ``path`` before the filter's last with a draw of the states. It uses the filter up."""
    pull = np.zeros(len(state.means))
    for day in range(len(state.lines) - 2, -1, -1):
        for line in range(state.lines[day + 1] - 1, state.lines[day] - 1, -1):
            entry, vector, row = _parts_of(state, line)
            i = int(entry[moments.STATE])
            if entry[moments.IS_REPORT]:
                gain = entry[moments.ON_COVARIANCE]
                pull[i] += entry[moments.ON_MEANS] - errors.of_gains[line, draw] + gain * dot(vector, pull)
                moments.add_outer(state.covariance, -gain, vector)
            else:
                weight, pull[i] = pull[i], 0.0
                add_times(pull, weight, vector)
                moments.swap_row(state.covariance, i, row)
        for i in range(path.shape[1]):
            path[day, i] = state.daily_means[day, i] + errors.of_means[day, i, draw] + dot(state.covariance[i], pull)


@allocating
def make_whole(tables: Tables, start: np.ndarray, later: np.ndarray, states: np.ndarray) -> None:
    """Round an evening's totals of events so that none falls by the ``later`` evening and no state is negative.

    The states that events alone change then follow from the ``start`` and those totals.
    """
    jumps, people = tables.jumps, start.copy()
    for jump in range(len(jumps)):
        total = jumps[jump, p.TOTAL]
        happen(tables, jump, max(min(np.rint(states[total]), later[total]), 0.0), people)
    for attempt in range(4 * len(jumps)):
        if not _mend_shortage(tables, people, later, attempt >= len(jumps)):
            break
    is_whole = np.zeros(len(states), np.bool_)
    for at in range(len(tables.changes)):
        is_whole[tables.changes[at, p.CHANGED]] = True
    for number in range(tables.sizes.step_sums, len(tables.sums)):
        is_whole[tables.sums[number, p.TARGET]] = False
    for i in range(len(states)):
        states[i] = max(people[i] if is_whole[i] else states[i], 0.0)


@inner
def _mend_shortage(tables: Tables, people: np.ndarray, later: np.ndarray, may_cut_any: bool) -> bool:
    """Take back events that leave a state negative or, for those that a register counts, bring inflows forward."""
    jumps, changes, found = tables.jumps, tables.changes, False
    for jump in range(len(jumps)):
        source = jumps[jump, p.SOURCE]
        if source == p.NO_STATE or people[source] >= 0:
            continue
        found = True
        if may_cut_any or not jumps[jump, p.IS_REGISTERED]:
            happen(tables, jump, max(people[source], -people[jumps[jump, p.TOTAL]]), people)
            continue
        for other in range(len(jumps)):
            for at in range(jumps[other, p.FIRST_CHANGE], jumps[other, p.END_CHANGE]):
                if changes[at, p.CHANGED] == source and changes[at, p.GAINED] and not jumps[other, p.IS_REGISTERED]:
                    total = jumps[other, p.TOTAL]
                    happen(tables, other, max(min(-people[source], later[total] - people[total]), 0.0), people)
    return found
