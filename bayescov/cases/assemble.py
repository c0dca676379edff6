"""The counts on the days that have one, to a `Cases` over every day."""

import numpy as np

from bayescov.cases.combine import iso
from bayescov.cases.kinds import Kind, spans_of_new_counts, usual_step
from bayescov.cases.limits import MAX_DAYS
from bayescov.cases.options import Options
from bayescov.cases.repairs import is_whole
from bayescov.cases.series import Cases
from bayescov.cases.words import says
from bayescov.errors import InputError


def _spacing(days: np.ndarray, kind: Kind, column: str, options: Options) -> int:
    spacing = 1 if options.fill_zeros else usual_step(days)
    if kind != "daily" or spacing == 7:
        return spacing
    if options.kind is None and (spacing > 7 or says("weekly", column)):
        raise InputError(
            f"The counts in {column!r} are not a week apart but typically {np.median(np.diff(days)):g} days, so "
            "the days that each covers are unclear. Give kind='daily' if each covers one day; "
            "otherwise supply running totals."
        )
    return 1


def assemble(
    days: np.ndarray,
    counts: np.ndarray,
    kind: Kind,
    options: Options,
    notes: list[str],
    *,
    region: str | None,
    column: str,
    source: str,
    population: float | None,
) -> Cases:
    """``days`` are increasing numbers of days since 1970."""
    if not np.isfinite(counts).any():
        raise InputError(
            f"{column!r} has no counts{f' for {region}' if region else ''}. Check column and region."
        )
    if options.fill_zeros and kind != "daily":
        raise InputError(f"fill_zeros applies to daily counts, and {column!r} is {kind}.")
    known = np.isfinite(counts)
    spacing = _spacing(days[known], kind, column, options)
    empty, days, counts = days[~known], days[known], counts[known]
    first, length = days[0], days[-1] - days[0] + 1
    if length > MAX_DAYS:
        raise InputError(
            f"The series runs from {iso(first)} to {iso(days[-1])}, past the limit of {MAX_DAYS:,} days. "
            "Look for a mistyped year."
        )
    if kind != "daily" and (counts < 0).any():
        raise InputError(
            f"{column!r} is negative on {iso(days[counts < 0][0])}, which a {kind} count cannot be. "
            "Empty the cell to mark it as missing, or check kind."
        )
    if not is_whole(counts):
        notes.append("Some counts are not whole numbers.")
    at = days - first
    totals, cumulative, level = np.full((3, length), np.nan)
    spans = np.zeros(length)
    repairs: tuple[str, ...] = ()
    if kind == "prevalence":
        level[at] = counts
    elif kind == "cumulative":
        cumulative[at], totals[at[1:]], spans[at[1:]] = counts, np.diff(counts), np.diff(at)
    else:
        if options.fill_zeros:
            absent = np.setdiff1d(np.arange(length), np.append(at, empty - first))
            totals[absent], spans[absent] = 0, 1
            repairs = (f"Took the {len(absent)} days that have no row as zero.",) if len(absent) else ()
        totals[at], spans[at] = counts, 1 if options.fill_zeros else spans_of_new_counts(at, spacing)
        at = np.flatnonzero(spans)
        unbroken = np.cumprod(np.append(True, np.diff(at) == spans[at[1:]])) > 0
        cumulative[at[unbroken]] = np.cumsum(totals[at[unbroken]])
        if spacing == 7 or (spans > 1).any():
            since = iso(first + np.argmax(spans > 1))
            notes.append(
                f"Counts a week apart, from {since}, were taken as totals of the week to their date."
            )
        if not unbroken.all():
            advice = " If days without a row had no cases, give fill_zeros=True." if spacing == 1 else ""
            notes.append(f"The cumulative count is unknown after {iso(first + at[unbroken][-1])}.{advice}")
    day = np.datetime64(int(first), "D").item()
    reading = tuple(dict.fromkeys(notes))
    return Cases(
        day,
        totals,
        spans,
        cumulative,
        level,
        kind,
        spacing,
        region,
        column,
        source,
        population,
        reading,
        repairs,
    )
