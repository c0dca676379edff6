"""A smooth change of coordinates that straightens a ridge, learned from points on it.

Along axes ordered from wide to thin, each coordinate is a shift plus a stretch times z, both functions
of the coordinates before it. No network is accurate enough for the thinnest, so its shift is
corrected by solving the model there and comparing its curve's size with the data's.
"""

from dataclasses import dataclass, replace

import numpy as np

from bayescov.sampling.reparameterisations.base import on_axes
from bayescov.sampling.reparameterisations.location_scale import LocationScale, improved
from bayescov.sampling.reparameterisations.ridge_points import Ridge, Size
from bayescov.sampling.tape import operations as op
from bayescov.sampling.tape.recording import Slots, Tape


@dataclass(frozen=True)
class RidgeMap:
    """A point is ``centre + axes @ x``. ``guess`` is the last x before its correction."""

    centre: np.ndarray
    axes: np.ndarray
    conditionals: tuple[LocationScale, ...]
    guess: LocationScale
    size: Size
    points: np.ndarray

    @classmethod
    def along(cls, ridge: Ridge, rng: np.random.Generator) -> "RidgeMap":
        centre = ridge.points.mean(axis=0)
        spread = on_axes(ridge.points, centre, ridge.axes).std(axis=0)
        standard = tuple(map(LocationScale.standard, range(len(centre))))
        straight = cls(
            centre, ridge.axes * np.append(spread[:-1], 1), standard, standard[-1], ridge.size, ridge.points[:0]
        )
        return straight.relearned(ridge.points, rng)

    def relearned(self, more_points: np.ndarray, rng: np.random.Generator) -> "RidgeMap":
        points = np.vstack([self.points, more_points])
        x = on_axes(points, self.centre, self.axes)
        mapping = replace(self, guess=improved(self.guess, x[:, :-1], x[:, -1], rng), points=points)
        x[:, -1] -= mapping._corrected_guess(x[:, :-1])
        conditionals = (improved(each, x[:, :k], x[:, k], rng) for k, each in enumerate(self.conditionals))
        return replace(mapping, conditionals=tuple(conditionals))

    def _corrected_guess(self, earlier: np.ndarray) -> np.ndarray:
        guess = self.guess(earlier)[0]
        return guess - self.size(self.centre + np.column_stack([earlier, guess]) @ self.axes.T)

    def to_free(self, z: np.ndarray) -> np.ndarray:
        x = np.array(z, float).reshape(-1, z.shape[-1])
        for k, conditional in enumerate(self.conditionals):
            shift, stretch = conditional(x[:, :k])
            x[:, k] = shift + stretch * x[:, k]
        x[:, -1] += self._corrected_guess(x[:, :-1])
        return self.centre + x.reshape(z.shape) @ self.axes.T

    def from_free(self, free: np.ndarray) -> np.ndarray:
        x = on_axes(free, self.centre, self.axes)
        x[:, -1] -= self._corrected_guess(x[:, :-1])
        parts = [conditional(x[:, :k]) for k, conditional in enumerate(self.conditionals)]
        return np.column_stack([(x[:, k] - shift) / stretch for k, (shift, stretch) in enumerate(parts)])

    def record(self, tape: Tape, z: Slots) -> tuple[Slots, Slots]:
        def point(x: Slots) -> Slots:
            return tape.affine(self.centre, self.axes, x)

        x, logs = np.zeros(0, int), []
        for conditional, own in zip(self.conditionals, z, strict=True):
            shift, log_stretch = conditional.record(tape, x)
            x = np.append(x, tape.dot(np.array([shift, tape.apply(op.EXP, log_stretch)]), np.array([tape.one, own])))
            logs.append(log_stretch)
        guess = self.guess.record(tape, x[:-1])[0]
        size = self.size.record(tape, point(np.append(x[:-1], guess)))
        x[-1] = tape.dot(np.array([x[-1], guess, size]), tape.constant([1, 1, -1]))
        return point(x), tape.dot(np.array(logs), tape.one)
