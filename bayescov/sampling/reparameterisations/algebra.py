"""Arithmetic that writes itself on a tape, and small matrices made of it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

from bayescov.sampling.tape import operations as op
from bayescov.sampling.tape.recording import Slots, Tape


@dataclass(frozen=True, eq=False)
class Recorded:
    """An array on a tape. It must be the left operand."""

    tape: Tape
    slots: Slots

    def _with(self, operation: int, other: Any) -> "Recorded":
        slots = other.slots if isinstance(other, Recorded) else self.tape.constant(other)
        return Recorded(self.tape, self.tape.apply(operation, self.slots, slots))

    def __add__(self, other: Any) -> "Recorded":
        return self._with(op.ADD, other)

    def __sub__(self, other: Any) -> "Recorded":
        return self._with(op.SUBTRACT, other)

    def __mul__(self, other: Any) -> "Recorded":
        return self._with(op.MULTIPLY, other)

    def __truediv__(self, other: Any) -> "Recorded":
        return self._with(op.DIVIDE, other)

    def through(self, operation: int) -> "Recorded":
        return Recorded(self.tape, self.tape.apply(operation, self.slots))

    def total(self) -> "Recorded":
        return Recorded(self.tape, self.tape.dot(self.slots.ravel(), self.tape.one))


Vector: TypeAlias = list[Recorded]
Matrix: TypeAlias = list[Vector]


def _less(value: Recorded, left: Sequence[Recorded], right: Sequence[Recorded]) -> Recorded:
    for a, b in zip(left, right, strict=False):
        value = value - a * b
    return value


def cholesky(matrix: Matrix) -> Matrix:
    """The lower triangle, from the lower triangle."""
    lower: Matrix = []
    for i, given in enumerate(matrix):
        row = forward(lower, given[:i])
        lower.append([*row, _less(given[i], row, row).through(op.SQRT)])
    return lower


def forward(lower: Matrix, b: Vector) -> Vector:
    """Solves ``lower @ x = b``."""
    x: Vector = []
    for i, row in enumerate(lower):
        x.append(_less(b[i], row, x) / row[i])
    return x


def backward(lower: Matrix, b: Vector) -> Vector:
    """Solves ``lower.T @ x = b``."""
    x: Vector = []
    for i in reversed(range(len(lower))):
        x.insert(0, _less(b[i], [row[i] for row in lower[i + 1 :]], x) / lower[i][i])
    return x


def transposed_times(lower: Matrix, x: Vector) -> Vector:
    """``lower.T @ x``."""
    size = len(lower)
    return [sum((lower[j][i] * x[j] for j in range(i + 1, size)), lower[i][i] * x[i]) for i in range(size)]
