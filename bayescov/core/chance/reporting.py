"""A model's observations as further states of its process: what is counted, delayed, thinned and added up."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import sympy

from bayescov.core.chance.course import Course
from bayescov.core.context import Context
from bayescov.core.data import Reports
from bayescov.core.observation.noise import EXACT
from bayescov.core.observation.observation import Channel, Observation
from bayescov.dynamics import arrays
from bayescov.dynamics.arrays import Array
from bayescov.dynamics.chance.process import ONE, ZERO, Family, Report, Sum
from bayescov.errors import InputError
from bayescov.ode.system import symbol

_FAMILIES = {
    EXACT: Family.EXACT,
    "poisson": Family.COUNTS,
    "negative-binomial": Family.COUNTS,
    "robust": Family.COUNTS,
    "gaussian": Family.GAUSSIAN,
}
_FEWEST_TO_BLUR = 8


def check_observation(observation: Observation) -> None:
    """Refuse what the filters cannot score."""
    settings = observation.settings
    if settings.noise not in _FAMILIES or observation.needs_latent_states:
        cause = f"takes {', '.join(_FAMILIES)} noise, and not {settings.noise}. Choose one of those"
        cause = "has latent states of its own. Choose another likelihood" if observation.needs_latent_states else cause
    elif settings.kind == "cumulative":
        cause = "scores new cases or a prevalence, and not cumulative counts. Leave out `kind`"
    elif settings.autocorrelated:
        cause = "carries each surprise on to the next reports by itself. Leave out `autocorrelated`"
    else:
        return
    raise InputError(f"stochastic=True {cause}, or leave out `stochastic`.")


def blur_of(observation: Observation, reports: Reports) -> np.ndarray:
    """The variance of a little noise on each large exact count, which lets particles come near enough to it."""
    is_blurred = observation.settings.noise == EXACT and observation.kind == "incidence"
    return np.where(is_blurred & (reports.counts >= _FEWEST_TO_BLUR), reports.counts / 4, 0.0)


def period_total(series: str) -> str:
    """The state that a series reports. No user's name has a space."""
    return f"{series} in its period"


def carries_on(observation: Observation, reports: Reports, days: int) -> np.ndarray:
    """1 on the days that add to the day before's `period_total`. Past the reports all but the first do."""
    carried = np.full(days + 1, float(observation.kind == "incidence"))
    carried[np.minimum(np.append(reports.after, reports.through[-1:]) + 1, days)] = 0.0
    return carried[:days]


def with_reports(
    course: Course,
    context: Context,
    observations: Mapping[str, Observation],
    reports: Mapping[str, Reports],
    blurred: bool = False,
) -> Course:
    for series, observation in observations.items():
        course = _Series(course, context, observation, reports[series]).added(blurred)
    return course


class _Series:
    def __init__(self, course: Course, context: Context, observation: Observation, reports: Reports) -> None:
        self.course, self.context, self.observation, self.reports = course, context, observation, reports
        self.process, self.values = course.process, dict(course.values)
        self.sums, self.memories = list(self.process.sums), list(self.process.memories)
        self.is_exact = observation.settings.noise == EXACT
        self.days = len(context.dates)
        self.counters: list[str] = []

    def added(self, blurred: bool) -> Course:
        observation, reports, total = self.observation, self.reports, period_total(self.observation.series)
        weights = {total: self._known("carried", carries_on(observation, reports, self.days))}
        so_far = self._share_so_far()
        for number, channel in enumerate(observation.channels(self.context)):
            name = f"{observation.series} {number}"
            reported = self._thinned(name, channel) if self.is_exact else self._expected(name, channel)
            weights |= {state: so_far * weight for state, weight in reported.items()}
        self.sums += [Sum(total, weights), *(Sum(counter, {}) for counter in self.counters)]

        due, count = self._by_report("due", np.isfinite(reports.counts)), self._by_report("count", reports.counts)
        report = Report(total, due, count, _FAMILIES[observation.settings.noise], *self._noise(blurred))
        process = replace(self.process, sums=self.sums, memories=self.memories, reports=[*self.process.reports, report])
        return replace(self.course, process=process, values=self.values)

    def _parameter(self, role: str, value: Array) -> sympy.Expr:
        self.values[name := f"{self.observation.series} {role}"] = value
        return symbol(name)

    def _known(self, role: str, by_day: np.ndarray) -> sympy.Expr:
        return self._parameter(role, self.context.known(f"{self.observation.series}_{role}", by_day))

    def _by_report(self, role: str, values: np.ndarray) -> sympy.Expr:
        by_day = np.zeros(self.days + 1)
        by_day[np.minimum(self.reports.through, self.days)] = np.nan_to_num(values)
        return self._known(role, by_day[:-1])

    def _share_so_far(self) -> sympy.Expr:
        observation, through = self.observation, self.reports.through
        if not observation.completeness:
            return ONE
        report = np.minimum(np.searchsorted(through, np.arange(self.days)), len(through) - 1)
        shares = observation.share_so_far(self.context, self.reports)
        return self._parameter("so far", shares[self.context.index(f"{observation.series}_report", report)])

    def _noise(self, blurred: bool) -> tuple[sympy.Expr, sympy.Expr]:
        observation, reports = self.observation, self.reports

        def own(name: str) -> sympy.Expr:
            return self._parameter(name, observation.constant(self.context, name))

        if self.is_exact:
            return self._by_report("blur", blur_of(observation, reports)) if blurred else ZERO, ZERO
        if observation.settings.noise in ("poisson", "gaussian"):
            return own("sigma") ** 2 if observation.settings.noise == "gaussian" else ZERO, ZERO
        has_gaps = observation.kind == "incidence" and (reports.periods != 1).any()
        noise = own("phi_inv") * (self._by_report("per_period", 1 / reports.periods) if has_gaps else ONE)
        return noise, own("irregular") if observation.noise.irregular else ZERO

    def _today(self, name: str, channel: Channel) -> dict[str, sympy.Expr]:
        """The states that add up to the day's events, or to the prevalence."""
        behind = self.course.sum_behind(channel.counted)
        if self.observation.kind == "prevalence":
            return {state: sympy.Integer(weight) for state, weight in behind.items()}
        self.counters.append(counter := f"{name} today")
        self.process = self.process.counting(counter, behind, self.is_exact and channel.is_plain)
        if any(jump.changes.get(counter, 0) < 0 for jump in self.process.jumps.values()):
            raise InputError(f"People leave {channel.counted}, so it is no running total. Give kind='prevalence'.")
        return {counter: ONE}

    def _remembered(self, name: str, today: Mapping[str, sympy.Expr], days: int) -> list[str]:
        self.memories.append(memory := [f"{name} of {lag} days before" for lag in range(days)])
        self.sums.append(Sum(memory[0], today))
        return memory

    def _expected(self, name: str, channel: Channel) -> dict[str, sympy.Expr]:
        """The weights of the states in the day's expected reports."""
        weights, context = self._today(name, channel), self.context
        if channel.mass is not None:
            memory = self._remembered(name, weights, channel.lags)
            weights = {state: self._parameter(f"{name} mass {k}", channel.mass[k]) for k, state in enumerate(memory)}
        if channel.held_from is not None:
            since, first = np.arange(self.days) - channel.held_from, f"{name} at first"
            self.sums.append(Sum(first, {first: ONE, memory[0]: self._known("is_first", since == 0)}))
            begun = context.known(f"{self.observation.series}_has_begun", since >= 0)
            weights[first] = self._parameter(f"{name} earlier", 1 - arrays.delayed(begun, channel.mass))
        factor = ONE if channel.factor is None else self._parameter(f"{name} factor", channel.factor)
        return {state: factor * weight for state, weight in weights.items()}

    def _thinned(self, name: str, channel: Channel) -> dict[str, sympy.Expr]:
        """As `_expected`, where each person waits and is reported by a chance of their own."""
        weights = self._today(name, channel)
        if channel.held_from is not None:
            raise InputError(
                f"{self.observation.series!r} has a delay that reaches back before the model's first day, so it cannot "
                "be exact. Choose another noise, or give the delay a compartment of its own."
            )
        if channel.is_plain:
            return weights
        reported, leaving = f"{name} reported", f"{name} leaving"
        if channel.mass is None:
            self.sums.append(Sum(reported, weights))
        else:
            later = arrays.cumsum(channel.mass[::-1])[::-1]
            chances = channel.mass / arrays.maximum(later, 1e-300)
            for lag, waiting in enumerate(self._remembered(name, weights, channel.lags)):
                self.sums += [
                    Sum.share(leaving, waiting, self._parameter(f"{name} chance {lag}", chances[lag])),
                    Sum(waiting, {waiting: ONE, leaving: -ONE}),
                    Sum(reported, {reported: ONE if lag else ZERO, leaving: ONE}),
                ]
        if channel.factor is not None:
            self.sums.append(Sum.share(reported, reported, self._parameter(f"{name} factor", channel.factor)))
        return {reported: ONE}
