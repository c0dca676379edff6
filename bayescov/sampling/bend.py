"""A smooth change of coordinates that straightens a ridge, learned from points on it.

Along axes ordered from wide to thin, each coordinate is a shift plus a stretch times z, both functions
of the coordinates before it. No network is accurate enough for the thinnest, so its shift is
corrected by solving the model there and comparing the epidemic's size with the data's. Whatever was
learned, the map is one-to-one with a known Jacobian: a poor fit can slow the sampler, but not bias it.
"""

from dataclasses import dataclass, replace

import numpy as np

from bayescov.sampling.conditionals import Conditional, improved
from bayescov.sampling.ridge import Ridge, Size
from bayescov.sampling.tape import operations as op
from bayescov.sampling.tape.recording import Slots, Tape


@dataclass(frozen=True)
class Bend:
    """A point is ``centre + axes @ x``. ``guess`` is the last x before its correction."""

    centre: np.ndarray
    axes: np.ndarray
    conditionals: tuple[Conditional, ...]
    guess: Conditional
    size: Size
    points: np.ndarray

    @classmethod
    def along(cls, ridge: Ridge, rng: np.random.Generator) -> "Bend":
        centre = ridge.points.mean(axis=0)
        spread = np.linalg.solve(ridge.axes, (ridge.points - centre).T).std(axis=1)
        standard = tuple(map(Conditional.standard, range(len(centre))))
        straight = cls(
            centre, ridge.axes * np.append(spread[:-1], 1), standard, standard[-1], ridge.size, ridge.points[:0]
        )
        return straight.relearned(ridge.points, rng)

    def relearned(self, more_points: np.ndarray, rng: np.random.Generator) -> "Bend":
        points = np.vstack([self.points, more_points])
        x = self._on_axes(points)
        bend = replace(self, guess=improved(self.guess, x[:, :-1], x[:, -1], rng), points=points)
        x[:, -1] -= bend._corrected_guess(x[:, :-1])
        conditionals = (improved(each, x[:, :k], x[:, k], rng) for k, each in enumerate(self.conditionals))
        return replace(bend, conditionals=tuple(conditionals))

    def _on_axes(self, points: np.ndarray) -> np.ndarray:
        return np.linalg.solve(self.axes, (points - self.centre).T).T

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
        x = self._on_axes(free)
        x[:, -1] -= self._corrected_guess(x[:, :-1])
        parts = [conditional(x[:, :k]) for k, conditional in enumerate(self.conditionals)]
        return np.column_stack([(x[:, k] - shift) / stretch for k, (shift, stretch) in enumerate(parts)])

    def record(self, tape: Tape, z: Slots) -> tuple[Slots, Slots]:
        """The same as ``to_free``, and its log Jacobian up to a constant."""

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
