"""The forecast that users hold."""

from collections.abc import Sequence
from dataclasses import dataclass
from html import escape

import numpy as np
import pandas as pd
import xarray as xr

from bayescov.cases.dates import Day, parse_day
from bayescov.errors import InputError, unknown_name
from bayescov.posterior.forecasts.combining import combined
from bayescov.posterior.forecasts.hubverse import (
    TARGET,
    WEEK,
    checked_days_to_horizon_0,
    checked_horizons,
    hub_table,
    reports_in_a_week,
)
from bayescov.posterior.groups import draws_last, labelled
from bayescov.posterior.summary import describe


@dataclass(frozen=True, eq=False, repr=False)
class Forecast:
    """Future reports, with observation noise and with the model's process noise if it has any.

    Attributes
    ----------
    draws
        By chain, draw and date: ``new`` and ``cumulative``, ``level`` for a prevalence or a measurement, and
        ``share`` too for positive tests. A hub's weekly share or rate has ``new`` alone.
        None is negative. For the total of several periods, take a difference of ``cumulative``.
    spacing
        The days that each value of ``new`` covers, up to its date: 7 for weekly data. Where periods
        differ in length, as months do, this is the usual one, and each runs from the date before.
    notes
        What it assumes, and whether the model misses the data.
    """

    draws: xr.Dataset
    spacing: int
    _so_far: float | np.ndarray
    notes: tuple[str, ...] = ()

    @property
    def dates(self) -> pd.DatetimeIndex:
        return pd.DatetimeIndex(self.draws["date"].to_numpy(), name="date")

    def quantiles(
        self, levels: Sequence[float] = (0.025, 0.25, 0.5, 0.75, 0.975), of: str | None = None
    ) -> pd.DataFrame:
        """A row for each date and a column for each level, of ``"new"`` (the default) or ``"cumulative"``."""
        names = [str(name) for name in self.draws]
        if of is not None and of not in names:
            raise unknown_name("forecast quantity", of, names)
        if np.ndim(levels) != 1 or not all(0 <= level <= 1 for level in levels):
            raise InputError(f"`levels` must be a list of probabilities, such as [0.05, 0.5, 0.95], not {levels!r}.")
        values = np.quantile(draws_last(self.draws[of or names[0]]), levels, axis=-1)
        return pd.DataFrame(values.T, index=self.dates, columns=pd.Index(levels, name="quantile"))

    def summary(self, prob: float = 0.95, kind: str = "central") -> pd.DataFrame:
        """The median and interval of each quantity, by date."""
        parts = [
            describe(draws_last(values), self.dates, prob, kind)[["median", "lower", "upper"]].add_prefix(f"{name}_")
            for name, values in self.draws.items()
        ]
        return pd.concat(parts, axis=1)

    def to_hubverse(
        self,
        location: str,
        target: str = TARGET,
        *,
        reference_date: Day | None = None,
        horizons: Sequence[int] | None = None,
        whole_numbers: bool = False,
        days_to_horizon_0: int = 0,
    ) -> pd.DataFrame:
        """The total of each whole week after the last count, in the forecast hubs' quantile format.

        Parameters
        ----------
        location, target
            As the hub spells them.
        reference_date
            Horizon 0 is the week that ends on it. By default it is the date of the last count, so that horizons
            start at 1. The CDC's hubs take the Saturday after the forecast is due.
        horizons
            The weeks to give. By default, all from 0 on that were forecast.
        whole_numbers
            Round the quantiles, as hubs of counts ask.
        days_to_horizon_0
            For a round on another weekday than the one on which weeks end: the days from the reference date to the
            end of the week of horizon 0. From a Wednesday to the next Sunday it is 4.

        Examples
        --------
        >>> fit.forecast(28).to_hubverse(  # doctest: +SKIP
        ...     "06", "wk inc flu hosp", reference_date="2025-01-11", whole_numbers=True
        ... )
        """
        origin = self.dates[0] - pd.Timedelta(days=self.spacing)
        reference = origin if reference_date is None else parse_day(reference_date, "reference_date")
        if whole_numbers and self._is_of_ratios:
            raise InputError(
                "This is a forecast of a share or a rate, which rounding would ruin. Leave out whole_numbers."
            )
        end = reference + pd.Timedelta(days=checked_days_to_horizon_0(days_to_horizon_0))
        if self.spacing == WEEK and (end - origin).days % WEEK:
            raise InputError(
                f"The series' weeks end on a {origin.day_name()}, and not on a {end.day_name()}. If horizon 0 is the "
                f"week that holds the reference date, give days_to_horizon_0={(origin - reference).days % WEEK}."
            )
        after = origin + pd.Timedelta(days=(end - origin).days % WEEK)
        totals, first = weekly_totals(self, after), (after - end).days // WEEK + 1
        held = range(first, first + len(totals))
        wanted = [each for each in held if each >= 0] if horizons is None else checked_horizons(horizons, -52)
        if not wanted or not set(wanted) <= set(held):
            raise InputError(
                f"From the reference date {reference.date()}, the forecast holds the horizons {held[0]} to {held[-1]}. "
                "For later weeks forecast more days, and for earlier ones end the data before the week begins."
            )
        return hub_table(
            totals[np.array(wanted) - first], reference, location, target, wanted, whole_numbers, days_to_horizon_0
        )

    @property
    def _is_of_ratios(self) -> bool:
        """Each week's share or rate has no running total."""
        return list(self.draws) == ["new"]

    def combine(
        self, *others: "Forecast", method: str = "quantiles", weights: Sequence[float] | None = None
    ) -> "Forecast":
        """One forecast from this and ``others``, which are of the same series and dates.

        Parameters
        ----------
        method
            ``"quantiles"`` averages each date's quantiles, as the hubs' ensembles do. The draws keep this
            forecast's ranks, and so its dependence between dates. ``"mixture"`` pools whole draws, and is wider
            where the forecasts disagree.
        weights
            One for each forecast, this one first. By default they are equal.
        """
        for other in others:
            if not isinstance(other, Forecast):
                raise InputError(f"Only forecasts can be combined, not a {type(other).__name__}. Give fit.forecast().")
            if not other.dates.equals(self.dates) or (set(other.draws), other.spacing) != (
                set(self.draws),
                self.spacing,
            ):
                raise InputError(
                    "Forecasts to combine must be of the same quantity and dates. Fit each to data that end on the "
                    "same day, and forecast as many days."
                )
        name = "new" if "new" in self.draws else "level"
        # The count so far is uncertain too after a nowcast, and goes with its draws as a first row.
        members = [
            np.vstack(np.broadcast_arrays(each._so_far, *draws_last(each.draws[name]))) for each in (self, *others)
        ]
        drawn = combined(members, method, weights)
        values = {name: drawn[1:]} | ({"cumulative": drawn.cumsum(axis=0)[1:]} if "cumulative" in self.draws else {})
        draws = {key: labelled(each, 1, {"date": self.dates}) for key, each in values.items()}
        notes = dict.fromkeys(note for each in (self, *others) for note in each.notes)
        return Forecast(xr.Dataset(draws), self.spacing, drawn[0], tuple(notes))

    def __repr__(self) -> str:
        return "\n".join([self.summary().to_string(float_format=self._shown), *self.notes])

    def _repr_html_(self) -> str:
        table = self.summary().to_html(float_format=self._shown, border=0, max_rows=60)
        return str(table + "".join(f"<p>{escape(note)}</p>" for note in self.notes))

    def _shown(self, value: float) -> str:
        return f"{value:.3g}" if "cumulative" not in self.draws and abs(value) < 100 else f"{value:,.0f}"


def weekly_totals(ahead: Forecast, after: pd.Timestamp | None = None) -> np.ndarray:
    """A row of draws for each whole week ``after`` a day, which by default is that of the last count."""
    if "new" not in ahead.draws:
        raise InputError("Hubs take weekly totals of new cases, and this is a prevalence. Use quantiles().")
    reports = reports_in_a_week(ahead.spacing)
    skipped, odd = divmod(0 if after is None else (after - ahead.dates[0]).days + ahead.spacing, ahead.spacing)
    if odd and after is not None:
        raise InputError(f"The series' weeks end on a {ahead.dates[0].day_name()}, and not on a {after.day_name()}.")
    if len(ahead.dates) < skipped + reports:
        raise InputError(
            f"The forecast is shorter than a week. Forecast {WEEK + skipped * ahead.spacing} days or more."
        )
    if ahead._is_of_ratios:
        return draws_last(ahead.draws["new"])[skipped:]
    totals = draws_last(ahead.draws["cumulative"])
    return rises(totals[skipped + reports - 1 :: reports], totals[skipped - 1 : skipped] if skipped else ahead._so_far)


def rises(totals: np.ndarray, so_far: float | np.ndarray) -> np.ndarray:
    """The difference of two noisy totals can be negative, and a count cannot."""
    return np.maximum(np.diff(totals, axis=0, prepend=np.broadcast_to(so_far, totals[:1].shape)), 0)
