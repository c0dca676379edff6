"""The fit that users hold: a thin front on ``posterior`` and ``report``."""

import inspect
import os
import traceback
import warnings
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from bayescov.api.nowcast import Nowcast
from bayescov.api.whatif import WhatIf
from bayescov.errors import ConvergenceWarning
from bayescov.posterior import compat
from bayescov.posterior.checks.diagnostics import Diagnostics, diagnose
from bayescov.posterior.checks.power_scaling import scalar_sensitivity
from bayescov.posterior.forecasts.forecast import Forecast
from bayescov.posterior.forecasts.nowcast import nowcast
from bayescov.posterior.forecasts.reports import forecast
from bayescov.posterior.forecasts.trajectory import as_doubling_time, growth_behind, trajectory
from bayescov.posterior.groups import draws_last
from bayescov.posterior.posterior import Posterior
from bayescov.posterior.probability import probability
from bayescov.posterior.saving import storage
from bayescov.posterior.summary import describe, summarise
from bayescov.posterior.views.dimensions import with_dimensions
from bayescov.posterior.views.for_arviz import constant_groups
from bayescov.posterior.views.regions import population_of, region_of
from bayescov.posterior.views.selection import Selection
from bayescov.report import chain_plots, fit_plots, fit_tables, region_plots, region_tables, style
from bayescov.report.typeset.table import Table
from bayescov.scenarios.baseline import Baseline
from bayescov.scenarios.totals import baseline_for


class Fit(WhatIf):
    """A model's posterior for some data. ``fit``, `sample`, `from_draws` and `load` make one. No method changes it.

    For a `Pooled` model, forecasts, nowcasts, trajectories and scenarios are of the regions' total, and plots have
    a panel for each region. `region` gives one by itself.
    """

    def __init__(self, posterior: Posterior) -> None:
        self._posterior = posterior

    @property
    def _baseline(self) -> Baseline:
        return baseline_for(self._posterior)

    @property
    def model(self) -> Any:
        """What was fitted. Of your own PyMC model: a dict by submodel, or None if none came from ``build``."""
        problem = self._posterior.problem
        return problem.joint or _one_or_all({name: part.model for name, part in problem.regions.items()})

    @property
    def cases(self) -> Any:
        """The series that was fitted, or a dict of them. By region if there are several."""
        return _one_or_all({name: _one_or_all(each) for name, each in self._posterior.problem.cases.items()})

    def region(self, name: str) -> "Fit":
        """One region of a joint fit, as a fit of its own. A submodel that was built is a region, by its name."""
        return Fit(region_of(self._posterior, name))

    @property
    def random_seed(self) -> int:
        """The seed that gives these draws again. For `from_draws`, that of the predictions alone."""
        return self._posterior.sampling.random_seed

    @cached_property
    def idata(self) -> Any:
        """All the draws for the installed ArviZ, series by date included. `to_arviz` suits its plots better."""
        return compat.as_idata(with_dimensions(self._posterior.groups, self._posterior.problem))

    def to_arviz(self) -> Any:
        """The rows of `summary`, with all that LOO and predictive checks need, for bare calls of ArviZ."""
        return compat.as_idata(constant_groups(self._posterior))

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

    def table(
        self,
        prob: float = 0.95,
        kind: str = "central",
        var_names: Sequence[str] | None = None,
        *,
        digits: int | None = None,
    ) -> Table:
        """The estimates as a table for a paper, with the verdict and any caution in footnotes.

        Parameters
        ----------
        prob, kind, var_names
            As in `summary`. The table of a `Pooled` model has a row for each region, and ``var_names`` are its columns.
        digits
            The significant digits of each number. By default, those that the Monte Carlo error supports.
        """
        return region_tables.main_table(self._posterior, prob, kind, var_names, digits)

    def prior_sensitivity(self) -> pd.DataFrame:
        """How much each row of `summary` leans on the prior and on the likelihood, by ArviZ's power scaling.

        The test is local: "robust" says that a slightly stronger or weaker prior changes little.
        """
        return scalar_sensitivity(self._posterior)

    def trajectory(self, name: str, days: int = 0, prob: float = 0.95, kind: str = "central") -> pd.DataFrame:
        """One of the model's series by date, such as ``"R_t"``, with its interval.

        Parameters
        ----------
        name
            A state, a derived series or a rate, those of the reporting included. Every model also has
            ``"growth_rate"``, ``"doubling_time"``, and each series' expected reports, as ``"deaths_expected"``.
        days
            How far to run past the data.
        prob, kind
            As in `summary`.
        """
        growth = growth_behind(self._posterior, name)
        values = trajectory(self._posterior, growth or name, days)
        summary = describe(draws_last(values), pd.DatetimeIndex(values["date"].to_numpy(), name="date"), prob, kind)
        return as_doubling_time(summary) if growth else summary

    def probability(self, condition: str, days: int = 0) -> float | pd.Series:
        """The posterior probability of a condition: a float, or a Series by date if it names a series.

        Parameters
        ----------
        condition
            Comparisons of formulas in the rows of `summary` and the series of `trajectory`, joined by ``and``,
            ``or`` and ``not``. A rate that moves stands for its series.
        days
            How far to run past the data.

        Examples
        --------
        >>> fit.probability("R_t > 1").iloc[-1], fit.probability("0.2 < eta < 0.4 and m < 30")  # doctest: +SKIP
        """
        return probability(self._posterior, condition, days)

    def forecast(self, days: int = 28, *, series: str | None = None, random_seed: int | None = None) -> Forecast:
        """What will be reported after the last count.

        Parameters
        ----------
        days
            How far ahead. Weekly data are forecast in whole weeks.
        series
            Which, if several were fitted. By default, the first. Of one by group, a group's label, or else the total.
        random_seed
            By default the fit's own, so that a forecast is the same each time.
        """
        return forecast(Selection.of(self._posterior, series), days, random_seed)

    def nowcast(self, days: int | None = None, *, series: str | None = None, random_seed: int | None = None) -> Nowcast:
        """The final counts of the dates whose reports are still coming in.

        Parameters
        ----------
        days
            How far back. By default, to the first count that is incomplete.
        series, random_seed
            As in `forecast`.
        """
        return Nowcast(nowcast(Selection.of(self._posterior, series), days, random_seed))

    def plot(
        self,
        days: int = 28,
        *,
        series: str | None = None,
        cumulative: bool | None = None,
        prob: float = 0.95,
        ax: Any = None,
    ) -> Any:
        """The data, with the predictive bands of the fit and of the forecast.

        Parameters
        ----------
        days, series
            As in `forecast`. 0 days leaves the forecast out. By default a new figure shows every series, and the
            first one's Axes are returned.
        cumulative
            Show cumulative counts, or new ones. By default, those that the likelihood scores.
        prob
            The probability in the outer band. The inner one holds 50%.
        ax
            Where to draw. By default, in a new figure. For regions or groups, an Axes for each.
        """
        chosen = Selection.of(self._posterior, series)
        if series is None and ax is None and len(every := Selection.every(self._posterior)) > 1:
            return region_plots.plot_every_series(every, days, cumulative, prob, style.new_figure)
        return region_plots.plot_fits(chosen, days, cumulative, prob, ax, style.new_figure)

    def plot_trajectory(
        self, names: Sequence[str] | str | None = None, days: int = 0, *, prob: float = 0.95, ax: Any = None
    ) -> Any:
        """Latent states or other series, as in `trajectory`. By default ``R_t``, or else the infectious."""
        return region_plots.plot_trajectories(self._posterior, names, days, prob, ax, style.new_figure)

    def plot_diagnostics(self, var_names: Sequence[str] | None = None) -> np.ndarray:
        """Traces, ranks, the energy, and pairs with divergences marked. By default, of the six that mix worst."""
        return chain_plots.plot_diagnostics(self._posterior, var_names, style.new_figure)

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
        return "\n".join([fit_tables.heading(self._posterior), self.diagnostics().verdict, *self._posterior.notes])


def _one_or_all(entries: Mapping[str, Any]) -> Any:
    return dict(entries) if len(entries) > 1 else next(iter(entries.values()), None)


class OwnResults:
    """For a model of many regions that has no epidemic to simulate, and forecasts them by a `Fit` of its own kind."""

    fit_type: ClassVar[type[Fit]]


def fit_of(posterior: Posterior) -> Fit:
    model = posterior.problem.joint
    return (model.fit_type if isinstance(model, OwnResults) else Fit)(posterior)


def load(path: str | os.PathLike[str]) -> Fit:
    """Open a fit that ``Fit.save`` wrote. No code from the file is run."""
    return fit_of(storage.load(path))


def posterior_of(fit: Fit) -> Posterior:
    return fit._posterior


def sole_posterior(fit: Fit) -> Posterior:
    return population_of(fit._posterior)


def checked_fit(posterior: Posterior) -> Fit:
    fit = fit_of(posterior)
    diagnostics = fit.diagnostics()
    if not diagnostics.ok:
        warnings.warn(
            "\n- ".join([diagnostics.verdict, *diagnostics.problems]), ConvergenceWarning, stacklevel=_callers_level()
        )
    return fit


def _callers_level() -> int:
    """The first frame outside bayescov, so that a warning points at the user's line."""
    frames = enumerate(traceback.walk_stack(inspect.currentframe()))
    outside = (level for level, (frame, _) in frames if frame.f_globals.get("__name__", "").split(".")[0] != "bayescov")
    return next(outside, 1)
