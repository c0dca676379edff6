"""A model's own series by date: of one region, or summed over all."""

from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from bayescov.cases import next_periods
from bayescov.core.context import NumericContext
from bayescov.core.derived import DOUBLING, GROWTH, expected
from bayescov.core.outline import Outline
from bayescov.errors import NoTotal, whole_number
from bayescov.names import groups_of, in_group, quantity_of
from bayescov.posterior.ensemble import LONGEST_HORIZON, Paths, timeline
from bayescov.posterior.groups import draws_last
from bayescov.posterior.posterior import Posterior
from bayescov.posterior.views.regions import regions_in
from bayescov.posterior.views.selection import Member, Selection, total


def trajectory(posterior: Posterior, name: str, days: int = 0) -> xr.DataArray:
    """Draws of a series, over the fitted period and ``days`` more."""
    regions, days = list(regions_in(posterior).values()), whole_number("days", days, 0, LONGEST_HORIZON)
    if series := _observed_series(regions[0]).get(name):
        return _expected(Selection.of(posterior, series), days)
    if len(regions) == 1:
        return _of_one(regions[0], name, days)
    outline, known = regions[0].model.outline, common_dates(posterior)
    dates = pd.date_range(known[0], periods=len(known) + days)

    def of_each(series: str) -> list[np.ndarray]:
        paths = (_of_one(each, series, (dates[-1] - each.data.dates[-1]).days) for each in regions)
        return [draws_last(each)[-len(dates) :] for each in paths]

    quantity, age = outline.split(outline.check_series(name))
    if quantity == GROWTH and name in outline.derived:
        # Each region's size over its growth is its size of the day before. One that has died out has no rate.
        sizes = of_each(in_group(outline.active, age))
        before = (size * np.exp(-np.nan_to_num(rate)) for size, rate in zip(sizes, of_each(name), strict=True))
        with np.errstate(all="ignore"):
            return posterior.labelled(np.log(total(sizes, len(dates)) / total(before, len(dates))), date=dates)
    if name not in summable(posterior):
        raise no_total(name, posterior)
    return posterior.labelled(total(of_each(name), len(dates)), date=dates)


def names_of(region: Posterior) -> list[str]:
    """All that `trajectory` gives for one region."""
    return list(dict.fromkeys([*region.model.outline.series, *_observed_series(region)]))


def growth_behind(posterior: Posterior, name: str) -> str | None:
    """The growth rate of which a name is the doubling time, if it is one."""
    outline = next(iter(regions_in(posterior).values())).model.outline
    quantity, age = outline.split(name)
    is_ours = quantity == DOUBLING and name not in {*outline.series, *outline.labels}
    return growth if is_ours and (growth := in_group(GROWTH, age)) in outline.derived else None


def as_doubling_time(growth: pd.DataFrame) -> pd.DataFrame:
    """From the summary of a growth rate. A negative time is one of halving.

    An interval of growth that spans zero becomes one that passes through infinity: from the quickest doubling,
    ``lower``, to the quickest halving, ``upper``. Such a time has no mean or sd.
    """
    with np.errstate(divide="ignore"):
        times = np.log(2) / growth[["median", "upper", "lower"]].set_axis(["median", "lower", "upper"], axis=1)
    return growth.assign(mean=np.nan, sd=np.nan, **times, spans_zero=(growth["lower"] < 0) & (growth["upper"] > 0))


def _observed_series(region: Posterior) -> dict[str, str]:
    """Each series, or total of one over ages, by the name of its expected value."""
    observed = region.data.series
    names = [*observed, *(name for name in map(quantity_of, observed) if groups_of(observed, name))]
    return {expected(name): name for name in names}


def _expected(selection: Selection, days: int) -> xr.DataArray:
    """Of each report once it is complete, without its noise. A total is of the dates that all its members have."""
    selection.check_adds_up()
    last = max(each.posterior.data.dates[-1] for each in selection.members) + pd.Timedelta(days=days)
    means = [_expected_of_one(member, last) for member in selection.members]
    dates = min((each.indexes["date"] for each in means), key=len)
    if len({each.cases.spacing for each in selection.members}) > 1 or not all(
        each.indexes["date"][-len(dates) :].equals(dates) for each in means
    ):
        raise selection.no_total("The reports cover different periods, so they have")
    return selection.posterior.labelled(total(map(draws_last, means), len(dates)), date=dates)


def _expected_of_one(member: Member, last: pd.Timestamp) -> xr.DataArray:
    posterior, observation = member.posterior, replace(member.observation, completeness=None)
    past, dates = (
        posterior.data.reports(member.series),
        timeline(posterior.data, (last - posterior.data.dates[-1]).days),
    )
    lengths = next_periods(member.cases, len(dates))
    reports = past.extended(lengths[past.through[-1] + np.cumsum(lengths) < len(dates)])

    def compute(context: NumericContext, paths: Paths) -> dict[str, np.ndarray]:
        return {"mean": observation.mean(context, paths, reports)}

    mean = posterior.ensemble.run(compute, dates, seed=posterior.sampling.random_seed)["mean"]
    return posterior.labelled(mean, date=dates[reports.through])


def _of_one(posterior: Posterior, name: str, days: int) -> xr.DataArray:
    outline, dates = posterior.model.outline, timeline(posterior.data, days)
    if outline.check_series(name) in outline.kept and name in posterior.draws and not days:
        return posterior.draws[name]
    return posterior.labelled(posterior.simulate(dates, names=[name])[name], date=dates)


def no_total(name: str, posterior: Posterior) -> NoTotal:
    region = posterior.parts[0].title
    return NoTotal(f"{name} has no total over regions. Choose one, as in fit.region({region!r}).")


def summable(posterior: Posterior) -> list[str]:
    """The series that count people in every region's model."""
    first, *others = (_of_people(part.model.outline) for part in posterior.parts)
    return [name for name in first if all(name in each for each in others)]


def _of_people(outline: Outline) -> list[str]:
    counts = {
        outline.split(name)[0] for name in (*outline.states, outline.active, outline.confirmed, "S", "infections")
    }
    reports = {name for name in outline.derived if outline.split(name)[0] != GROWTH}
    return [name for name in outline.series if outline.split(name)[0] in counts or name in reports]


def common_dates(posterior: Posterior) -> pd.DatetimeIndex:
    """From the day on which the last region's model starts to the last report of any."""
    first, last = (max(part.data.dates[end] for part in posterior.parts) for end in (0, -1))
    return pd.date_range(first, last, name="date")
