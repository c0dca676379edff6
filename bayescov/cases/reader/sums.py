"""The lines of the rows that were asked for to one count for each date, and to its history."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np
import pandas as pd

from bayescov.cases.kinds import Kind
from bayescov.cases.reader import releases
from bayescov.cases.reader.combine import Part, add, one_a_day, roll_up
from bayescov.cases.reader.layout import Layout
from bayescov.cases.reader.lines import Lines
from bayescov.cases.reader.options import Options
from bayescov.cases.reader.ratios import Ratios
from bayescov.cases.reader.regions import Selection, spelling, unsummable
from bayescov.cases.reader.spans import Dated
from bayescov.cases.words import is_place
from bayescov.errors import InputError, some

Parts = dict[tuple[str, ...], Part]
_MOST_CHOICES = 40


@dataclass(frozen=True)
class Rows:
    """The lines of one selection, and the columns that divide them into parts."""

    selection: Selection
    lines: Lines
    keys: list[str]
    ratios: Ratios | None = None


def numbered(layout: Layout, lines: Lines, headings: list[str], offset: int = 0) -> pd.DataFrame:
    """``lines`` with a column ``part``, which numbers the combinations of labels in ``headings``."""
    part = np.zeros(len(lines.day), dtype=np.int64)
    for heading in headings:
        codes = layout.label_codes[heading][lines.position]
        part = pd.factorize(part * (int(codes.max(initial=0)) + 1) + codes, sort=True)[0]
    return lines.frame().assign(part=part + offset)


def summed(
    layout: Layout, chosen: list[Rows], kind: Kind, revisions: releases.Revisions, options: Options, notes: list[str]
) -> tuple[Dated, releases.Changes | None]:
    every_day = np.concatenate([rows.lines.day for rows in chosen])
    days, at = np.unique(every_day, return_index=True)
    spans = days - np.concatenate([rows.lines.first for rows in chosen])[at] + 1
    if len(chosen) == 1 and not chosen[0].keys and len(days) == len(every_day) and not revisions:
        return Dated(days, days, spans, chosen[0].lines.count[at]), None
    additions = revisions == "additions"
    totals: dict[str, Part] = {}
    published, final, offset = [], [], 0
    for rows in (rows for rows in chosen if len(rows.lines.day)):
        lines = numbered(layout, rows.lines, rows.keys, offset)
        offset = int(lines["part"].max()) + 1
        if layout.line_list:
            lines = lines.groupby(["part", "day", "release"], as_index=False).agg({"count": "sum", "position": "min"})
        else:
            lines = one_a_day(lines, layout.rows, kind, options.duplicates, notes, adds_up=not rows.ratios)
        published.append(lines)
        final.append(releases.last_known(lines, additions, notes) if revisions else lines)
        name = rows.selection.spelled_out if rows.selection.name in totals else rows.selection.name
        totals[name] = _total(layout, rows, _parts(layout, rows.keys, final[-1], days), kind, options, notes)
    if len(totals) > 1:
        notes.append(f"Summed {len(totals)} regions: {some(map(repr, totals))}.")
    total = add(totals, notes, sparse=layout.line_list)
    if len(total.sources) > 1 and options.duplicates != "sum":
        _refuse_sum_of_ratios(layout, chosen)
    dated = Dated(days, days, spans, total.counts).take(total.listed)
    if not revisions:
        return dated, None
    last = pd.concat(final)
    sparse = len(chosen) == 1 and kind == "daily" and not any(map(is_place, chosen[0].keys))
    return dated, releases.changes(pd.concat(published), last[last["part"].isin(total.sources)], additions, sparse)


def _refuse_sum_of_ratios(layout: Layout, chosen: list[Rows]) -> None:
    if not (evidence := next((rows.ratios.evidence for rows in chosen if rows.ratios), None)):
        return
    parts = [
        {heading: label for heading, label in rows.selection.matched.items() if heading not in rows.selection.implied}
        | dict(zip(rows.keys, labels, strict=True))
        for rows in chosen
        for labels in layout.labels[rows.keys].iloc[rows.lines.position].drop_duplicates().to_numpy()[:_MOST_CHOICES]
    ]
    choices = some(dict.fromkeys(repr(spelling(layout, labels)) for labels in parts), _MOST_CHOICES)
    raise InputError(
        f"{layout.heading or 'The table'!r} holds shares or rates, as {evidence}, and those do not add up. "
        f"Give region as one of {choices}, or duplicates='sum' if they have one denominator."
    )


def _parts(layout: Layout, keys: list[str], lines: pd.DataFrame, days: np.ndarray) -> Parts:
    numbers, first, row = np.unique(lines["part"], return_index=True, return_inverse=True)
    counts = np.full((len(numbers), len(days)), np.nan)
    listed = np.zeros(counts.shape, dtype=bool)
    cells = row, np.searchsorted(days, lines["day"])
    counts[cells], listed[cells] = lines["count"], True
    labels = layout.labels[keys].iloc[lines["position"].to_numpy()[first]].to_numpy()
    return {tuple(labels[i]): Part(counts[i], listed[i], (numbers[i],)) for i in np.argsort(first, kind="stable")}


def _total(layout: Layout, rows: Rows, parts: Parts, kind: Kind, options: Options, notes: list[str]) -> Part:
    selection, keys, sum_any = rows.selection, rows.keys, options.duplicates == "sum"
    refused = unsummable(layout, selection, keys, sum_any)
    own = {heading: label for heading, label in selection.matched.items() if heading not in selection.implied}

    def total_of(parts: Parts, notes: list[str]) -> Part:
        return roll_up(parts, keys, kind, notes, within=selection.matched.values(), refused=refused, sum_any=sum_any)

    def choices(parts: Parts, headings: list[str], so_far: dict[str, str]) -> Iterator[str]:
        """The broadest values of ``region`` that leave nothing unclear."""
        heading, at = headings[0], keys.index(headings[0])
        labels = list(dict.fromkeys(key[at] for key in parts))
        for label in labels:
            kept = {key: part for key, part in parts.items() if key[at] == label}
            named = so_far | ({heading: label} if len(labels) > 1 else {})
            if headings[1:] and total_of(kept, []).unclear:
                yield from choices(kept, headings[1:], named)
            else:
                yield repr(spelling(layout, named))

    total = total_of(parts, notes)
    if total.unclear is None:
        return replace(total, members=frozenset())
    heading, label = total.unclear
    if label is not None:
        raise InputError(
            f"In {heading!r}, {label!r} is a little more than the sum of the others throughout, so it may be their "
            f"total. Give region={spelling(layout, own | {heading: label})!r} if so, or duplicates='sum' to add all."
        )
    shown = list(islice(choices(parts, refused, own), _MOST_CHOICES + 1))
    listed = ", ".join(shown[:_MOST_CHOICES]) + " and more" * (len(shown) > _MOST_CHOICES)
    remedy = "a list of them for their sum" if any(map(is_place, refused)) else "duplicates='sum' for their sum"
    if rows.ratios and not any(map(is_place, refused)):
        remedy = "duplicates='mean' if they are replicates"
    raise InputError(
        f"The rows{f' of {selection.name!r}' if selection.name else ''} differ in column {refused[0]!r}. "
        f"Give region as one of {listed}, or {remedy}."
    )
