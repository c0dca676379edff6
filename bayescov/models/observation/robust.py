"""Counts that are mostly negative binomial, and now and then a dump, a missed day or a correction."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pytensor.tensor as pt
import scipy.special

from bayescov.dynamics import arrays
from bayescov.dynamics.arrays import Array
from bayescov.errors import InputError
from bayescov.models.data import Data, Reports
from bayescov.models.laws import Law
from bayescov.models.observation.observe import Observe, prefixed
from bayescov.models.parameters import SHARE, Parameter
from bayescov.models.priors import Prior
from bayescov.models.run import Run


def log_mass(count: Array, mu: Array, alpha: Array, irregular: Array) -> Array:
    """An irregular count is Student-t with 2 degrees of freedom, centre ``mu`` and scale ``mu + 1``.

    At a scale of 1 or more, that density sums over the whole numbers to within 0.001 of 1.
    """
    gammaln = pt.gammaln if arrays.is_symbolic(mu) else scipy.special.gammaln
    rise, log_total = arrays.maximum(count, 0.0), arrays.log(alpha + mu)
    ways = gammaln(rise + alpha) - gammaln(alpha) - gammaln(rise + 1)
    regular = arrays.exp(ways + alpha * (arrays.log(alpha) - log_total) + rise * (arrays.log(mu) - log_total))
    spread = 2 + ((count - mu) / (mu + 1)) ** 2
    # The heavy tail never underflows, so the two can be added without logarithms.
    return arrays.log((1 - irregular) * (count >= 0) * regular + irregular / ((mu + 1) * spread * arrays.sqrt(spread)))


def _random(mu: Any, alpha: Any, irregular: Any, rng: np.random.Generator, size: Any = None) -> np.ndarray:
    shape = size or np.broadcast_shapes(np.shape(mu), np.shape(alpha))
    regular = Law("NegativeBinomial", {"mu": mu, "alpha": alpha}).draw(rng, shape).reshape(shape)
    return np.where(rng.random(shape) < irregular, np.round(mu + (mu + 1) * rng.standard_t(2, shape)), regular)


@dataclass(frozen=True)
class _RobustLaw(Law):
    """``arguments`` are those of `log_mass`, in its order."""

    def log_density(self, values: np.ndarray) -> np.ndarray:
        return log_mass(values[:, None], **self.arguments)

    def draw(self, rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
        return _random(**self.arguments, rng=rng, size=shape)

    def add_to_model(self, name: str, observed: Array, dims: str) -> None:
        import pymc as pm

        pm.CustomDist(
            name, *self.arguments.values(), logp=log_mass, random=_random, dtype="int64", observed=observed, dims=dims
        )


@dataclass(frozen=True)
class RobustCounts(Observe):
    """Takes the series as reported, falls included."""

    @property
    def _summary(self) -> str:
        return f"{super()._summary}; a share `irregular` of the reports is heavy-tailed"

    def _equation(self, series: str) -> str:
        regular = super()._equation(series).replace(r" \sim ", r" \sim (1 - \mathrm{irregular})\, ")
        return rf"{regular} + \mathrm{{irregular}}\ \mathrm{{StudentT}}(2,\ \mu_t,\ \mu_t + 1)"

    def _declare(self, series: str) -> list[Parameter]:
        # Heavy tails let a day on which nothing is ever reported have a factor near zero.
        weekdays = {prefixed(series, "weekday_log"): Prior("StudentT", 3, 0, 0.1)}
        description = "noise: share of reports that are dumps, missed days or corrections"
        return [
            *(replace(each, setting=weekdays.get(each.name, each.setting)) for each in super()._declare(series)),
            Parameter(prefixed(series, "irregular"), description, Prior("Beta", 2, 60), SHARE),
        ]

    def _check(self, series: str, data: Data) -> None:
        cases, reports = data.series[series], data.reports(series)
        if cases.kind == "prevalence":
            super()._check(series, data)
        if (wrong := reports.counts != np.round(reports.counts)).any():
            date = data.dates[reports.through[wrong][0]].date()
            raise InputError(
                f"The count on {date} is {reports.counts[wrong][0]:g}, which is no whole number. "
                'Give raw counts, or choose likelihood="student-t".'
            )

    def _law(self, run: Run, paths: Mapping[str, Array], series: str, reports: Reports) -> Law:
        regular = super()._law(run, paths, series, reports)
        irregular = run.constant(prefixed(series, "irregular"))
        return _RobustLaw(regular.family, {**regular.arguments, "irregular": irregular})
