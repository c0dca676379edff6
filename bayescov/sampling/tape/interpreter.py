"""Running a tape forwards for its value and backwards for its gradient, as a C function for nutpie."""

import ctypes
import hashlib
import math
import os
import threading
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba import carray, types

from bayescov import internals
from bayescov.ode import calls, layout
from bayescov.ode.native import SOURCE_DIGEST, call, inner, pointer_at
from bayescov.sampling import head_start
from bayescov.sampling.tape import operations, routines, vectors
from bayescov.sampling.tape.recording import Slots, Tape

# The columns of a program's instructions, and the entries of its header.
_OPERATION, _FIRST_RESULT, _RESULTS, _FIRST_OPERAND, _OPERANDS = range(5)
_INSTRUCTIONS_AT, _OPERANDS_AT, _OUTPUTS_AT, _INSTRUCTION_COUNT, _OPERAND_COUNT, _OUTPUT_COUNT = range(6)
_SLOTS, _INPUT, _FORWARD_ONLY, ITERATIONS, _HEADER = range(6, 11)
# nutpie treats any positive code as a divergence.
_REJECTED = 4
# Points for one thread at a time.
_BATCH = 256

_DIGEST = SOURCE_DIGEST + "".join(
    hashlib.sha256(Path(str(each.__file__)).read_bytes()).hexdigest() for each in (operations, routines, vectors)
)


class Program:
    """A tape laid out in memory, for its own output or for other slots. Threads may share it."""

    def __init__(self, tape: Tape, output: Slots | None = None) -> None:
        self.dimension, self._owners = len(tape.inputs), tape.owners
        self._values = tape.known[: tape.size].copy()
        instructions = list(vectors.with_vectors(tape.instructions))
        operands = [instruction[-1] for instruction in instructions]
        firsts = np.cumsum([0, *map(len, operands)])
        rows = [(*each[:3], first, len(each[3])) for each, first in zip(instructions, firsts, strict=False)]
        self._instructions = np.array(rows, np.int64)
        self._operands = np.concatenate([[], *operands]).astype(np.uint32)
        self._outputs = np.array(tape.output if output is None else output, np.int64).ravel()
        addresses = [array.ctypes.data for array in (self._instructions, self._operands, self._outputs)]
        self._header = [*addresses, len(rows), len(self._operands), len(self._outputs), tape.size, tape.inputs[0]]
        self._own = threading.local()

    def workspace(self, forward_only: bool = False) -> np.ndarray:
        """One thread's user data for the C functions: the header, and then each slot's value and gradient."""
        slots = np.append(self._values, np.zeros(len(self._values))).view(np.int64)
        return np.append([*self._header, forward_only, 0], slots)

    def __call__(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        """The value and gradient: -inf and zeros, wherever either is not finite."""
        if np.shape(point) != (self.dimension,):
            raise ValueError(f"The density takes {self.dimension} numbers, not an array of shape {np.shape(point)}.")
        if not hasattr(self._own, "call"):
            arrays = (np.empty(self.dimension), np.empty(self.dimension), np.empty(1), self.workspace())
            pointers = (array.ctypes.data_as(ctypes.POINTER(ctypes.c_double)) for array in arrays)
            self._own.call = partial(entry_points()[0].ctypes, self.dimension, *pointers), *arrays
        run, given, gradient, value, _ = self._own.call
        given[:] = point
        return (-math.inf, np.zeros(self.dimension)) if run() else (float(value[0]), gradient.copy())

    def outputs(self, points: np.ndarray) -> np.ndarray:
        """The outputs with no gradient, a row for each point. NaN where a solve fails."""
        points, results = np.ascontiguousarray(points, float), np.empty((len(points), len(self._outputs)))
        run, _, for_each = entry_points()

        def fill(first: int) -> None:
            arrays = (points[first : first + _BATCH], results[first : first + _BATCH], self.workspace(True))
            addresses = (array.ctypes.data for array in arrays)
            for_each.ctypes(run.address, len(arrays[0]), self.dimension, len(self._outputs), *addresses)

        if len(points) <= _BATCH:
            fill(0)
        else:
            with ThreadPoolExecutor(os.cpu_count()) as pool:
                list(pool.map(fill, range(0, len(points), _BATCH)))
        return results


@inner
def _elementwise(
    operation: int, operands: np.ndarray, values: np.ndarray, g: np.ndarray, first: int, back: bool
) -> None:
    """Compute the results from slot ``first`` on, or carry their gradient back."""
    count = len(operands) // 3
    for step in range(count):
        i = count - 1 - step if back else step
        a, b, c = operands[np.uint64(3 * i)], operands[np.uint64(3 * i + 1)], operands[np.uint64(3 * i + 2)]
        result = np.uint64(first + i)
        if not back:
            values[result] = operations.value(operation, values[a], values[b], values[c])
        # A branch that a switch did not take may hold NaN, which must not reach the gradient.
        elif g[result] != 0.0:
            weight = g[result]
            by_a, by_b = operations.slopes(operation, values[a], values[b], values[c], values[result])
            g[a] += weight * by_a
            if operation <= operations.SWITCH:
                g[b] += weight * by_b


@inner
def _dot(operands: np.ndarray, values: np.ndarray, g: np.ndarray, first: int, count: int, back: bool) -> None:
    width = len(operands) // count
    for i in range(count):
        total, weight = 0.0, g[first + i]
        for j in range(width // 2 if weight != 0.0 or not back else 0):
            a, b = operands[np.uint64(i * width + 2 * j)], operands[np.uint64(i * width + 2 * j + 1)]
            if back:
                g[a] += weight * values[b]
                g[b] += weight * values[a]
            else:
                total += values[a] * values[b]
        if not back:
            values[first + i] = total


@inner
def _call(operands: np.ndarray, values: np.ndarray, g: np.ndarray, first: int, back: bool) -> None:
    size = len(operands) - 2
    gradient, point = values[first + 1 :], values[first + 1 + size :]
    for i in range(size):
        if back:
            g[operands[2 + i]] += g[first] * gradient[i]
        else:
            point[i] = values[operands[2 + i]]
    if not back:
        values[first] = math.nan
        user_data = pointer_at(np.int64(values[operands[1]]))
        call(np.int64(values[operands[0]]), (size, point, gradient, values[first:], user_data))


@inner
def _until_a_solve(
    instructions: np.ndarray, all_operands: np.ndarray, values: np.ndarray, g: np.ndarray, at: int, back: bool
) -> int:
    """Run the instructions from ``at``, and return the position of the first that is not run."""
    while 0 <= at < len(instructions) and instructions[at, _OPERATION] != operations.SOLVE:
        row = instructions[at]
        operation, first = row[_OPERATION], row[_FIRST_RESULT]
        operands = all_operands[row[_FIRST_OPERAND] : row[_FIRST_OPERAND] + row[_OPERANDS]]
        # The cheapest operations get loops of their own, since choosing among all takes longer than they do.
        if operation == operations.ADD:
            _elementwise(np.int64(operations.ADD), operands, values, g, first, back)
        elif operation == operations.SUBTRACT:
            _elementwise(np.int64(operations.SUBTRACT), operands, values, g, first, back)
        elif operation == operations.MULTIPLY:
            _elementwise(np.int64(operations.MULTIPLY), operands, values, g, first, back)
        elif operation == operations.DOT:
            _dot(operands, values, g, first, row[_RESULTS], back)
        elif operation >= vectors.VECTOR:
            vectors.run_vector(operation - vectors.VECTOR, operands, values, g, first, back)
        elif operation == operations.CALL:
            _call(operands, values, g, first, back)
        elif operation == operations.ROUTINE:
            routines.run_routine(operands, values, g, first, back)
        elif not (back and operations.LESS <= operation <= operations.FLOOR):
            _elementwise(operation, operands, values, g, first, back)
        at += -1 if back else 1
    return at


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
def _run(instructions: np.ndarray, all_operands: np.ndarray, values: np.ndarray, g: np.ndarray, back: bool) -> bool:
    """Fill ``values``, and carry ``g`` back from the output. False if a solve fails."""
    solves: list[Any] = []
    at = np.int64(-1)
    while True:
        at = _until_a_solve(instructions, all_operands, values, g, at + 1, np.bool_(False))
        if at == len(instructions):
            break
        row = instructions[at]
        operands = all_operands[row[_FIRST_OPERAND] : row[_FIRST_OPERAND] + row[_OPERANDS]]
        arguments, z = _solve_arguments(operands, values)
        path, report, log, tape = calls.forward(*arguments)
        if report[layout.STATUS] != layout.SOLVED:
            return False
        for i, value in enumerate(path.flat):
            values[np.uint64(row[_FIRST_RESULT] + i)] = value
        if len(solves):
            # Most of their space is spare. Held for many solves at once, it would be paged in anew for each gradient.
            log, tape = log.copy(), tape.copy()
        solves.append((arguments + (report, log, tape), operands[z:]))  # noqa: RUF005

    while True:
        if not back:
            return True
        at = _until_a_solve(instructions, all_operands, values, g, at - 1, np.bool_(True))
        if at < 0:
            return True
        records, inputs = solves.pop()
        g_z, g_schedule = calls.backward(*records + (g[instructions[at, _FIRST_RESULT] :],))  # noqa: RUF005
        for i in range(len(g_z)):
            g[inputs[i]] += g_z[i]
        for i, value in enumerate(g_schedule.flat):
            g[inputs[len(g_z) + i]] += value


@cache
def entry_points(source_digest: str = _DIGEST) -> tuple[Any, Any, Any]:
    """The two C functions that nutpie calls (the log density, and what it stores of a draw), and a loop over points."""
    internals.rebuild_damaged_numba_caches()

    def log_density(dimension: int, point: Any, gradient: Any, value: Any, user_data: Any) -> int:
        _ = source_digest
        header = carray(user_data, _HEADER, np.int64)
        instructions = carray(pointer_at(header[_INSTRUCTIONS_AT]), (header[_INSTRUCTION_COUNT], 5), np.int64)
        operands = carray(pointer_at(header[_OPERANDS_AT]), header[_OPERAND_COUNT], np.uint32)
        slots = carray(user_data, _HEADER + 2 * header[_SLOTS], np.float64)[_HEADER:]
        values, g = slots[: header[_SLOTS]], slots[header[_SLOTS] :]
        for i in range(0 if header[_FORWARD_ONLY] else len(g)):
            g[i] = 0.0
        outputs = carray(pointer_at(header[_OUTPUTS_AT]), header[_OUTPUT_COUNT], np.int64)
        g[outputs[0]] = 1.0
        for i in range(np.int64(dimension)):
            values[header[_INPUT] + i] = point[i]
        finite = _run(instructions, operands, values, g, header[_FORWARD_ONLY] == 0)
        if header[_FORWARD_ONLY]:
            for i in range(len(outputs)):
                value[i] = values[outputs[i]] if finite else math.nan
            return 0
        value[0] = values[outputs[0]]
        for i in range(np.int64(dimension)):
            gradient[i] = g[header[_INPUT] + i]
            finite &= math.isfinite(gradient[i])
        return 0 if finite and math.isfinite(value[0]) else _REJECTED

    def keep_point(dimension: int, expanded: int, point: Any, kept: Any, user_data: Any) -> int:
        for i in range(dimension):
            kept[i] = point[i]
        carray(user_data, _HEADER, np.int64)[ITERATIONS] += 1
        return 0

    def for_each(function: int, count: int, dimension: int, width: int, points: int, results: int, header: int) -> None:
        for i in range(count):
            point, result = pointer_at(points + 8 * i * dimension), pointer_at(results + 8 * i * width)
            call(function, (dimension, point, result, result, pointer_at(header)))

    head_start.wait()
    operations.link_special_functions()
    size, numbers = types.uint64, types.CPointer(types.float64)
    return (
        numba.cfunc(types.int64(size, numbers, numbers, numbers, types.voidptr), cache=True)(log_density),
        numba.cfunc(types.int64(size, size, numbers, numbers, types.voidptr), cache=True)(keep_point),
        numba.cfunc(types.void(*[types.int64] * 7), cache=True)(for_each),
    )
