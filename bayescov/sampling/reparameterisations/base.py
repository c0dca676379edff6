"""What every learned reparameterisation offers, and the arithmetic that they share."""

from typing import Protocol

import numpy as np

from bayescov.sampling.tape.recording import Slots, Tape


class Reparameterisation(Protocol):
    """One to one with an exact Jacobian, so a poor one can slow the sampler but not bias it.

    Coordinates are on the last axis. ``free`` is a point of the target.
    """

    def to_free(self, z: np.ndarray) -> np.ndarray: ...

    def from_free(self, free: np.ndarray) -> np.ndarray: ...

    def record(self, tape: Tape, z: Slots) -> tuple[Slots, Slots]:
        """The same as ``to_free``, and its log Jacobian up to a constant."""


def on_axes(points: np.ndarray, centre: np.ndarray, axes: np.ndarray) -> np.ndarray:
    """The x of each ``centre + axes @ x``."""
    return np.linalg.solve(axes, (points - centre).T).T


def with_intercept(x: np.ndarray) -> np.ndarray:
    return np.concatenate([np.ones((*x.shape[:-1], 1)), x], axis=-1)
