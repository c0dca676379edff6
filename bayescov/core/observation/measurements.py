"""Measurements that are proportional to a model's number, such as the virus in wastewater."""

import math
from collections.abc import Mapping

import numpy as np

from bayescov.core.context import Context
from bayescov.core.data import Data, Reports
from bayescov.core.distributions import Distribution
from bayescov.core.observation.detection import NO_LIMIT, Detected, other_replicates
from bayescov.core.observation.surveys import NoCases, WithMoments, for_each_report, held_on
from bayescov.core.parameters import FromData, Parameter
from bayescov.core.priors import Prior
from bayescov.dynamics import arrays
from bayescov.dynamics.arrays import Array
from bayescov.errors import InputError

_REPLICATES = Parameter("replicate_sigma", "noise: sd of the logarithm among replicates", Prior("HalfNormal", 0.5))


class Measurements(NoCases):
    """Their median is ``scale`` times the model's number."""

    def parameters(self) -> list[Parameter]:
        def prior(data: Data) -> Prior:
            values = data.reports(self.series).counts
            return Prior("LogNormal", math.log(np.median(values[values > 0]) / np.median(data.daily_rate())), 3)

        scaled = FromData("LogNormal(log of its median over that of the first series, 3)", prior)
        own = [Parameter("scale", "measured for each person", scaled), *[_REPLICATES] * bool(self.settings.replicates)]
        return [*super().parameters(), *self._with_its_name(own)]

    @property
    def notes(self) -> tuple[str, ...]:
        notes = {
            f"A value of {self.stem} up to the limit of detection counts only as below it. Plots and forecasts show "
            "such a value at the limit.": self.settings.detection_limit,
            f"All replicates of {self.stem} are fitted. Plots and forecasts show the first.": self.settings.replicates,
        }
        return tuple(note for note, applies in notes.items() if applies)

    def _limits(self, data: Data, reports: Reports) -> np.ndarray:
        """Past the data they are those given, and otherwise the last."""
        limit = self.settings.detection_limit
        if isinstance(limit, str):
            return held_on(for_each_report(data, limit, reports), reports)
        return np.full(len(reports.through), NO_LIMIT if limit is None else limit, float)

    def _others(self, data: Data, reports: Reports) -> np.ndarray:
        found = [for_each_report(data, key, reports) for key in self.settings.replicates]
        return np.reshape(found, (len(found), len(reports.through)))

    def values(self, data: Data) -> np.ndarray:
        """One that is below the limit of detection stands at that limit."""
        values = super().values(data)
        has_limit = self.settings.detection_limit is not None
        return np.maximum(values, self._limits(data, data.reports(self.series))) if has_limit else values

    def check(self, data: Data) -> None:
        super().check(data)
        reports, limit = data.reports(self.series), self.settings.detection_limit
        limits = self._limits(data, reports)
        self._refuse(data, ~(limits > 0), f"and {limit!r} has no limit above 0 for it. Read both with one `kind`.")
        for key in self.settings.replicates:
            self._check_replicate(data, key)
        if limit is None:
            remedy = "Give Observe a `detection_limit`, and values up to it are taken as below it."
            self._refuse(data, ~(reports.counts > 0), f"and a log-normal measurement is above 0. {remedy}")
            lowest = np.fmin.reduce(self._others(data, reports), initial=np.inf)
            self._refuse(data, lowest <= 0, f"and one of its replicates is not above 0. {remedy}")
        if not (reports.counts > limits).any():
            raise InputError(
                f"No value of {self.series!r} is above its `detection_limit`. Give both in the same units."
            )

    def _check_replicate(self, data: Data, key: str) -> None:
        reports, own = data.reports(self.series), Data({key: data.inputs[key]}, lead=len(data.dates))
        days = (own.dates[own.reports().through] - data.dates[0]).days
        matched = reports.through[np.isfinite(for_each_report(data, key, reports))]
        if alone := sorted({day for day in days if reports.through[0] <= day <= reports.through[-1]} - set(matched)):
            raise InputError(
                f"The replicate {key!r} has a value on {data.dates[alone[0]].date()}, and {self.series!r} has none for "
                "that period. Put each sample's first value in the first series, and read all with one `kind`."
            )

    def mean(self, context: Context, paths: Mapping[str, Array], reports: Reports) -> Array:
        return self.constant(context, "scale") * self._per_day(context, paths, reports)

    def noise_about(self, context: Context, mean: Array, reports: Reports) -> Distribution:
        sigma, settings = self.constant(context, "sigma"), self.settings
        if settings.detection_limit is None and not settings.replicates:
            return WithMoments("LogNormal", {"mu": arrays.log(mean), "sigma": sigma}, moments=(mean, mean * sigma))
        limits = self._limits(context.data, reports)
        summary = {"limit": limits, **other_replicates(self._others(context.data, reports), limits)}
        known = {name: context.known(f"{self.series}_{name}", each) for name, each in summary.items()}
        sds = (sigma, self.constant(context, _REPLICATES.name)) if settings.replicates else (0.0 * sigma, sigma)
        arguments = {"mu": arrays.log(mean), "shared_sd": sds[0], "own_sd": sds[1], **known}
        # To the sampler, a value below the limit says only that the mean is of about that size or less.
        vague = context.known(f"{self.series}_vagueness", limits * (reports.counts <= limits))
        width = arrays.sqrt(mean**2 * (sds[0] ** 2 + sds[1] ** 2 / (1 + known["found"])) + vague**2)
        return Detected("LogNormal", arguments, moments=(mean, width))
