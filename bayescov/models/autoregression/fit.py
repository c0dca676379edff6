"""A fit of the autoregression, and the forecasts of its regions."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from bayescov.api.fit import Fit, posterior_of
from bayescov.cases import Cases
from bayescov.errors import InputError, unknown_name, whole_number
from bayescov.models.autoregression.growth import Growth
from bayescov.models.autoregression.panel import REVISED_WEEKS
from bayescov.posterior.forecasts.forecast import Forecast
from bayescov.posterior.forecasts.hubverse import WEEK
from bayescov.posterior.groups import draws_last
from bayescov.posterior.posterior import Posterior
from bayescov.report.forecast_plots import plot_weekly
from bayescov.sampling.draws import seed_from

_LONGEST_FORECAST = 52 * WEEK


@dataclass(frozen=True, eq=False)
class Paths:
    """All regions are simulated together, so that their draws can be summed. The last simulation is kept."""

    growth: Growth
    posterior: Posterior
    fixed: Mapping[str, float]
    steady: float
    _kept: dict[tuple[int, int], np.ndarray] = field(default_factory=dict)

    def counts(self, weeks: int, seed: int) -> np.ndarray:
        if (weeks, seed) not in self._kept:
            values = {name: np.full(self.posterior.size, float(value)) for name, value in self.fixed.items()}
            values |= {name: draws_last(self.posterior.draws[name]) for name in self.posterior.estimated}
            # With the same shocks, a mean of draws is nearly one of quantiles, and regions can still be summed.
            moving, steady = (
                self.growth.simulate(each, weeks, np.random.default_rng([seed, 5]))
                for each in (values, self.growth.without_trend(values))
            )
            self._kept.clear()
            self._kept[weeks, seed] = (moving + self.steady * (steady - moving)).round()
        return self._kept[weeks, seed]


class RegionsFit(Fit):
    """A `Fit` whose forecasts and plots are of the regions' total, or after `region` of that one."""

    def __init__(self, posterior: Posterior, model: Any, regions: Mapping[str, Cases], paths: Paths) -> None:
        super().__init__(posterior)
        self._model, self._regions, self._paths, self._panel = model, regions, paths, paths.growth.panel
        self._chosen = self._panel.counts.columns.isin(list(regions))

    @property
    def model(self) -> Any:
        return self._model

    @property
    def cases(self) -> Any:
        return dict(self._regions) if len(self._regions) > 1 else next(iter(self._regions.values()))

    def region(self, name: str) -> "RegionsFit":
        """One region, with the parameters that all share."""
        if name not in self._regions:
            raise unknown_name("region", name, self._regions)
        if name in self._panel.left_out:
            raise InputError(self._panel.left_out[name])
        additions = replace(posterior_of(self).additions, region=name, notes=self._panel.notes[name])
        posterior = replace(posterior_of(self), additions=additions)
        return RegionsFit(posterior, self._model, {name: self._regions[name]}, self._paths)

    def forecast(self, days: int = 28, *, series: str | None = None, random_seed: int | None = None) -> Forecast:
        """The final counts of the weeks after the last that any region has reported."""
        weeks = math.ceil(whole_number("days", days, 1, _LONGEST_FORECAST) / WEEK)
        if series is not None:
            raise InputError("This model has one series in each region. Choose a region with fit.region(name).")
        seed = self.random_seed if random_seed is None else seed_from(random_seed)
        new = self._paths.counts(weeks, seed)[REVISED_WEEKS:, :, self._chosen].sum(axis=-1)
        dates = pd.date_range(self._panel.counts.index[-1], periods=weeks + 1, freq=f"{WEEK}D")[1:]
        so_far = float(sum(np.nansum(each.new) for name, each in self._regions.items() if name in self._panel.counts))
        values = {"new": new, "cumulative": so_far + new.cumsum(axis=0)}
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
        past = self._panel.counts.loc[:, self._chosen].sum(axis=1, skipna=False)
        title = self.cases.title if len(self._regions) == 1 else f"Total of {self._chosen.sum()} regions"
        return plot_weekly(past, ahead.dates, draws_last(ahead.draws["new"]), title, prob, ax)
