"""A model's own series by date: of one region, or summed over all."""

import pandas as pd
import xarray as xr

from bayescov.core.outline import Outline
from bayescov.errors import NoTotal, whole_number
from bayescov.posterior.ensemble import LONGEST_HORIZON, timeline
from bayescov.posterior.groups import draws_last
from bayescov.posterior.posterior import Posterior
from bayescov.posterior.views.regions import regions_in
from bayescov.posterior.views.selection import total


def trajectory(posterior: Posterior, name: str, days: int = 0) -> xr.DataArray:
    """Draws of a series, over the fitted period and ``days`` more."""
    regions, days = list(regions_in(posterior).values()), whole_number("days", days, 0, LONGEST_HORIZON)
    if len(regions) == 1:
        return _of_one(regions[0], name, days)
    if regions[0].model.outline.check_series(name) not in summable(posterior):
        raise no_total(name, posterior)
    known = common_dates(posterior)
    dates = pd.date_range(known[0], periods=len(known) + days)
    paths = (draws_last(_of_one(each, name, (dates[-1] - each.data.dates[-1]).days)) for each in regions)
    return posterior.labelled(total(paths, len(dates)), date=dates)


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
    return [name for name in outline.series if outline.split(name)[0] in counts]


def common_dates(posterior: Posterior) -> pd.DatetimeIndex:
    """From the day on which the last region's model starts to the last report of any."""
    first, last = (max(part.data.dates[end] for part in posterior.parts) for end in (0, -1))
    return pd.date_range(first, last, name="date")
