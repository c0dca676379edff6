"""Writing a tape.

Every number has a slot, and a tensor is an integer array of slots. Indexing, reshaping and
broadcasting therefore happen here, once, and cost nothing when the tape runs.
"""

import copy
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from bayescov.ode.batch import needed_breakpoints
from bayescov.ode.settings import Settings
from bayescov.sampling.tape import operations

Slots = np.ndarray


def _side_by_side(parts: tuple[Slots, ...]) -> np.ndarray:
    """Broadcast, and stacked on a last axis."""
    stacked = np.empty((*np.broadcast(*parts).shape, len(parts)), np.int64)
    for at, part in enumerate(parts):
        stacked[..., at] = part
    return stacked


class Series(NamedTuple):
    """Slots in the order of time. A size is positive, and changes by factors. An ODE's state has no memory."""

    slots: Slots
    is_size: bool
    has_memory: bool


@dataclass(frozen=True, eq=False)
class Solve:
    """The arguments and the result of `Tape.solve`."""

    settings: Settings
    z: Slots
    schedule: Slots
    breakpoints: Slots
    times: Slots
    path: Slots


class Tape:
    """An instruction is an operation, its first result, its number of results, and its operands.

    ``recursions`` has the states of solves and renewal equations.
    ``solves`` are by their first result.
    """

    def __init__(self, inputs: int) -> None:
        self.size = 0
        # The value in each slot that holds a constant, and NaN in the others. It grows ahead of the size.
        self.known = np.full(1024, np.nan)
        # What compiled functions need kept in memory.
        self.owners: list[Any] = []
        self.instructions: list[tuple[int, int, int, np.ndarray]] = []
        self.recursions: list[Series] = []
        self.solves: dict[int, Solve] = {}
        self.inputs = self._allocate((inputs,))
        self.zero, self.one = self.constant(0.0), self.constant(1.0)
        self.output = self.zero

    def _allocate(self, shape: tuple[int, ...]) -> Slots:
        first, self.size = self.size, self.size + math.prod(shape)
        if self.size > len(self.known):
            self.known = np.append(self.known, np.full(self.size, np.nan))
        return np.arange(first, self.size).reshape(shape)

    def constant(self, values: Any) -> Slots:
        slots = self._allocate(np.shape(values))
        self.known[slots] = values
        return slots

    def _record(self, operation: int, results: Slots, operands: np.ndarray) -> Slots:
        if results.size:
            self.instructions.append((operation, int(results.flat[0]), results.size, operands.ravel()))
        return results

    def apply(self, operation: int, a: Slots, b: Slots | None = None, c: Slots | None = None) -> Slots:
        given = (a, self.zero if b is None else b, self.zero if c is None else c)
        operands = _side_by_side(given)
        return self._record(operation, self._allocate(operands.shape[:-1]), operands)

    def negative(self, a: Slots) -> Slots:
        return self.apply(operations.SUBTRACT, self.zero, a)

    def dot(self, a: Slots, b: Slots) -> Slots:
        """The sum of products over the last axis."""
        operands = _side_by_side((a, b))
        return self._record(operations.DOT, self._allocate(operands.shape[:-2]), operands)

    def affine(self, offset: Any, weights: np.ndarray, x: Slots) -> Slots:
        """``offset + weights @ x``."""
        terms = np.insert(np.atleast_1d(x), 0, self.one, axis=-1)
        return self.dot(self.constant(np.append(np.expand_dims(offset, -1), weights, axis=-1)), terms)

    def running(self, operation: int, first: Slots, x: Slots) -> Slots:
        """Along the last axis, each result combines the one before it with the next entry."""
        results = self._allocate(x.shape)
        before = np.insert(results, 0, first, axis=-1)[..., :-1]
        return self._record(operation, results, _side_by_side((before, x, before)))

    def reduce(self, operation: int, x: Slots, axes: tuple[int, ...]) -> Slots:
        moved = np.moveaxis(x, axes, range(x.ndim - len(axes), x.ndim))
        rows = moved.reshape(*moved.shape[: x.ndim - len(axes)], math.prod(x.shape[axis] for axis in axes))
        if operation == operations.ADD:
            return self.dot(rows, self.one)
        first = self.constant({operations.MULTIPLY: 1.0, operations.MINIMUM: np.inf}.get(operation, -np.inf))
        return np.insert(self.running(operation, first, rows), 0, first, axis=-1)[..., -1]

    def call(self, function: int, user_data: int, point: Slots, owner: Any) -> Slots:
        """A C function at an address, which gives a value and its gradient as nutpie's do."""
        self.owners.append(owner)
        operands = np.append(self.constant([function, user_data]), point)
        # The value, and then the gradient and a copy of the point.
        return self._record(operations.CALL, self._allocate((1 + 2 * len(point),)), operands)[0]

    def routine(self, function: int, user_data: int, inputs: Slots, count: int, memory: int, owner: Any) -> Slots:
        """The ``count`` results of a C function of (user data, size, inputs, results, gradient, memory, back).

        Going back, it is given the results' gradient in their place and its memory as it left it, and writes the
        gradient of the inputs.
        """
        self.owners.append(owner)
        operands = np.append(self.constant([function, user_data, count]), inputs)
        # A copy of the inputs, the results, and the memory.
        slots = self._record(operations.ROUTINE, self._allocate((len(inputs) + count + memory,)), operands)
        return slots[len(inputs) : len(inputs) + count]

    def assign(self, slots: Slots, a: Slots, b: Slots) -> None:
        """Fill given slots with the products of a and b."""
        operands = _side_by_side((a, b, self.zero)).reshape(-1, 3)
        gaps = np.flatnonzero(np.diff(np.ravel(slots)) != 1) + 1
        for results, own in zip(np.split(np.ravel(slots), gaps), np.split(operands, gaps), strict=True):
            self._record(operations.MULTIPLY, results, own)

    def solve(self, settings: Settings, z: Slots, schedule: Slots, breakpoints: Slots, times: Slots) -> Slots:
        packed, targets = settings.packed()
        known = self.known
        # Constants compare by value, and the rest by slot.
        identities = np.where(np.isnan(known[schedule]), 1j * schedule, known[schedule])
        needed = needed_breakpoints(settings.system, targets, identities)
        schedule, breakpoints = schedule[:, np.append(True, needed)], breakpoints[needed]
        lengths = [len(targets), len(z), schedule.size, len(breakpoints)]
        header = self.constant([settings.kernel().address, *packed, *lengths, *targets])
        operands = np.concatenate([header, z, schedule.ravel(), breakpoints, times])
        path = self._record(operations.SOLVE, self._allocate((len(times), packed[0])), operands)
        self.solves[int(path[0, 0])] = Solve(settings, z, schedule, breakpoints, times, path)
        self.recursions += [Series(state, settings.system.nonnegative, False) for state in path.T]
        return path

    def drop_unused(self) -> None:
        """Remove the instructions that the output does not depend on. A solve stays, since it can fail."""
        needed, kept = np.zeros(self.size, bool), []
        needed[self.output] = True
        for instruction in reversed(self.instructions):
            operation, first, count, operands = instruction
            if operation == operations.SOLVE or needed[first : first + count].any():
                needed[operands] = needed[first : first + count] = True
                kept.append(instruction)
        self.instructions = kept[::-1]
        self.recursions = [
            each._replace(slots=each.slots[needed[each.slots]]) for each in self.recursions if needed[each.slots].any()
        ]

    def copied(self) -> "Tape":
        """One that can be written on without changing this."""
        tape = copy.copy(self)
        tape.known, tape.instructions = self.known.copy(), list(self.instructions)
        tape.recursions, tape.solves = list(self.recursions), dict(self.solves)
        return tape

    def after(self, transform: Callable[["Tape", Slots], tuple[Slots, Slots]], power: float = 1.0) -> "Tape":
        """A copy whose inputs first go through a transform, which also gives its log Jacobian.

        The density is raised to ``power``.
        """
        tape = self.copied()
        tape.inputs, tape.instructions = tape._allocate(self.inputs.shape), []
        transformed, log_jacobian = transform(tape, tape.inputs)
        tape._record(operations.ADD, self.inputs, _side_by_side((transformed, tape.zero, tape.zero)))
        tape.instructions += self.instructions
        tape.output = tape.dot(np.array([self.output, log_jacobian]), tape.constant([power, 1.0]))
        tape.drop_unused()
        return tape
