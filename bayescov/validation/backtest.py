"""The steps of a backtest: each region's window at each origin, its fit and forecast, and the scores."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayescov.cases import Cases, periods_of
from bayescov.cases.dates import parse_day
from bayescov.core import encoding
from bayescov.core.covariates import known_until
from bayescov.core.data import as_cases
from bayescov.core.problem import Problem, series_names
from bayescov.core.spec import ModelSpec
from bayescov.errors import InputError, some
from bayescov.posterior.diagnostics import diagnose
from bayescov.posterior.fitting import sample_posterior
from bayescov.posterior.forecast import forecast, weekly_totals
from bayescov.posterior.hubverse import WEEK, hub_table, reports_in_a_week
from bayescov.sampling.draws import Sampling
from bayescov.validation import backtest_result as result
from bayescov.validation.backtest_result import BASELINE, Backtest
from bayescov.validation.many import NO_FIT, PASSED, UNCONVERGED, Outcome, Task, seed_for
from bayescov.validation.scoring import baseline, observed_total, score

Series = dict[str, Cases]


def by_region(model: ModelSpec, cases: Any) -> dict[str, Series | InputError]:
    """The command line gives, for a region that it could not read, the reason."""
    names = series_names(model)

    def as_series(given: Any) -> Series | InputError:
        if isinstance(given, InputError):
            return given
        series = given if isinstance(given, Mapping) else {names[0]: given}
        if set(series) != set(names):
            raise InputError(f"The model observes the series {names}. Give each region a dict with those keys.")
        return {name: as_cases(series[name]) for name in names}

    if isinstance(cases, Mapping) and set(cases) != set(names):
        labelled = [(str(region), as_series(each)) for region, each in cases.items()]
    else:
        listed: list[Any] = [as_series(each) for each in (cases if isinstance(cases, list | tuple) else [cases])]
        labelled = [(_scored_series(each).title, each) for each in listed]
    if not labelled or len(dict(labelled)) < len(labelled):
        raise InputError("A backtest needs one or more series, each of its own region. Name them in a dict.")
    return dict(labelled)


def _scored_series(series: Series) -> Cases:
    return next(iter(series.values()))


def checked_origins(origins: Any, regions: Mapping[str, Series | InputError]) -> list[pd.Timestamp]:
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
class Window:
    """A region at an origin. A fit is given ``known`` alone, and ``truth`` is only for scoring."""

    region: str
    origin: pd.Timestamp
    known: Series
    truth: Cases | None = None
    refusal: str | None = None

    @classmethod
    def at(
        cls, model: ModelSpec, region: str, series: Series | InputError, origin: pd.Timestamp, repair: bool
    ) -> "Window":
        window = cls(region, origin, {})
        try:
            if isinstance(series, InputError):
                raise series
            known = {name: each.between(None, origin) for name, each in series.items()}
            _check_weekly(_scored_series(known), origin)
            window = cls(region, origin, known, _scored_series(series))
            if repair:
                window = replace(window, known={name: each.repair_falls() for name, each in known.items()})
            Problem.of(model, window.known)
        except InputError as error:
            return replace(window, refusal=str(error))
        return window

    def seed(self, seed: int) -> int:
        return seed_for(seed, self.region, self.origin.date())

    def task(self, model: ModelSpec, weeks: int, sampling: Sampling, saved: bool) -> Task:
        # The notes on reading mention the whole file, and a longer file should not undo finished fits.
        counts = [each.to_dict() | {"reading": None, "source": None} for each in self.known.values()]
        identity = [encoding.encode(model), counts, weeks, asdict(sampling)] if saved else None
        if model.outline.covariates:
            model = replace(model, varying=known_until(model.varying, self.origin))
        return Task((model, self.known, weeks, sampling), identity)


def _check_weekly(known: Cases, origin: pd.Timestamp) -> None:
    if known.kind == "prevalence":
        raise InputError("A backtest scores weekly totals of new cases, and this series is a prevalence.")
    reports_in_a_week(known.spacing)
    if known.dates[-1] != origin or origin not in known.dates[periods_of(known).through]:
        raise InputError(
            f"No count of new cases is dated {origin.date()}. Choose origins on days with one; "
            f"the last report by then is of {known.dates[-1].date()}."
        )


def fit_and_forecast(model: ModelSpec, known: Series, weeks: int, sampling: Sampling) -> dict[str, Any]:
    posterior = sample_posterior(Problem.of(model, known), sampling, cores=1, progressbar=False)
    if posterior.sampling.interrupted:
        raise KeyboardInterrupt
    ahead, diagnostics = forecast(posterior, WEEK * weeks), diagnose(posterior)
    totals = weekly_totals(ahead)
    if not np.isfinite(totals).all():
        raise InputError("Some draws of the forecast are not finite. Tighten the priors, or forecast fewer weeks.")
    verdict = {"status": PASSED if diagnostics.ok else UNCONVERGED, "problems": " ".join(diagnostics.problems)}
    return {"totals": totals.round(3).tolist(), "fit": diagnostics.statistics.to_dict() | verdict}


def scored(name: str, windows: Sequence[Window], outcomes: Sequence[Outcome], weeks: int, seed: int) -> Backtest:
    scores, fits, unknown, young = [], [], [], []
    no_rows = hub_table(np.zeros((1, 1)), windows[0].origin, "")[:0]
    hubs: dict[str, list[pd.DataFrame]] = {name: [], BASELINE: []}
    for window, outcome in zip(windows, outcomes, strict=True):
        place = {"region": window.region, "origin": window.origin}
        fit = outcome.value["fit"] if outcome.error is None else {"status": NO_FIT, "problems": outcome.error}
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
