"""Which columns say when cases happened."""

from functools import partial

import numpy as np
import pandas as pd

from bayescov.cases import words
from bayescov.cases.calendars import is_dated, label_in, with_century
from bayescov.cases.dates import is_date
from bayescov.cases.kinds import kind_in_heading
from bayescov.cases.reader import numbering, timing
from bayescov.cases.reader.columns import named, narrow
from bayescov.cases.reader.options import Options
from bayescov.cases.reader.table import Column, Table
from bayescov.cases.reader.timing import DAY, Timing
from bayescov.cases.words import fold, measure_of, says
from bayescov.errors import InputError, some, unknown_name


def date_headings(table: Table) -> list[str]:
    def numbered(heading: str, column: Column) -> bool:
        """202101 is a week or a month only under a heading that says so."""
        said = says(f"{words.WEEK}|{words.MONTH}|{words.DATE}|period|^issue$", heading) and not _names_counts(heading)
        if says(words.MONTH, heading) and column.mostly(lambda cell: with_century(cell) is not cell):
            return True
        return said and column.mostly(lambda cell: (label := label_in(cell, bare=True)) is not None and not label.unit)

    return [
        heading
        for heading, column in table.columns.items()
        if not says(words.SEASON, heading) or says(f"{words.DATE}|{words.WEEK}", heading)
        if column.mostly(partial(is_dated, heading=heading if _may_number_days(heading) else None))
        or numbered(heading, column)
    ]


def _names_counts(heading: str) -> bool:
    return bool(measure_of(heading) or kind_in_heading(heading))


def _may_number_days(heading: str) -> bool:
    return says(f"{words.DATE}|^as ?of$|^issue$", heading) and not _names_counts(heading)


def _days(table: Table, heading: str, options: Options) -> np.ndarray | None:
    """The day of each row, for comparing columns. None if they cannot be read."""
    try:
        return timing.of_cells(heading, table.columns[heading], table.rows, options, []).days
    except InputError:
        return None


def _pairs(table: Table, one: str, other: str, options: Options) -> pd.DataFrame:
    """The distinct pairs of days in two columns."""
    first, second = _days(table, one, options), _days(table, other, options)
    if first is None or second is None:
        first = second = np.array([], dtype="datetime64[D]")
    return pd.DataFrame({"first": first, "second": second}).dropna().drop_duplicates().sort_values(["first", "second"])


def _are_bounds(table: Table, start: str, end: str, options: Options) -> bool:
    said = says(words.PERIOD_START, start) and says(words.PERIOD_END, end) and not says(words.PERIOD_START, end)
    sizes = len(table.columns[start].values), len(table.columns[end].values)
    if max(sizes) > 1.5 * min(sizes) or says(f"{words.RELEASE}|{words.REPORT}", end) > said:
        return False
    if not all(table.columns[name].mostly(partial(is_date, heading=name)) for name in (start, end)):
        return False
    first, last = _pairs(table, start, end, options).to_numpy().T
    if not len(first) or (last >= first).mean() < 0.9:
        return False
    return said or (len(first) > 2 and (last > first).any() and np.mean(first[1:] - last[:-1] == DAY) >= 0.7)


def follows(table: Table, event: str, later: str, options: Options, *, revises: bool = True) -> bool:
    """Whether the dates of one column come after those of another and, if it ``revises``, several for each."""
    pairs = _pairs(table, event, later, options)
    after = len(pairs) > 0 and (pairs["second"] >= pairs["first"] - 6 * DAY).mean() >= 0.9
    after = after and (pairs["second"] > pairs["first"]).sum() > (pairs["second"] < pairs["first"]).sum()
    return bool(after and (not revises or pairs["first"].duplicated().any()))


def _event_heading(table: Table, dated: list[str], line_list: bool, options: Options) -> list[str]:
    columns = table.columns
    found = narrow(
        dated,
        lambda heading: not says(words.REVISION, heading) or len(columns[heading].values) > 2,
        lambda heading: not says(words.RELEASE, heading),
        lambda heading: len(columns[heading].values) > 2,
        lambda heading: line_list or not says(words.PERIOD_START, heading),
        lambda heading: fold(heading) == "date",
        lambda heading: heading != "index",
    )
    days = [heading for heading in found if columns[heading].mostly(partial(is_date, heading=heading))]
    if labels := [heading for heading in found if heading not in days]:
        finest = max(labels, key=lambda heading: len(columns[heading].values))
        # Weeks with a column of their report dates, or dates with a column of their weeks.
        reported = len(days) == 1 and says(words.REPORT, days[0]) and not line_list
        revised = reported and (_pairs(table, finest, days[0], options).diff(axis=1)["second"] > 7 * DAY).mean() > 0.3
        found = [finest] if revised or not days else days
    if len(found) == 2:
        for event, later in (found, found[::-1]):
            reports = says(words.REPORT, later) and not says(words.REPORT, event)
            asked = options.as_of is not None
            if (reports or not line_list) and follows(table, event, later, options, revises=not (line_list or asked)):
                return [event]
    return found


def find_timing(table: Table, dated: list[str], line_list: bool, options: Options, notes: list[str]) -> Timing:
    """When the cases of each row happened. ``dated`` are the headings of the columns of dates."""
    columns, chosen = table.columns, named(options.date_column, table.columns)
    if options.date_column is not None and chosen is None:
        raise unknown_name("date_column", options.date_column, columns)

    dated = [heading for heading in dated if heading != named(options.report_column, columns)]

    def read(heading: str) -> Timing:
        return timing.of_cells(heading, columns[heading], table.rows, options, notes)

    stamps = [name for name in dated if says(words.RELEASE, name)]
    if chosen not in dated and (chosen or stamps == dated):
        found = numbering.of_parts(table, options, notes, chosen)
        if found is None and (not dated or options.first_date) and not (chosen and columns[chosen].mostly(_is_stamp)):
            found = numbering.of_numbers(table, options, notes, chosen)
        if found:
            return found
    candidates = [chosen] if chosen else _event_heading(table, dated, line_list, options)
    if not candidates:
        first = {heading: column.values[0] for heading, column in columns.items()}
        shown = some((f"{heading!r} (such as {str(cell)[:30]!r})" for heading, cell in first.items()), 12)
        raise InputError(
            f"No column holds dates with day, month and year. The columns are {shown}. "
            "Write dates such as 2020-03-13, or name their column as date_column."
        )
    for start, end in [] if line_list or len(dated) > 6 else [(a, b) for a in dated for b in dated if a != b]:
        # Beside a column of days, the bounds of each day's week say nothing of its count.
        as_fine = not chosen and all(len(columns[name].values) <= len(columns[end].values) for name in candidates)
        if (as_fine or chosen in (start, end)) and _are_bounds(table, start, end, options):
            return timing.of_bounds(read(start), read(end), notes)
    if len(candidates) > 1:
        raise InputError(f"Several columns hold dates: {some(map(repr, candidates), 12)}. Name one as date_column.")
    if len(dated) > 1:
        notes.append(f"Dates were taken from {candidates[0]!r} (date_column).")
    found = read(candidates[0])
    if line_list and not says(words.WEEK, found.heading):
        return found
    return timing.with_lengths(timing.with_first_days(found, table, options, notes), table, notes)


def _is_stamp(cell: object) -> bool:
    return is_date(cell, "") or label_in(cell, bare=True) is not None
