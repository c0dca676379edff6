"""A series on the days that have a report only, so that it can be cut to a window before it has every day."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from bayescov.cases.kinds import Kind
from bayescov.cases.limits import MAX_DAYS
from bayescov.cases.periods import date_of
from bayescov.errors import InputError


@dataclass(frozen=True)
class Reports:
    """The arrays of `Cases` on ``days``, which are numbered from 1 January 1970."""

    days: np.ndarray
    totals: np.ndarray
    spans: np.ndarray
    cumulative: np.ndarray
    level: np.ndarray

    @classmethod
    def of(cls, kind: Kind, days: np.ndarray, spans: np.ndarray, counts: np.ndarray, before: float = 0) -> Reports:
        """``spans`` and the cumulative count ``before`` them apply to new cases only."""
        unknown = np.full(len(days), np.nan)
        if kind == "prevalence":
            return cls(days, unknown, np.zeros(len(days)), unknown, counts)
        if kind == "cumulative":
            steps = np.diff(days, prepend=days[0])
            steps[steps >= MAX_DAYS] = 0
            return cls(days, np.where(steps > 0, np.diff(counts, prepend=0), np.nan), steps, counts, unknown)
        # The sum of new cases is known until the first day that no count covers.
        unbroken = np.logical_and.accumulate(np.append(True, np.diff(days) == spans[1:]))
        return cls(days, counts, spans, np.where(unbroken, before + np.cumsum(counts), np.nan), unknown)

    def between(self, start: int | None, end: int | None) -> Reports:
        low = 0 if start is None else np.searchsorted(self.days, start)
        high = len(self.days) if end is None else np.searchsorted(self.days, end, side="right")
        if low >= high:
            raise InputError(
                f"No report lies in the window asked for: the series runs from {self._range}. Change start or end."
            )
        return Reports(*(values[low:high] for values in vars(self).values()))

    @property
    def _range(self) -> str:
        return f"{date_of(self.days[0])} to {date_of(self.days[-1])}"

    def fields(self) -> dict[str, Any]:
        """The first day and the arrays of a `Cases`."""
        at = self.days - self.days[0]
        if at[-1] >= MAX_DAYS:
            raise InputError(
                f"The series runs from {self._range}, past the limit of {MAX_DAYS:,} days. Look for a mistyped "
                f"year, or give a window such as start='{date_of(self.days[at > at[-1] - MAX_DAYS][0])}'."
            )
        arrays = np.full((4, at[-1] + 1), np.nan)
        arrays[1] = 0
        arrays[:, at] = self.totals, self.spans, self.cumulative, self.level
        names = ("_totals", "_spans", "cumulative", "level")
        return {"_first": date_of(self.days[0]), **dict(zip(names, arrays, strict=True))}
