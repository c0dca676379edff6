"""Several rows a day to one count: duplicates, parts of a region, strata and their totals."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayescov.cases import words
from bayescov.cases.kinds import Kind
from bayescov.cases.words import says
from bayescov.errors import InputError, some


@dataclass(frozen=True)
class Part:
    """Counts over a common list of days. ``listed`` tells a row with an empty cell from no row at all."""

    counts: np.ndarray
    listed: np.ndarray


def iso(day: int | np.integer) -> str:
    return str(np.datetime64(int(day), "D"))


def one_a_day(
    lines: pd.DataFrame, rows: np.ndarray, kind: Kind, duplicates: str | None, notes: list[str]
) -> pd.DataFrame:
    """``lines`` with one for each part and day. ``rows`` gives the row number of each position."""
    key = ["part", "day"]
    repeated = lines.duplicated(key, keep=False)
    if not repeated.any():
        return lines
    clashes = lines[repeated]
    days = some(map(iso, np.unique(clashes["day"])))
    if duplicates is None:
        distinct = clashes.dropna().drop_duplicates(["part", "moment", "count"])
        conflicts = distinct[distinct.duplicated(["part", "moment"], keep=False)]
        if len(conflicts):
            one, other = conflicts.sort_values(["part", "moment"], kind="stable").iloc[:2].to_dict("records")
            where = " and ".join(f"{n['count']:,.10g} in row {rows[n['position']]}" for n in (one, other))
            raise InputError(
                f"Duplicate date {iso(one['day'])} with different counts: {where}. Give duplicates='sum' "
                "if they are parts of the day's count, or 'first' or 'last' to keep one."
            )
        if distinct.duplicated(key).any():
            clashes = pd.concat([distinct, clashes[clashes["count"].isna()]])
            clashes = clashes.sort_values("moment", kind="stable")
            duplicates = "sum" if kind == "daily" else "last"
            outcome = "they were summed" if kind == "daily" else "the latest was kept"
            notes.append(f"Duplicate dates with several times of day on {days}; {outcome} (duplicates).")
        else:
            duplicates = "first"
            notes.append(f"Duplicate dates with the same count on {days}; each was counted once (duplicates).")
    else:
        outcome = "their counts were summed" if duplicates == "sum" else f"the {duplicates} of each was kept"
        notes.append(f"Duplicate dates on {days}; {outcome}.")
    groups = clashes.groupby(key)
    if duplicates == "sum":
        counts = groups["count"].sum().where(groups["count"].count() == groups.size())
    else:
        counts = groups["count"].agg(duplicates)
    merged = groups.first().assign(count=counts).reset_index()
    return pd.concat([lines[~repeated], merged])


def roll_up(parts: dict[tuple[str, ...], Part], headings: list[str], kind: Kind, notes: list[str]) -> Part:
    """Sum parts keyed by their labels in ``headings``, from the narrowest column to the broadest."""
    for heading in reversed(headings):
        siblings: dict[tuple[str, ...], dict[str, Part]] = {}
        for labels, part in parts.items():
            siblings.setdefault(labels[:-1], {})[labels[-1]] = part
        parts = {}
        summed: set[str] = set()
        totals: set[str] = set()
        for parent, children in siblings.items():
            total = _total_among(children)
            if total is None:
                # Tables by stratum list only the strata that had a case that day.
                sparse = kind == "daily" and not words.is_place(heading)
                parts[parent] = add(children, notes, sparse=sparse)
                summed.update(children if len(children) > 1 else ())
            else:
                parts[parent] = children[total]
                totals.add(total)
        if summed:
            names = some(label or "(blank)" for label in sorted(summed))
            notes.append(f"Summed over {len(summed)} values of {heading!r}: {names}.")
        if totals:
            names = some(repr(label) if label else "blank" for label in sorted(totals))
            notes.append(f"Rows whose {heading!r} is {names} hold the total of the others, which were not added.")
    return parts[()]


def _total_among(parts: dict[str, Part]) -> str | None:
    """The label of the part that is the sum of the rest, by its name or by its counts."""
    if len(parts) < 2:
        return None
    if named := [label for label in parts if says(words.ALL, label)]:
        return named[0]
    counts = np.array([part.counts for part in parts.values()])
    sizes = np.nansum(counts, axis=1)
    largest = list(parts)[sizes.argmax()] if "" not in parts else ""
    own = parts[largest].counts
    days = np.isfinite(own) & (own != 0)
    difference = np.abs(np.nansum(counts, axis=0) - 2 * own)[days].sum()
    if not largest:  # a total with no label may include a few cases that no part has
        return "" if days.any() and difference <= 0.1 * own[days].sum() else None
    return largest if len(parts) > 2 and days.sum() >= 5 and difference == 0 else None


def add(parts: dict[str, Part], notes: list[str], *, sparse: bool = False) -> Part:
    """The sum of parts, missing on any day that one of them is."""
    if len(parts) == 1:
        return next(iter(parts.values()))
    counts = np.array([part.counts for part in parts.values()])
    listed = np.array([part.listed for part in parts.values()])
    everything = np.nansum(counts, axis=0)
    for label, own, has_row in zip(parts, counts, listed, strict=True):
        first = has_row.argmax()
        if sparse or says(words.REMAINDER, label):
            own[~has_row] = 0
        elif listed[:, :first].any() and own[first] <= max(20, 0.05 * everything[first]):
            # Publishers list a place from its first case. One that starts large was merely left out.
            own[:first] = 0
            notes.append("A part that starts later, with a small count, was taken as zero until then.")
    any_row = np.logical_or.reduce(listed)
    lacking = (np.isnan(counts) & np.isfinite(counts).any(axis=0) & any_row).any(axis=1)
    if lacking.any():
        names = some(label or "(blank)" for label, lacks in zip(parts, lacking, strict=True) if lacks)
        notes.append(f"The sum is missing on the days that have no count for {names}.")
    return Part(np.where(any_row, counts.sum(axis=0), np.nan), any_row)
