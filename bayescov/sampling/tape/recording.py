"""Writing a tape.

Every number has a slot, and a tensor is an integer array of slots. Indexing, reshaping and
broadcasting therefore happen here, once, and cost nothing when the tape runs.
"""

import copy
from collections.abc import Callable
from typing import Any

import numpy as np

from bayescov.ode.batch import needed_breakpoints
from bayescov.ode.settings import Settings
from bayescov.sampling.tape import operations

Slots = np.ndarray


class Tape:
    """An instruction is an operation, its first result, its number of results, and its operands."""

    def __init__(self, inputs: int) -> None:
        self.size = 0
        self.constants: list[tuple[int, np.ndarray]] = []
        self.instructions: list[tuple[int, int, int, np.ndarray]] = []
        self.inputs = self._allocate((inputs,))
        self.zero, self.one = self.constant(0.0), self.constant(1.0)
        self.output = self.zero

    def _allocate(self, shape: tuple[int, ...]) -> Slots:
        count = int(np.prod(shape))
        self.size += count
        return np.arange(self.size - count, self.size).reshape(shape)

    def constant(self, values: Any) -> Slots:
        self.constants.append((self.size, np.ravel(values).astype(float)))
        return self._allocate(np.shape(values))

    def known_values(self) -> np.ndarray:
        """The value in each slot that holds a constant, and NaN in the others."""
        known = np.full(self.size, np.nan)
        for first, values in self.constants:
            known[first : first + len(values)] = values
        return known

    def _record(self, operation: int, results: Slots, operands: np.ndarray) -> Slots:
        if results.size:
            self.instructions.append((operation, int(results.flat[0]), results.size, operands.ravel()))
        return results

    def apply(self, operation: int, a: Slots, b: Slots | None = None, c: Slots | None = None) -> Slots:
        operands = np.broadcast_arrays(*(self.zero if each is None else each for each in (a, b, c)))
        return self._record(operation, self._allocate(operands[0].shape), np.stack(operands, axis=-1))

    def dot(self, a: Slots, b: Slots) -> Slots:
        """The sum of products over the last axis."""
        a, b = np.broadcast_arrays(a, b)
        return self._record(operations.DOT, self._allocate(a.shape[:-1]), np.stack([a, b], axis=-1))

    def affine(self, offset: Any, weights: np.ndarray, x: Slots) -> Slots:
        """``offset + weights @ x``."""
        terms = np.insert(np.atleast_1d(x), 0, self.one, axis=-1)
        return self.dot(self.constant(np.append(np.expand_dims(offset, -1), weights, axis=-1)), terms)

    def running(self, operation: int, first: Slots, vector: Slots) -> Slots:
        """Each result combines the one before it with the next entry. Results are computed in order."""
        results = self._allocate(vector.shape)
        before = np.append(first, results)[:-1]
        return self._record(operation, results, np.stack([before, vector, before], axis=-1))

    def solve(self, settings: Settings, z: Slots, schedule: Slots, breakpoints: Slots, times: Slots) -> Slots:
        packed, targets = settings.packed()
        known = self.known_values()
        # Constants compare by value, and the rest by slot.
        identities = np.where(np.isnan(known[schedule]), 1j * schedule, known[schedule])
        needed = needed_breakpoints(settings.system, targets, identities)
        schedule, breakpoints = schedule[:, np.append(True, needed)], breakpoints[needed]
        lengths = [len(targets), len(z), schedule.size, len(breakpoints)]
        header = self.constant([settings.kernel().address, *packed, *lengths, *targets])
        operands = np.concatenate([header, z, schedule.ravel(), breakpoints, times])
        return self._record(operations.SOLVE, self._allocate((len(times), packed[0])), operands)

    def drop_unused(self) -> None:
        """Remove the instructions that the output does not depend on. A solve stays, since it can fail."""
        needed, kept = np.zeros(self.size, bool), []
        needed[self.output] = True
        for instruction in reversed(self.instructions):
            operation, first, count, operands = instruction
            if operation == operations.SOLVE or needed[first : first + count].any():
                needed[operands] = True
                kept.append(instruction)
        self.instructions = kept[::-1]

    def after(self, transform: Callable[["Tape", Slots], tuple[Slots, Slots]], power: float = 1.0) -> "Tape":
        """A copy whose inputs first go through a transform, which also gives its log Jacobian.

        The density is raised to ``power``.
        """
        tape = copy.copy(self)
        tape.constants, tape.instructions = list(self.constants), []
        tape.inputs = tape._allocate(self.inputs.shape)
        transformed, log_jacobian = transform(tape, tape.inputs)
        operands = np.broadcast_arrays(transformed, tape.zero, tape.zero)
        tape._record(operations.ADD, self.inputs, np.stack(operands, axis=-1))
        tape.instructions += self.instructions
        tape.output = tape.dot(np.array([self.output, log_jacobian]), tape.constant([power, 1.0]))
        return tape
