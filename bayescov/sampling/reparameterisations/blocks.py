"""Which parameters are independent of which, given a few shared ones: the shape of a hierarchical posterior."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import connected_components

LogDensity: TypeAlias = Callable[[np.ndarray], tuple[float, np.ndarray]]

# A dense metric always pays up to the first size, and never beyond the second.
_SMALL, _LARGEST_DENSE = 30, 400
_MOST_SHARED = 60
# Blocks must save this factor of a dense metric's arithmetic.
_SAVING = 3


@dataclass(frozen=True, eq=False)
class Blocks:
    """Positions in a point. Each of ``groups`` has a row for each block of one size.

    ``loose`` ones are blocks of one only because the block that they form is too large.
    """

    shared: np.ndarray
    groups: tuple[np.ndarray, ...]
    loose: np.ndarray

    @classmethod
    def dense(cls, size: int) -> "Blocks":
        return cls(np.arange(size), (), np.zeros(0, int))

    @classmethod
    def of(cls, density: LogDensity, point: np.ndarray) -> "Blocks":
        """Two parameters are linked if moving one changes the other's gradient at all."""
        size = len(point)
        if size <= _SMALL:
            return cls.dense(size)
        gradient, crowded = density(point)[1], 0
        links: list[np.ndarray] = []
        for at in range(size):
            moved = point.copy()
            moved[at] += 1e-4 * (1 + abs(point[at]))
            links.append(np.flatnonzero(density(moved)[1] != gradient))
            crowded += len(links[-1]) > min(_LARGEST_DENSE, size / 2)
            if crowded > _MOST_SHARED:
                everything = np.arange(size)
                return (
                    cls.dense(size)
                    if size <= _LARGEST_DENSE
                    else cls(everything[:0], (everything[:, None],), everything)
                )
        return cls._cheapest(links)

    @classmethod
    def _cheapest(cls, links: list[np.ndarray]) -> "Blocks":
        size, degrees = len(links), np.array([len(each) for each in links])
        starts = np.append(0, degrees.cumsum())
        graph = scipy.sparse.csr_array((np.ones(starts[-1]), np.concatenate(links), starts), shape=(size, size))
        order = np.argsort(-degrees, kind="stable")
        best, least = cls.dense(size), size**2 / _SAVING if size <= _LARGEST_DENSE else np.inf
        for count in range(int(np.sum(degrees > size / 2)), min(_MOST_SHARED, size - 1) + 1):
            if count * size > least:
                break
            rest = np.sort(order[count:])
            labels = connected_components(graph[rest][:, rest], directed=False)[1]
            widths = np.bincount(labels)[labels]
            if (cost := count * size + np.minimum(widths, _LARGEST_DENSE).sum()) < least:
                best, least = cls._grouped(np.sort(order[:count]), rest, labels, widths), cost
        return best

    @classmethod
    def _grouped(cls, shared: np.ndarray, rest: np.ndarray, labels: np.ndarray, widths: np.ndarray) -> "Blocks":
        loose, by_block = widths > _LARGEST_DENSE, np.argsort(labels, kind="stable")
        members, widths = rest[by_block], np.where(loose, 1, widths)[by_block]
        return cls(shared, tuple(members[widths == each].reshape(-1, each) for each in np.unique(widths)), rest[loose])
