"""A sparse LU factorisation, written out for one pattern of entries.

Pivots are on the diagonal, in an order that is chosen once, as is usual for Rosenbrock methods in chemical kinetics.
A poor pivot shows in the step's error estimate, and a shorter step makes the diagonal dominant.
"""

from collections.abc import Iterator

import numpy as np

from bayescov.ode.assembly import Array, Module, if_same

# With more states and entries than these, a loop reads the operations from a table. That doubles the time of a stiff
# solve, but code with every operation written out would take seconds to compile.
_MOST_STATES, _MOST_WRITTEN_OUT = 48, 600


def elimination_order(pattern: np.ndarray) -> tuple[list[int], np.ndarray]:
    """Markowitz's rule: the pivot that costs the least comes next. Also the pattern with its fill-in."""
    filled, left, order = pattern | np.eye(len(pattern), dtype=bool), np.ones(len(pattern), bool), []
    while left.any():
        rest = filled & left & left[:, None]
        pivot = int(np.where(left, (rest.sum(axis=0) - 1) * (rest.sum(axis=1) - 1), np.inf).argmin())
        order.append(pivot)
        left[pivot] = False
        filled |= np.outer(filled[:, pivot] & left, filled[pivot] & left)
    return order, filled


class Factorisation:
    """A matrix has a row for each state, of which only the entries in ``filled`` are read or written."""

    def __init__(self, module: Module, pattern: np.ndarray) -> None:
        self.order, self.filled = elimination_order(pattern)
        self._by_table = len(pattern) > _MOST_STATES and self.filled.sum() > _MOST_WRITTEN_OUT
        self.factorise = module.define("factorise", self._factorise)
        self.solve = module.define("solve", self._solve)
        self.solve_transposed = module.define("solve_transposed", self._solve_transposed)

    def _factorise(self, matrix: Array) -> None:
        """In place, with the pivots' reciprocals on the diagonal."""
        if self._by_table:
            for a, b, c in matrix.loop(list(self._eliminations(matrix.module.width))):
                x, y, z = map(matrix.entry, (a, b, c))
                matrix.set_entry(a, if_same(a, c, 1 / x, if_same(a, b, x * z, x - y * z)))
            return
        for at, k in enumerate(self.order):
            later, pivot_row = self.order[at + 1 :], matrix.at(k)
            pivot_row.set_entry(k, reciprocal := 1 / pivot_row.entry(k))
            upper = {j: pivot_row.entry(j) for j in later if self.filled[k, j]}
            for row in matrix.loop_over([i for i in later if self.filled[i, k]]):
                row.set_entry(k, factor := row.entry(k) * reciprocal)
                for j, entry in upper.items():
                    row.set_entry(j, row.entry(j) - factor * entry)

    def _eliminations(self, width: int) -> Iterator[tuple[int, int, int]]:
        """The factorisation as a table of operations, each given by three positions in the matrix.

        (a, a, a) inverts the pivot at a, (a, a, c) multiplies entry a by entry c, and (a, b, c) subtracts the product
        of entries b and c from entry a.
        """
        for at, k in enumerate(self.order):
            later, pivot = self.order[at + 1 :], k * width + k
            yield pivot, pivot, pivot
            for i in (i for i in later if self.filled[i, k]):
                yield i * width + k, i * width + k, pivot
                yield from ((i * width + j, i * width + k, k * width + j) for j in later if self.filled[k, j])

    def _solve(self, matrix: Array, vector: Array) -> None:
        self._substitute(matrix, vector, transposed=False)

    def _solve_transposed(self, matrix: Array, vector: Array) -> None:
        self._substitute(matrix, vector, transposed=True)

    def _substitute(self, matrix: Array, vector: Array, transposed: bool) -> None:
        steps = list(self._substitutions(matrix.module.width, transposed))
        if self._by_table:
            for i, j, position in matrix.loop(steps):
                product = matrix.entry(position) * vector.entry(j)
                vector.set_entry(i, if_same(i, j, product, vector.entry(i) - product))
            return
        x = [vector.entry(i) for i in range(len(self.order))]
        for i, j, position in steps:
            x[i] = x[i] * matrix.entry(position) if i == j else x[i] - matrix.entry(position) * x[j]
        vector.set_states(x)

    def _substitutions(self, width: int, transposed: bool) -> Iterator[tuple[int, int, int]]:
        """The operations of forward and then back substitution. The diagonal belongs to the upper triangle."""
        for order, has_diagonal in ((self.order, transposed), (self.order[::-1], not transposed)):
            for at, i in enumerate(order):
                for j in order[:at]:
                    row, column = (j, i) if transposed else (i, j)
                    if self.filled[row, column]:
                        yield i, j, row * width + column
                if has_diagonal:
                    yield i, i, i * width + i
