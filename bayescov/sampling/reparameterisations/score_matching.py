"""Fitting a thin coordinate's location to the density's gradients, which show it far more exactly than draws do.

Under a perfect map the gradient in z is -z. A change in one location moves that coordinate's z, and its slopes move
the gradients of the earlier ones. Both are linear in the change, so least squares finds it.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.special import expit

from bayescov.sampling.reparameterisations.base import with_intercept
from bayescov.sampling.reparameterisations.location_scale import (
    LocationScale,
    Solution,
    features_of,
    levenberg_marquardt,
)

_UNITS_PER_INPUT, _ITERATIONS = 3, 20
# Gradients that are so many times the usual misfit have half their weight.
_OUTLYING = 4.0


def matched(
    conditionals: Sequence[LocationScale],
    chosen: Sequence[int],
    x: np.ndarray,
    gradients: np.ndarray,
    rng: np.random.Generator,
) -> list[LocationScale]:
    """With new locations for the ``chosen`` coordinates, from points and their gradients in z, a row each."""
    better, size = list(conditionals), max(chosen) + 1
    # How each x, on the last axis, moves with each z.
    moves, misfit = np.zeros((len(x), size, size)), gradients[:, :size].copy()
    for k, each in enumerate(conditionals[:size]):
        (shift, stretch), (shift_slopes, stretch_slopes) = each(x[:, :k]), each.slopes(x[:, :k])
        slopes = shift_slopes + (x[:, k] - shift)[:, None] * stretch_slopes
        moves[:, :k, k], moves[:, k, k] = _along(moves[:, :k, :k], slopes), stretch
        misfit[:, k] += (x[:, k] - shift) / stretch
    for k in sorted(chosen, reverse=True):
        earlier, pull = x[:, :k], gradients[:, k] / moves[:, k, k]
        # The stretch includes the location's errors, so the true sd is taken from the gradient.
        sd = moves[:, k, k] / (1.48 * np.median(np.abs(gradients[:, k])))
        pulled = pull[:, None, None] * moves[:, :k, :k]
        slope_targets = _along(pulled, better[k].slopes(earlier)[0]) - misfit[:, :k]
        squares = np.mean(misfit[:, :k] ** 2, axis=1)
        weights = (1 + squares / np.median(squares) / _OUTLYING**2) ** -0.5
        targets = weights[:, None] * np.column_stack([x[:, k] / sd + pull * sd, slope_targets])
        better[k] = _fitted(better[k], earlier, weights / sd, weights[:, None, None] * pulled, targets.ravel(), rng)
        left = _along(pulled, better[k].slopes(earlier)[0]) - slope_targets
        gradients = gradients + np.pad(left - misfit[:, :k], ((0, 0), (0, gradients.shape[1] - k)))
        misfit[:, :k] = left
    return better


def _along(moves: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    return (moves @ slopes[..., None])[..., 0]


def _fitted(
    conditional: LocationScale, earlier: np.ndarray, on_value: np.ndarray, on_slopes: np.ndarray, target: np.ndarray,
    rng: np.random.Generator,
) -> LocationScale:  # fmt: skip
    """Each point has a row of the target for the location's value, and then one for its slope along each z."""
    inputs = with_intercept(earlier)
    count = inputs.shape[1]
    linear = np.concatenate([(on_value[:, None] * inputs)[:, None], np.pad(on_slopes, ((0, 0), (0, 0), (1, 0)))], 1)

    def through(hidden: np.ndarray) -> np.ndarray:
        return (linear.reshape(-1, count) @ hidden.T).reshape(len(inputs), count, -1)

    def solved(hidden: np.ndarray, decay: float) -> Solution:
        units = through(hidden) * expit(inputs @ hidden.T)[:, None]
        units[:, 0] = on_value[:, None] * features_of(hidden, earlier)[:, count:]
        return Solution.of(hidden, np.concatenate([linear, units], axis=-1).reshape(len(target), -1), target, decay)

    def slopes(now: Solution) -> np.ndarray:
        on, outer = expit(inputs @ now.hidden.T), now.shift[count:]
        bends = (through(now.hidden) * (outer * on * (1 - on))[:, None]).astype(np.float32)
        bends[:, 0] = 0
        by_hidden = bends[..., None] * inputs.astype(np.float32)[:, None, None]
        by_hidden += (outer * on).astype(np.float32)[:, None, :, None] * linear.astype(np.float32)[:, :, None]
        return by_hidden.reshape(len(target), -1)

    fresh = rng.standard_normal((max(_UNITS_PER_INPUT * count - len(conditional.hidden), 0), count)) / np.sqrt(count)
    best = levenberg_marquardt(np.vstack([conditional.hidden, fresh]), solved, slopes, _ITERATIONS)
    return replace(conditional, hidden=best.hidden, shift=best.shift, stretch=np.zeros(len(best.shift)))
