"""Running a tape forwards for its value and backwards for its gradient, as a C function for nutpie."""

import ctypes
import hashlib
import math
from functools import cache
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba import carray, types

from bayescov.inference.tape import operations
from bayescov.inference.tape.recording import Tape
from bayescov.ode import calls, layout, passes
from bayescov.ode.native import SOURCE_DIGEST, inner, pointer_at

# The columns of a program's instructions, and the entries of its header.
_OPERATION, _FIRST_RESULT, _RESULTS, _FIRST_OPERAND, _OPERANDS = range(5)
_INSTRUCTIONS_AT, _OPERANDS_AT, _VALUES_AT, _INSTRUCTION_COUNT, _OPERAND_COUNT, _SLOTS, _INPUT, _OUTPUT = range(8)
# nutpie treats any positive code as a divergence.
_REJECTED = 4

_DIGEST = SOURCE_DIGEST + hashlib.sha256(Path(operations.__file__).read_bytes()).hexdigest()


class Program:
    """A tape laid out in memory. ``header`` is the user data of the C function ``entry_points()[0]``."""

    def __init__(self, tape: Tape) -> None:
        self.dimension = len(tape.inputs)
        self._values = tape.known_values()
        operands = [instruction[-1] for instruction in tape.instructions]
        firsts = np.cumsum([0, *map(len, operands)])
        rows = [(*each[:3], first, len(each[3])) for each, first in zip(tape.instructions, firsts, strict=False)]
        self._instructions = np.array(rows, np.int64)
        self._operands = np.concatenate([[], *operands]).astype(np.uint32)
        addresses = [array.ctypes.data for array in (self._instructions, self._operands, self._values)]
        sizes = [len(rows), len(self._operands), tape.size, tape.inputs[0], tape.output]
        self.header = np.array([*addresses, *sizes], np.int64)

    def __call__(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        """The value and gradient: -inf and zeros, wherever either is not finite."""
        point, gradient, value = np.array(point, float), np.zeros(self.dimension), np.zeros(1)
        if point.shape != gradient.shape:
            raise ValueError(f"The density takes {self.dimension} numbers, not an array of shape {point.shape}.")
        pointers = (array.ctypes.data_as(ctypes.POINTER(ctypes.c_double)) for array in (point, gradient, value))
        if entry_points()[0].ctypes(self.dimension, *pointers, self.header.ctypes.data):
            return -math.inf, np.zeros(self.dimension)
        return float(value[0]), gradient


@inner
def _elementwise(operation: int, operands: np.ndarray, values: np.ndarray, results: np.ndarray) -> None:
    for i in range(len(results)):
        a, b, c = operands[3 * i], operands[3 * i + 1], operands[3 * i + 2]
        results[i] = operations.value(operation, values[a], values[b], values[c])


@inner
def _elementwise_back(
    operation: int, operands: np.ndarray, values: np.ndarray, g: np.ndarray, first: int, count: int
) -> None:
    for i in range(count - 1, -1, -1):
        weight = g[first + i]
        # A branch that a switch did not take may hold NaN, which must not reach the gradient.
        if weight != 0.0:
            a, b, c = operands[3 * i], operands[3 * i + 1], operands[3 * i + 2]
            by_a, by_b = operations.slopes(operation, values[a], values[b], values[c], values[first + i])
            g[a] += weight * by_a
            if operation <= operations.SWITCH:
                g[b] += weight * by_b


@inner
def _dot(operands: np.ndarray, values: np.ndarray, results: np.ndarray) -> None:
    width = len(operands) // len(results)
    for i in range(len(results)):
        total, row = 0.0, operands[i * width : (i + 1) * width]
        for j in range(width // 2):
            total += values[row[2 * j]] * values[row[2 * j + 1]]
        results[i] = total


@inner
def _dot_back(operands: np.ndarray, values: np.ndarray, g: np.ndarray, first: int, count: int) -> None:
    width = len(operands) // count
    for i in range(count):
        weight, row = g[first + i], operands[i * width : (i + 1) * width]
        for j in range(width // 2 if weight != 0.0 else 0):
            a, b = row[2 * j], row[2 * j + 1]
            g[a] += weight * values[b]
            g[b] += weight * values[a]


@numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True)
def _solve_arguments(operands: np.ndarray, values: np.ndarray) -> tuple[Any, int]:
    """What ``Tape.solve`` packed, as ``calls`` takes it, and where z begins among the operands."""
    x = np.empty(len(operands))
    for i in range(len(operands)):
        x[i] = values[operands[i]]
    settings = (int(x[1]), int(x[2]), int(x[3]), int(x[4]), x[5], x[6])
    targets = np.empty(int(x[7]), np.int64)
    for i in range(len(targets)):
        targets[i] = int(x[11 + i])
    z = 11 + len(targets)
    schedule = z + int(x[8])
    breakpoints = schedule + int(x[9])
    times = breakpoints + int(x[10])
    matrix = x[schedule:breakpoints].reshape((len(targets), times - breakpoints + 1))
    return (int(x[0]), settings, targets, x[z:schedule], matrix, x[breakpoints:times], x[times:]), z


@numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True)
def _run(instructions: np.ndarray, all_operands: np.ndarray, values: np.ndarray, g: np.ndarray) -> bool:
    """Fill ``values``, and carry ``g`` back from the output. False if a solve fails."""
    solves = []
    for at in range(len(instructions)):
        row = instructions[at]
        operands = all_operands[row[_FIRST_OPERAND] : row[_FIRST_OPERAND] + row[_OPERANDS]]
        results = values[row[_FIRST_RESULT] : row[_FIRST_RESULT] + row[_RESULTS]]
        if row[_OPERATION] == operations.DOT:
            _dot(operands, values, results)
        elif row[_OPERATION] == operations.SOLVE:
            arguments, z = _solve_arguments(operands, values)
            path, report, log, tape = calls.forward(*arguments)
            if report[layout.STATUS] != layout.SOLVED:
                return False
            for i, value in enumerate(path.flat):
                results[i] = value
            solves.append((arguments + (report, log, tape), z))  # noqa: RUF005
        else:
            _elementwise(row[_OPERATION], operands, values, results)

    for at in range(len(instructions) - 1, -1, -1):
        row = instructions[at]
        operands = all_operands[row[_FIRST_OPERAND] : row[_FIRST_OPERAND] + row[_OPERANDS]]
        first, count = row[_FIRST_RESULT], row[_RESULTS]
        if row[_OPERATION] == operations.DOT:
            _dot_back(operands, values, g, first, count)
        elif row[_OPERATION] == operations.SOLVE:
            records, z = solves.pop()
            g_z, g_schedule = calls.backward(*records + (g[first : first + count],))  # noqa: RUF005
            for i in range(len(g_z)):
                g[operands[z + i]] += g_z[i]
            for i, value in enumerate(g_schedule.flat):
                g[operands[z + len(g_z) + i]] += value
        else:
            _elementwise_back(row[_OPERATION], operands, values, g, first, count)
    return True


@cache
def entry_points(source_digest: str = _DIGEST) -> tuple[Any, Any]:
    """The two C functions that nutpie calls: the log density, and what it stores of a draw."""

    def log_density(dimension: int, point: Any, gradient: Any, value: Any, user_data: Any) -> int:
        _ = source_digest
        header = carray(user_data, 8, np.int64)
        instructions = carray(pointer_at(header[_INSTRUCTIONS_AT]), (header[_INSTRUCTION_COUNT], 5), np.int64)
        operands = carray(pointer_at(header[_OPERANDS_AT]), header[_OPERAND_COUNT], np.uint32)
        # Chains share the program, so each call works on a copy of its slots.
        values = carray(pointer_at(header[_VALUES_AT]), header[_SLOTS], np.float64).copy()
        g = np.zeros(len(values))
        g[header[_OUTPUT]] = 1.0
        for i in range(np.int64(dimension)):
            values[header[_INPUT] + i] = point[i]
        finite = _run(instructions, operands, values, g)
        value[0] = values[header[_OUTPUT]]
        for i in range(np.int64(dimension)):
            gradient[i] = g[header[_INPUT] + i]
            finite &= math.isfinite(gradient[i])
        return 0 if finite and math.isfinite(value[0]) else _REJECTED

    def keep_point(dimension: int, expanded: int, point: Any, kept: Any, user_data: Any) -> int:
        for i in range(dimension):
            kept[i] = point[i]
        return 0

    passes.link()
    size, numbers = types.uint64, types.CPointer(types.float64)
    return (
        numba.cfunc(types.int64(size, numbers, numbers, numbers, types.voidptr), cache=True)(log_density),
        numba.cfunc(types.int64(size, size, numbers, numbers, types.voidptr), cache=True)(keep_point),
    )
