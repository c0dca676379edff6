"""A model in whole people, run for many draws: given its reports while they hold, and freely from there."""

from collections.abc import Iterator, Mapping

import numpy as np

from bayescov.core.chance.course import Course
from bayescov.core.chance.reporting import carries_on, period_total, with_reports
from bayescov.core.context import NumericContext
from bayescov.core.observation.noise import EXACT
from bayescov.core.observation.observation import Observation
from bayescov.core.observation.register import registered
from bayescov.core.outline import Outline
from bayescov.dynamics.chance.paths import draw_onward, draw_past, particle_likelihood
from bayescov.dynamics.chance.plan import Plan
from bayescov.errors import SolverError


class Run:
    """The states of a course by name, each with axes (day, draw)."""

    def __init__(self, plan: Plan, paths: np.ndarray) -> None:
        self.paths, self._at = paths, {name: at for at, name in enumerate(plan.states)}

    def __getitem__(self, state: str) -> np.ndarray:
        return np.ascontiguousarray(self.paths[:, :, self._at[state]].T)


def _compiled(
    course: Course, context: NumericContext, observations: Mapping[str, Observation]
) -> tuple[Plan, np.ndarray]:
    if not context.has_data:
        raise SolverError("A stochastic model has no single run at stated values. Leave out `stochastic`.")
    reports = {series: context.data.reports(series) for series in observations}
    return with_reports(course, context, observations, reports).compiled(context)


def given_the_reports(course: Course, context: NumericContext, observations: Mapping[str, Observation]) -> Run:
    """``context`` covers the fitted days, with no changes."""
    plan, inputs = _compiled(course, context, observations)
    return Run(plan, draw_past(plan, inputs, context.rng("the past")))


def onward(course: Course, context: NumericContext, observations: Mapping[str, Observation], past: Run | None) -> Run:
    """From the last conditioned day of the ``past``, or else from the first day."""
    plan, inputs = _compiled(course, context, observations)
    paths = draw_onward(plan, inputs, context.rng("events"), past.paths[:, : context.conditioned] if past else None)
    if not (context.failures_as_nan or np.isfinite(paths).all()):
        raise SolverError("A rate is not finite in some draws, so events cannot be drawn. Check the flows and changes.")
    return Run(plan, paths)


def total_of_cases(outline: Outline, observations: Mapping[str, Observation]) -> str:
    """The running total whose events are the cases: that of the first series, unless it is a prevalence."""
    first = next(iter(observations.values()))
    return outline.confirmed if first.kind == "prevalence" else outline.split(first.counted(outline))[0]


def registers(run: Run, context: NumericContext, observations: Mapping[str, Observation]) -> dict[str, np.ndarray]:
    """What each exact series reports on each day."""
    found = {}
    for series, observation in observations.items():
        if observation.settings.noise == EXACT:
            total = run[period_total(series)]
            total[1:] -= carries_on(observation, context.data.reports(series), len(total))[1:, None] * total[:-1]
            found[registered(series)] = np.maximum(total.round(), 0)
    return found


def particle_likelihoods(
    course: Course,
    context: NumericContext,
    observations: Mapping[str, Observation],
    particles: int,
    blurred: bool = False,
) -> Iterator[tuple[float, int]]:
    """For one draw after another, the log of an unbiased estimate of the likelihood, and the work that it took."""
    reports = {series: context.data.reports(series) for series in observations}
    plan, inputs = with_reports(course, context, observations, reports, blurred).as_far_as_reported().compiled(context)
    rng = context.rng("particles")
    return (particle_likelihood(plan, row, particles, rng) for row in inputs)
