"""A first path that follows the data, by least squares on log counts."""

from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np

from bayescov.sampling.target import Target
from bayescov.sampling.walks.layout import Group

Function: TypeAlias = Callable[[np.ndarray], np.ndarray]

# A whole path from the prior would miss every count. So the fit takes in so many more days at a time, and moves
# the steps of so many days before them.
_ADVANCE, _MEMORY = 14, 28
_ITERATIONS, _SHORTER = 6, np.append(0, 0.5 ** np.arange(8))
# The variance of a log count about the guide, besides Poisson's.
_NOISE = 0.05
# Wider than the prior, so that a walk's first sd being too small does not push the other parameters about.
_STEP_SD = 3.0


def first_path(target: Target, groups: Sequence[Group], prior_sd: np.ndarray, tick: Callable[[], None]) -> np.ndarray:
    """A point of the target."""
    point = target.start.copy()
    # A joint mode would inflate a walk's sd. A parameter of several groups is left to the pilot runs too.
    uses = np.bincount(np.hstack([group.parameters for group in groups]), minlength=len(point))
    for group in groups:
        for name in group.hint.scales:
            uses[target.variables.positions[name]] = 0
    for group in groups:
        days = group.hint.days
        for horizon in range(days.min() + _ADVANCE, days.max() + _ADVANCE + 1, _ADVANCE):
            # A delay reaches as far back from any report as from the first.
            since = horizon - _ADVANCE - _MEMORY - days.min()
            own = group.parameters[(uses[group.parameters] == 1) & (since <= 0)]
            moved = np.append(own, group.steps[(group.days >= since) & (group.days < horizon)])
            if len(moved):
                point = _improved(_misfit(group, horizon, own, target.start, prior_sd), point, moved)
            tick()
    return point


def _misfit(group: Group, horizon: int, own: np.ndarray, start: np.ndarray, prior_sd: np.ndarray) -> Function:
    seen = group.hint.days <= horizon
    guide, baseline = group.hint.guide[seen], group.hint.curve.baseline[seen]

    def residuals(points: np.ndarray) -> np.ndarray:
        means, _, steps = group.values(points)
        errors = np.log((np.maximum(means[:, seen] - baseline, 0) + 1e-9) / guide) / np.sqrt(_NOISE + 1 / guide)
        return np.hstack([errors, steps[:, group.days < horizon] / _STEP_SD, ((points - start) / prior_sd)[:, own]])

    return residuals


def _improved(residuals: Function, point: np.ndarray, moved: np.ndarray) -> np.ndarray:
    for _ in range(_ITERATIONS):
        now, slopes = linearised(residuals, point, moved)
        points = np.tile(point, (len(_SHORTER), 1))
        change = np.linalg.solve(slopes.T @ slopes + 1e-6 * np.eye(len(moved)), slopes.T @ now)
        points[:, moved] -= _SHORTER[:, None] * change
        loss = (residuals(points) ** 2).sum(axis=1)
        loss = np.nan_to_num(loss, nan=np.inf)
        point = points[loss.argmin()]
        if not loss.min() < loss[0] - 2:
            break
    return point


def linearised(
    function: Function, point: np.ndarray, moved: np.ndarray, nudge: float = 1e-5
) -> tuple[np.ndarray, np.ndarray]:
    """The values at a point, and a column of slopes for each moved coordinate. Where there are none, 0."""
    points = np.tile(point, (len(moved) + 1, 1))
    points[1 + np.arange(len(moved)), moved] += nudge
    values = function(points)
    values[1:] -= values[0]
    values[~np.isfinite(values)] = 0
    return values[0], values[1:].T / nudge
