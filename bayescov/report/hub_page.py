"""The report on a round of a forecast hub: every location's plot and figures."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from bayescov.posterior.forecasts.hubverse import WEEK, weekly_counts
from bayescov.report.forecast_plots import WEEKS_SHOWN, plot_weekly
from bayescov.report.pages import render, svg_address
from bayescov.validation.hub_round import Round, recent_weeks
from bayescov.version import __version__


def page(made: Round, command: str) -> str:
    return render(
        "report/hub_page.html",
        title=f"Forecast of {made.hub.target} for {made.reference_date.date()}",
        made=made,
        locations=[_location(made, code) for code in made.locations],
        command=command,
        version=__version__,
    )


def _location(made: Round, code: str) -> dict[str, Any]:
    location, name = made.locations[code], made.name(code)
    entry = {"name": name, "notes": location.notes, "problems": location.fit["problems"], "plot": None}
    if location.totals is None:
        return entry
    horizons, weeks = sorted(set(made.hub.horizons)), recent_weeks(made.reference_date, WEEKS_SHOWN)
    dates, totals = made.reference_date + pd.to_timedelta(WEEK * np.array(horizons), "D"), location.totals[horizons]
    past = pd.Series(np.nan, weeks) if location.cases is None else weekly_counts(location.cases, weeks)
    # Fixed margins, since working out the layout would take most of the report's time.
    figure = Figure(figsize=(4.4, 2.7))
    plot_weekly(past, dates, totals, name, 0.95, figure.add_axes((0.21, 0.16, 0.75, 0.74)), legend=False)
    rows = [
        (day.date(), "{:,.0f} ({:,.0f}, {:,.0f})".format(*np.quantile(draws, [0.5, 0.025, 0.975])))
        for day, draws in zip(dates, totals, strict=True)
    ]
    return entry | {"plot": svg_address(figure), "rows": rows}
