"""A process as the tables that compiled code reads."""

import hashlib
from collections.abc import Collection, Mapping
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import sympy
from numba import carray

from bayescov.dynamics import formulas
from bayescov.dynamics.chance.arithmetic import COLUMNS, Formulas, Rows, allocating, run
from bayescov.dynamics.chance.equations import MEAN, VARIANCE, gains_of, speed_of, step_of
from bayescov.dynamics.chance.process import Process
from bayescov.ode.graph import LEAVES, Graph
from bayescov.ode.native import inner, pointer_at
from bayescov.ode.system import TIME

# Numba notices a change only in the file of the function that it caches, so its keys include this.
SOURCE_DIGEST = hashlib.sha256(
    b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
).hexdigest()

# The columns of the tables. A place is an index into the values.
TARGET, FIRST_TERM, END_TERM, NEW_MEAN, SPREAD, LAW = range(6)
STATE, WEIGHT = range(2)
REPORTED, DUE, COUNT, FAMILY, NOISE, IRREGULAR, FIRST_GAIN, END_GAIN, ON_MEANS, ON_COVARIANCE = range(10)
RATE, SOURCE, FIRST_CHANGE, END_CHANGE, TOTAL, INFECTS, IS_REGISTERED = range(7)
CHANGED, GAINED, LOST = range(3)
FIRST_REMEMBERED, DAYS_REMEMBERED = range(2)
NO_STATE = 2**31
# The least steps a day where a rate depends on the time itself.
_TIMED_STEPS = 8


class Sizes(NamedTuple):
    """The values begin with the ``constants`` and then the ``daily`` parameters. ``first_`` and ``end_`` bound blocks.

    Of the ``width`` states that the filter holds, rates can read the first ``readable``, and those past ``states``
    are the events' own noise. ``time`` is the place of the time. The step's length, a reported state's mean and
    variance, and the readable states follow it. The first ``step_sums`` sums make a step, and the rest an evening.
    """

    constants: int
    daily: int
    readable: int
    states: int
    width: int
    first_once: int
    first_daily: int
    time: int
    first_speed: int
    first_step: int
    first_rate: int
    end_rate: int
    speed: int
    step_sums: int
    least_steps: int
    first_day: int


LENGTH, REPORTED_MEAN, REPORTED_VARIANCE, READABLE = range(1, 5)


class Tables(NamedTuple):
    sizes: Sizes
    numbers: np.ndarray
    rows: np.ndarray
    sums: np.ndarray
    terms: np.ndarray
    reports: np.ndarray
    jumps: np.ndarray
    changes: np.ndarray
    memories: np.ndarray


class Plan:
    """The inputs of a run are one vector: the first ``states``, the ``constants``, and each day's ``daily`` values."""

    def __init__(self, process: Process, daily: Collection[str]) -> None:
        self.process, self.states, parameters = process, process.states, process.parameters
        self.constants = [name for name in parameters if name not in daily]
        self.daily = [name for name in parameters if name in daily]
        self.tables = _Writer(self).tables()
        sizes, *arrays = self.tables
        self._header = np.array([*(part for each in arrays for part in (each.ctypes.data, len(each))), *sizes])

    @property
    def address(self) -> int:
        return self._header.ctypes.data

    def days_in(self, inputs: int) -> int:
        return (inputs - len(self.states) - len(self.constants)) // len(self.daily)

    def __reduce__(self) -> tuple[type, tuple[Process, list[str]]]:
        # A copy of the header would point to the tables of this one.
        return Plan, (self.process, self.daily)


def plan_of(process: Process, daily: Collection[str]) -> Plan:
    """Regions and runs of one model share a plan."""
    return _shared_plan(process, frozenset(daily).intersection(process.parameters))


_shared_plan = lru_cache(maxsize=64)(Plan)


class _Writer:
    def __init__(self, plan: Plan) -> None:
        self.plan, self.process, self.graph = plan, plan.process, Graph(0, 0)
        self.readable = [name for name in plan.states if name not in self.process.remembered]
        self.moving = [TIME.name, "its length", MEAN, VARIANCE, *self.readable]
        names = [*plan.constants, *plan.daily, *self.moving]
        self.nodes = dict(zip(names, self.graph.inputs("given", len(names)), strict=True))
        self.at = {name: at for at, name in enumerate(plan.states)}
        self.rows = Rows(self.graph)
        self.sums: list[list[int]] = []
        self.terms: list[list[int]] = []

    def tables(self) -> Tables:
        plan, process, graph, nodes, rows, at = self.plan, self.process, self.graph, self.nodes, self.rows, self.at
        written = [jump.rate for jump in process.jumps.values()]
        rates = Formulas(written, self.readable)
        step, now = step_of(process, rates, graph, nodes, nodes["its length"]), rates.written(graph, nodes)
        evening = [self._steady(each.spread, *each.weights.values()) for each in process.sums]
        given = [self._steady(each.due, each.count, each.noise, each.irregular) for each in process.reports]
        gains = [Formulas(gains_of(each), [MEAN, VARIANCE]).written(graph, nodes) for each in process.reports]
        stepped, fastest = [*step.events.values(), *step.means.values()], speed_of(process, rates, graph, nodes)
        stepped += [each for row in (*step.slopes.values(), *step.effects.values()) for each in row.values()]

        moving = rows.depending_on(nodes[name] for name in self.moving)
        daily = rows.depending_on(nodes[name] for name in plan.daily)
        needed = graph.needed_for(
            [graph.one, fastest, *stepped, *now, *(each for row in evening + given + gains for each in row)]
        )
        steady = [each for each in needed if each not in moving and graph.nodes[each][0] not in LEAVES]

        def block(results: list[int]) -> tuple[int, int]:
            return rows.add(each for each in graph.needed_for(results) if each in moving and each not in nodes.values())

        rows.add(nodes[name] for name in (*plan.constants, *plan.daily))
        rows.add(each for each in sorted({graph.zero, *needed}) if graph.nodes[each][0] == "constant")
        first_once, first_daily = rows.add(each for each in steady if each not in daily)
        rows.add(each for each in steady if each in daily)
        time, first_speed = rows.add(nodes[name] for name in self.moving)

        place = rows.places.__getitem__
        first_step, speed = block([fastest])[1], place(fastest)
        block(stepped)
        extra = {name: len(at) + number for number, name in enumerate(process.jumps)}
        for name, row in step.slopes.items():
            self._sum(extra[name], {at[state]: each for state, each in row.items()}, graph.zero, step.events[name])
        for state, row in step.effects.items():
            weights = {at[state]: graph.one} | {extra[name]: each for name, each in row.items()}
            self._sum(at[state], weights, step.means[state], graph.zero)
        step_sums = len(self.sums)
        for each, (spread, *by_state) in zip(process.sums, evening, strict=True):
            weights = dict(zip(map(at.__getitem__, each.weights), by_state, strict=True))
            self._sum(at[each.target], weights, graph.zero, spread, each.law)

        first_rate, end_rate = block(now)
        jumps, changes = self._jumps(list(map(place, now)))
        reports = [
            [at[each.state], place(due), place(count), each.family, *map(place, noise), *block(own), *map(place, own)]
            for each, (due, count, *noise), own in zip(process.reports, given, gains, strict=True)
        ]
        sizes = Sizes(
            len(plan.constants), len(plan.daily), len(self.readable), len(at), len(at) + len(extra), first_once,
            first_daily, time, first_speed, first_step, first_rate, end_rate, speed, step_sums,
            _TIMED_STEPS if TIME.name in formulas.names_in(*written) else 1, int(not process.starts_with_a_day),
        )  # fmt: skip
        memories = [[at[memory[0]], len(memory)] for memory in process.memories]
        whole = (rows.rows, self.sums, self.terms, reports, jumps, changes, memories)
        return Tables(sizes, np.array(rows.numbers), *(np.array(each, np.uint32) for each in whole))

    def _steady(self, *expressions: sympy.Expr) -> list[int]:
        return Formulas(list(map(sympy.sympify, expressions)), []).written(self.graph, self.nodes)

    def _sum(self, target: int, weights: Mapping[int, int], mean: int, spread: int, law: int = 0) -> None:
        first, places = len(self.terms), self.rows.places
        self.terms += [[state, places[each]] for state, each in weights.items() if each != self.graph.zero]
        self.sums.append([target, first, len(self.terms), places[mean], places[spread], law])

    def _jumps(self, rates: list[int]) -> tuple[list[list[int]], list[list[int]]]:
        jumps, changes, process = [], list[list[int]](), self.process
        for (name, jump), rate in zip(process.jumps.items(), rates, strict=True):
            first = len(changes)
            changes += [[self.at[state], max(by, 0), max(-by, 0)] for state, by in jump.changes.items()]
            source = next((self.at[state] for state, by in jump.changes.items() if by < 0), NO_STATE)
            total = self.at.get(name, NO_STATE)
            jumps.append([rate, source, first, len(changes), total, jump.infects, jump.is_registered])
        return jumps, changes


@allocating
def tables_at(address: int) -> Tables:
    """Those of the `Plan` with this address."""
    header = carray(pointer_at(address), 32, np.int64)
    s = header[16:]
    return Tables(
        Sizes(s[0], s[1], s[2], s[3], s[4], s[5], s[6], s[7], s[8], s[9], s[10], s[11], s[12], s[13], s[14], s[15]),
        carray(pointer_at(header[0]), header[1], np.float64),
        carray(pointer_at(header[2]), (header[3], COLUMNS), np.uint32),
        carray(pointer_at(header[4]), (header[5], LAW + 1), np.uint32),
        carray(pointer_at(header[6]), (header[7], WEIGHT + 1), np.uint32),
        carray(pointer_at(header[8]), (header[9], ON_COVARIANCE + 1), np.uint32),
        carray(pointer_at(header[10]), (header[11], IS_REGISTERED + 1), np.uint32),
        carray(pointer_at(header[12]), (header[13], LOST + 1), np.uint32),
        carray(pointer_at(header[14]), (header[15], DAYS_REMEMBERED + 1), np.uint32),
    )


@inner
def days_in(tables: Tables, inputs: np.ndarray) -> int:
    return (len(inputs) - tables.sizes.states - tables.sizes.constants) // tables.sizes.daily


@inner
def load_constants(tables: Tables, inputs: np.ndarray, values: np.ndarray) -> None:
    sizes = tables.sizes
    for i in range(len(values)):
        values[i] = inputs[sizes.states + i] if i < sizes.constants else tables.numbers[i]
    run(tables.rows, sizes.first_once, sizes.first_daily, values)


@inner
def load_day(tables: Tables, inputs: np.ndarray, day: int, values: np.ndarray) -> None:
    sizes = tables.sizes
    for i in range(sizes.constants, sizes.constants + sizes.daily):
        values[np.uint64(i)] = inputs[np.uint64(sizes.states + day * sizes.daily + i)]
    run(tables.rows, sizes.first_daily, sizes.time, values)


@inner
def turn_memories(tables: Tables, day: int, held_at: np.ndarray) -> None:
    """Where each state is held on this evening. A memory is a ring, so that nothing is copied as the days pass."""
    for memory in range(len(tables.memories)):
        first, days = (
            np.int64(tables.memories[memory, FIRST_REMEMBERED]),
            np.int64(tables.memories[memory, DAYS_REMEMBERED]),
        )
        turned = days - day % days
        for lag in range(days):
            held_at[first + lag] = first + lag + turned - (days if lag + turned >= days else 0)
