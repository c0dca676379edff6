"""Groups of people and their contacts: the mixing as a formula, and the next-generation matrix that it gives."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, cached_property, reduce
from typing import Any, TypeAlias

import numpy as np
import pytensor.tensor as pt
import sympy
from pytensor.compile.builders import OpFromGraph

from bayescov.dynamics import arrays
from bayescov.dynamics.arrays import Array
from bayescov.names import in_group, key_of
from bayescov.ode.graph import shared
from bayescov.ode.system import symbol

CONTACTS = "contacts"
# A long run has a matrix for each day and draw, so to bound the memory they are made this many numbers at a time.
_AT_ONCE = 200_000
_SQUARINGS, _GELFAND, _TOLERANCE = 6, 40, 1e-10

ValueOf: TypeAlias = Callable[[str], Array]
# A value for each group, and for each compartment that infection enters.
ByEntry: TypeAlias = Sequence[Sequence[Array]]


@dataclass(frozen=True, eq=False)
class Mixing:
    """``matrices`` are by the name of the factor on each, and row i has the daily contacts of one person in group i.

    The factor ``contacts`` acts on them all, and ``contacts[group]`` once on each contact that involves the group.
    """

    sizes: Mapping[str, float]
    matrices: Mapping[str, np.ndarray]

    @cached_property
    def groups(self) -> list[str]:
        return list(self.sizes)

    @cached_property
    def shares(self) -> dict[str, float]:
        return {group: size / sum(self.sizes.values()) for group, size in self.sizes.items()}

    @cached_property
    def radius(self) -> float:
        """The spectral radius of the contacts: those that a typical case has in a day, early in an epidemic."""
        return float(abs(np.linalg.eigvals(np.sum(list(self.matrices.values()), axis=0))).max())

    def each(self, name: str) -> list[str]:
        return [in_group(name, group) for group in self.groups]

    def split(self, name: str) -> tuple[str, str | None]:
        """``beta[0-14]`` as its stem and its group. Any other name is its own stem."""
        key = key_of(name, self.sizes)
        return (name, None) if key.role else (key.quantity, key.age)

    def formula(self, group: str, of_each: Sequence[sympy.Expr], by_group: bool = True) -> sympy.Expr:
        """The sum over one person's contacts of a quantity. Without ``by_group``, the groups' factors are left out."""
        row = self.groups.index(group)
        factors = [symbol(name) if by_group else sympy.Integer(1) for name in self.each(CONTACTS)]
        met = [each if at == row else factors[at] * each for at, each in enumerate(of_each)]
        met = [each if each.is_number else shared(each) for each in met]
        total = sympy.Add(*(
            (1 if name == CONTACTS else symbol(name))
            * sympy.Add(*(float(count) * each for count, each in zip(matrix[row], met, strict=True) if count))
            for name, matrix in self.matrices.items()
        ))  # fmt: skip
        return symbol(CONTACTS) * factors[row] * total

    def weights(self, value_of: ValueOf) -> list[Array]:
        """The factor on each matrix."""
        return [value_of(CONTACTS) * (1.0 if name == CONTACTS else value_of(name)) for name in self.matrices]

    def matrices_at(self, weights: Array, factors: Array) -> Array:
        """The contacts for each row of `weights`, and of the factors on the groups."""
        own_group = np.eye(len(self.groups))
        contacts = (weights[:, :, None, None] * np.array(list(self.matrices.values()))).sum(axis=1)
        return contacts * factors[:, :, None] * (factors[:, None, :] * (1 - own_group) + own_group)

    def reproduction_number(
        self, value_of: ValueOf, routes: Sequence[tuple[ByEntry, ByEntry]], within: Sequence[ByEntry] | None = None
    ) -> Array:
        """The spectral radius of the next-generation matrix.

        By a route ``(caught, shed)``, a case that enters b in group j causes
        ``caught[a][i] * contacts[i, j] * shed[b][j]`` that enter a in group i. In its own group it
        causes ``within[b][a][j]`` more, without the matrix.
        """
        entries, groups = len(routes[0][0]), len(self.groups)
        parts = [
            self.weights(value_of),
            list(map(value_of, self.each(CONTACTS))),
            *([each for route in routes for entry in route[side] for each in entry] for side in (0, 1)),
            [each for column in within for entry in column for each in entry] if within else [0.0],
        ]
        flat, ends = [each for part in parts for each in part], np.cumsum([0, *map(len, parts)]).tolist()
        own_group = np.eye(groups)

        def matrices(rows: Array) -> Array:
            weights, factors, caught, shed, own = (rows[:, ends[at] : ends[at + 1]] for at in range(len(parts)))
            contacts = self.matrices_at(weights, factors)
            caught, shed = (each.reshape((-1, len(routes), entries, groups)) for each in (caught, shed))
            cases = (caught[..., None, None] * shed[:, :, None, None]).sum(axis=1) * contacts[:, None, :, None]
            if within:
                own = own.reshape((-1, entries, entries, groups)).transpose((0, 2, 3, 1))
                cases = cases + own[..., None] * own_group[:, None]
            return cases.reshape((-1, entries * groups, entries * groups))

        if arrays.is_symbolic(*flat):
            table = arrays.stacked(flat)
            radius = _radii_of_tensors()(matrices(table.reshape((-1, len(flat)))))
            return radius if table.ndim > 1 else radius[0]
        columns: Any = np.broadcast_arrays(*map(np.atleast_1d, flat))
        step = max(_AT_ONCE // (entries * groups) ** 2 // columns[0][0].size, 1)
        radii = [
            _radii(matrices(arrays.stacked(each[at : at + step] for each in columns).reshape(-1, len(flat))))
            for at in range(0, len(columns[0]), step)
        ]
        return np.concatenate(radii).reshape(columns[0].shape)


@cache
def _radii_of_tensors() -> Any:
    """Spectral radii by Gelfand's formula, the k-th root of the norm of the k-th power, which has a gradient."""
    matrices = power = pt.dtensor3()
    norms = []
    for _ in range(_GELFAND):
        norms.append(pt.sum(abs(power), axis=(1, 2)) + np.finfo(float).tiny)
        power = power / norms[-1][:, None, None]
        power = power @ power
    return OpFromGraph([matrices], [reduce(lambda later, norm: norm * pt.sqrt(later), norms[::-1])], inline=False)


def _radii(matrices: np.ndarray) -> np.ndarray:
    """The spectral radius of each matrix.

    A high power of the matrix gives it ten times as fast as the eigenvalues do. They are computed only where the
    Collatz-Wielandt bounds do not confirm that result.
    """
    with np.errstate(all="ignore"):
        power = matrices / np.trace(matrices, axis1=1, axis2=2)[:, None, None]
        for _ in range(_SQUARINGS):
            power = power @ power
        vector = (power @ power.sum(axis=2, keepdims=True))[..., 0]
        ratios = (matrices @ vector[..., None])[..., 0] / vector
        radii = ratios.max(axis=1)
        settled = (radii - ratios.min(axis=1) <= _TOLERANCE * radii) & (matrices.min(axis=(1, 2)) >= 0)
    settled &= np.isfinite(radii)
    others = ~settled & np.isfinite(matrices).all(axis=(1, 2))
    radii[~settled] = np.nan
    radii[others] = abs(np.linalg.eigvals(matrices[others])).max(axis=-1)
    return radii
