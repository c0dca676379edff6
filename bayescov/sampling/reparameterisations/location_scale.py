"""The location and scale of one coordinate given those before it, as a small neural network."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg
from scipy.special import expit

from bayescov.sampling.reparameterisations.base import with_intercept
from bayescov.sampling.tape import operations as op
from bayescov.sampling.tape.recording import Slots, Tape

_UNITS = (4, 10, 18, 30)
_POINTS_PER_WEIGHT = 4
_ITERATIONS = 50
# A stretch stays within this factor of e of its usual value, however far from the points.
_STRETCH_RANGE = 2.0


@dataclass(frozen=True)
class LocationScale:
    """``hidden`` weighs 1 and the earlier coordinates. ``shift`` and ``stretch`` weigh those and its units."""

    hidden: np.ndarray
    shift: np.ndarray
    stretch: np.ndarray
    width: float

    def __call__(self, earlier: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        features = _features(self.hidden, earlier)
        return features @ self.shift, self.width * np.exp(_STRETCH_RANGE * np.tanh(features @ self.stretch))

    @classmethod
    def standard(cls, earlier: int) -> "LocationScale":
        return cls(np.zeros((0, earlier + 1)), np.zeros(earlier + 1), np.zeros(earlier + 1), 1.0)

    def record(self, tape: Tape, earlier: Slots) -> tuple[Slots, Slots]:
        """The shift and the log of the stretch."""
        inputs = np.append(tape.one, earlier)
        features = np.append(inputs, tape.apply(op.SOFTPLUS, tape.dot(tape.constant(self.hidden), inputs)))
        shift, raw = tape.dot(tape.constant([self.shift, self.stretch]), features)
        level = np.array([tape.one, tape.apply(op.TANH, raw)])
        return shift, tape.dot(level, tape.constant([np.log(self.width), _STRETCH_RANGE]))


def _softplus(x: np.ndarray) -> np.ndarray:
    # Several times as fast as np.logaddexp.
    return np.maximum(x, 0) + np.log1p(np.exp(-np.abs(x)))


def _features(hidden: np.ndarray, earlier: np.ndarray) -> np.ndarray:
    inputs = with_intercept(earlier)
    return np.column_stack([inputs, _softplus(inputs @ hidden.T)])


def improved(
    conditional: LocationScale, earlier: np.ndarray, target: np.ndarray, rng: np.random.Generator
) -> LocationScale:
    """The network grows for as long as that helps on points that it is not fitted to."""
    inputs = earlier.shape[1] + 1
    # In blocks, since neighbouring draws of a chain are alike.
    spare = np.arange(len(target)) // 20 % 6 == 0

    def loss(conditional: LocationScale) -> float:
        shift, stretch = conditional(earlier[spare])
        return float(np.mean(np.log(stretch) + 4 * np.log1p(((target[spare] - shift) / stretch) ** 2 / 7)))

    def refitted(conditional: LocationScale, units: int) -> LocationScale:
        fresh = rng.standard_normal((units - len(conditional.hidden), inputs)) / np.sqrt(inputs)
        return _fitted(
            np.vstack([conditional.hidden, fresh]), earlier[~spare], target[~spare], 1 / conditional(earlier[~spare])[1]
        )

    best = refitted(conditional, len(conditional.hidden))
    for units in (units for units in _UNITS if units > len(conditional.hidden)):
        if inputs == 1 or units * (inputs + 1) * _POINTS_PER_WEIGHT > len(target):
            break
        larger = refitted(best, units)
        if loss(larger) > loss(best) - 0.05:
            break
        best = larger
    return best


def _fitted(hidden: np.ndarray, earlier: np.ndarray, target: np.ndarray, weights: np.ndarray) -> LocationScale:
    hidden, shift = _least_squares(hidden, earlier, target, weights / np.sqrt(np.mean(weights**2)))
    features = _features(hidden, earlier)
    errors = target - features @ shift
    width, stretch = float(errors.std()), np.zeros(len(shift))
    # Scoring steps for a normal likelihood, with a ridge penalty that keeps the stretch gentle.
    for _ in range(10):
        level = np.tanh(features @ stretch)
        slopes = _STRETCH_RANGE * (1 - level**2)[:, None] * features
        excess = np.minimum((errors / width / np.exp(_STRETCH_RANGE * level)) ** 2, 16) - 1
        penalty = 200 * np.eye(len(shift))
        stretch += 0.7 * np.linalg.solve(2 * slopes.T @ slopes + penalty, slopes.T @ excess - penalty @ stretch)
    return LocationScale(hidden, shift, stretch, width)


def _least_squares(
    hidden: np.ndarray, earlier: np.ndarray, target: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Levenberg-Marquardt on the hidden weights, with the output weights solved exactly at each step."""
    inputs = with_intercept(earlier)

    def solved(hidden: np.ndarray, decay: float) -> tuple[np.ndarray, np.ndarray, np.ndarray, float]:
        features = weights[:, None] * _features(hidden, earlier)
        shift = np.linalg.solve(
            features.T @ features + decay * np.eye(features.shape[1]), features.T @ (weights * target)
        )
        errors = weights * target - features @ shift
        return features, shift, errors, errors @ errors + decay * (shift @ shift + np.sum(hidden**2))

    features, shift, errors, cost = solved(hidden, 1e-6)
    damping = 1.0
    for _ in range(_ITERATIONS if len(hidden) else 0):
        # A standard normal prior on every weight, against the present size of the errors.
        decay = float(np.mean(errors**2))
        cost = errors @ errors + decay * (shift @ shift + np.sum(hidden**2))
        through_units = weights[:, None] * expit(inputs @ hidden.T) * shift[inputs.shape[1] :]
        slopes = np.column_stack([(through_units[:, :, None] * inputs[:, None]).reshape(len(inputs), -1), features])
        curvature, pull = slopes.T @ slopes, slopes.T @ errors - decay * np.append(hidden, shift)
        for _ in range(8):
            step = scipy.linalg.cho_solve(
                scipy.linalg.cho_factor(curvature + decay * (1 + damping) * np.eye(len(pull))), pull
            )
            moved = hidden + step[: hidden.size].reshape(hidden.shape)
            trial = solved(moved, decay)
            if trial[-1] < cost:
                break
            damping *= 4
        if trial[-1] > cost * (1 - 2e-4):
            break
        hidden, (features, shift, errors, _), damping = moved, trial, damping / 3
    return hidden, shift
