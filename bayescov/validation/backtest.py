"""The steps of a backtest: each region's window at each origin, and the scores."""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayescov.cases import Cases, first_series, history_of, known_on, periods_of
from bayescov.cases.dates import parse_day
from bayescov.core.ages.by_group import nested_by_age
from bayescov.core.binding.part import Part, keyed, series_names
from bayescov.core.binding.problem import Fittable
from bayescov.core.data import as_cases
from bayescov.core.moving.movement import with_each
from bayescov.core.spec import ModelSpec
from bayescov.errors import InputError, some
from bayescov.posterior.forecasts.hubverse import WEEK, hub_table, reports_in_a_week
from bayescov.validation import backtest_result as result
from bayescov.validation.backtest_result import BASELINE, BacktestTables
from bayescov.validation.many import NO_FIT, Outcome, seed_for
from bayescov.validation.scoring import baseline, observed_total, score

Series = dict[str, Cases]


def as_known(model: Fittable, origin: pd.Timestamp) -> Fittable:
    """The model without the values that its covariates took after the origin."""

    def cut(each: ModelSpec) -> ModelSpec:
        varying = with_each(each.varying, lambda movement: movement.known_until(origin))
        return replace(each, varying=varying) if each.outline.covariates else each

    return model.with_models(cut)


def by_region(model: Fittable, cases: Any) -> dict[str, Series | InputError]:
    """Each region's series, by its name. A region that the command line could not read has the error instead."""
    names = series_names(own) if (own := model.model_of()) else ["cases"]
    cases = nested_by_age(cases, own.outline.ages if own else ())

    def as_series(given: Any) -> Series | InputError:
        if isinstance(given, InputError):
            return given
        series = given if isinstance(given, Mapping) else {names[0]: given}
        series = keyed(own, series) if own else series
        if set(series) != set(wanted := series_names(own.suited_to(series)) if own else names):
            raise InputError(f"The model observes the series {names}. Give each region a dict with those keys.")
        return {name: as_cases(series[name]) for name in wanted}

    def is_one_region(keys: Collection[Any]) -> bool:
        groups = own.ages.mixing.groups if own and own.ages else []
        stems = {own.outline.split(str(key))[0] if own else key for key in keys}
        return set(keys) == set(names) or bool(groups and stems & {*groups, *names})

    if isinstance(cases, Mapping) and not is_one_region(cases):
        labelled = [(str(region), as_series(each)) for region, each in cases.items()]
    else:
        listed: list[Any] = [as_series(each) for each in (cases if isinstance(cases, list | tuple) else [cases])]
        labelled = [(first_series(each).title, each) for each in listed]
    if not labelled or len(dict(labelled)) < len(labelled):
        raise InputError("A backtest needs one or more series, each of its own region. Name them in a dict.")
    return dict(labelled)


def checked_origins(origins: Any, regions: Mapping[str, Series | InputError]) -> list[pd.Timestamp]:
    given = origins if isinstance(origins, Iterable) and not isinstance(origins, str) else [origins]
    days = sorted({parse_day(origin, "origins") for origin in given})
    if not days:
        raise InputError("A backtest needs one or more `origins`, such as 2020-05-03.")
    spans = [_span(first_series(series)) for series in regions.values() if isinstance(series, dict)]
    for day in days if spans else ():
        first, last = min(dates[0] for dates in spans), max(dates[-1] for dates in spans)
        if not first < day <= last:
            raise InputError(
                f"The origin {day.date()} is outside the data, which run from {first.date()} to {last.date()}."
            )
    return days


def _span(cases: Cases) -> tuple[pd.Timestamp, pd.Timestamp]:
    history = history_of(cases)
    return cases.dates[0], cases.dates[-1] if history is None else history.columns[-1] + pd.Timedelta(days=WEEK - 1)


@dataclass(frozen=True)
class Window:
    """A region at an origin. A fit is given ``known`` alone, and ``truth`` is only for scoring.

    Horizon 1 is the week ``after`` a day: the origin, or for weekly releases the last end of a week by then.
    """

    region: str
    origin: pd.Timestamp
    after: pd.Timestamp
    known: Series
    truth: Cases | None = None
    refusal: str | None = None

    @classmethod
    def at(
        cls, model: Fittable, region: str, series: Series | InputError, origin: pd.Timestamp, repair: bool
    ) -> "Window":
        window = cls(region, origin, origin, {})
        try:
            if isinstance(series, InputError):
                raise series
            known = {name: known_on(each, origin) for name, each in series.items()}
            window = cls(region, origin, _last_week_end(first_series(known), origin), known, first_series(series))
            if repair:
                window = replace(window, known={name: each.repair_falls() for name, each in known.items()})
        except InputError as error:
            return replace(window, refusal=str(error))
        return window.checked(model)

    def checked(self, model: Fittable) -> "Window":
        """This window, with the model's reason in ``refusal`` if it cannot fit these data."""
        try:
            if own := model.model_of(self.region):
                Part.of(own, self.known)
        except InputError as error:
            return replace(self, refusal=str(error))
        return self

    @property
    def late(self) -> int:
        """The days that a forecast must bridge, from the last count to the start of horizon 1."""
        return (self.after - first_series(self.known).dates[-1]).days

    def seed(self, seed: int, joint: bool) -> int:
        return seed_for(seed, "" if joint else self.region, self.after.date())

    def identity(self) -> list[Any]:
        # This identifies a saved fit. The notes on reading describe the whole file, so they are left out: otherwise
        # adding later rows to the file would stop finished fits from being reused.
        return [each.to_dict() | {"reading": None, "source": None} for each in self.known.values()]


def _last_week_end(known: Cases, origin: pd.Timestamp) -> pd.Timestamp:
    if known.kind == "prevalence":
        raise InputError("A backtest scores weekly totals of new cases, and this series is a prevalence.")
    reports_in_a_week(known.spacing)
    if history_of(known) is not None:
        return origin - pd.Timedelta(days=(origin - known.dates[-1]).days % known.spacing)
    if known.dates[-1] != origin or origin not in known.dates[periods_of(known).through]:
        raise InputError(
            f"No count of new cases is dated {origin.date()}. Choose origins on days with one; "
            f"the last report by then is of {known.dates[-1].date()}."
        )
    return origin


def scored(
    name: str, windows: Sequence[Window], outcomes: Sequence[Outcome], weeks: int, seeds: Sequence[int]
) -> BacktestTables:
    scores, fits, unknown, young = [], [], [], []
    no_rows = hub_table(np.zeros((1, 1)), windows[0].origin, "")[:0]
    hubs: dict[str, list[pd.DataFrame]] = {name: [], BASELINE: []}
    for window, outcome, seed in zip(windows, outcomes, seeds, strict=True):
        place = {"region": window.region, "origin": window.origin}
        fit = outcome.value["fit"] if outcome.error is None else {"status": NO_FIT, "problems": outcome.error}
        fits.append(place | fit | {"seed": seed})
        if window.truth is None:
            continue
        forecasts = {name: np.array(outcome.value["totals"])} if outcome.error is None else {}
        as_reported = known_on(window.truth, window.origin)
        if (naive := baseline(as_reported, weeks + math.ceil(window.late / WEEK))) is not None:
            forecasts[BASELINE] = naive[-weeks:]
        else:
            young.append(f"{window.region} at {window.origin.date()}")
        for model, totals in forecasts.items():
            hubs[model].append(hub_table(totals, window.after, window.region))
        for horizon in range(1, weeks + 1):
            end = window.after + pd.Timedelta(days=WEEK * horizon)
            if np.isnan(observed := observed_total(window.truth, end)):
                unknown.append(f"{window.region} to {end.date()}")
                continue
            for model, totals in forecasts.items():
                scores.append({"model": model, **place, "horizon": horizon} | score(totals[horizon - 1], observed))

    repaired = {each.region for each in windows if each.truth and each.truth.repairs}
    resumed = sum(outcome.resumed for outcome in outcomes)
    released = any(each.truth and history_of(each.truth) is not None for each in windows)
    notes = {
        f"Not scored, because the reports do not give the week's total: {some(unknown)}.": unknown,
        f"No baseline, which needs two whole weeks, and so not in the summary: {some(young)}.": young,
        f"Repaired before the backtest, perhaps with reports from after an origin: {some(sorted(repaired))}.": repaired,
        f"{resumed} of the fits were taken from an earlier run.": resumed,
        "Each fit saw the last release up to its origin, and is scored against the latest release.": released,
    }
    return BacktestTables(
        pd.DataFrame(scores, columns=result.SCORE_COLUMNS + result.DETAIL_COLUMNS),
        pd.concat(hubs[name] or [no_rows], ignore_index=True),
        pd.concat(hubs[BASELINE] or [no_rows], ignore_index=True),
        pd.DataFrame(fits, columns=result.FIT_COLUMNS),
        tuple(note for note, applies in notes.items() if applies),
    )
