"""The warm-up for a target with walks: pilot runs find the other parameters, and the feedback is fitted there."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from bayescov.sampling.modes import jittered, prior_sd_of
from bayescov.sampling.reparameterisations.affine import Affine, laplace
from bayescov.sampling.reparameterisations.blocks import Blocks
from bayescov.sampling.reparameterisations.centring import Levels
from bayescov.sampling.reparameterisations.hierarchy import relearned
from bayescov.sampling.tape.interpreter import Program
from bayescov.sampling.tape.values import NotOnTape
from bayescov.sampling.target import Target
from bayescov.sampling.walks.feedback import Feedback, Rule
from bayescov.sampling.walks.first_path import first_path
from bayescov.sampling.walks.layout import Group, Layout
from bayescov.sampling.walks.rules import following_parameters, linear_rule
from bayescov.sampling.warm_up import Runner, Tuned, seeds_from, warm_up

# The pilots' shares of the tuning and their least lengths. The first is repeated while the chains travel.
_TRAVELLING, _SETTLED, _LAST = (0.02, 20), ((0.1, 50), (0.3, 90)), (0.25, 50)
_MOST_TRAVELLING, _ARRIVED = 5, 1.5
_DESIGNS = 64


def warm_up_walks(run: Runner, count: int, tune: int, deepest_tree: int, rng: np.random.Generator) -> Tuned:
    """As `warm_up`."""
    try:
        groups = [Group.of(hint, run.target) for hint in run.target.hints.walks]
    except NotOnTape:
        return warm_up(run, count, tune, deepest_tree, rng)
    pilots = _Pilots(run, groups, count, tune, prior_sd_of(run.target, rng), rng)
    run.bar.set_description("Tuning")
    for _ in range(_MOST_TRAVELLING):
        if pilots.sample(*_TRAVELLING, min(deepest_tree, 5)):
            pilots.refit(in_full=False)
        if pilots.travelled < _ARRIVED:
            break
    for plan in _SETTLED:
        if pilots.sample(*plan, min(deepest_tree, 6)):
            pilots.refit(in_full=True)
    pilots.sample(*_LAST, min(deepest_tree, 6))
    return Tuned(pilots.feedback, pilots.seen, pilots.left, None, ())


def _typical(target: Target, mean: np.ndarray, draws: np.ndarray) -> np.ndarray:
    """The mean of chains that are still far apart may miss the data altogether. The best draw then stands in."""
    heights = [target(each)[0] for each in draws]
    return mean if target(mean)[0] > min(heights) - len(mean) else draws[np.argmax(heights)]


def _given_the_steps(feedback: Feedback, steps: np.ndarray, inner: Any) -> Any:
    program = Program(replace(feedback, inner=inner).tape)

    def density(draw: int, z: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = program(np.append(z, steps[draw]))
        return value, gradient[: len(z)]

    return density


class _Pilots:
    """``seen`` has the last run's points, with axes (chain, draw, coordinate). They ``travelled`` so many sds."""

    def __init__(
        self, run: Runner, groups: list[Group], count: int, tune: int, prior_sd: np.ndarray, rng: np.random.Generator
    ) -> None:
        self._run, self._tune, self._rng, self.left = run, tune, rng, tune
        target, self.travelled = run.target, 0.0
        self._mean = point = first_path(target, groups, prior_sd, run.bar.refresh)
        layout = Layout(target, groups, point)
        self._levels = Levels.of(target, layout.others)
        size, at_rest = len(layout.others), np.zeros(len(layout.steps))
        plain = Affine.dense(np.zeros(size), np.eye(size))
        near = 0.3 * prior_sd * rng.standard_normal((20, len(point))) * np.isin(np.arange(len(point)), layout.others)
        self.feedback = Feedback(layout, plain, self._linear_rules(layout, point, point + near))
        program, others = Program(self.feedback.tape), point[layout.others]

        def density(others: np.ndarray) -> tuple[float, np.ndarray]:
            value, gradient = program(np.append(others, at_rest))
            return value, gradient[:size]

        if size:
            widest = np.minimum(prior_sd[layout.others], 0.3)
            self.feedback = replace(self.feedback, inner=laplace(density, others, Blocks.of(density, others), widest))
        program, origin = Program(self.feedback.tape), np.zeros(len(point))
        starts = [jittered(program, origin, lambda z: 2 * z, rng, 4.0 * len(origin) + 10) for _ in range(count)]
        self.seen = self.feedback.to_free(np.array(starts))[:, None]

    def sample(self, share: float, least: int, deepest_tree: int) -> bool:
        """Run a pilot and refine the other parameters' metric, unless that would leave the last run too little."""
        length = min(max(int(share * self._tune), least), self.left - max(self._tune // 5, 20))
        if length < least / 2:
            return False
        adapting, feedback, size = (
            max(length // 5, min(length // 2, 12)),
            self.feedback,
            len(self.feedback.layout.others),
        )
        settings = {"tune": adapting, "draws": length - adapting, "maxdepth": deepest_tree, "target_accept": 0.8}
        seeds = seeds_from(self._rng, len(self.seen))
        chains, interrupted = self._run(feedback, self.seen, seeds, store_gradient=True, **settings)
        if interrupted:
            raise KeyboardInterrupt
        z, gradients = (np.stack([chain[name] for chain in chains]) for name in ("z", "gradient"))
        self.seen, self.left = feedback.to_free(z), self.left - length
        self.travelled = np.abs(z[..., :size].mean(axis=(0, 1))).max(initial=0)
        self._mean = _typical(self._run.target, feedback.to_free(z.mean(axis=(0, 1))), self.seen[:, -1])
        if self._levels:
            densities = partial(_given_the_steps, feedback, np.vstack(list(z))[:, size:])
            inner = relearned(self._levels, feedback.inner, self.seen[..., feedback.layout.others], densities)
            self.feedback = replace(feedback, inner=inner)
        elif size:
            self.feedback = replace(feedback, inner=feedback.inner.refined(z[..., :size], gradients[..., :size]))
        return True

    def refit(self, in_full: bool) -> None:
        """About the last run's mean. In full, the rules follow the parameters over its draws."""
        layout, inner, drawn = self.feedback.layout, self.feedback.inner, np.vstack(list(self.seen))
        self.feedback = Feedback(layout, inner, self._linear_rules(layout, self._mean, drawn))
        if in_full and len(layout.others):
            count = max(_DESIGNS, 3 * max(len(group.parameters) for group in layout.groups))
            chosen = self._rng.choice(len(drawn), count, replace=count > len(drawn))
            # The noise parts draws that repeat.
            designs = inner.from_free(drawn[chosen][:, layout.others])
            designs += 0.1 * self._rng.standard_normal(designs.shape)
            self.feedback = following_parameters(self.feedback, designs, self._rng, self._run.bar.refresh)

    def _linear_rules(self, layout: Layout, point: np.ndarray, drawn: np.ndarray) -> list[Rule]:
        return [linear_rule(layout, at, point, drawn, self._rng) for at in range(len(layout.groups))]
