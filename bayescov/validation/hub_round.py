"""One round of a forecast hub: what was forecast for each location, and what went wrong."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from bayescov.cases import Cases
from bayescov.posterior.forecasts.hubverse import WEEK, Hub, hub_table, weekly_counts
from bayescov.validation.many import NO_FIT, PASSED

_RECENT_WEEKS = 8


@dataclass(frozen=True, eq=False)
class Location:
    """``totals`` has a row of draws for each horizon from 0, or is None. ``fit`` is a row of a backtest's fits."""

    cases: Cases | None
    totals: np.ndarray | None = None
    fit: Mapping[str, Any] = field(default_factory=dict)
    notes: tuple[str, ...] = ()

    @classmethod
    def lost(cls, cases: Cases | None, reason: object) -> "Location":
        return cls(cases, fit={"status": NO_FIT, "problems": str(reason)})


@dataclass(frozen=True, eq=False)
class Round:
    """``verdicts`` are those of a joint fit. ``notes`` hold for all locations."""

    hub: Hub
    reference_date: pd.Timestamp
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
        hub, horizons = self.hub, sorted(set(self.hub.horizons))
        tables = [
            hub_table(each.totals[horizons], self.reference_date, code, hub.target, horizons, hub.whole_numbers)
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


def recent_weeks(reference_date: pd.Timestamp, count: int) -> pd.DatetimeIndex:
    return pd.date_range(end=reference_date - pd.Timedelta(days=WEEK), periods=count, freq=f"{WEEK}D")


def share_of_nation(
    parts: list[Cases], nation: Cases | None, population: float | None, reference_date: pd.Timestamp
) -> float:
    """What the parts hold of the nation: of its recent counts, or failing those of its people. NaN if unknown."""
    if nation is not None:
        weeks = recent_weeks(reference_date, _RECENT_WEEKS)
        summed, whole = sum(weekly_counts(each, weeks) for each in parts), weekly_counts(nation, weeks)
        ratios = (summed / whole.where(whole > 0)).dropna()
        # Parts that hold more than the whole show that its counts are broken.
        if len(ratios) and 0 < ratios.median() <= 1.05:
            return float(ratios.median())
    return min(sum(each.population or np.nan for each in parts) / (population or np.nan), 1)
