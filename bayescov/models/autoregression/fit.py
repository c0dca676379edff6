"""A fit of the autoregression, and the forecasts of its regions."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from bayescov.api.fit import Fit, posterior_of
from bayescov.cases import ratio_of
from bayescov.errors import InputError, unknown_name, whole_number
from bayescov.models.autoregression.problem import WeeklyProblem
from bayescov.posterior.forecasts.forecast import Forecast
from bayescov.posterior.forecasts.hubverse import WEEK
from bayescov.posterior.groups import draws_last
from bayescov.posterior.posterior import Posterior, cached_by_posterior
from bayescov.posterior.views.selection import total
from bayescov.report.forecast_plots import plot_weekly
from bayescov.sampling.draws import seed_from

_LONGEST_FORECAST = 52 * WEEK


@cached_by_posterior
def _last_simulation(posterior: Posterior) -> dict[tuple[int, int], np.ndarray]:
    return {}


class WeeklyFit(Fit):
    """A `Fit` whose forecasts and plots are of the regions' total, or after `region` of that one."""

    def __init__(self, posterior: Posterior, whole: Posterior | None = None) -> None:
        super().__init__(posterior)
        assert isinstance(posterior.problem, WeeklyProblem)
        self._problem, self._panel, self._whole = posterior.problem, posterior.problem.growth.panel, whole or posterior
        region, series = posterior.additions.region, posterior.problem.series
        self._regions = series if region is None else {region: series[region]}
        self._chosen = self._panel.counts.columns.isin(list(self._regions))

    @property
    def cases(self) -> Any:
        return dict(self._regions) if len(self._regions) > 1 else next(iter(self._regions.values()))

    def region(self, name: str) -> "WeeklyFit":
        """One region, with the parameters that all share."""
        if name not in self._regions:
            raise unknown_name("region", name, self._regions)
        if name in self._panel.left_out:
            raise InputError(self._panel.left_out[name])
        additions = replace(self._whole.additions, region=name, notes=self._panel.notes[name])
        return WeeklyFit(replace(self._whole, additions=additions), self._whole)

    def _counts(self, weeks: int, seed: int) -> np.ndarray:
        """All regions are simulated together, so that their draws can be summed. The last simulation is kept."""
        problem, posterior, kept = self._problem, self._whole, _last_simulation(self._whole)
        if (weeks, seed) not in kept:
            fixed = {name: each.setting for name, each in problem.parameters.items() if each.is_fixed}
            values = {name: np.full(posterior.size, value, float) for name, value in fixed.items()}
            values |= {name: draws_last(posterior.draws[name]) for name in posterior.estimated}
            # With the same shocks, a mean of draws is nearly one of quantiles, and regions can still be summed.
            counts = problem.growth.simulate(values, weeks, np.random.default_rng([seed, 5]))
            if problem.steady:
                without = problem.growth.without_trend(values)
                counts += problem.steady * (
                    problem.growth.simulate(without, weeks, np.random.default_rng([seed, 5])) - counts
                )
            kept.clear()
            kept[weeks, seed] = self._panel.as_reported(counts)
        return kept[weeks, seed]

    @property
    def _ratio(self) -> str | None:
        return next(filter(None, map(ratio_of, self._regions.values())), None)

    @property
    def _weights(self) -> np.ndarray:
        """Of the chosen regions in their whole: counts add up, and rates are averaged by population."""
        names = self._panel.counts.columns[self._chosen]
        if not self._ratio or len(names) == 1:
            return np.ones(len(names))
        populations = np.array([self._regions[name].population or np.nan for name in names])
        if np.isnan(populations).any():
            raise InputError(
                "Shares and rates do not add up over regions. Choose one with fit.region(name), or read them all "
                "with their populations, to get the weighted mean."
            )
        return populations / populations.sum()

    def forecast(self, days: int = 28, *, series: str | None = None, random_seed: int | None = None) -> Forecast:
        """The final counts of the weeks after the last that any region has reported."""
        weeks = math.ceil(whole_number("days", days, 1, _LONGEST_FORECAST) / WEEK)
        if series is not None:
            raise InputError("This model has one series in each region. Choose a region with fit.region(name).")
        seed = self.random_seed if random_seed is None else seed_from(random_seed)
        new = total(np.moveaxis(self._counts(weeks, seed)[..., self._chosen] * self._weights, -1, 0), weeks)
        dates = pd.date_range(self._panel.counts.index[-1], periods=weeks + 1, freq=f"{WEEK}D")[1:]
        so_far = float(sum(np.nansum(each.new) for name, each in self._regions.items() if name in self._panel.counts))
        values = {"new": new} if self._ratio else {"new": new, "cumulative": so_far + new.cumsum(axis=0)}
        draws = {name: posterior_of(self).labelled(each, date=dates) for name, each in values.items()}
        return Forecast(xr.Dataset(draws), WEEK, so_far, posterior_of(self).notes)

    def plot(
        self,
        days: int = 28,
        *,
        series: str | None = None,
        cumulative: bool | None = None,
        prob: float = 0.95,
        ax: Axes | None = None,
    ) -> Axes:
        """The last half year of weekly counts, and the forecast."""
        if cumulative:
            raise InputError("This model plots weekly counts. For totals, use forecast().quantiles(of='cumulative').")
        ahead = self.forecast(days, series=series)
        counts = self._panel.counts
        past = pd.Series(self._panel.as_reported(counts.to_numpy())[:, self._chosen] @ self._weights, counts.index)
        whole = "Mean, weighted by population," if self._ratio else "Total"
        title = self.cases.title if len(self._regions) == 1 else f"{whole} of {self._chosen.sum()} regions"
        return plot_weekly(past, ahead.dates, draws_last(ahead.draws["new"]), title, prob, ax, unit=self._ratio)
