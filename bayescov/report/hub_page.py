"""The report on a round of a forecast hub: every location's plot and figures."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from bayescov.cases import are_counts, ratio_of
from bayescov.posterior.forecasts.hubverse import decimals_for, weekly_counts
from bayescov.report.forecast_plots import WEEKS_SHOWN, plot_weekly
from bayescov.report.pages import render, svg_address
from bayescov.validation.hub_round import Round
from bayescov.version import __version__


def page(made: Round, command: str) -> str:
    series = [each.cases for each in made.locations.values() if each.cases]
    unit = None if are_counts(series) else next(filter(None, map(ratio_of, series)), "value")
    return render(
        "report/hub_page.html",
        title=f"Forecast of {made.hub.target} for {made.weeks.reference_date.date()}",
        made=made,
        values="counts" if unit is None else "values",
        locations=[_location(made, code, unit) for code in made.locations],
        command=command,
        version=__version__,
    )


def _location(made: Round, code: str, unit: str | None) -> dict[str, Any]:
    location, name = made.locations[code], made.name(code)
    entry = {"name": name, "notes": location.notes, "problems": location.fit["problems"], "plot": None}
    if location.totals is None:
        return entry
    weeks, totals = made.weeks.recent(WEEKS_SHOWN), location.totals[made.weeks.rows]
    dates = pd.DatetimeIndex([made.weeks.end_of(horizon) for horizon in made.weeks.horizons])
    # Three digits of a share, where a file keeps five.
    number = f"{{:,.{0 if unit is None else decimals_for(totals) - 2}f}}"
    past = pd.Series(np.nan, weeks) if location.cases is None else weekly_counts(location.cases, weeks)
    # Fixed margins, since working out the layout would take most of the report's time.
    figure = Figure(figsize=(4.4, 2.7))
    plot_weekly(past, dates, totals, name, 0.95, figure.add_axes((0.21, 0.16, 0.75, 0.74)), legend=False, unit=unit)
    rows = [
        (day.date(), f"{number} ({number}, {number})".format(*np.quantile(draws, [0.5, 0.025, 0.975])))
        for day, draws in zip(dates, totals, strict=True)
    ]
    return entry | {"plot": svg_address(figure), "rows": rows}
