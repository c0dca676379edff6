"""Points spread along a posterior that is a thin, curved ridge, found without walking it.

Each is the least-squares fit to perturbed data from a perturbed prior mean (randomised maximum
likelihood). They are no posterior draws: they only show the sampler where the ridge runs.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bayescov.sampling.hints import Curve
from bayescov.sampling.tape import operations as op
from bayescov.sampling.tape.recording import Slots, Tape
from bayescov.sampling.target import Target

# Wider than the posterior, since the sampler diverges where it runs off the known stretch of the ridge.
_WIDENING = 1.3
_DIFFERENCE = 1e-4
# The damping of each Gauss-Newton step. The last ones only drop onto the ridge, without moving along it.
_DAMPING = (0, 0, 0, 0, 0, 1, 5, 25, 100)
_LONGEST_STEP = 1.0
# A direction is thin if the data narrow it by this factor from the prior.
_THIN = 3.0
_TINY = 1e-9


@dataclass(frozen=True)
class Size:
    """The log of a weighted sum of the expected observations: what the data fix most sharply."""

    target: Target
    curve: Curve
    weights: np.ndarray

    def __call__(self, points: np.ndarray) -> np.ndarray:
        return np.log(np.maximum((self.target.expected(points)[0] - self.curve.baseline) @ self.weights, _TINY))

    def record(self, tape: Tape, point: Slots) -> Slots:
        total = tape.affine(
            -self.curve.baseline @ self.weights, self.weights, self.target.record(tape, point, self.curve.mean)
        )
        return tape.apply(op.LOG, tape.apply(op.MAXIMUM, total, tape.constant(_TINY)))


@dataclass(frozen=True)
class Ridge:
    """``axes`` has directions as columns, from wide to thin. A unit step along the last adds 1 to ``size``."""

    points: np.ndarray
    axes: np.ndarray
    size: Size


def explore(
    target: Target,
    modes: np.ndarray,
    scale: np.ndarray,
    count: int,
    rng: np.random.Generator,
    tick: Callable[[], None],
) -> Ridge | None:
    if (curve := target.curve) is None:
        return None
    prior = target.draws_from_prior(2000, rng)
    centre, spread = prior.mean(axis=0), prior.std(axis=0)
    (mean,), (sd,), (mode_slopes,) = _linearised(target, modes[:1], np.arange(len(centre)))
    # The others describe the noise. They stay where the Laplace approximation puts them.
    fitted = np.abs(mode_slopes).max(axis=0) > 0
    points = modes[rng.integers(len(modes), size=count)]
    points[:, ~fitted] += _WIDENING * (rng.standard_normal(points.shape) @ scale.T)[:, ~fitted]
    anchors = centre + _WIDENING * spread * rng.standard_normal(points.shape)
    noise = _WIDENING * rng.standard_normal((count, len(mean)))

    for damping in _DAMPING:
        means, sds, slopes = _linearised(target, points, np.flatnonzero(fitted))
        solved = np.isfinite(slopes / sds[..., None]).all(axis=(1, 2))
        points, anchors, noise, means, sds, slopes = (
            each[solved] for each in (points, anchors, noise, means, sds, slopes)
        )
        slopes = slopes * spread[fitted]
        in_sds = slopes / sds[..., None]
        precision = in_sds.transpose(0, 2, 1) @ in_sds + (1 + damping) * np.eye(fitted.sum())
        pull = ((anchors - points) / spread)[:, fitted] + np.einsum(
            "nrp,nr->np", in_sds, noise + (curve.observed - means) / sds
        )
        step = np.linalg.solve(precision, pull[..., None])[..., 0]
        points[:, fitted] += (
            step / np.maximum(np.linalg.norm(step, axis=1, keepdims=True) / _LONGEST_STEP, 1) * spread[fitted]
        )
        tick()

    on_ridge = np.array([target(point)[0] for point in points]) > target(modes[0])[0] - 3 * len(centre) - 10
    if on_ridge.sum() < count / 2 or not fitted.any():
        return None
    shape = np.maximum(mean - curve.baseline, 0) / sd
    axes = np.eye(len(centre))[:, np.argsort(fitted, kind="stable")]
    within = _axes(slopes[on_ridge] / sd[:, None], shape, (points[on_ridge] / spread)[:, fitted])
    axes[np.ix_(fitted, np.sort(fitted))] = within
    return Ridge(points[on_ridge], spread[:, None] * axes, Size(target, curve, shape / sd / (shape @ shape)))


def _axes(slopes: np.ndarray, shape: np.ndarray, points: np.ndarray) -> np.ndarray:
    """For each feature of the data, the direction in which it changes most steadily all along the ridge.

    The ridge is then a graph over the other directions, with no folds. For the size of a growth curve
    that direction scales all its initial values together.
    """
    size = shape @ slopes / (shape @ shape)
    others = slopes - shape[:, None] * size[:, None]
    features, narrowing, _ = np.linalg.svd(np.hstack(list(others)) / np.sqrt(len(others)), full_matrices=False)
    thin = [size, *(feature @ others for feature in features.T[narrowing > _THIN][: points.shape[1] - 1])]
    directions = []
    for changes in thin:
        typical = np.median(np.linalg.norm(changes, axis=1))
        gram = changes.T @ changes / len(changes) + (0.03 * typical) ** 2 * np.eye(points.shape[1])
        direction = np.linalg.solve(gram, changes.mean(axis=0))
        directions.append(direction / np.median(changes @ direction))
    basis = np.linalg.qr(np.transpose(directions), mode="complete").Q
    wide = basis[:, len(thin) :]
    wide = wide @ np.linalg.svd((points - points.mean(axis=0)) @ wide, full_matrices=False).Vh.T if wide.size else wide
    return np.column_stack([wide, basis[:, len(thin) - 1 : 0 : -1], directions[0]])


def _linearised(target: Target, points: np.ndarray, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each point, the mean and sd of each observation, and the mean's slopes in some coordinates."""
    steps = np.vstack([np.zeros(points.shape[1]), _DIFFERENCE * np.eye(points.shape[1])[columns]])
    moved = (points[:, None] + steps).reshape(-1, points.shape[1])
    means, sds = (each.reshape(len(points), len(steps), -1) for each in target.expected(moved))
    return means[:, 0], sds[:, 0], (means[:, 1:] - means[:, :1]).transpose(0, 2, 1) / _DIFFERENCE
