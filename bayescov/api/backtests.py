"""Backtests: refit at each origin on the data up to it alone, and score what came next."""

import io
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayescov.api.forecasting import forecast_windows
from bayescov.cases.dates import Day
from bayescov.core.binding.problem import Fittable
from bayescov.errors import InputError, whole_number
from bayescov.locations import write_file
from bayescov.report.forecast_plots import COVERAGE_SIZE, plot_coverage
from bayescov.sampling.draws import Sampling
from bayescov.validation.backtest import Window, by_region, checked_origins, scored
from bayescov.validation.backtest_result import BASELINE, BacktestTables, coverage
from bayescov.validation.many import lasting_seed


class Backtest(BacktestTables):
    """What `backtest` returns: its ``scores``, ``forecasts``, ``baseline_forecasts``, ``fits`` and ``notes``."""

    def plot_coverage(self, *, ax: Axes | None = None) -> Axes:
        """How often each central interval held the truth, by horizon and for the baseline."""
        if (shares := coverage(self)).empty:
            raise InputError("No target was scored for both the model and the baseline. See the backtest's notes.")
        return plot_coverage(shares, ax)

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write each table as a CSV file, and ``coverage.png``. ``details.csv`` has every column of ``scores``."""
        super().save(folder)
        if len(self.summary()):
            figure, picture = Figure(figsize=COVERAGE_SIZE, layout="constrained"), io.BytesIO()
            self.plot_coverage(ax=figure.add_subplot())
            figure.savefig(picture, format="png", dpi=150)
            write_file(Path(folder) / "coverage.png", picture.getvalue())


def backtest(
    model: Any,
    cases: Any,
    origins: Day | Sequence[Day],
    *,
    weeks: int = 2,
    repair_falls: bool = False,
    name: str | None = None,
    out: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    executor: Any = None,
    draws: int = 1000,
    tune: int = 1000,
    chains: int = 4,
    target_accept: float | None = None,
    max_treedepth: int = 10,
    random_seed: int | None = None,
    progressbar: bool = True,
) -> Backtest:
    """Score a model's forecasts of weekly totals against what was reported, and against a baseline.

    A fit that fails is reported in the result, and loses no other.

    Parameters
    ----------
    model
        Of several observed series, its first is scored, in total if it is by group.
        A model of many regions is fitted once at each origin.
    cases
        What ``model.fit`` takes; or for several regions a list of those, or a dict by name.
    origins
        The last day of data of each fit. Horizon 1 is the seven days after it. Where the data have releases, a
        fit sees the last one up to its origin, and for weekly data horizon 1 is the first week to end after it.
    weeks
        The longest horizon.
    repair_falls
        Remove falls from each fit's own data, which uses no later report. The truth stays as reported.
    name
        The model's name in the scores. By default its class's, in lower case.
    out
        A folder for the tables. Each fit is saved there as it ends, so a stopped run resumes.
    workers
        The number of local processes: by default one for each core. Results do not depend on it.
    executor
        In their place, any ``concurrent.futures`` executor or a Dask client.
    draws, tune, chains, target_accept, max_treedepth, random_seed, progressbar
        As in ``Model.fit``.

    Examples
    --------
    >>> italy = bc.read_cases("jhu-global", region="Italy", start="2020-03-01")  # doctest: +SKIP
    >>> backtest(bc.Renewal(), italy, ["2020-05-03", "2020-06-07"]).summary()  # doctest: +SKIP
    """
    if not isinstance(model, Fittable):
        raise InputError(f"A backtest needs a model, such as Renewal() or a study's .model, not {model!r}.")
    name = type(model).__name__.lower() if name is None else name
    if name == BASELINE:
        raise InputError(f"{BASELINE!r} is the name of the baseline. Give the model another `name`.")
    regions, weeks = by_region(model, cases), whole_number("weeks", weeks, 1, 52)
    days = checked_origins(origins, regions)
    sampling = Sampling.checked(draws, tune, chains, target_accept, max_treedepth, random_seed)

    windows = [Window.at(model, region, regions[region], day, repair_falls) for region in regions for day in days]
    if all(window.refusal for window in windows):
        first = windows[0]
        raise InputError(f"Nothing can be fitted. {first.region} at {first.origin.date()}: {first.refusal}")
    folder = None if out is None else Path(out).expanduser() / "saved"
    seed = lasting_seed(None if random_seed is None else sampling.random_seed, folder)
    how = {"workers": workers, "executor": executor, "folder": folder, "progressbar": progressbar}
    outcomes = forecast_windows(model, windows, weeks, sampling, seed, **how)
    seeds = [window.seed(seed, model.is_joint) for window in windows]
    tested = Backtest(**vars(scored(name, windows, outcomes, weeks, seeds)))
    if out is not None:
        tested.save(out)
    return tested
