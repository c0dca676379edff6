"""Series that are no counts of cases: positive tests out of a number tested, and measurements such as wastewater's."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from bayescov.core.context import Context
from bayescov.core.data import Data, Reports
from bayescov.core.distributions import Distribution
from bayescov.core.observation.observation import Observation
from bayescov.core.parameters import SHARE, FromData, Parameter
from bayescov.core.priors import Prior
from bayescov.dynamics import arrays
from bayescov.dynamics.arrays import Array
from bayescov.errors import InputError

# Keeps the density finite where the model's numbers have underflowed, or everyone is infected.
_TINY = 1e-12
# Beyond this a beta-binomial is a binomial, and its log density is rounding error, in which a chain would stick.
_MOST_CONCENTRATED = 1e11


@dataclass(frozen=True)
class _WithMoments(Distribution):
    """One whose arguments are not its mean and sd."""

    moments: tuple[Array, Array] = (0.0, 1.0)

    @property
    def mean(self) -> Array:
        return self.moments[0]

    def width(self) -> Array:
        return self.moments[1]


class _NoCases(Observation):
    counts_cases = False
    can_be_incomplete = False

    def _per_day(self, context: Context, paths: Mapping[str, Array], reports: Reports) -> Array:
        """The number in the state, or the daily mean of the flow."""
        total = super().mean(context, paths, reports)
        if self.kind != "prevalence":
            total = total / context.known(f"{self.series}_days", reports.through - reports.after)
        return arrays.maximum(total, _TINY)

    def _refuse(self, data: Data, wrong: np.ndarray, fault: str) -> None:
        if wrong.any():
            reports = data.reports(self.series)
            date, value = data.dates[reports.through[wrong][0]].date(), reports.counts[wrong][0]
            raise InputError(f"{self.series!r} is {value:g} on {date}, {fault}")

    def check(self, data: Data) -> None:
        if not len(self.values(data)):
            raise InputError(f"{self.series!r} has no report after the model's first day. Check its dates.")


class Positives(_NoCases):
    """The infected are tested ``odds_ratio`` times as readily as the others, which in a random sample is 1."""

    def parameters(self) -> list[Parameter]:
        selection = 1.0 if self.kind == "prevalence" else Prior("LogNormal", math.log(100), 2)
        own = [
            Parameter("odds_ratio", "odds of infection among the tested, over those among all", selection),
            Parameter("specificity", "share of the uninfected who test negative", 1.0, SHARE),
        ]
        return [*super().parameters(), *(replace(each, name=self.named(each.name)) for each in own)]

    def denominators(self, data: Data, reports: Reports) -> np.ndarray:
        """Past the data they are those given, and otherwise the last."""
        if not isinstance(self.settings.out_of, str):
            return np.full(len(reports.through), self.settings.out_of, float)
        given = Data({"": data.inputs[self.settings.out_of]}, lead=len(data.dates))
        tested = given.reports()
        shift = (given.dates[0] - data.dates[0]).days
        periods = zip((tested.after + shift).tolist(), (tested.through + shift).tolist(), strict=True)
        by_period = dict(zip(periods, tested.counts, strict=True))
        found = np.array([by_period.get(each, np.nan) for each in zip(reports.after, reports.through, strict=True)])
        for at in np.flatnonzero(np.isnan(found) & np.isnan(reports.counts)):
            found[at] = found[at - 1]
        return found

    def check(self, data: Data) -> None:
        super().check(data)
        values, out_of = self.values(data), self.settings.out_of
        tested = self.denominators(data, data.reports(self.series))
        self._refuse(
            data, np.isnan(tested), f"and {out_of!r} has no number for that period. Read both with one `kind`."
        )
        whole = (values >= 0) & (values % 1 == 0) & (tested % 1 == 0)
        self._refuse(data, ~whole, "but positives and tests are whole numbers. Give counts, and not shares.")
        self._refuse(data, values > tested, f"which is more positives than tests ({out_of!r}). Check both columns.")

    def mean(self, context: Context, paths: Mapping[str, Array], reports: Reports) -> Array:
        if "N" not in context.outline.parameters:
            raise InputError(
                f"{self.series!r} is a share of the population, and this model has none. Give `population`."
            )
        share = arrays.minimum(
            self._per_day(context, paths, reports) / context.within(self.group).constant("N"), 1 - _TINY
        )
        weighted = self.constant(context, "odds_ratio") * share
        negative = (1 - share) / (1 - share + weighted) * self.constant(context, "specificity")
        return self._tested(context, reports) * (1 - negative)

    def _tested(self, context: Context, reports: Reports) -> Array:
        return context.known(f"{self.series}_tested", self.denominators(context.data, reports))

    def noise_about(self, context: Context, mean: Array, reports: Reports) -> Distribution:
        n = self._tested(context, reports)
        p = arrays.minimum(arrays.maximum(mean / arrays.maximum(n, 1.0), _TINY), 1 - _TINY)
        variance = arrays.maximum(n, 1.0) * p * (1 - p)
        if self.settings.noise == "binomial":
            return _WithMoments("Binomial", {"n": n, "p": p}, moments=(mean, arrays.sqrt(variance)))
        scatter = self.constant(context, "phi_inv")
        concentration = 1 / arrays.maximum(scatter * p * (1 - p), 1 / _MOST_CONCENTRATED)
        arguments = {"n": n, "alpha": concentration * p, "beta": concentration * (1 - p)}
        return _WithMoments("BetaBinomial", arguments, moments=(mean, arrays.sqrt(variance * (1 + scatter * variance))))


class Measurements(_NoCases):
    """Their median is ``scale`` times the model's number."""

    def parameters(self) -> list[Parameter]:
        def prior(data: Data) -> Prior:
            return Prior("LogNormal", math.log(np.median(self.values(data)) / np.median(data.daily_rate())), 3)

        scaled = FromData("LogNormal(log of its median over that of the first series, 3)", prior)
        return [*super().parameters(), Parameter(self.named("scale"), "measured for each person", scaled)]

    def check(self, data: Data) -> None:
        super().check(data)
        remedy = "Leave it out, or for one below the limit of detection give half that limit."
        self._refuse(data, ~(self.values(data) > 0), f"and a log-normal measurement is above 0. {remedy}")

    def mean(self, context: Context, paths: Mapping[str, Array], reports: Reports) -> Array:
        return self.constant(context, "scale") * self._per_day(context, paths, reports)

    def noise_about(self, context: Context, mean: Array, reports: Reports) -> Distribution:
        sigma = self.constant(context, "sigma")
        return _WithMoments("LogNormal", {"mu": arrays.log(mean), "sigma": sigma}, moments=(mean, mean * sigma))
