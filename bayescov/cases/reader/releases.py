"""Rows of several releases to the counts as last known, and to the history of each."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import pandas as pd

from bayescov.cases.notes import MERGED_RELEASES
from bayescov.cases.periods import date_of
from bayescov.cases.reader.layout import Layout
from bayescov.cases.reader.lines import SECONDS, UNSTATED, Lines
from bayescov.cases.reader.options import Options
from bayescov.errors import InputError

_CELL = ["part", "day"]
_STILL_RISING = 1.3  # times the report before: a count that ends with such a step has not settled
# What a later row does to its date's count: adds to it, as in a reporting triangle, or replaces it.
Revisions = Literal["additions", "replacements"] | None


@dataclass(frozen=True)
class Changes:
    """The count of each ``day`` from a day of release on, and all the days of release."""

    releases: np.ndarray
    day: np.ndarray
    released: np.ndarray
    value: np.ndarray
    additive: bool  # whether a count is zero until something is added to it


def until_as_of(layout: Layout, lines: Lines, options: Options, notes: list[str]) -> Lines:
    """The lines that were known on ``as_of``. One with no release counts as known last."""
    assert layout.releases is not None
    heading, as_of, unstated = layout.releases.heading, options.days["as_of"], lines.release == UNSTATED
    if unstated.any():
        outcome = "taken as known last" if as_of is None else "left out"
        notes.append(f"{unstated.sum():,} row(s) have no {heading!r}, and were {outcome}.")
        last = lines.release.max() if not unstated.all() else lines.moment.max()
        lines = replace(lines, release=np.where(unstated, last, lines.release))
    if layout.line_list and (early := lines.release // SECONDS < lines.first).any():
        notes.append(f"{(early & ~unstated).sum():,} row(s) have a {heading!r} before their date, which stood in.")
        lines = replace(lines, release=np.where(early, lines.first * SECONDS, lines.release))
    if as_of is None:
        return lines
    known = (lines.release // SECONDS <= as_of) & ~unstated
    if not known.any() and not layout.line_list:
        first = date_of(lines.release.min() // SECONDS)
        raise InputError(
            f"Nothing was known on {date_of(as_of)}: the first {heading!r} is {first}. Give as_of='{first}'."
        )
    return lines.take(known)


def revisions_in(layout: Layout, lines: pd.DataFrame, options: Options, notes: list[str]) -> Revisions:
    """None if no date has rows of two releases."""
    assert layout.releases is not None
    if layout.line_list:
        if options.revisions == "replace":
            raise InputError("Each row is one case, which replaces no other. Leave out revisions, or check column.")
        return "additions"
    if not lines.drop_duplicates([*_CELL, "release"]).duplicated(_CELL).any():
        return None
    heading, stated = layout.releases.heading, options.revisions
    if stated is None and options.duplicates in ("sum", "first", "last") and options.as_of is None:
        notes.append(MERGED_RELEASES)
    additions = stated == "add" if stated else _are_additions(lines, layout.releases.whole, options)
    if additions is None:
        raise InputError(
            f"Rows with a later {heading!r} could add to their date's count or replace it. "
            "Give revisions='add' or revisions='replace'."
        )
    what, other = ("additions to", "replace") if additions else ("new values of", "add")
    advice = f" If they are not, give revisions={other!r}." * (stated is None)
    notes.append(f"Rows with a later {heading!r} were taken as {what} their date's count.{advice}")
    return "additions" if additions else "replacements"


def _are_additions(lines: pd.DataFrame, whole: bool, options: Options) -> bool | None:
    """Additions dwindle from report to report, and whole counts settle. None for rows that do neither."""
    if options.duplicates == "last" or (options.duplicates == "sum" and not whole):
        return options.duplicates == "sum"
    reports = lines.dropna().groupby([*_CELL, "release"])["count"].max().reset_index()
    reports["before"] = reports.groupby(_CELL)["count"].shift()
    steps = reports.dropna().assign(fall=lambda rows: (rows["before"] - rows["count"]).clip(lower=0))
    if steps.empty:
        return False
    dates = steps.groupby(_CELL).agg(
        steps=("count", "size"),
        fell=("fall", "any"),
        most=("before", "max"),
        before=("before", "last"),
        last=("count", "last"),
    )
    # The latest dates have had too few reports to show either.
    old = dates[dates["steps"] >= dates["steps"].median()]
    if whole and options.kind not in (None, "daily"):
        return False
    if whole:
        return bool(len(old) > 2 and old["fell"].mean() > 0.8 and old["last"].sum() < 0.5 * old["most"].sum())
    if reports["count"].between(1, 2).all():
        return True  # single cases show neither
    if steps["fall"].sum() > 0.05 * max(steps["before"].abs().sum(), 1):
        # One correction can take much from whole counts, and large additions hardly ever repeat.
        large = steps[steps["before"] >= 10]
        corrected = (large["count"] == large["before"]).mean() > 0.3 or old["fell"].mean() < 0.25
        return None if corrected and 2 * len(large) > len(steps) else True
    return False if old["last"].sum() <= _STILL_RISING * old["before"].sum() else None


def last_known(lines: pd.DataFrame, additions: bool, notes: list[str]) -> pd.DataFrame:
    """One line for each part and day."""
    ordered = lines.sort_values("release", kind="stable")
    last = ordered.drop_duplicates(_CELL, keep="last")
    if additions:
        sums = ordered.groupby(_CELL)["count"].sum(min_count=1)
        return last.drop(columns="count").join(sums, on=_CELL)
    latest = ordered["release"].iloc[-1]
    if (last["release"] == latest).mean() > 0.5:
        # A release that repeats most rows is whole, so a part that it leaves out is withdrawn.
        last = last[last["release"] == last.groupby("day")["release"].transform("max")]
        if older := last.loc[last["release"] < latest, "day"].nunique():
            notes.append(f"{older} date(s) that the last release lacks keep their counts from an earlier one.")
    return last


def changes(lines: pd.DataFrame, final: pd.DataFrame, additions: bool, sparse: bool) -> Changes:
    """How the sum of the parts in ``final`` came about. Unless parts are ``sparse``, it needs them all."""
    releases = np.unique(lines["release"] // SECONDS)
    lines = lines.merge(final[_CELL]).sort_values([*_CELL, "release"], kind="stable")
    counts, later = lines["count"].to_numpy(), lines.duplicated(_CELL).to_numpy()
    rise, known = np.nan_to_num(counts), np.isfinite(counts).astype(int)
    if not additions:
        rise, known = (values - np.where(later, np.roll(values, 1), 0) for values in (rise, known))
    steps = pd.DataFrame({"day": lines["day"], "released": lines["release"] // SECONDS, "rise": rise, "known": known})
    so_far = steps.groupby(["day", "released"]).sum().groupby("day").cumsum().reset_index()
    needed = 1 if additions or sparse else so_far["day"].map(final.groupby("day")["count"].count()).clip(lower=1)
    value = so_far["rise"].round(9).where(so_far["known"] >= needed)
    return Changes(releases, so_far["day"].to_numpy(), so_far["released"].to_numpy(), value.to_numpy(), additions)
