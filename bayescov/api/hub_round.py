"""Forecast every location of a hub for one reference date."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayescov.api.forecasting import forecast_windows
from bayescov.cases import Cases, history_of
from bayescov.core.binding.problem import Fittable
from bayescov.errors import InputError
from bayescov.posterior.forecasts.hubverse import WEEK, Hub, reports_in_a_week
from bayescov.posterior.views.selection import total
from bayescov.sampling.draws import Sampling
from bayescov.validation.backtest import Window, by_region
from bayescov.validation.hub_round import Location, Round, share_of_nation
from bayescov.validation.many import Outcome

_STALEST_WEEKS = 8
# With less of the nation among the locations, their sum says too little, and it is fitted by itself.
_LEAST_SHARE = 0.5


def forecast_round(
    model: Fittable,
    hub: Hub,
    series: Mapping[str, Cases | InputError],
    reference_date: pd.Timestamp,
    sampling: Sampling,
    *,
    nation_population: float | None = None,
    notes: tuple[str, ...] = (),
    workers: int | None = None,
    progressbar: bool = True,
) -> Round:
    """``series`` are as known on the reference date. A joint model's nation is the sum of its locations' draws."""
    windows = {code: _window(model, code, each, reference_date) for code, each in by_region(model, series).items()}
    locations: dict[str, Location] = {}
    verdicts: list[str] = []
    remarks = [*notes, *_timeliness(list(windows.values()))]

    def fit(codes: list[str]) -> None:
        chosen, weeks = [windows[code] for code in codes], max(hub.horizons) + 1
        how: dict[str, Any] = {"workers": workers, "progressbar": progressbar}
        outcomes = forecast_windows(model, chosen, weeks, sampling, sampling.random_seed, **how)
        locations.update(
            {each.region: _location(each, outcome) for each, outcome in zip(chosen, outcomes, strict=True)}
        )
        if model.is_joint and (shared := next((each.value for each in outcomes if each.error is None), None)):
            verdicts.append(shared["verdict"])
            remarks.extend(shared["joint_notes"])

    nation = hub.nation if model.is_joint else None
    fit([code for code in windows if code != nation])
    if nation is not None:
        own = _cases(windows[nation]) if nation in windows else None
        complete = bool(hub.locations) and all(
            code in locations and locations[code].totals is not None for code in hub.locations if code != nation
        )
        if summed := _summed(list(locations.values()), complete, own, nation_population, reference_date):
            locations[nation] = summed
        elif nation in windows:
            fit([nation])
    if all(each.totals is None for each in locations.values()):
        code, first = next(iter(locations.items()))
        raise InputError(f"No location can be forecast. {code}: {first.fit['problems']}")
    ordered = dict(sorted(locations.items(), key=lambda entry: entry[0] != hub.nation))
    return Round(hub, reference_date, ordered, tuple(verdicts), tuple(dict.fromkeys(remarks)), sampling.random_seed)


def _window(model: Fittable, code: str, series: dict[str, Cases] | InputError, reference_date: pd.Timestamp) -> Window:
    """The week of horizon 0 is forecast whole, even if some of it has been reported."""
    window = Window(code, reference_date, reference_date - pd.Timedelta(days=WEEK), {})
    try:
        if isinstance(series, InputError):
            raise series
        window = replace(window, known={name: each.between(None, window.after) for name, each in series.items()})
        for cases in window.known.values():
            reports_in_a_week(cases.spacing)
            last = f"The last count is of {cases.dates[-1]:%A %Y-%m-%d}"
            if window.late >= _STALEST_WEEKS * WEEK:
                raise InputError(f"{last}, over {_STALEST_WEEKS} weeks before the reference date. Give newer data.")
            if window.late % cases.spacing:
                raise InputError(f"{last}, and the hub's weeks end on a {reference_date:%A}. Check the dates.")
    except InputError as error:
        return replace(window, refusal=str(error))
    return window.checked(model)


def _cases(window: Window) -> Cases | None:
    return next(iter(window.known.values()), None)


def _location(window: Window, outcome: Outcome) -> Location:
    if outcome.error is not None:
        return Location.lost(_cases(window), outcome.error)
    value = outcome.value
    notes = tuple(note for note in value["notes"] if note not in value.get("joint_notes", ()))
    return Location(_cases(window), np.array(value["totals"]), value["fit"], notes)


def _timeliness(windows: list[Window]) -> list[str]:
    series = [cases for each in windows if not each.refusal and (cases := _cases(each))]
    if not series:
        return []
    last = max(each.dates[-1] for each in series)
    releases = [history.columns[-1] for each in series if (history := history_of(each)) is not None]
    late = ", which is earlier than usual, so the weeks since are forecast too" * (last < windows[0].after)
    released = (
        f"The last release that was used is of {max(releases).date()}."
        if releases
        else "The data have no dates of release, so they may hold revisions from after the reference date."
    )
    return [f"The counts end on {last.date()}{late}. {released}"]


def _summed(
    locations: list[Location], complete: bool, own: Cases | None, population: float | None, day: pd.Timestamp
) -> Location | None:
    parts = [(each.cases, each.totals, each.fit) for each in locations if each.cases and each.totals is not None]
    if not parts:
        return None
    share = 1.0 if complete else share_of_nation([cases for cases, _, _ in parts], own, population, day)
    if not share >= _LEAST_SHARE:
        return None
    note = f"The sum of the draws of {len(parts)} locations" + f", scaled up from {share:.1%}" * (share != 1) + "."
    return Location(own, total((totals for _, totals, _ in parts), len(parts[0][1])) / share, parts[0][2], (note,))
