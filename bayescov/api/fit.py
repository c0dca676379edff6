"""The fit that users hold: a thin front on ``inference`` and ``report``."""

import inspect
import os
import traceback
import warnings
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from bayescov.api.model import Model
from bayescov.api.whatif import WhatIf
from bayescov.cases import Cases
from bayescov.core.data import Data
from bayescov.core.hints import target_of
from bayescov.errors import ConvergenceWarning, whole_number
from bayescov.posterior import compat, storage
from bayescov.posterior.diagnostics import Diagnostics, diagnose
from bayescov.posterior.forecast import Forecast, forecast, trajectory
from bayescov.posterior.posterior import Posterior, assemble, draws_last, prior_groups
from bayescov.posterior.power_scaling import scalar_sensitivity
from bayescov.posterior.summary import describe, summarise
from bayescov.report import fit_plots, fit_tables
from bayescov.report.typeset.table import Table
from bayescov.sampling.draws import Draws, Sampling, seed_from
from bayescov.sampling.sampler import sample
from bayescov.scenarios.baseline import Source


class Fit(WhatIf):
    """A model's posterior for some data. A model's ``fit`` and `load` make one, and no method changes it."""

    def __init__(self, posterior: Posterior) -> None:
        self._posterior = posterior

    @property
    def _source(self) -> Source:
        return Source.of_posterior(self._posterior)

    @property
    def model(self) -> Model:
        return self._posterior.model

    @property
    def cases(self) -> Cases | dict[str, Cases]:
        """The series that was fitted, or a dict of them."""
        data = self._posterior.data
        return data.cases if len(data.series) == 1 else dict(data.series)

    @property
    def random_seed(self) -> int:
        """The seed that gives these draws again."""
        return self._posterior.sampling.random_seed

    @cached_property
    def idata(self) -> Any:
        """The draws as the installed ArviZ expects them, with dates as coordinates."""
        return compat.as_idata(self._posterior.groups)

    def diagnostics(self) -> Diagnostics:
        """The verdict on R-hat, ESS, divergences, tree depth and BFMI, and what to do about a bad one."""
        return diagnose(self._posterior)

    def summary(
        self, prob: float = 0.95, kind: str = "central", var_names: Sequence[str] | None = None
    ) -> pd.DataFrame:
        """Estimates, intervals and convergence, a row for each parameter and derived quantity.

        Parameters
        ----------
        prob
            The probability in each interval.
        kind
            ``"central"``, or ``"hdi"`` for the highest density. The title of the columns says which.
        var_names
            The rows. By default, all.
        """
        return summarise(self._posterior, prob, kind, var_names)

    def table(self, prob: float = 0.95, kind: str = "central", var_names: Sequence[str] | None = None) -> Table:
        """The estimates as a table for a paper, with the verdict in a footnote. The arguments are `summary`'s."""
        return fit_tables.estimates_table({self._posterior.title: self._posterior}, prob, kind, var_names)

    def prior_sensitivity(self) -> pd.DataFrame:
        """How much each row of `summary` leans on the prior and on the likelihood, by ArviZ's power scaling."""
        return scalar_sensitivity(self._posterior)

    def trajectory(self, name: str, days: int = 0, prob: float = 0.95, kind: str = "central") -> pd.DataFrame:
        """One of the model's series by date, such as ``"R_t"``, with its interval.

        Parameters
        ----------
        name
            A state, a rate or a derived series.
        days
            How far to run past the data.
        prob, kind
            As in `summary`.
        """
        values = trajectory(self._posterior, name, days)
        return describe(draws_last(values), pd.DatetimeIndex(values["date"].to_numpy(), name="date"), prob, kind)

    def forecast(self, days: int = 28, *, series: str | None = None, random_seed: int | None = None) -> Forecast:
        """What will be reported after the last count.

        Parameters
        ----------
        days
            How far ahead. Weekly data are forecast in whole weeks.
        series
            Which, if several were fitted. By default, the first.
        random_seed
            By default the fit's own, so that a forecast is the same each time.
        """
        return forecast(self._posterior, days, series, random_seed)

    def plot(
        self,
        days: int = 28,
        *,
        series: str | None = None,
        cumulative: bool | None = None,
        prob: float = 0.95,
        ax: Axes | None = None,
    ) -> Axes:
        """The data, with the predictive bands of the fit and of the forecast.

        Parameters
        ----------
        days, series
            As in `forecast`. 0 days leaves the forecast out.
        cumulative
            Show cumulative counts, or new ones. By default, those that the likelihood scores.
        prob
            The probability in the outer band. The inner one holds 50%.
        ax
            Where to draw. By default, in a new figure.
        """
        return fit_plots.plot_fit(self._posterior, days, series, cumulative, prob, ax)

    def plot_trajectory(
        self, names: Sequence[str] | str | None = None, days: int = 0, *, prob: float = 0.95, ax: Axes | None = None
    ) -> Axes:
        """Latent states or other series, as in `trajectory`. By default ``R_t``, or else the infectious."""
        return fit_plots.plot_trajectory(self._posterior, names, days, prob, ax)

    def plot_priors(self, var_names: Sequence[str] | None = None, *, axes: Any = None) -> np.ndarray:
        """Each parameter's prior against its posterior, on one of ``axes`` each."""
        return fit_plots.plot_priors(self._posterior, var_names, axes)

    def plot_correlations(self, var_names: Sequence[str] | None = None, *, ax: Axes | None = None) -> Axes:
        """The rank correlations of the parameters in the posterior."""
        return fit_plots.plot_correlations(self._posterior, var_names, ax)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the draws, data, model, seed and package versions to one netCDF file, all or nothing."""
        storage.save(self._posterior, path)

    def __repr__(self) -> str:
        return "\n".join([fit_tables.heading(self._posterior), self.diagnostics().verdict, *self.model._notes])


def load(path: str | os.PathLike[str]) -> Fit:
    """Open a fit that ``Fit.save`` wrote. No code from the file is run."""
    return Fit(storage.load(path))


def fit_model(model: Model, data: Data, sampling: Sampling, cores: int | None, progressbar: bool) -> Fit:
    return fit_from_draws(model, data, sample(target_of(model, data), sampling, cores, progressbar))


def fit_from_draws(model: Model, data: Data, draws: Draws) -> Fit:
    fit = Fit(assemble(model, data, draws))
    diagnostics = fit.diagnostics()
    if not diagnostics.ok:
        warnings.warn(
            "\n- ".join([diagnostics.verdict, *diagnostics.problems]), ConvergenceWarning, stacklevel=_callers_level()
        )
    return fit


def predict_from_prior(model: Model, data: Data, draws: int, random_seed: int | None) -> Any:
    return compat.as_idata(prior_groups(model, data, whole_number("draws", draws, 1), seed_from(random_seed)))


def _callers_level() -> int:
    """The first frame outside bayescov, so that a warning points at the user's line."""
    frames = enumerate(traceback.walk_stack(inspect.currentframe()))
    outside = (level for level, (frame, _) in frames if frame.f_globals.get("__name__", "").split(".")[0] != "bayescov")
    return next(outside, 1)
