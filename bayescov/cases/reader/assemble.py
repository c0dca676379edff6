"""The counts on the days that have one, to a `Cases` over every day."""

import numpy as np

from bayescov.cases.kinds import Kind, spans_of_new_counts, usual_step
from bayescov.cases.limits import MAX_DAYS
from bayescov.cases.reader.combine import iso
from bayescov.cases.reader.options import Options
from bayescov.cases.repairs import is_whole
from bayescov.cases.series import Cases
from bayescov.cases.words import says
from bayescov.errors import InputError


def _check(days: np.ndarray, counts: np.ndarray, kind: Kind, column: str, options: Options) -> None:
    if not len(days):
        raise InputError(f"{column!r} has no counts in the rows that were read. Check column and region.")
    if days[-1] - days[0] >= MAX_DAYS:
        raise InputError(
            f"The series runs from {iso(days[0])} to {iso(days[-1])}, past the limit of {MAX_DAYS:,} days. "
            "Look for a mistyped year."
        )
    if kind != "daily" and options.fill_zeros:
        raise InputError(f"fill_zeros applies to daily counts, and {column!r} is {kind}.")
    if kind != "daily" and (counts < 0).any():
        raise InputError(
            f"{column!r} is negative on {iso(days[counts < 0][0])}, which a {kind} count cannot be. "
            "Empty the cell to mark it as missing, or check kind."
        )
    step = usual_step(np.diff(days))
    guessed = kind == "daily" and options.kind is None and not options.fill_zeros
    if guessed and step != 7 and (step > 1 or says("weekly", column)):
        raise InputError(
            f"The dates of {column!r} are {step} day(s) apart, so the days that each count covers are "
            "unclear. Give kind='daily' if each covers one day; otherwise supply running totals."
        )


def _running_total(first: int, totals: np.ndarray, spans: np.ndarray, notes: list[str]) -> np.ndarray:
    """The sum of new cases, which is known until the first day that no count covers."""
    at = np.flatnonzero(spans)
    unbroken = at[np.cumprod(np.append(True, np.diff(at) == spans[at[1:]])) > 0]
    cumulative = np.full(len(totals), np.nan)
    cumulative[unbroken] = np.cumsum(totals[unbroken])
    if (spans > 1).any():
        since = iso(first + np.argmax(spans > 1))
        notes.append(f"Counts a week apart, from {since}, were taken as totals of the week to their date.")
    if len(unbroken) < len(at):
        advice = " If days without a row had no cases, give fill_zeros=True." * int(spans.max() == 1)
        notes.append(f"The cumulative count is unknown after {iso(first + unbroken[-1])}.{advice}")
    return cumulative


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
    """``days`` are those that have a row, as increasing numbers of days since 1970."""
    known = np.isfinite(counts)
    empty, days, counts = days[~known], days[known], counts[known]
    _check(days, counts, kind, column, options)
    first, at = days[0], days - days[0]
    if not known[0]:
        notes.append(f"The rows before {iso(first)} have no count, so the series starts there.")
    if not known[-1]:
        notes.append(f"The rows after {iso(days[-1])} have no count, so the series ends there.")
    if not is_whole(counts):
        notes.append("Some counts are not whole numbers.")
    totals, cumulative, level = np.full((3, at[-1] + 1), np.nan)
    spans = np.zeros(at[-1] + 1)
    repairs = []
    if kind == "prevalence":
        level[at] = counts
    elif kind == "cumulative":
        cumulative[at], totals[at[1:]], spans[at[1:]] = counts, np.diff(counts), np.diff(at)
    else:
        totals[at], spans[at] = counts, 1 if options.fill_zeros else spans_of_new_counts(at)
        absent = np.setdiff1d(np.flatnonzero(spans == 0), empty - first)
        if options.fill_zeros and len(absent):
            totals[absent], spans[absent] = 0, 1
            repairs.append(f"Took the {len(absent)} days that have no row as zero.")
        cumulative = _running_total(first, totals, spans, notes)
    return Cases(
        _first=np.datetime64(int(first), "D").item(),
        _totals=totals,
        _spans=spans,
        cumulative=cumulative,
        level=level,
        kind=kind,
        region=region,
        column=column,
        source=source,
        population=population,
        _reading=tuple(dict.fromkeys(notes)),
        repairs=tuple(repairs),
    )
