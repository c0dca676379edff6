"""Fitting a feedback rule: its gains from one linearisation, and then how its means and sds follow the parameters."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.optimize

from bayescov.sampling.tape.interpreter import Program
from bayescov.sampling.walks.feedback import Feedback, Rule, Terms
from bayescov.sampling.walks.first_path import linearised
from bayescov.sampling.walks.layout import Group, Layout

_DRAWS, _MOST_CHOSEN, _MOST_SUMMARIES = 200, 8, 4
# A state must explain this much variance of the standardised steps, on average.
_USEFUL, _NEARLY = 0.015, 0.1
_SHIFT_WEIGHTS = (0.2, 0.05)
# Large gains on states that nearly repeat each other would amplify what is not linear, or is rounding error. The
# first is for steps a day apart, and grows with the square of the days.
_RIDGE, _STILL = 2e-3, 1e-5
# A summary of the parameters must move the log sds by the first. A unit of steering counts as the second.
_FELT, _SHIFT = 0.02, 0.05
# A report so many sds from its mean has half its weight.
_OUTLYING = 5.0
# Steps that are so far apart hardly touch, so one gradient gives the curvature in all of them.
_APART = 13
# Gains follow the parameters in walks of up to so many steps, since that costs the cube of their number.
_MOST_SCHEDULED, _DRAWS_AT_A_DESIGN = 400, 40


class _Linearised(NamedTuple):
    """``steps`` and ``states`` have a row for how the mode follows each parameter, and then for draws about it.

    ``targets`` are the standardised means of those draws' steps, with axes (step, draw).
    """

    step_sd: np.ndarray
    centre: np.ndarray
    steps: np.ndarray
    states: np.ndarray
    targets: np.ndarray


def _gauss_newton(
    layout: Layout, at: int, point: np.ndarray, drawn: np.ndarray, rng: np.random.Generator, draws: int
) -> _Linearised:
    group, count = layout.groups[at], len(layout.groups[at].parameters)
    moved = np.append(group.parameters, group.steps)
    slopes, size = _weighted_slopes(group, point, moved, drawn), len(group.steps)
    # With the order reversed, a row of the factor standardises a step given those before it.
    rows = np.vstack([slopes[:, count:], 1e-6 * np.eye(size)])
    factor = scipy.linalg.qr(rows[:, ::-1], mode="r")[0][:size][::-1, ::-1]
    step_sd, shocks = 1 / np.abs(np.diag(factor)), rng.standard_normal((draws, size))
    factor = factor * np.sign(np.diag(factor))[:, None]

    pulls = scipy.linalg.solve_triangular(factor, -slopes[:, count:].T @ slopes[:, :count], lower=True, trans="T")
    steps = scipy.linalg.solve_triangular(factor, np.hstack([pulls, shocks.T]), lower=True).T
    # Without feedback a whole draw would leave the data, so the states are extrapolated from a small share of it.
    share, points = 1e-4, np.tile(point, (len(steps) + 1, 1))
    points[1:, moved] += share * np.hstack([np.eye(len(steps), count), steps])
    states = np.nan_to_num(layout.read(at, points))
    return _Linearised(
        step_sd, states[0], steps, (states[1:] - states[0]) / share, (steps[count:] / step_sd - shocks).T
    )


def linear_rule(layout: Layout, at: int, point: np.ndarray, drawn: np.ndarray, rng: np.random.Generator) -> Rule:
    """Of the Gauss-Newton approximation about a point. ``drawn`` are points of the posterior about it."""
    group, count = layout.groups[at], len(layout.groups[at].parameters)
    step_sd, centre, steps, states, targets = _gauss_newton(layout, at, point, drawn, rng, _DRAWS)
    away = (drawn - point)[:, group.parameters]
    by_step, spread = states.transpose(1, 0, 2), np.linalg.qr(away, mode="r") / np.sqrt(len(away))
    shifts = np.linalg.norm(spread @ by_step[:, :count], axis=1) * layout.states[at].sizes
    ridge = _RIDGE * np.diff(np.unique(group.days)).max(initial=1) ** 2
    chosen, gains = _steadiest(by_step[:, count:], targets, shifts, ridge)

    levels = np.vstack([point[group.steps], steps[:count]]) / step_sd
    levels[1:] -= np.sum(gains * states[:count][..., chosen], axis=-1)
    rest = np.sum(gains * centre[:, chosen], axis=-1)
    terms = Terms(point[group.parameters], np.zeros((count, 0)))
    return Rule(
        terms, chosen, gains, rest, np.zeros((len(rest), 1)), np.log(step_sd)[:, None], levels[:1].T, levels[1:].T
    )


def _weighted_slopes(group: Group, point: np.ndarray, moved: np.ndarray, drawn: np.ndarray) -> np.ndarray:
    """Of the means and of the standard steps, each over its sd."""
    slopes = linearised(lambda points: np.hstack(group.values(points)[::2]), point, moved)[1]
    mean, sd, _ = (each[0] for each in group.values(point[None]))
    sd = sd * np.hypot(1, ((group.hint.curve.observed - mean) / sd / _OUTLYING) ** 2)
    # A Student-t step is normal given its own scale, which a large step shows to be large.
    variance = (1 + np.mean(group.values(drawn)[2] ** 2, axis=0) / group.nu) / (1 + 1 / group.nu)
    return np.nan_to_num(slopes / np.append(sd + 1e-9, np.sqrt(variance))[:, None])


def _steadiest(
    states: np.ndarray, targets: np.ndarray, shifts: np.ndarray, ridge: float
) -> tuple[np.ndarray, np.ndarray]:
    """`_regressed`, leaning on sizes that the parameters do not shift, as far as those serve nearly as well.

    The data fix an SIR's incidence whatever its recovery rate. Its prevalence and its rate of infection move with
    that, and not in a straight line.
    """

    def loss(chosen: np.ndarray, gains: np.ndarray) -> float:
        return np.mean((targets - (states[..., chosen] @ gains[..., None])[..., 0]) ** 2)

    plain = _regressed(states, targets, 0 * shifts, ridge)
    for weight in _SHIFT_WEIGHTS if shifts.any() else ():
        if loss(*(steady := _regressed(states, targets, weight * shifts, ridge))) < loss(*plain) + _NEARLY:
            return steady
    return plain


def _regressed(
    states: np.ndarray, targets: np.ndarray, shifts: np.ndarray, ridge: float
) -> tuple[np.ndarray, np.ndarray]:
    """The useful states and each step's weights on them, by backward elimination. Axes are (step, draw, state)."""
    kept, gram = np.arange(states.shape[-1]), states.transpose(0, 2, 1) @ states / _DRAWS
    gram[:, kept, kept] += ridge * gram[:, kept, kept] + _STILL**2 + shifts**2
    inverse = np.linalg.inv(gram)
    weights = (inverse @ (states.transpose(0, 2, 1) @ targets[..., None] / _DRAWS))[..., 0]
    while len(kept):
        loss = (weights[:, kept] ** 2 / inverse[:, kept, kept]).mean(axis=0)
        if loss.min() > _USEFUL and len(kept) <= _MOST_CHOSEN:
            break
        worst, kept = kept[loss.argmin()], np.delete(kept, loss.argmin())
        share = inverse[:, worst] / inverse[:, worst, worst, None]
        weights, inverse = (
            weights - share * weights[:, worst, None],
            inverse - share[..., None] * inverse[:, None, worst],
        )
    return kept, weights[:, kept]


def following_parameters(
    feedback: Feedback, designs: np.ndarray, rng: np.random.Generator, tick: Callable[[], None]
) -> Feedback:
    """Means and sds that are quadratic in the parameters, from the steps' mode and curvature at each design.

    ``designs`` has rows of the inner coordinates.
    """
    layout, program = feedback.layout, Program(feedback.tape)
    found = []
    for others in designs:
        if (laplace := _mode_and_curvature(program, others)) is not None:
            found.append(laplace)
        tick()
    if len(found) < 0.75 * len(designs):
        return feedback
    modes, curvatures = map(np.array, zip(*found, strict=True))
    points = feedback.to_free(modes)
    log_sds, rules = feedback.log_sd(points) - np.log(curvatures) / 2, []
    for at, (group, span, rule) in enumerate(zip(layout.groups, layout.spans, feedback.rules, strict=True)):
        parameters, steering = points[:, group.parameters], rule.steering(layout.read(at, points))
        sds, gains = log_sds[:, span], np.zeros_like(steering)
        if len(group.steps) <= _MOST_SCHEDULED:
            sds, gains = map(np.array, zip(*(_at_design(layout, at, rule, each, rng) for each in points), strict=True))
        terms = _terms(parameters, sds, steering, gains)
        few, every, away = terms(parameters)
        log_sd, log_gain = _smoothed(few, sds), _smoothed(few, gains)
        gain = np.exp(few @ log_gain.T)
        means = points[:, group.steps] * np.exp(-few @ log_sd.T) - gain * steering
        by_step = [
            _smoothed(np.hstack([every, own[:, None] * away]), mean) for own, mean in zip(gain.T, means.T, strict=True)
        ]
        intercept, leans = np.split(np.array(by_step), [every.shape[1]], axis=1)
        rules.append(replace(rule, terms=terms, log_gain=log_gain, log_sd=log_sd, intercept=intercept, leans=leans))
    return replace(feedback, rules=rules)


def _at_design(
    layout: Layout, at: int, rule: Rule, point: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """The steps' log sds, and the logs of what their gains should be multiplied by. Less noise needs more of both."""
    found = _gauss_newton(layout, at, point, point[None], rng, _DRAWS_AT_A_DESIGN)
    steering = np.sum(found.states[-_DRAWS_AT_A_DESIGN:][..., rule.chosen] * rule.gains, axis=-1).T
    factor = (np.mean(steering * found.targets, axis=1) + _NEARLY) / (np.mean(steering**2, axis=1) + _NEARLY)
    return np.log(found.step_sd), np.log(np.clip(np.nan_to_num(factor, nan=1), 0.1, 10))


def _mode_and_curvature(program: Program, others: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    def descent(z: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = program(np.append(others, z))
        return min(-value, 1e30), -gradient[len(others) :]

    size, options = program.dimension - len(others), {"maxfun": 40, "gtol": 0.02}
    best = scipy.optimize.minimize(descent, np.zeros(size), jac=True, method="L-BFGS-B", options=options)
    if not (best.fun < 1e30 and np.abs(best.jac).max() < 1):
        return None
    colours = np.arange(size) % _APART
    nudged = np.array([descent(best.x + 0.1 * (colours == each))[1] for each in range(min(size, _APART))])
    return np.append(others, best.x), np.clip((nudged[colours, np.arange(size)] - best.jac) / 0.1, 0.1, 10)


def _smoothed(terms: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """Least squares, with a row of weights for each target. The first term is 1."""
    gram, rest = terms.T @ terms, np.arange(1, terms.shape[1])
    gram[rest, rest] += 1e-5 * gram[rest, rest] + 1e-12
    return np.linalg.solve(gram, terms.T @ targets).T


def _terms(parameters: np.ndarray, log_sds: np.ndarray, steering: np.ndarray, log_gains: np.ndarray) -> Terms:
    """The directions along which the parameters most change the sds and move the states."""
    centre, designs = parameters.mean(axis=0), len(parameters)
    if not len(centre):
        return Terms(centre, np.zeros((0, 0)))
    sd = np.maximum(parameters.std(axis=0), 1e-12)
    white, sizes, axes = np.linalg.svd((parameters - centre) / sd, full_matrices=False)
    real = sizes > 1e-4 * sizes[0]
    effects = white[:, real].T @ np.hstack([log_sds, _SHIFT * steering, log_gains])
    mixtures, strengths, _ = np.linalg.svd(effects, full_matrices=False)
    felt = min(_MOST_SUMMARIES, np.sum(strengths > _FELT * np.sqrt(log_sds.size)))
    return Terms(centre, (axes[real].T / sizes[real] / sd[:, None]) @ mixtures[:, :felt] * np.sqrt(designs))
