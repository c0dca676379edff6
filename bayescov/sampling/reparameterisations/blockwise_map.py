"""A quadratic map for each block of a hierarchical posterior, such as each region's own parameters."""

from dataclasses import dataclass, replace

import numpy as np

from bayescov.sampling.reparameterisations.affine import Affine
from bayescov.sampling.reparameterisations.quadratic_map import QuadraticMap
from bayescov.sampling.tape.recording import Slots, Tape

# More blocks than this are cheap ones, for which the maps would cost more than they save.
_MOST_BLOCKS = 300


@dataclass(frozen=True, eq=False)
class BlockwiseMap:
    """Each of ``maps`` takes the z at some positions to what ``linear`` then adds to the shared parameters' part."""

    maps: tuple[tuple[np.ndarray, QuadraticMap], ...]
    linear: Affine

    @classmethod
    def of(cls, linear: Affine, points: np.ndarray, prior_sd: np.ndarray) -> "BlockwiseMap":
        """From draws, a row each."""
        within = list(linear.within)
        scales: list[tuple[np.ndarray, np.ndarray]] = []
        for group, at in enumerate(linear.blocks.groups):
            if at.shape[1] > 1 and len(at) <= _MOST_BLOCKS:
                scales += zip(at, within[group], strict=True)
                within[group] = np.broadcast_to(np.eye(at.shape[1]), within[group].shape)
        linear = replace(linear, within=tuple(within))
        left = linear.from_free(points) if scales else points
        return cls(tuple((at, QuadraticMap.of(left[:, at], scale, prior_sd[at])) for at, scale in scales), linear)

    def to_free(self, z: np.ndarray) -> np.ndarray:
        z = z.copy()
        for at, each in self.maps:
            z[..., at] = each.to_free(z[..., at])
        return self.linear.to_free(z)

    def from_free(self, free: np.ndarray) -> np.ndarray:
        z = self.linear.from_free(free)
        for at, each in self.maps:
            z[:, at] = each.from_free(z[:, at])
        return z

    def record(self, tape: Tape, z: Slots) -> tuple[Slots, Slots]:
        z, log_jacobians = z.copy(), np.full(len(self.maps), tape.zero)
        for block, (at, each) in enumerate(self.maps):
            z[at], log_jacobians[block] = each.record(tape, z[at])
        return self.linear.record(tape, z)[0], tape.dot(log_jacobians, tape.one)
