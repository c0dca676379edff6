"""From a table's layout, the series of the rows that were asked for."""

from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from bayescov.cases import words
from bayescov.cases.catalogue import population_of
from bayescov.cases.kinds import Kind, infer_kind, kind_in_heading
from bayescov.cases.numbers import decimal_mark, is_missing, to_number
from bayescov.cases.periods import date_of
from bayescov.cases.reader import releases
from bayescov.cases.reader.assemble import assemble
from bayescov.cases.reader.layout import Layout
from bayescov.cases.reader.lines import Numbers, lines_at, note_not_detected
from bayescov.cases.reader.measures import one_measure
from bayescov.cases.reader.options import Options
from bayescov.cases.reader.ratios import ratios_in
from bayescov.cases.reader.reach import Reach
from bayescov.cases.reader.regions import Selection, dividing_columns
from bayescov.cases.reader.spans import without_overlaps
from bayescov.cases.reader.sums import Rows, numbered, summed
from bayescov.cases.series import Cases
from bayescov.errors import InputError, some

_EVIDENCE_COUNTS = 30_000  # of other regions, consulted on whether a column is cumulative


class Extractor:
    """Reads any number of series from one table, and decides once what they have in common."""

    def __init__(self, layout: Layout, source: str, census: str | None, options: Options, notes: list[str]) -> None:
        if not layout.usable.any():
            raise InputError("No row has both a date and a count. Check date_column and column.")
        decimal = options.decimal or decimal_mark(layout.counts.values, layout.decimal, layout.heading, notes)
        self.layout, self.source, self.census, self.options, self.notes = layout, source, census, options, notes
        self.numbers = Numbers(layout.counts.values, decimal)
        self._kinds: dict[str | None, tuple[Kind, str] | InputError] = {}

    def series(self, selections: list[Selection], region: str | None) -> Cases:
        """The sum of the selections."""
        layout, options, notes = self.layout, self.options, list(self.notes)
        if len(selections) > 1:
            positions = np.concatenate([selection.positions for selection in selections])
            if len(np.unique(positions)) < len(positions):
                raise InputError(f"The regions overlap, so their sum would count cases twice: {region}.")
        measure, selections = one_measure(layout, selections, options, notes)
        column = f"{layout.heading} ({measure})" if measure and layout.heading else measure or layout.heading
        parts = [self._rows(selection, column, notes) for selection in selections]
        revisions: releases.Revisions = None
        if layout.releases:
            lines = pd.concat([numbered(layout, each.lines, each.keys, i << 32) for i, each in enumerate(parts)])
            revisions = releases.revisions_in(layout, lines, options, notes)
            parts = [replace(each, lines=releases.until_as_of(layout, each.lines, options, notes)) for each in parts]
        if not any(len(each.lines.day) for each in parts):
            raise InputError("No row has a date and was reported in time. Check date_column and as_of.")
        kind = self._kind(column, measure, parts, revisions, notes)
        if layout.timing.firsts is not None and kind == "daily":
            parts = self._without_overlaps(parts, notes)
        rows, changes = summed(layout, parts, kind, revisions, options, notes)
        if changes is None and options.as_of is not None:
            notes.append(f"Only rows that were known on {date_of(options.days['as_of'] or 0)} were read (as_of).")
        reach = self._reach.of(rows, revisions == "additions", notes) if kind == "daily" else (None, None)
        if changes and reach[1] is not None:
            changes = replace(changes, releases=np.union1d(changes.releases, [self._reach.last_report]))
        counts = assemble(rows, changes, kind, column, layout, options, notes, reach)
        population = sum(self._population(selection) for selection in selections)
        return Cases(
            **counts,
            kind=kind,
            region=region,
            column=column,
            source=self.source,
            population=float(population) if np.isfinite(population) else None,
            _ratio=next((each.ratios.unit for each in parts if each.ratios), None),
            _reading=tuple(dict.fromkeys(notes)),
        )

    @cached_property
    def _reach(self) -> Reach:
        return Reach(self.layout, self.numbers, self.options)

    def _rows(self, selection: Selection, column: str, notes: list[str]) -> Rows:
        layout = self.layout
        positions = selection.positions[~self._of_unknown_date[selection.positions]]
        lines = lines_at(layout, positions, self.numbers, strict=not layout.line_list)
        if not layout.wide and len(lines.position) < len(selection.positions):
            undated = np.setdiff1d(selection.positions, lines.position)
            notes.append(
                f"{len(undated):,} row(s) have no date in {layout.timing.heading!r}, and were left out: "
                f"row {some(layout.rows[undated])}."
            )
        note_not_detected(layout, positions, self.numbers, notes)
        keys = dividing_columns(layout, replace(selection, positions=positions), lines) if len(positions) else []
        if self.options.duplicates == "mean":
            # Any other column that divides a day's rows tells its replicates apart.
            keys = [key for key in keys if words.is_place(key) or words.says(rf"{words.STRATUM}|{words.SITE}", key)]
        return Rows(selection, lines, keys, ratios_in(layout, column, lines))

    @cached_property
    def _of_unknown_date(self) -> np.ndarray:
        """The rows of a triangle that count cases whose date was not reported."""
        dates = self.layout.timing.cells
        if not self.layout.releases:
            return np.zeros(len(self.layout.rows), dtype=bool)
        unknown = dates.where(lambda cell: is_missing(cell) or words.says(f"{words.REMAINDER}|^missing$", str(cell)))[
            :, 0
        ]
        # Merged cells give each date once, and leave it blank in its other rows.
        merged = len(np.unique(dates.codes[~unknown])) == (~unknown).sum()
        return unknown & ~(merged & dates.where(lambda cell: cell == "")[:, 0])

    def _kind(
        self, column: str, measure: str | None, parts: list[Rows], revisions: releases.Revisions, notes: list[str]
    ) -> Kind:
        if self.layout.line_list:
            notes.insert(0, "Each row was counted as one case.")
            return "daily"
        kind: Kind
        if self.options.kind:
            kind, reason = self.options.kind, ""
        elif revisions == "additions":
            kind, reason = "daily", "because its rows add up"
        else:
            kind, reason = self._shared_kind(column, measure, parts)
        notes.insert(0, f"Column {column!r} was taken as {', '.join(filter(None, [kind, reason]))}.")
        return kind

    def _shared_kind(self, column: str, measure: str | None, parts: list[Rows]) -> tuple[Kind, str]:
        if measure not in self._kinds:
            try:
                self._kinds[measure] = self._inferred_kind(column, measure, parts)
            except InputError as error:
                self._kinds[measure] = error
        if isinstance(found := self._kinds[measure], InputError):
            raise InputError(str(found))
        return found

    def _inferred_kind(self, column: str, measure: str | None, parts: list[Rows]) -> tuple[Kind, str]:
        """Judged from other regions too: one short or sparse series can look like either kind."""
        layout, usable = self.layout, self.layout.usable
        if layout.accumulated and kind_in_heading(column) is None:
            return "daily", "because another column is its running total"
        if measure is not None:
            usable = usable & (layout.labels[layout.measures] == measure).to_numpy()
        enough = _EVIDENCE_COUNTS // layout.counts.codes.shape[1] + 1
        own = np.concatenate([each.selection.positions for each in parts])
        sample = np.union1d(own[:enough], np.flatnonzero(usable)[:enough])
        dividers = {key for each in parts for key in each.keys} | set(parts[0].selection.matched)
        headings = [heading for heading in layout.labels if heading in dividers or words.is_place(heading)]
        lines = numbered(layout, lines_at(layout, sample, self.numbers, strict=False), headings)
        if layout.releases:
            lines = lines[lines["release"] == lines.groupby(["part", "day"])["release"].transform("max")]
        counts = lines.groupby(["part", "day"])["count"].agg(self.options.duplicates or "max")
        part = counts.index.get_level_values("part").to_numpy()
        return infer_kind(column, counts.to_numpy(), part, bounded=layout.timing.bounded, changes=layout.changes)

    def _without_overlaps(self, parts: list[Rows], notes: list[str]) -> list[Rows]:
        keys = [(each.lines.day << 20) + (each.lines.day - each.lines.first) for each in parts]
        periods = np.unique(np.concatenate(keys))
        last = periods >> 20
        kept = periods[without_overlaps(last - periods % 2**20, last, self.options, notes)]
        return [replace(each, lines=each.lines.take(np.isin(own, kept))) for each, own in zip(parts, keys, strict=True)]

    def _population(self, selection: Selection) -> float:
        """NaN unless the census or the table gives one figure for the whole region."""
        layout, census = self.layout, self.census
        county = any((words.place_level(heading) or 0) >= words.COUNTY_LEVEL for heading in selection.matched)
        # Elsewhere Georgia is a country, and Nevada a county.
        if (census == "states" and not county) or (census and selection.name == "US"):
            return population_of(selection.name) or np.nan
        if layout.population is None:
            return np.nan
        column, unit = layout.population
        cells = column.values[np.unique(column.codes[selection.positions])]
        sizes = {
            size for size in (round(unit * to_number(cell, self.numbers.decimal), 6) for cell in cells) if size > 0
        }
        size = sizes.pop() if len(sizes) == 1 else np.nan
        return size if size % 1 == 0 else np.nan
