"""One round of a forecast hub: what was forecast for each location, and what went wrong."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from statistics import mode
from typing import Any

import numpy as np
import pandas as pd

from bayescov.cases import Cases
from bayescov.posterior.forecasts.hubverse import WEEK, Hub, hub_table
from bayescov.validation.many import NO_FIT, PASSED


@dataclass(frozen=True, eq=False)
class Location:
    """``totals`` has a row of draws for each week ahead, or is None. ``fit`` is a row of a backtest's fits."""

    cases: Cases | None
    totals: np.ndarray | None = None
    fit: Mapping[str, Any] = field(default_factory=dict)
    notes: tuple[str, ...] = ()

    @classmethod
    def lost(cls, cases: Cases | None, reason: object) -> "Location":
        return cls(cases, fit={"status": NO_FIT, "problems": str(reason)})


@dataclass(frozen=True)
class Weeks:
    """A round's calendar. The weeks ``after`` a day are forecast whole, even if some of their days were reported."""

    reference_date: pd.Timestamp
    days_to_horizon_0: int
    horizons: list[int]

    @classmethod
    def of(cls, hub: Hub, reference_date: pd.Timestamp, series: Iterable[Cases]) -> "Weeks":
        days = hub.days_to_horizon_0
        if days is None:
            ends = [(each.dates[-1] - reference_date).days % WEEK for each in series if each.spacing == WEEK]
            days = mode(ends or [0])
        return cls(reference_date, days, sorted(set(hub.horizons)))

    def end_of(self, horizon: int) -> pd.Timestamp:
        return self.reference_date + pd.Timedelta(days=self.days_to_horizon_0 + WEEK * horizon)

    @property
    def _first(self) -> int:
        """The first horizon to forecast. Earlier weeks are data, if they were over before the reference date."""
        return min(self.horizons[0], math.ceil(-self.days_to_horizon_0 / WEEK))

    @property
    def after(self) -> pd.Timestamp:
        return self.end_of(self._first - 1)

    @property
    def rows(self) -> list[int]:
        """The position of each of the hub's horizons among the weeks that are forecast."""
        return [horizon - self._first for horizon in self.horizons]

    def recent(self, count: int) -> pd.DatetimeIndex:
        return pd.date_range(end=self.after, periods=count, freq=f"{WEEK}D")


@dataclass(frozen=True, eq=False)
class Round:
    """``verdicts`` are those of a joint fit. ``notes`` hold for all locations."""

    hub: Hub
    weeks: Weeks
    locations: Mapping[str, Location]
    verdicts: tuple[str, ...]
    notes: tuple[str, ...]
    seed: int

    @property
    def ok(self) -> bool:
        return all(each.fit["status"] == PASSED for each in self.locations.values())

    def name(self, code: str) -> str:
        cases = self.locations[code].cases
        return code if cases is None or cases.title == code else f"{cases.title} ({code})"

    def forecasts(self) -> pd.DataFrame:
        weeks = self.weeks
        form = self.hub.target, weeks.horizons, self.hub.whole_numbers, weeks.days_to_horizon_0
        tables = [
            hub_table(each.totals[weeks.rows], weeks.reference_date, code, *form)
            for code, each in self.locations.items()
            if each.totals is not None
        ]
        return pd.concat(tables, ignore_index=True)

    def fits(self) -> pd.DataFrame:
        rows = [{"location": code, **each.fit, "notes": " ".join(each.notes)} for code, each in self.locations.items()]
        columns = ["location", "status", "r_hat", "ess_bulk", "ess_tail", "divergences", "problems", "notes"]
        return pd.DataFrame(rows, columns=columns)

    def headline(self) -> str:
        made = sum(each.totals is not None for each in self.locations.values())
        passed = sum(each.fit["status"] == PASSED for each in self.locations.values())
        failed = f" The fits of {made - passed} FAILED their diagnostics, and are in the file all the same."
        verdict = failed if passed < made else "" if self.verdicts else " All fits passed their diagnostics."
        return " ".join([f"Forecast {made} of {len(self.locations)} locations.{verdict}", *self.verdicts])

    def problems(self) -> list[str]:
        """Why each location was lost, and the checks that failed. Those of a joint fit stand once."""
        lines = [
            f"NO FORECAST of {self.name(code)}: {problem}"
            if each.totals is None
            else (problem if self.verdicts else f"{self.name(code)}: {problem}")
            for code, each in self.locations.items()
            if (problem := each.fit["problems"])
        ]
        return list(dict.fromkeys(lines))
