"""Arithmetic on long runs of neighbouring slots, which needs no list of operands and so is done by SIMD."""

from collections.abc import Iterator

import numba
import numpy as np

from bayescov.sampling.tape.operations import ADD, DOT, MULTIPLY, SOLVE, SUBTRACT

# Added to an operation whose operands are the first a and b, their strides of 0 or 1, and their number.
VECTOR = SOLVE + 1
LONG = 256

Instruction = tuple[int, int, int, np.ndarray]


def with_vectors(instructions: list[Instruction]) -> Iterator[Instruction]:
    """The same instructions, with the run through the middle of each long one split off."""
    for instruction in instructions:
        operation, first, count, operands = instruction
        fits = operation in (ADD, SUBTRACT, MULTIPLY) or (operation == DOT and count == 1)
        rows = operands.reshape(-1, 2 if operation == DOT else 3) if fits else operands[:0]
        if len(rows) < LONG or (rows[:, :2] - first).view(np.uint64).min() < count:
            yield instruction
            continue
        steps, middle = np.diff(rows[:, :2], axis=0), len(rows) // 2
        breaks = np.flatnonzero((steps != steps[middle]).any(axis=1))
        start, end = breaks[breaks < middle].max(initial=-1) + 1, breaks[breaks > middle].min(initial=len(steps)) + 1
        if end - start < (len(rows) if operation == DOT else LONG) or not set(steps[middle]) <= {0, 1}:
            yield instruction
            continue
        run = np.array([*rows[start, :2], *steps[middle], end - start])
        yield VECTOR + operation, first + start, min(count, end - start), run
        for left, right in ((0, start), (end, len(rows))):
            if right > left:
                yield operation, first + left, right - left, rows[left:right].ravel()


_compiled = numba.njit(fastmath={"reassoc", "contract"}, no_cpython_wrapper=True, no_cfunc_wrapper=True, _nrt=False)


@_compiled
def run_vector(operation: int, operands: np.ndarray, values: np.ndarray, g: np.ndarray, first: int, back: bool) -> None:
    a, b, a_moves, b_moves, count = operands[0], operands[1], operands[2] != 0, operands[3] != 0, np.int64(operands[4])
    x, y, results, sign = values[a:], values[b:], values[first:], -1.0 if operation == SUBTRACT else 1.0
    x0, y0, total = x[0], y[0], 0.0
    if back:
        linear, weights = operation in (ADD, SUBTRACT), g[first:]
        _carry(g[a:], a_moves, weights, operation != DOT, y, b_moves and not linear, 1.0 if linear else y0, count)
        _carry(g[b:], b_moves, weights, operation != DOT, x, a_moves and not linear, sign if linear else x0, count)
    elif operation == DOT:
        for i in range(count):
            total += (x[i] if a_moves else x0) * (y[i] if b_moves else y0)
        results[0] = total
    elif operation == MULTIPLY:
        for i in range(count):
            results[i] = (x[i] if a_moves else x0) * (y[i] if b_moves else y0)
    else:
        for i in range(count):
            results[i] = (x[i] if a_moves else x0) + sign * (y[i] if b_moves else y0)


@_compiled
def _carry(g: np.ndarray, g_moves: bool, weights: np.ndarray, weights_move: bool,
           slopes: np.ndarray, slopes_move: bool, slope: float, count: int) -> None:  # fmt: skip
    """Add weights times slopes to the gradient. A slope of NaN counts for nothing where its weight is 0."""
    total, first_weight = 0.0, weights[0]
    if g_moves:
        for i in range(count):
            weight, own = weights[i] if weights_move else first_weight, slopes[i] if slopes_move else slope
            g[i] += weight * own if weight != 0.0 else 0.0
    else:
        for i in range(count):
            weight, own = weights[i] if weights_move else first_weight, slopes[i] if slopes_move else slope
            total += weight * own if weight != 0.0 else 0.0
        g[0] += total
