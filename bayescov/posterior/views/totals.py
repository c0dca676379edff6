"""Sums over a pooled fit's regions. Draws are added one by one, so that what regions share stays shared."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr

from bayescov.cases import groups_of
from bayescov.core.data import Data
from bayescov.errors import InputError, some, whole_number
from bayescov.posterior.checks.predictive import misfit_notes
from bayescov.posterior.ensemble import LONGEST_HORIZON
from bayescov.posterior.forecasts.forecast import Forecast, forecast, trajectory
from bayescov.posterior.groups import draws_last
from bayescov.posterior.posterior import Posterior
from bayescov.posterior.views.regions import each_region


def no_total(name: str, posterior: Posterior) -> InputError:
    region = next(iter(posterior.regions))
    return InputError(f"{name} has no total over regions. Choose one, as in fit.region({region!r}).")


def summable(posterior: Posterior) -> list[str]:
    """The series that count people in every region's model."""
    outlines = [part.model.outline for part in posterior.parts.values()]
    counts: list = [[*each.states, each.active, each.confirmed, "S", "infections"] for each in outlines]
    counts = [{each.split(name)[0] for name in names} for each, names in zip(outlines, counts, strict=True)]
    return [
        name
        for name in outlines[0].series
        if all(b.split(name)[0] in a and name in b.series for a, b in zip(counts, outlines, strict=True))
    ]


def common_dates(posterior: Posterior) -> pd.DatetimeIndex:
    """From the day on which the last region's model starts to the last report of any."""
    first, last = (max(part.data.dates[end] for part in posterior.parts.values()) for end in (0, -1))
    return pd.date_range(first, last, name="date")


def total_note(posterior: Posterior) -> str:
    return f"The total of {len(posterior.regions)} regions, added draw by draw."


def total_trajectory(posterior: Posterior, name: str, days: int) -> xr.DataArray:
    if next(iter(posterior.parts.values())).model.outline.check_series(name) not in summable(posterior):
        raise no_total(name, posterior)
    known = common_dates(posterior)
    dates = pd.date_range(known[0], periods=len(known) + whole_number("days", days, 0, LONGEST_HORIZON))
    paths = (trajectory(each, name, (dates[-1] - each.data.dates[-1]).days) for each in each_region(posterior).values())
    return posterior.labelled(sum(draws_last(each)[-len(dates) :] for each in paths), date=dates)  # type: ignore[arg-type]


def regional_forecasts(
    posterior: Posterior, days: int, series: str | None, random_seed: int | None = None
) -> dict[str, Forecast]:
    """Each to ``days`` after the last count of any region."""
    regions, days = each_region(posterior), whole_number("days", days, 1, LONGEST_HORIZON)
    ends = {region: _last_count(each, series) for region, each in regions.items()}
    return {
        region: forecast(each, days + (max(ends.values()) - ends[region]).days, series, random_seed)
        for region, each in regions.items()
    }


def _named(data: Data, series: str | None) -> str:
    """Of a series by group, the first group's."""
    return next(iter(groups_of(data.series, series).values()), None) or data.named(series)


def _last_count(region: Posterior, series: str | None) -> pd.Timestamp:
    return region.data.dates[region.data.reports(_named(region.data, series)).through[-1]]


def total_forecast(posterior: Posterior, forecasts: Mapping[str, Forecast], series: str | None) -> Forecast:
    """A region whose counts end early is forecast across the gap."""
    first = next(iter(posterior.parts.values()))
    name = _named(first.data, series)
    if not all(part.model.observations[name].counts_cases for part in posterior.parts.values()):
        raise no_total(f"The series {name!r} is no count of cases, and", posterior)
    leader, latest = min(forecasts.items(), key=lambda item: len(item[1].dates))
    dates, sums, so_far, early = latest.dates, dict.fromkeys(map(str, latest.draws), 0.0), 0.0, []
    for region, each in forecasts.items():
        gap = len(each.dates) - len(dates)
        if not each.dates[gap:].equals(dates) or (each.spacing, set(each.draws)) != (latest.spacing, set(sums)):
            raise InputError(
                f"The reports of {region} and of {leader} cover different periods, so they have no total. "
                f"Forecast each, as in fit.region({region!r}).forecast()."
            )
        sums = {key: total + draws_last(each.draws[key])[gap:] for key, total in sums.items()}  # type: ignore[misc]
        bridged = gap and "cumulative" in sums
        so_far = so_far + (draws_last(each.draws["cumulative"])[gap - 1] if bridged else each._so_far)  # type: ignore[assignment]
        early += [region] * bool(gap)
    notes = [
        total_note(posterior),
        *[f"The counts of {some(early)} end earlier, and are forecast from there."] * bool(early),
    ]
    notes += [note for note in latest.notes if all(note in each.notes for each in forecasts.values())]
    notes += misfit_notes(posterior)
    draws = xr.Dataset({key: posterior.labelled(np.asarray(each), date=dates) for key, each in sums.items()})
    return Forecast(draws, latest.spacing, so_far, tuple(dict.fromkeys(notes)))
