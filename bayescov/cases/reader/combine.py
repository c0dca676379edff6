"""Several rows a day to one count: duplicates, parts of a region, strata and their totals."""

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayescov.cases import words
from bayescov.cases.kinds import Kind
from bayescov.cases.periods import date_of
from bayescov.cases.reader import totals
from bayescov.cases.words import says
from bayescov.errors import InputError, some


@dataclass(frozen=True)
class Part:
    """Counts over a common list of days. ``listed`` tells a row with an empty cell from no row at all."""

    counts: np.ndarray
    listed: np.ndarray
    sources: tuple[int, ...] = ()  # the numbers of the parts of the table that were added to make it
    members: frozenset[str] = frozenset()  # the labels of those that were added last
    # The column, if any, whose parts were added without good grounds, and the label that may be their total.
    unclear: tuple[str, str | None] | None = None


def one_a_day(
    lines: pd.DataFrame, rows: np.ndarray, kind: Kind, duplicates: str | None, notes: list[str], *, adds_up: bool
) -> pd.DataFrame:
    """``lines`` with one for each part, day and release. ``rows`` gives the row number of each position."""
    key = ["part", "day", "release"]
    instant = ["part", "moment", "release"] if adds_up or kind == "cumulative" else key
    repeated = lines.duplicated(key, keep=False)
    if not repeated.any():
        return lines
    clashes = lines[repeated]
    days = some(map(date_of, np.unique(clashes["day"])))
    if duplicates is None:
        distinct = clashes.dropna().drop_duplicates([*instant, "count"])
        conflicts = distinct[distinct.duplicated(instant, keep=False)]
        if len(conflicts):
            one, other = conflicts.sort_values(instant, kind="stable").iloc[:2].to_dict("records")
            where = " and ".join(f"{n['count']:,.10g} in row {rows[n['position']]}" for n in (one, other))
            remedies = ["duplicates='sum' if they are parts of the day's count"] * adds_up
            remedies += ["duplicates='mean' if they are replicates"] * (kind == "prevalence" or not adds_up)
            raise InputError(
                f"Duplicate date {date_of(one['day'])} with different {'counts' if adds_up else 'values'}: {where}. "
                f"Give {', '.join(remedies)}, or 'first' or 'last' to keep one."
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
        outcomes = {"sum": "their counts were summed", "mean": "their mean was taken"}
        outcome = outcomes.get(duplicates, f"the {duplicates} of each was kept")
        notes.append(f"Duplicate dates on {days}; {outcome}.")
    groups = clashes.groupby(key)
    if duplicates == "sum":
        counts = groups["count"].sum().where(groups["count"].count() == groups.size())
    else:
        counts = groups["count"].agg(duplicates)
    merged = groups.first().assign(count=counts).reset_index()
    return pd.concat([lines[~repeated], merged])


def roll_up(
    parts: dict[tuple[str, ...], Part],
    headings: list[str],
    kind: Kind,
    notes: list[str],
    *,
    within: Collection[str],
    refused: Collection[str],
    sum_any: bool,
) -> Part:
    """Sum parts keyed by their labels in ``headings``, from the narrowest column to the broadest.

    ``within`` are the labels that all of them share. No part is added to one that holds it.
    A sum over a ``refused`` column is marked as unclear.
    """
    for heading in reversed(headings):
        siblings: dict[tuple[str, ...], dict[str, Part]] = {}
        for labels, part in parts.items():
            siblings.setdefault(labels[:-1], {})[labels[-1]] = part
        parts = {}
        summed: set[str] = set()
        whole: set[str] = set()
        for parent, children in siblings.items():
            series = {label: part.counts for label, part in children.items()}
            total, sure = totals.total_among(series, heading, [*within, *parent], cumulative=kind == "cumulative")
            unproven = heading in refused and total is not None and total not in (*within, *parent)
            if total is not None and sure and (not unproven or _holds_the_rest(series, total)):
                parts[parent] = children[total]
                whole.add(total)
                continue
            children = _without_nested(children, heading, kind, notes)
            # Tables by stratum list only the strata that had a case that day.
            sparse = kind == "daily" and not words.is_place(heading)
            part = _by_turns(children, heading, notes) or add(children, notes, sparse=sparse)
            if len(children) > 1 and (heading in refused or not (sure or sum_any)):
                part = replace(part, unclear=(heading, None if heading in refused else total))
            parts[parent] = replace(part, members=frozenset(children))
            summed.update(children if len(children) > 1 else ())
        if summed:
            names = some(label or "(blank)" for label in sorted(summed))
            notes.append(f"Summed over {len(summed)} values of {heading!r}: {names}.")
        if whole:
            names = some(repr(label) if label else "blank" for label in sorted(whole))
            notes.append(f"Rows whose {heading!r} is {names} hold the total of the others, which were not added.")
    return parts[()]


def _holds_the_rest(series: totals.Series, total: str) -> bool:
    """A name alone does not make a total in a column of unknown meaning: "total" may stand beside "new"."""
    rest = [counts for label, counts in series.items() if label != total]
    return totals.excess(series[total], rest) < (0.5 if len(rest) > 1 else 0.1)


def _by_turns(parts: dict[str, Part], heading: str, notes: list[str]) -> Part | None:
    """A place that is given whole, with no label, on some days, and by its parts on the others."""
    label = next((label for label in ("", "NA") if label in parts), None)
    if label is None or len(parts) < 2 or not words.is_place(heading):
        return None
    whole, rest = parts[label], {name: part for name, part in parts.items() if name != label}
    if any((whole.listed & part.listed).any() for part in rest.values()):
        return None
    notes.append(f"Rows with no {heading!r} were taken as the whole, for dates on which no part has a row.")
    parted = add(rest, notes)
    counts = np.where(whole.listed, whole.counts, parted.counts)
    return Part(counts, whole.listed | parted.listed, whole.sources + parted.sources, unclear=parted.unclear)


def _without_nested(parts: dict[str, Part], heading: str, kind: Kind, notes: list[str]) -> dict[str, Part]:
    series = {label: part.counts for label, part in parts.items()}
    left_out = set(totals.second_breakdown(series, heading))
    if left_out:
        notes.append(f"{heading!r} divides the same cases by age and by sex, so the sexes were not added.")
    # Rows by age and rows by sex, say, each with a column of its own labels.
    sizes = sorted((float(np.nansum(counts)), label) for label, counts in series.items())
    members = [part.members for part in parts.values()]
    divided = len(parts) > 1 and min(map(len, members)) > 1 and not words.is_place(heading)
    shared = {label for label in frozenset.intersection(*members) if not says(words.REMAINDER, label)}
    if divided and not shared and sizes[0][0] >= 0.9 * sizes[-1][0]:
        notes.append(f"Each value of {heading!r} divides the same cases anew, so only {sizes[-1][1]!r} was read.")
        return {sizes[-1][1]: parts[sizes[-1][1]]}
    series = {label: counts for label, counts in series.items() if label not in left_out}
    for label, held in totals.subtotals(series, heading, cumulative=kind == "cumulative").items():
        notes.append(f"In {heading!r}, {label!r} includes {some(map(repr, held))}, which were not added again.")
        left_out.update(held)
    kept = {label: part for label, part in parts.items() if label not in left_out}
    if pair := totals.overlapping_ages(kept, heading):
        raise InputError(
            f"The age groups {pair[0]!r} and {pair[1]!r} of {heading!r} overlap, so their sum would count cases "
            "twice. Give region as a list of the groups to add."
        )
    return kept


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
    sources = tuple(source for part in parts.values() for source in part.sources)
    unclear = next((part.unclear for part in parts.values() if part.unclear), None)
    any_row = np.logical_or.reduce(listed)
    lacking = (np.isnan(counts) & np.isfinite(counts).any(axis=0) & any_row).any(axis=1)
    if lacking.any():
        names = some(label or "(blank)" for label, lacks in zip(parts, lacking, strict=True) if lacks)
        notes.append(f"The sum is missing on the days that have no count for {names}.")
    return Part(np.where(any_row, counts.sum(axis=0), np.nan), any_row, sources, unclear=unclear)
