"""Coordinates in which the posterior is close to a standard normal, so that NUTS needs few steps."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from bayescov.sampling import ridge
from bayescov.sampling.bend import Bend
from bayescov.sampling.modes import Search, jittered
from bayescov.sampling.tape.recording import Slots, Tape
from bayescov.sampling.target import Target
from bayescov.sampling.warp import Warp

# On the unconstrained scale, a wider Laplace approximation reflects a flat spot and not the posterior.
_WIDEST_SD = 2.0
# Draws from a good Laplace approximation lie half a unit below the mode for each dimension. On a
# curved ridge, over a quarter of them lie this many units down.
_CURVED = 3.0
# A bend is learned for up to this many parameters, from at least this many points for each.
_MOST_BENT, _FEWEST_POINTS = 16, 20


@dataclass(frozen=True)
class Linear:
    """The density's coordinates are ``centre + scale @ z``."""

    centre: np.ndarray
    scale: np.ndarray

    def to_free(self, z: np.ndarray) -> np.ndarray:
        return self.centre + z @ self.scale.T

    def from_free(self, free: np.ndarray) -> np.ndarray:
        return np.linalg.solve(self.scale, (free - self.centre).T).T

    def record(self, tape: Tape, z: Slots) -> tuple[Slots, Slots]:
        return tape.affine(self.centre, self.scale, z), tape.zero


Frame: TypeAlias = Linear | Warp | Bend


def first_frame(
    target: Target,
    chains: int,
    rng: np.random.Generator,
    ridge_points: int = 0,
    tick: Callable[[], None] = lambda: None,
) -> tuple[Linear | Bend, np.ndarray, Search]:
    """A Laplace approximation or, where that shows a curved ridge, a bend; a start for each chain; and the modes."""
    size, search = len(target.start), Search(target, chains, rng, tick)
    may_bend = 1 < size <= _MOST_BENT and ridge_points >= _FEWEST_POINTS * size
    frame, curved = _laplace(target, search.best, rng)
    # A wider search would double the time of a plain fit, so it waits for a sign that the posterior is rough.
    if (curved and size <= _MOST_BENT) or search.next_mode_below is not None:
        search.widen()
        if search.best is not frame.centre:
            frame, curved = _laplace(target, search.best, rng)
    ends = search.ends(chains)
    found = ridge.explore(target, ends, frame.scale, ridge_points, rng, tick) if curved and may_bend else None
    if found is not None:
        return Bend.along(found, rng), search.one_near_each(ends, found.points), search
    return frame, np.array([jittered(target, end, 2 * frame.scale, rng, 2.0 * size + 10) for end in ends]), search


def _laplace(target: Target, mode: np.ndarray, rng: np.random.Generator) -> tuple[Linear, bool]:
    """The approximation, and whether the posterior curves away from it."""
    frame = Linear(mode, _laplace_scale(target, mode))
    heights = [target(point)[0] for point in frame.to_free(rng.standard_normal((60, len(mode))))]
    return frame, bool(np.mean(np.less(heights, target(mode)[0] - _CURVED * len(mode))) > 0.25)


def _laplace_scale(target: Target, mode: np.ndarray) -> np.ndarray:
    """Differences of the gradient, taken a second time along the axes that the first finds."""
    scale = 1e-2 * np.eye(len(mode))
    for _ in range(2):
        differences = [target(mode - 0.05 * axis)[1] - target(mode + 0.05 * axis)[1] for axis in scale.T]
        precision = np.linalg.solve(scale.T, np.array(differences) / 0.1)
        values, axes = np.linalg.eigh((precision + precision.T) / 2)
        scale = axes / np.sqrt(np.maximum(np.abs(values), _WIDEST_SD**-2))
    return scale


def refined(frame: Linear | Bend, z: np.ndarray, gradients: np.ndarray, rng: np.random.Generator) -> Linear | Bend:
    """A better frame from draws and their gradients, each with axes (chain, draw, coordinate).

    The geometric mean of the draws' covariance and the inverse of the gradients' is exact for a
    normal posterior with very few draws. It is nutpie's rule for a diagonal metric, made dense.
    """
    if isinstance(frame, Bend):
        return frame.relearned(frame.to_free(np.vstack(list(z))), rng)

    def spread(values: np.ndarray) -> np.ndarray:
        within = (values - values.mean(axis=1, keepdims=True)).reshape(-1, values.shape[-1])
        return (within.T @ within + 1e-2 * np.eye(values.shape[-1])) / len(within)

    root = _power(spread(gradients), 0.5)
    middle = _power(root @ spread(z) @ root, 0.25)
    centre = frame.centre + frame.scale @ z.mean(axis=(0, 1))
    return Linear(centre, frame.scale @ _nearest_symmetric(np.linalg.solve(root, middle)))


def warped(frame: Linear, points: np.ndarray, prior_sd: np.ndarray) -> Linear | Warp:
    """A warp for points with axes (chain, draw, coordinate), unless the chains disagree: it would suit none."""
    z = np.array([frame.from_free(chain) for chain in points])
    agree = np.all(z.mean(axis=1).var(axis=0) + 1e-3 < z.var(axis=1).min(axis=0))
    return Warp.of(np.vstack(list(points)), frame.scale, prior_sd) if agree else frame


def _nearest_symmetric(factor: np.ndarray) -> np.ndarray:
    return _power(factor @ factor.T, 0.5)


def _power(symmetric: np.ndarray, exponent: float) -> np.ndarray:
    values, axes = np.linalg.eigh(symmetric)
    return (axes * np.maximum(values, 1e-12 * values.max()) ** exponent) @ axes.T
