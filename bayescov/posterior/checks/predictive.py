"""What a fit predicts for the reports that it was fitted to, and how well."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import cast

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special, stats

from bayescov.core import encoding
from bayescov.core.binding.part import Part
from bayescov.core.observation.observation import Observation
from bayescov.errors import InputError, some
from bayescov.notes import Note
from bayescov.posterior.groups import draws_last
from bayescov.posterior.posterior import Posterior, cached_by_posterior

MISSES = "The model misses the data"
_PROB = 0.95
_FEWEST_DRAWS = 100
# Days without a case, after which an epidemic has probably died out.
_EXTINCT = 21


@dataclass(frozen=True)
class Replicates:
    """``quantity`` is named as in a forecast. A report that ``spans_a_gap`` is scaled to the usual period."""

    series: str
    quantity: str
    dates: pd.DatetimeIndex
    observed: np.ndarray
    draws: np.ndarray
    spans_a_gap: np.ndarray

    def covered(self, prob: float) -> float:
        """The share of the reports inside their central predictive interval."""
        lower, upper = np.quantile(self.draws, [(1 - prob) / 2, (1 + prob) / 2], axis=-1)
        return float(np.mean((lower <= self.observed) & (self.observed <= upper)))

    @cached_property
    def residuals(self) -> np.ndarray:
        """Each report's rank among its replicates as a normal score. Ties count half."""
        below = np.sum(self.draws < self.observed[:, None], axis=-1)
        tied = np.sum(self.draws == self.observed[:, None], axis=-1)
        return cast(np.ndarray, special.ndtri((below + (tied + 1) / 2) / (self.draws.shape[-1] + 1)))

    @property
    def autocorrelation(self) -> float:
        """Of the residuals, from one report to the next."""
        centred = self.residuals - self.residuals.mean()
        return float(centred[1:] @ centred[:-1] / (centred @ centred)) if centred.any() else np.nan

    @property
    def misses(self) -> bool:
        """Whether more reports lie outside their intervals than chance gives once in 200 fits."""
        count = len(self.observed)
        return bool(stats.binom.sf(round(count * (1 - self.covered(_PROB))) - 1, count, 1 - _PROB) < 0.005)

    @property
    def has_a_weekly_rhythm(self) -> bool:
        """Whether daily residuals, less their drift, differ more by weekday than chance gives once in 1,000 fits."""
        residuals = pd.Series(self.residuals, self.dates)
        about_the_week = (residuals - residuals.asfreq("D").rolling(7, center=True).mean()).dropna()
        if self.quantity != "new" or len(about_the_week) < 21:
            return False
        by_weekday = [each.to_numpy() for _, each in about_the_week.groupby(about_the_week.index.day_of_week)]
        if len(by_weekday) < 7 or not np.ptp(about_the_week) > 0:
            return False
        # Taking away the week's mean removes a seventh of the noise's variance, and nothing of a rhythm.
        ratio = stats.f_oneway(*by_weekday).statistic * 6 / 7
        return bool(stats.f.sf(ratio, 6, (len(about_the_week) - 7) * 6 / 7) < 0.001)

    @property
    def comes_in_runs(self) -> bool:
        return bool(self.autocorrelation > 2 / np.sqrt(len(self.observed)))


def replicates(posterior: Posterior, series: str | None = None, cumulative: bool | None = None) -> Replicates:
    """By default on the scale that the likelihood scores."""
    return _replicates(posterior, posterior.part, posterior.data.named(series), cumulative)


def _replicates(posterior: Posterior, part: Part, name: str, cumulative: bool | None) -> Replicates:
    data, observation = part.data, part.model.observations[name]
    kind, reports = observation.kind, data.reports(name)
    dates, no_gap = data.dates[reports.through], np.zeros(len(reports.counts), bool)
    draws = draws_last(posterior.groups["posterior_predictive"][part.prefix + name])
    if kind == "prevalence" or not observation.counts_cases:
        if cumulative:
            raise InputError(f"{name!r} is a prevalence, which has no cumulative count. Leave out `cumulative`.")
        if (tested := observation.denominators(data, reports)) is not None:
            tested = np.maximum(tested, 1)
            return Replicates(name, "share", dates, reports.counts / tested, draws / tested[:, None], no_gap)
        return Replicates(name, "level", dates, observation.values(data), draws, no_gap)
    totals = reports.before + np.cumsum(reports.counts)
    if kind == "cumulative" if cumulative is None else cumulative:
        summed = draws if kind == "cumulative" else reports.before + np.cumsum(draws, axis=0)
        return Replicates(name, "cumulative", dates, totals, summed, no_gap)
    if kind == "cumulative" and observation.noise.counts:
        # A chain draws each total from the reported one before it, so its replicates form no path.
        draws = draws - (totals - reports.counts)[:, None]
    elif kind == "cumulative":
        draws = np.diff(draws, axis=0, prepend=reports.before)
    periods = reports.periods
    return Replicates(name, "new", dates, reports.counts / periods, draws / periods[:, None], periods >= 1.5)


@cached_by_posterior
def misfit_notes(posterior: Posterior) -> list[str]:
    """Where reports fall outside their predictive intervals, or depart from the model in runs."""
    if posterior.size < _FEWEST_DRAWS:
        return []
    checked = {
        part.prefix + name: _replicates(posterior, part, name, None)
        for part in posterior.parts
        for name in part.data.series
    }
    missed = {name: each for name, each in (checked | _of_own_variables(posterior, checked)).items() if each.misses}
    in_runs = {name: each for name, each in checked.items() if each.comes_in_runs}
    observations, notes = posterior.problem.by_name(lambda part: part.model.observations), list[str]()
    if missed:
        shares = some(
            (
                f"{1 - each.covered(_PROB):.0%} of the reports of {posterior.shown(name)}"
                for name, each in missed.items()
            )
        )
        notes.append(
            Note(
                f"{MISSES}: {shares} lie outside their {_PROB:.0%} predictive intervals, so no interval here can be "
                "trusted.",
                "Let a rate vary, or allow more noise.",
            )
        )
    if weekly := [
        name for name, each in checked.items() if each.has_a_weekly_rhythm and not observations[name].settings.weekday
    ]:
        notes.append(
            Note(
                f"The reports of {some(map(posterior.shown, weekly))} follow the day of the week, which the model "
                "takes for noise.",
                "Add weekday=True to its Observe.",
            )
        )
    if in_runs:
        sizes = some(f"{each.autocorrelation:.2f} for {posterior.shown(name)}" for name, each in in_runs.items())
        first, by_chance = next(iter(in_runs)), any(part.model.outline.by_chance for part in posterior.parts)
        notes.append(
            Note(
                f"The residuals come in runs (lag-one autocorrelation {sizes}), so the intervals are too narrow.",
                _remedy_for_runs(observations[first], weekday=first in weekly, by_chance=by_chance),
            )
        )
    if ended := some(_died_out(posterior)):
        notes.append(
            Note(
                f"No case is reported {ended}. An epidemic can die out by chance, which the model can explain only by "
                "a low R. So R from then on is no estimate.",
                "End the series there, or fit with stochastic=True if the model takes it.",
            )
        )
    return notes


def _died_out(posterior: Posterior) -> list[str]:
    found = []
    for part in posterior.parts:
        data, counted = part.data, [name for name, each in part.model.observations.items() if each.counts_cases]
        days = [day for reports in map(data.reports, counted) for day in reports.through[reports.counts > 0]]
        is_smooth = "R_t" in part.model.outline.kept and not part.model.outline.by_chance
        if is_smooth and days and len(data.dates) - 1 - max(days) >= _EXTINCT:
            found.append(f"in {part.region} " * bool(part.prefix) + f"after {data.dates[max(days)].date()}")
    return found


def _of_own_variables(posterior: Posterior, ours: dict[str, Replicates]) -> dict[str, Replicates]:
    """A user's observations have no order, so only their coverage is checked."""
    found = {}
    for name, drawn in posterior.groups.get("posterior_predictive", xr.Dataset()).items():
        if name not in ours:
            observed = posterior.groups["observed_data"][name].to_numpy().ravel()
            draws = draws_last(drawn).reshape(len(observed), -1).astype(float)
            found[str(name)] = Replicates(str(name), "level", pd.DatetimeIndex([]), observed, draws, np.zeros(0, bool))
    return found


def _remedy_for_runs(observation: Observation, weekday: bool, by_chance: bool) -> str:
    if by_chance or not observation.can_be_autocorrelated or observation.settings.autocorrelated:
        return "Let a rate vary, or choose another likelihood."
    if observation.kind == "cumulative":
        return "Fit new cases in place of cumulative ones, with Observe(autocorrelated=True) if the runs remain."
    remedy = encoding.to_text(
        replace(observation.settings, autocorrelated=True, weekday=weekday or observation.settings.weekday)
    )
    return f"Give the likelihood {remedy}, or let a rate vary."
