"""LU factors of a small matrix. At these sizes a call to LAPACK costs more than the arithmetic."""

import numpy as np

from bayescov.ode.native import inner


@inner
def add_scaled(scale: float, source: np.ndarray, target: np.ndarray) -> None:
    for i in range(len(target)):
        target[i] += scale * source[i]


@inner
def factor(matrix: np.ndarray, row_weights: np.ndarray, pivots: np.ndarray) -> None:
    """Factor in place, the diagonal left inverted. A singular matrix gives values that are not finite.

    Pivots are compared by ``row_weights`` (overwritten), or a state of 1e9 would swamp one of 1e-9.
    """
    n = len(pivots)
    for k in range(n):
        pivot, largest = k, 0.0
        for i in range(k, n):
            size = abs(matrix[i, k]) * row_weights[i]
            if size > largest:
                pivot, largest = i, size
        pivots[k] = pivot
        if pivot != k:
            row_weights[pivot] = row_weights[k]
            for j in range(n):
                matrix[k, j], matrix[pivot, j] = matrix[pivot, j], matrix[k, j]
        matrix[k, k] = 1.0 / matrix[k, k]
        for i in range(k + 1, n):
            if matrix[i, k] != 0.0:
                matrix[i, k] *= matrix[k, k]
                add_scaled(-matrix[i, k], matrix[k, k + 1 :], matrix[i, k + 1 :])


@inner
def solve(factors: np.ndarray, pivots: np.ndarray, x: np.ndarray) -> None:
    n = len(x)
    for k in range(n):
        x[k], x[pivots[k]] = x[pivots[k]], x[k]
    for k in range(n):
        add_scaled(-x[k], factors[k + 1 :, k], x[k + 1 :])
    for k in range(n - 1, -1, -1):
        x[k] *= factors[k, k]
        add_scaled(-x[k], factors[:k, k], x[:k])


@inner
def solve_transposed(factors: np.ndarray, pivots: np.ndarray, x: np.ndarray) -> None:
    n = len(x)
    for k in range(n):
        x[k] *= factors[k, k]
        add_scaled(-x[k], factors[k, k + 1 :], x[k + 1 :])
    for k in range(n - 1, -1, -1):
        add_scaled(-x[k], factors[k, :k], x[:k])
    for k in range(n - 1, -1, -1):
        x[k], x[pivots[k]] = x[pivots[k]], x[k]
