"""The results of scenarios and sensitivity analyses, as users hold them."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from bayescov.errors import InputError
from bayescov.posterior.checks.power_scaling import power_scaling
from bayescov.posterior.summary import describe
from bayescov.report import scenario_plots, scenario_tables
from bayescov.report.typeset.table import Table
from bayescov.scenarios.outcomes import check_level
from bayescov.scenarios.runs import ScenarioRuns
from bayescov.scenarios.sensitivity import Correlations


class Scenarios:
    """Outcomes at the baseline and in each scenario.

    Wherever a method takes ``contrast``, ``"difference"``, ``"ratio"`` or ``"percent"`` sets each draw
    against its own baseline run. ``prob`` and ``kind`` are as in `Fit.summary`.
    """

    def __init__(self, runs: ScenarioRuns, axes: Mapping[str, Sequence[float]] | None = None) -> None:
        self._runs, self._axes = runs, axes or {}

    @property
    def draws(self) -> xr.Dataset:
        """Each outcome, by scenario and draw. A day past the last is infinite."""
        results = self._runs.results
        rows = {label: [each[label] for each in results.values()] for label in self._runs.outcomes.wanted}
        variables = {label: (("scenario", "draw"), np.array(values)) for label, values in rows.items()}
        return xr.Dataset(variables, {"scenario": list(results)})

    @property
    def over(self) -> pd.Series:
        """For each scenario, the share of the draws whose duration ends by the last day of the run.

        It tells whether the run was long enough. The chance that an outbreak has ended is ``no_further_case``.
        """
        return self._runs.over

    @property
    def notes(self) -> tuple[str, ...]:
        """What a reader should know, such as where the epidemic is not over."""
        return self._runs.notes

    def summary(self, contrast: str | None = None, prob: float = 0.95, kind: str = "central") -> pd.DataFrame:
        """Mean, sd, median and interval by scenario and outcome. ``over`` is as in `over`."""
        frame = describe(*self._runs.values(contrast), prob, kind)
        return frame.assign(over=self.over[frame.index.get_level_values("scenario")].to_numpy())

    def trajectory(
        self, name: str, contrast: str | None = None, prob: float = 0.95, kind: str = "central"
    ) -> pd.DataFrame:
        """A state, rate or derived series with its interval, by scenario and date."""
        paths = self._runs.paths(name, contrast)
        frames = {scenario: describe(values, self._runs.dates, prob, kind) for scenario, values in paths}
        return pd.concat(frames, names=["scenario"])

    def date_below(self, name: str, level: float, prob: float = 0.95) -> pd.DataFrame:
        """The date from which a series stays below a level, by scenario. NaT is past the last day.

        ``reached`` is the share of the draws that end below the level.
        """
        runs = self._runs
        days = runs.days_below(name, check_level("level", level))
        frame = describe(days, self.over.index, prob)[["median", "lower", "upper"]].replace(np.inf, np.nan).round()
        dates = frame.apply(lambda column: runs.dates[0] + pd.to_timedelta(column, unit="D"))
        return dates.assign(reached=np.isfinite(days).mean(axis=-1))

    def prior_sensitivity(self, contrast: str | None = None) -> pd.DataFrame:
        """How much each outcome leans on the prior, as in `Fit.prior_sensitivity`."""
        baseline = self._runs.baseline
        if baseline.posterior is None:
            raise InputError("Runs at published values have no prior. Fit the study first.")
        return power_scaling(baseline.posterior, *self._runs.values(contrast))

    def table(
        self, contrast: str | None = None, prob: float = 0.95, kind: str = "central", *, digits: int | None = None
    ) -> Table:
        """A row for each scenario and a column for each outcome. ``digits`` is as in `Fit.table`."""
        return scenario_tables.outcomes_table(self._runs, contrast, prob, kind, digits)

    def plot(
        self, name: str | None = None, contrast: str | None = None, *, prob: float = 0.95, ax: Axes | None = None
    ) -> Axes:
        """A series in each scenario. By default, the one whose peak is reported. It stops once every run is over."""
        return scenario_plots.plot_paths(self._runs, name, contrast, prob, ax)

    def plot_contour(self, outcome: str = "final_size", contrast: str | None = None, *, ax: Axes | None = None) -> Axes:
        """The median of an outcome over a sweep of two names."""
        return scenario_plots.plot_contour(self._runs, self._axes, outcome, contrast, ax)

    def __repr__(self) -> str:
        return repr(self.table())

    def _repr_html_(self) -> str:
        return self.table().to_html()


class Sensitivity:
    """Partial rank correlations of parameters with outcomes."""

    def __init__(self, found: Correlations) -> None:
        self._found = found

    @property
    def prcc(self) -> pd.DataFrame:
        """A column for each parameter, and a row for each outcome or date. NaN where the outcome does not vary."""
        return self._found.prcc

    @property
    def p_values(self) -> pd.DataFrame:
        """The two-sided p-value of each entry of `prcc`."""
        return self._found.p_values

    @property
    def samples(self) -> pd.DataFrame:
        """The parameters of each run."""
        return self._found.samples

    @property
    def values(self) -> pd.DataFrame:
        """The outcomes of each run."""
        return self._found.values

    @property
    def notes(self) -> Sequence[str]:
        """How the parameters were sampled, and what else a reader should know."""
        return self._found.notes

    def table(self) -> Table:
        """A row for each parameter. A series is shown on five dates."""
        return scenario_tables.correlations_table(self._found)

    def plot(self, *, ax: Axes | None = None) -> Axes:
        """Bars by parameter or, for a series, lines by date."""
        return scenario_plots.plot_correlations(self._found, ax)

    def __repr__(self) -> str:
        return repr(self.table())

    def _repr_html_(self) -> str:
        return self.table().to_html()


def correlations_of(sensitivity: Sensitivity) -> Correlations:
    return sensitivity._found
