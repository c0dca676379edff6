"""Backtests: refit at each origin on the data up to it alone, and score what came next."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayescov.cases import Cases
from bayescov.cases.dates import Day, parse_day
from bayescov.cases.findings import some
from bayescov.errors import InputError, whole_number
from bayescov.inference.results.diagnostics import diagnose
from bayescov.inference.results.forecast import forecast
from bayescov.inference.results.hubverse import WEEK, hub_table, reports_in_a_week, weekly_totals
from bayescov.inference.results.posterior import assemble, draws_last
from bayescov.inference.sampling import Sampling, sample
from bayescov.inference.validation import backtest_result as result
from bayescov.inference.validation.backtest_result import BASELINE, Backtest
from bayescov.inference.validation.many import Outcome, Task, lasting_seed, run_many, seed_for
from bayescov.inference.validation.scoring import baseline, observed_total, score
from bayescov.models import specs
from bayescov.models.base import Model, _as_cases

Series = dict[str, Cases]


def backtest(
    model: Model,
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
    if not isinstance(model, Model):
        raise InputError(f"A backtest needs a model, such as Renewal() or a study's .model, not {model!r}.")
    name = type(model).__name__.lower() if name is None else name
    if name == BASELINE:
        raise InputError(f"{BASELINE!r} is the name of the baseline. Give the model another `name`.")
    regions, weeks = _by_region(model, cases), whole_number("weeks", weeks, 1, 52)
    days = _checked_origins(origins, regions)
    accept = model._target_accept if target_accept is None else target_accept
    sampling = Sampling.checked(draws, tune, chains, accept, max_treedepth, random_seed)

    windows = [_Window.at(model, region, regions[region], day, repair_falls) for region in regions for day in days]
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
        _fit_and_forecast, [*tasks.values()], workers=workers, executor=executor, folder=folder, progressbar=progressbar
    )
    by_window = dict(zip(tasks, ran, strict=True))
    outcomes = [by_window.get(at, Outcome(error=window.refusal)) for at, window in enumerate(windows)]
    tested = _scored(name, windows, outcomes, weeks, seed)
    if out is not None:
        tested.save(out)
    return tested


def _by_region(model: Model, cases: Any) -> dict[str, Series | InputError]:
    """The command line gives, for a region that it could not read, the reason."""
    names = list(model._observed)

    def as_series(given: Any) -> Series | InputError:
        if isinstance(given, InputError):
            return given
        series = given if isinstance(given, Mapping) else {names[0]: given}
        if set(series) != set(names):
            raise InputError(f"The model observes the series {names}. Give each region a dict with those keys.")
        return {name: _as_cases(series[name]) for name in names}

    if isinstance(cases, Mapping) and set(cases) != set(names):
        labelled = [(str(region), as_series(each)) for region, each in cases.items()]
    else:
        listed = [as_series(each) for each in (cases if isinstance(cases, list | tuple) else [cases])]
        labelled = [(_region_of(each), each) for each in listed]
    if not labelled or len(dict(labelled)) < len(labelled):
        raise InputError("A backtest needs one or more series, each of its own region. Name them in a dict.")
    return dict(labelled)


def _scored_series(series: Series) -> Cases:
    return next(iter(series.values()))


def _region_of(series: Any) -> str:
    return _scored_series(series).region or _scored_series(series).source


def _checked_origins(origins: Any, regions: Mapping[str, Series | InputError]) -> list[pd.Timestamp]:
    given = origins if isinstance(origins, Iterable) and not isinstance(origins, str) else [origins]
    days = sorted({parse_day(origin, "origins") for origin in given})
    if not days:
        raise InputError("A backtest needs one or more `origins`, such as 2020-05-03.")
    spans = [_scored_series(series).dates for series in regions.values() if isinstance(series, dict)]
    for day in days if spans else ():
        first, last = min(dates[0] for dates in spans), max(dates[-1] for dates in spans)
        if not first < day <= last:
            raise InputError(
                f"The origin {day.date()} is outside the data, which run from {first.date()} to {last.date()}."
            )
    return days


@dataclass(frozen=True)
class _Window:
    """A region at an origin. A fit is given ``known`` alone, and ``truth`` is only for scoring."""

    region: str
    origin: pd.Timestamp
    known: Series
    truth: Cases | None = None
    refusal: str | None = None

    @classmethod
    def at(
        cls, model: Model, region: str, series: Series | InputError, origin: pd.Timestamp, repair: bool
    ) -> "_Window":
        window = cls(region, origin, {})
        try:
            if isinstance(series, InputError):
                raise series
            known = {name: each.between(None, origin) for name, each in series.items()}
            _check_weekly(_scored_series(known), origin)
            window = cls(region, origin, known, _scored_series(series))
            if repair:
                window = replace(window, known={name: each.repair_falls() for name, each in known.items()})
            model._suited_to(window.known)._data(window.known)
        except InputError as error:
            return replace(window, refusal=str(error))
        return window

    def seed(self, seed: int) -> int:
        return seed_for(seed, self.region, self.origin.date())

    def task(self, model: Model, weeks: int, sampling: Sampling, saved: bool) -> Task:
        # The notes on reading mention the whole file, and a longer file should not undo finished fits.
        counts = [each.to_dict() | {"reading": None, "source": None} for each in self.known.values()]
        identity = [specs.encode(model), counts, weeks, asdict(sampling)] if saved else None
        return Task((model, self.known, weeks, sampling), identity)


def _check_weekly(known: Cases, origin: pd.Timestamp) -> None:
    if known.kind == "prevalence":
        raise InputError("A backtest scores weekly totals of new cases, and this series is a prevalence.")
    reports_in_a_week(known.spacing)
    if known.dates[-1] != origin or origin not in known.dates[known.periods().through]:
        raise InputError(
            f"No count of new cases is dated {origin.date()}. Choose origins on days with one; "
            f"the last report by then is of {known.dates[-1].date()}."
        )


def _fit_and_forecast(model: Model, known: Series, weeks: int, sampling: Sampling) -> dict[str, Any]:
    model = model._suited_to(known)
    data = model._data(known)
    draws = sample(model, data, sampling, cores=1, progressbar=False)
    if draws.sampling.interrupted:
        raise KeyboardInterrupt
    posterior = assemble(model, data, draws)
    ahead, diagnostics = forecast(posterior, WEEK * weeks), diagnose(posterior)
    totals = weekly_totals(draws_last(ahead.draws["new"]), ahead.spacing)
    if not np.isfinite(totals).all():
        raise InputError("Some draws of the forecast are not finite. Tighten the priors, or forecast fewer weeks.")
    verdict = {"status": result.OK if diagnostics.ok else result.UNCONVERGED, "message": " ".join(diagnostics.problems)}
    return {"totals": totals.round(3).tolist(), "fit": diagnostics.statistics.to_dict() | verdict}


def _scored(name: str, windows: Sequence[_Window], outcomes: Sequence[Outcome], weeks: int, seed: int) -> Backtest:
    scores, fits, unknown, young = [], [], [], []
    no_rows = hub_table(np.zeros((1, 1)), windows[0].origin, "")[:0]
    hubs: dict[str, list[pd.DataFrame]] = {name: [], BASELINE: []}
    for window, outcome in zip(windows, outcomes, strict=True):
        place = {"region": window.region, "origin": window.origin}
        fit = outcome.value["fit"] if outcome.error is None else {"status": result.FAILED, "message": outcome.error}
        fits.append(place | fit | {"seed": window.seed(seed)})
        if window.truth is None:
            continue
        forecasts = {name: np.array(outcome.value["totals"])} if outcome.error is None else {}
        if (naive := baseline(window.truth.between(None, window.origin), weeks)) is not None:
            forecasts[BASELINE] = naive
        else:
            young.append(f"{window.region} at {window.origin.date()}")
        for model, totals in forecasts.items():
            hubs[model].append(hub_table(totals, window.origin, window.region))
        for horizon in range(1, weeks + 1):
            end = window.origin + pd.Timedelta(days=WEEK * horizon)
            if np.isnan(observed := observed_total(window.truth, end)):
                unknown.append(f"{window.region} to {end.date()}")
                continue
            for model, totals in forecasts.items():
                scores.append({"model": model, **place, "horizon": horizon} | score(totals[horizon - 1], observed))

    repaired = {each.region for each in windows if each.truth and each.truth.repairs}
    resumed = sum(outcome.resumed for outcome in outcomes)
    notes = {
        f"Not scored, because the reports do not give the week's total: {some(unknown)}.": unknown,
        f"No baseline, which needs two whole weeks, and so not in the summary: {some(young)}.": young,
        f"Repaired before the backtest, perhaps with reports from after an origin: {some(sorted(repaired))}.": repaired,
        f"{resumed} of the fits were taken from an earlier run.": resumed,
    }
    return Backtest(
        pd.DataFrame(scores, columns=result.SCORE_COLUMNS + result.DETAIL_COLUMNS),
        pd.concat(hubs[name] or [no_rows], ignore_index=True),
        pd.concat(hubs[BASELINE] or [no_rows], ignore_index=True),
        pd.DataFrame(fits, columns=result.FIT_COLUMNS),
        tuple(note for note, applies in notes.items() if applies),
    )
