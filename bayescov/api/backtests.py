"""Backtests: refit at each origin on the data up to it alone, and score what came next."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from bayescov.cases.dates import Day
from bayescov.core.spec import ModelSpec
from bayescov.errors import InputError, whole_number
from bayescov.sampling.draws import Sampling
from bayescov.validation.backtest import Window, by_region, checked_origins, fit_and_forecast, scored
from bayescov.validation.backtest_result import BASELINE, Backtest
from bayescov.validation.many import Outcome, lasting_seed, run_many


def backtest(
    model: ModelSpec,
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
        Of several observed series, its first is scored.
    cases
        What ``model.fit`` takes; or for several regions a list of those, or a dict by name.
    origins
        The last day of data of each fit. Horizon 1 is the seven days after it.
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
    if not isinstance(model, ModelSpec):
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
    tasks = {
        at: window.task(model, weeks, replace(sampling, random_seed=window.seed(seed)), saved=folder is not None)
        for at, window in enumerate(windows)
        if not window.refusal
    }
    ran = run_many(
        fit_and_forecast, [*tasks.values()], workers=workers, executor=executor, folder=folder, progressbar=progressbar
    )
    by_place = dict(zip(tasks, ran, strict=True))
    outcomes = [by_place.get(at, Outcome(error=window.refusal)) for at, window in enumerate(windows)]
    tested = scored(name, windows, outcomes, weeks, seed)
    if out is not None:
        tested.save(out)
    return tested
