"""How far a table vouches for zeros beyond a series' own rows. Its other rows show that counting went on."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayescov.cases.periods import date_of
from bayescov.cases.reader.layout import Layout
from bayescov.cases.reader.lines import SECONDS, UNSTATED, Numbers, lines_at
from bayescov.cases.reader.options import Options
from bayescov.cases.reader.spans import Dated

# A line list that stops after more cases than this in its last week was probably cut at that date.
_FEW_CASES = 14
# A report date that is more days than this after the last case is probably mistyped.
_LONGEST_SILENCE = 60


@dataclass(frozen=True)
class Reach:
    """Days are numbered from 1970. It is decided from the whole table, so that all its regions end together."""

    layout: Layout
    numbers: Numbers
    options: Options

    @cached_property
    def _known(self) -> tuple[np.ndarray, np.ndarray]:
        """The date and the report date of each row that was known on ``as_of``."""
        layout, as_of = self.layout, self.options.days["as_of"]
        lines = lines_at(layout, np.flatnonzero(layout.usable), self.numbers, strict=False)
        if not layout.releases:
            return lines.day, lines.day
        stated = lines.release != UNSTATED
        reported = np.where(stated, lines.release // SECONDS, lines.day)
        reported = np.maximum(reported, lines.first) if layout.line_list else reported
        known = slice(None) if as_of is None else stated & (reported <= as_of)
        return lines.day[known], reported[known]

    @property
    def last_report(self) -> int:
        return int(self._known[1].max())

    def of(self, rows: Dated, additions: bool, notes: list[str]) -> tuple[int | None, int | None]:
        """The first and last day to which zeros may be added around ``rows``, or None for none beyond them."""
        layout, options = self.layout, self.options
        # A release that lists every period has not yet counted those that it lacks at its end.
        skips_periods = len(np.unique(np.diff(rows.last))) > 1 and np.diff(rows.last).min() < 28
        if not (layout.line_list or additions or (layout.releases and options.fill_zeros and skips_periods)):
            return None, None
        if not len(rows.last):
            return None, None
        days, reported = self._known
        first = int(days.min()) if layout.line_list and options.by is not None else None
        if not layout.releases:
            return first, None if options.by is None else int(days.max())
        if layout.line_list and options.as_of is not None:
            return first, self.last_report
        # No row can be expected of the days that even the quickest report has not reached.
        last = self.last_report - max(int((reported - days).min()), 0)
        if options.fill_zeros:
            return first, last
        last_case = int(days.max() if layout.line_list else rows.last[-1])
        weekly = len(rows.last) > 1 and np.diff(rows.last).min() >= 7
        if last - last_case >= (7 if weekly else 1):
            silence = f"Reports go on to {date_of(self.last_report)}, and have no case after {date_of(last_case)}"
            dying_out = (days > last_case - 7).sum() <= _FEW_CASES and last - last_case <= _LONGEST_SILENCE
            in_window = (options.days["end"] or last) > last_case
            if layout.line_list and dying_out and in_window:
                remedy = f"If the list was cut there, give end='{date_of(last_case)}'."
                notes.append(f"{silence}, so the days since are zeros. {remedy}")
                return first, last
            notes.extend([f"{silence}. If there was none, give fill_zeros=True."] * (additions and in_window))
        return first, last_case if layout.line_list else None
