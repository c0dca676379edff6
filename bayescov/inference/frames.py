"""Coordinates in which the posterior is close to a standard normal, so that NUTS needs few steps."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import scipy.optimize

from bayescov.errors import InputError
from bayescov.inference import ridge
from bayescov.inference.bend import Bend
from bayescov.inference.density import Density
from bayescov.inference.tape.recording import Slots, Tape

# A mode this far below the best in log density holds no mass worth a chain.
_NEGLIGIBLE = 10.0
# On the unconstrained scale, a wider Laplace approximation reflects a flat spot and not the posterior.
_WIDEST_SD = 2.0
_SCOUTS = 50
# Draws from a good Laplace approximation lie half a unit below the mode for each dimension. On a
# curved ridge, over a quarter of them lie this many units down.
_CURVED = 3.0
# A bend is learned for up to this many parameters, from at least this many points for each.
_MOST_BENT, _FEWEST_POINTS = 16, 20


@dataclass(frozen=True)
class Frame:
    """The density's coordinates are ``centre + scale @ z``, bent if there is a bend."""

    centre: np.ndarray
    scale: np.ndarray
    bend: Bend | None = None

    def to_free(self, z: np.ndarray) -> np.ndarray:
        straight = self.centre + z @ self.scale.T
        return self.bend.to_free(straight) if self.bend else straight

    def from_free(self, free: np.ndarray) -> np.ndarray:
        straight = self.bend.from_free(free) if self.bend else free
        return np.linalg.solve(self.scale, (straight - self.centre).T).T

    def record(self, tape: Tape, z: Slots) -> tuple[Slots, Slots]:
        straight = tape.affine(self.centre, self.scale, z)
        return self.bend.record(tape, straight) if self.bend else (straight, tape.zero)


def first_frame(
    density: Density,
    chains: int,
    rng: np.random.Generator,
    ridge_points: int = 0,
    tick: Callable[[], None] = lambda: None,
) -> tuple[Frame, np.ndarray]:
    """A Laplace approximation or, where that shows a curved ridge, a bend; and a start for each chain.

    Each chain climbs from its own guess and starts near where it ends, so that rival modes show in R-hat.
    """
    size = len(density.start)
    with np.errstate(all="ignore"):
        # From near the start every climb may end on one minor mode, so one guess comes from far afield.
        scout = max(density.draws_from_prior(_SCOUTS, rng), key=lambda point: density(point)[0])
    guesses = [density.start, scout, *(_jittered(density, density.start, np.eye(size), rng) for _ in range(chains))]
    climbs = sorted((_climb(density, guess) for guess in guesses), key=lambda climb: -climb[0])
    height, mode = climbs[0]
    frame = Frame(mode, _laplace_scale(density, mode))
    modes = np.array([point if value > height - _NEGLIGIBLE else mode for value, point in climbs[:chains]])

    if 1 < size <= _MOST_BENT and ridge_points >= _FEWEST_POINTS * size:
        drops = [height - density(point)[0] for point in frame.to_free(rng.standard_normal((60, size)))]
        if np.mean(np.greater(drops, _CURVED * size)) > 0.25:
            found = ridge.explore(density, modes, frame.scale, ridge_points, rng, tick)
            if found is not None:
                starts = found.points[rng.choice(len(found.points), chains)]
                return Frame(np.zeros(size), np.eye(size), Bend.along(found, rng)), starts
    return frame, np.array([_jittered(density, point, 2 * frame.scale, rng, 2.0 * size + 10) for point in modes])


def _jittered(
    density: Density,
    point: np.ndarray,
    scale: np.ndarray,
    rng: np.random.Generator,
    largest_drop: float = np.inf,
) -> np.ndarray:
    floor = density(point)[0] - largest_drop
    for attempt in range(100):
        moved = point + 0.9**attempt * scale @ rng.uniform(-1, 1, len(point))
        if density(moved)[0] > floor:
            return moved
    raise InputError(
        "The log density is not finite near the starting values. Check the fixed values and the priors, "
        "and that the equations are defined there."
    )


def _climb(density: Density, point: np.ndarray) -> tuple[float, np.ndarray]:
    def descent(free: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = density(free)
        # The logarithm tames the cliffs far from the mode, on which a line search gives up.
        gap = min(top - value, 1e300)
        return np.arcsinh(gap / 100) * 100, -gradient / np.hypot(1, gap / 100)

    with np.errstate(all="ignore"):
        for _ in range(4):
            top = max(density(point)[0], -1e3 * len(point))
            result = scipy.optimize.minimize(
                descent,
                point,
                jac=True,
                method="L-BFGS-B",
                options={"maxfun": 500, "maxcor": 30, "ftol": 1e-7},
            )
            point, gain = result.x, density(result.x)[0] - density(point)[0]
            if not gain > 0.1:
                break
    return density(point)[0], point


def _laplace_scale(density: Density, mode: np.ndarray) -> np.ndarray:
    """Differences of the gradient, taken a second time along the axes that the first finds."""
    scale = 1e-2 * np.eye(len(mode))
    for _ in range(2):
        differences = [density(mode - 0.05 * axis)[1] - density(mode + 0.05 * axis)[1] for axis in scale.T]
        precision = np.linalg.solve(scale.T, np.array(differences) / 0.1)
        values, axes = np.linalg.eigh((precision + precision.T) / 2)
        scale = axes / np.sqrt(np.maximum(np.abs(values), _WIDEST_SD**-2))
    return scale


def refined(frame: Frame, z: np.ndarray, gradients: np.ndarray, rng: np.random.Generator) -> Frame:
    """A better frame from draws and their gradients, each with axes (chain, draw, coordinate).

    The geometric mean of the draws' covariance and the inverse of the gradients' is exact for a
    normal posterior with very few draws. It is nutpie's rule for a diagonal metric, made dense.
    """
    if frame.bend:
        return replace(frame, bend=frame.bend.relearned(frame.to_free(z).reshape(-1, z.shape[-1]), rng))

    def spread(values: np.ndarray) -> np.ndarray:
        within = (values - values.mean(axis=1, keepdims=True)).reshape(-1, values.shape[-1])
        return (within.T @ within + 1e-2 * np.eye(values.shape[-1])) / len(within)

    root = _power(spread(gradients), 0.5)
    middle = _power(root @ spread(z) @ root, 0.25)
    centre = frame.centre + frame.scale @ z.mean(axis=(0, 1))
    return Frame(centre, frame.scale @ _nearest_symmetric(np.linalg.solve(root, middle)))


def _nearest_symmetric(factor: np.ndarray) -> np.ndarray:
    return _power(factor @ factor.T, 0.5)


def _power(symmetric: np.ndarray, exponent: float) -> np.ndarray:
    values, axes = np.linalg.eigh(symmetric)
    return (axes * np.maximum(values, 1e-12 * values.max()) ** exponent) @ axes.T
