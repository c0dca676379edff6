"""How each count of a series changed from one release to the next."""

from __future__ import annotations

import datetime
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayescov.cases.periods import date_of, day_number


@dataclass(frozen=True, eq=False)
class History:
    """An entry for each count's first release and for each change to it, in order of day and release.

    Days are numbered from 1 January 1970. The counts are of the series' own kind, as published and
    before any repair. A day before the series' first holds the cumulative count up to its window.

    Attributes
    ----------
    releases
        The day of each release.
    day, release, value
        Of each entry: the last day of its period, its index in ``releases``, and the count from then on.
    """

    releases: np.ndarray
    day: np.ndarray
    release: np.ndarray
    value: np.ndarray

    def __post_init__(self) -> None:
        if not (self.day.ndim == 1 and self.day.shape == self.release.shape == self.value.shape and self.day.size):
            raise ValueError("its history must have a day, a release and a count in each entry")
        in_order = (np.diff(self.day * len(self.releases) + self.release) > 0).all()
        in_range = self.release.min() >= 0 and self.release.max() < len(self.releases)
        if not (in_order and in_range and (np.diff(self.releases) > 0).all()) or np.isinf(self.value).any():
            raise ValueError("its history must be finite, and in order of day and release")

    @classmethod
    def of(cls, releases: np.ndarray, day: np.ndarray, released: np.ndarray, value: np.ndarray) -> History | None:
        """From entries in any order, some of which change nothing. Of two for one release the later stands."""
        order = np.lexsort((released, day))
        day, released, value = day[order], released[order], value[order]
        final = np.append((np.diff(day) != 0) | (np.diff(released) != 0), True)[: len(day)]
        day, released, value = day[final], released[final], value[final]
        before = np.where(np.diff(day, prepend=day[:1] - 1) == 0, np.roll(value, 1), np.nan)
        changed = (value != before) & ~(np.isnan(value) & np.isnan(before))
        if not changed.any():
            return None
        releases = releases[releases >= released[changed].min()]
        return cls(releases, day[changed], np.searchsorted(releases, released[changed]), value[changed])

    def until(self, date: int) -> History | None:
        """Without the releases after ``date``."""
        kept = self.releases[self.release] <= date
        releases = self.releases[self.releases <= date]
        return History.of(releases, self.day[kept], self.releases[self.release[kept]], self.value[kept])

    def between(self, first: int, last: int, *, summed: bool) -> History | None:
        """For a window. The counts before it are ``summed`` if they are new cases, or else the last is kept."""
        earlier, kept = self.day < first, (self.day >= first) & (self.day <= last)
        if earlier.any() and not summed:
            kept |= self.day == self.day[earlier][-1]
        entries = [self.day[kept], self.releases[self.release[kept]], self.value[kept]]
        if earlier.any() and summed:
            value = np.nan_to_num(self.value[earlier])
            change = value - np.where(np.diff(self.day[earlier], prepend=first) == 0, np.roll(value, 1), 0)
            so_far = np.bincount(self.release[earlier], change, len(self.releases)).cumsum()
            since = self.release[kept].min(initial=len(so_far) - 1)
            added = np.full(len(so_far), first - 1), self.releases, so_far
            entries = [np.append(own, new[since:]) for own, new in zip(entries, added, strict=True)]
        return History.of(self.releases, *entries)

    def on(self, days: np.ndarray) -> History | None:
        """For the reports of ``days``, and the last day before them."""
        kept = np.isin(self.day, [*days, *self.day[self.day < days[0]][-1:]])
        return History.of(self.releases, self.day[kept], self.releases[self.release[kept]], self.value[kept])

    def latest(self) -> tuple[np.ndarray, np.ndarray]:
        """The days that have a count in the last release, and those counts."""
        final = np.append(np.diff(self.day) != 0, True) & np.isfinite(self.value)
        return self.day[final], self.value[final]

    def table(self) -> tuple[np.ndarray, np.ndarray]:
        """The days, and for each a row of its count at every release."""
        days, row = np.unique(self.day, return_inverse=True)
        entry = np.full((len(days), len(self.releases)), -1, dtype=np.int32)
        entry[row, self.release] = np.arange(len(row))
        return days, np.append(self.value, np.nan)[np.maximum.accumulate(entry, axis=1)]

    def to_record(self, first: datetime.date) -> dict[str, list[Any]]:
        days, entries = np.unique(self.day, return_counts=True)
        return {
            "releases": [date_of(day).isoformat() for day in self.releases],
            "days": (days - day_number(first)).tolist(),
            "entries": entries.tolist(),
            "release": self.release.tolist(),
            "value": [None if x != x else int(x) if x.is_integer() else x for x in self.value.tolist()],
        }

    @classmethod
    def from_record(cls, record: Mapping[str, Any], first: datetime.date) -> History:
        days, entries, release = (np.array(record[key], dtype=np.int64) for key in ("days", "entries", "release"))
        if entries.min(initial=1) < 1 or entries.max(initial=0) > len(release) or entries.sum() != len(release):
            raise ValueError("its history must have a day, a release and a count in each entry")
        releases = np.array([day_number(datetime.date.fromisoformat(day)) for day in record["releases"]])
        return cls(releases, np.repeat(days + day_number(first), entries), release, np.array(record["value"], float))
