"""Forecast every location of a hub for one reference date."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayescov.api.forecasting import forecast_windows
from bayescov.cases import Cases, history_of, ratio_of
from bayescov.core.binding.problem import Fittable
from bayescov.errors import InputError
from bayescov.posterior.forecasts.hubverse import WEEK, Hub, reports_in_a_week
from bayescov.sampling.draws import Sampling
from bayescov.validation.backtest import Window, by_region
from bayescov.validation.hub_nation import from_its_locations
from bayescov.validation.hub_round import Location, Round, Weeks
from bayescov.validation.many import Outcome

_STALEST_WEEKS = 8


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
    """``series`` are as known on the reference date. A joint model's nation is made of its locations' draws."""
    readable = [each for each in series.values() if isinstance(each, Cases)]
    weeks = Weeks.of(hub, reference_date, readable)
    windows = {code: _window(model, code, each, weeks) for code, each in by_region(model, series).items()}
    locations: dict[str, Location] = {}
    verdicts: list[str] = []
    remarks = [*notes, *_timeliness(list(windows.values()))]
    if hub.days_to_horizon_0 is None and weeks.days_to_horizon_0:
        remarks.append(
            f"Horizon 0 is the data's week that holds the reference date, and ends on {weeks.end_of(0):%A %Y-%m-%d}. "
            "If the hub counts otherwise, set `days_to_horizon_0` in the study's [hub]."
        )
    if hub.whole_numbers and any(map(ratio_of, readable)):
        hub = replace(hub, whole_numbers=False)
        remarks.append("Shares and rates are not rounded, whatever the study's `whole_numbers` says.")

    def fit(codes: list[str]) -> None:
        chosen = [windows[code] for code in codes]
        how: dict[str, Any] = {"workers": workers, "progressbar": progressbar}
        outcomes = forecast_windows(model, chosen, weeks.rows[-1] + 1, sampling, sampling.random_seed, **how)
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
        if combined := from_its_locations(list(locations.values()), complete, own, nation_population, weeks):
            locations[nation] = combined
        elif nation in windows:
            fit([nation])
        elif any(map(ratio_of, readable)):
            locations[nation] = Location.lost(None, "Rates do not add up. Add its rows, or give --populations.")
    if all(each.totals is None for each in locations.values()):
        code, first = next(iter(locations.items()))
        raise InputError(f"No location can be forecast. {code}: {first.fit['problems']}")
    ordered = dict(sorted(locations.items(), key=lambda entry: entry[0] != hub.nation))
    return Round(hub, weeks, ordered, tuple(verdicts), tuple(dict.fromkeys(remarks)), sampling.random_seed)


def _window(model: Fittable, code: str, series: dict[str, Cases] | InputError, weeks: Weeks) -> Window:
    window = Window(code, weeks.reference_date, weeks.after, {})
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
                raise InputError(f"{last}, and the hub's weeks end on a {weeks.after:%A}. Check the dates.")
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
