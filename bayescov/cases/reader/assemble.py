"""The counts on the dates that have one, to the arrays and the history of a `Cases` in the window asked for."""

from typing import Any

import numpy as np

from bayescov.cases.history import History
from bayescov.cases.kinds import Kind
from bayescov.cases.periods import date_of, middle
from bayescov.cases.reader.layout import Layout
from bayescov.cases.reader.options import Options
from bayescov.cases.reader.releases import Changes
from bayescov.cases.reader.spans import Dated, settle, with_zeros
from bayescov.cases.repairs import is_whole
from bayescov.cases.reports import Reports
from bayescov.errors import InputError


def _check(rows: Dated, kind: Kind, column: str, options: Options, notes: list[str]) -> None:
    known = np.isfinite(rows.count)
    if not known.any():
        causes = [note for note in notes if note.startswith("The sum is missing")][-1:]
        raise InputError(
            " ".join([f"{column!r} has no counts in the rows that were read.", *causes, "Check column and region."])
        )
    if kind != "daily" and options.fill_zeros:
        raise InputError(f"fill_zeros applies to daily counts, and {column!r} is {kind}.")
    if kind != "daily" and (rows.count < 0).any():
        raise InputError(
            f"{column!r} is negative on {date_of(rows.date[rows.count < 0][0])}, which a {kind} count cannot be. "
            "Empty the cell to mark it as missing, or check kind."
        )
    if not known[0]:
        notes.append(f"The rows before {date_of(rows.date[known][0])} have no count, so the series starts there.")
    if not known[-1]:
        notes.append(f"The rows after {date_of(rows.date[known][-1])} have no count, so the series ends there.")
    if not is_whole(rows.count[known]):
        notes.append("Some counts are not whole numbers.")


def _note_the_ends(whole: Reports, kind: Kind, options: Options, notes: list[str]) -> None:
    """Say where the running total breaks off, and where the window asked for outruns the data."""
    start, end, days = options.days["start"], options.days["end"], whole.days
    unit = "days" if whole.spans.max() == 1 else "periods"
    fillable = kind == "daily" and not options.fill_zeros
    advice = f" If {unit} without a row had no cases, give fill_zeros=True." * fillable
    if kind == "daily" and np.isnan(whole.cumulative[-1]):
        since = days[np.isfinite(whole.cumulative)][-1]
        notes.append(f"The cumulative count is unknown after {date_of(since)}.{advice}")
    if start is None and end is None:
        return
    step = middle(np.diff(days)) if kind != "daily" and len(days) > 1 else 0
    if start is not None and days[0] - start >= max(whole.spans[0], step, 1):
        notes.append(f"The first report is of {date_of(days[0])}, after the start asked for.{advice}")
    if end is not None and end - days[-1] >= max(min(whole.spans[-3:]), step, 1):
        notes.append(f"The last report is of {date_of(days[-1])}, before the end asked for.{advice}")


def _history(changes: Changes, rows: Dated) -> History | None:
    order = np.argsort(rows.date, kind="stable")
    row = order[np.minimum(np.searchsorted(rows.date[order], changes.day), len(order) - 1)]
    own = rows.date[row] == changes.day
    day, released, value = rows.last[row[own]], changes.released[own], changes.value[own]
    # A count with no rows yet is zero from the first release that could have had some.
    lag = max(int((released - day).min()), 0) if len(day) else 0
    due = np.minimum(np.searchsorted(changes.releases, rows.last + lag), len(changes.releases) - 1)
    first_row = np.full(len(rows.last), np.iinfo(np.int64).max)
    np.minimum.at(first_row, row[own], released)
    silent = (changes.releases[due] < first_row) & (changes.additive | ~np.isin(rows.last, day))
    zeros = rows.last[silent], changes.releases[due][silent], np.zeros(silent.sum())
    return History.of(changes.releases, *map(np.append, zeros, (day, released, value)))


def assemble(
    rows: Dated,
    changes: Changes | None,
    kind: Kind,
    column: str,
    layout: Layout,
    options: Options,
    notes: list[str],
    reach: tuple[int | None, int | None] = (None, None),
) -> dict[str, Any]:
    """The fields of a `Cases` that hold its counts. Zeros, as a line list has between its rows, go out to ``reach``."""
    _check(rows, kind, column, options, notes)
    start, end, as_of = (options.days[name] for name in ("start", "end", "as_of"))
    empty = rows.date[np.isnan(rows.count)]
    by_week = len(rows.date) > 4 and not (np.diff(rows.date) % 7).any()
    if not layout.line_list or by_week or options.period is not None:
        rows = settle(rows, kind, column, layout.timing, options, notes)
    if layout.line_list:
        rows = with_zeros(rows, empty, *reach)
    repairs = []
    if options.fill_zeros:
        limit = reach[1] if end is None else end if as_of is None else min(end, as_of)
        filled = with_zeros(rows, empty, start, limit)
        if added := len(filled.last) - len(rows.last):
            unit = {1: "days", 7: "weeks"}.get(middle(filled.span), "periods")
            some = f"{added} {unit} that have" if added > 1 else f"1 {unit[:-1]} that has"
            repairs.append(f"Took the {some} no row as zero.")
        rows = filled
    whole = Reports.of(kind, rows.last, rows.span, rows.count)
    window = whole.between(start, end)
    _note_the_ends(whole, kind, options, notes)
    history = changes and _history(changes, rows)
    history = history and history.between(window.days[0], window.days[-1], summed=kind == "daily")
    return {**window.fields(), "repairs": tuple(repairs), "_history": history}
