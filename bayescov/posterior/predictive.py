"""What a fit predicts for the reports that it was fitted to, and how well."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from bayescov.errors import InputError
from bayescov.posterior.groups import draws_last
from bayescov.posterior.posterior import Posterior


@dataclass(frozen=True)
class Replicates:
    """``quantity`` is named as in a forecast. A ``pooled`` report spans a gap, and is scaled to the usual period."""

    series: str
    quantity: str
    dates: pd.DatetimeIndex
    observed: np.ndarray
    draws: np.ndarray
    pooled: np.ndarray

    def covered(self, prob: float) -> float:
        """The share of the reports inside their central predictive interval."""
        lower, upper = np.quantile(self.draws, [(1 - prob) / 2, (1 + prob) / 2], axis=-1)
        return float(np.mean((lower <= self.observed) & (self.observed <= upper)))

    @property
    def residuals(self) -> np.ndarray:
        """Each report's rank among its replicates as a normal score. Ties count half."""
        below = np.sum(self.draws < self.observed[:, None], axis=-1)
        tied = np.sum(self.draws == self.observed[:, None], axis=-1)
        return special.ndtri((below + (tied + 1) / 2) / (self.draws.shape[-1] + 1))

    @property
    def autocorrelation(self) -> float:
        """Of the residuals, from one report to the next."""
        centred = self.residuals - self.residuals.mean()
        return float(centred[1:] @ centred[:-1] / (centred @ centred)) if centred.any() else np.nan


def replicates(posterior: Posterior, series: str | None = None, cumulative: bool | None = None) -> Replicates:
    """By default on the scale that the likelihood scores."""
    data = posterior.data
    name = data.named(series)
    kind, reports = posterior.model.observations[name].kind, data.reports(name)
    dates, pooled = data.dates[reports.through], np.zeros(len(reports.counts), bool)
    draws = draws_last(posterior.groups["posterior_predictive"][name])
    if kind == "prevalence":
        if cumulative:
            raise InputError(f"{name!r} is a prevalence, which has no cumulative count. Leave out `cumulative`.")
        return Replicates(name, "level", dates, reports.counts, draws, pooled)
    totals = reports.before + np.cumsum(reports.counts)
    if kind == "cumulative" if cumulative is None else cumulative:
        summed = draws if kind == "cumulative" else reports.before + np.cumsum(draws, axis=0)
        return Replicates(name, "cumulative", dates, totals, summed, pooled)
    if kind == "cumulative" and posterior.model.observations[name].noise.counts:
        # A chain draws each total from the reported one before it, so its replicates form no path.
        draws = draws - (totals - reports.counts)[:, None]
    elif kind == "cumulative":
        draws = np.diff(draws, axis=0, prepend=reports.before)
    periods = reports.periods
    return Replicates(name, "new", dates, reports.counts / periods, draws / periods[:, None], periods >= 1.5)
