"""Which columns say when cases happened, and which say when they became known."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from bayescov.cases import words
from bayescov.cases.calendars import is_dated, label_in, with_century
from bayescov.cases.dates import is_date
from bayescov.cases.kinds import kind_in_heading
from bayescov.cases.numbers import is_number, to_number
from bayescov.cases.reader import numbering, timing
from bayescov.cases.reader.columns import named, narrow
from bayescov.cases.reader.options import Options
from bayescov.cases.reader.table import Column, Table
from bayescov.cases.reader.timing import DAY, Timing
from bayescov.cases.words import fold, measure_of, says
from bayescov.errors import InputError, some, unknown_name


@dataclass(frozen=True)
class Releases:
    """When each row became known, or NaT."""

    heading: str
    moments: np.ndarray
    whole: bool  # whether the heading says that each release gives whole counts, not additions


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


def _follows(table: Table, event: str, later: str, options: Options, *, revises: bool = True) -> bool:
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
            if (reports or not line_list) and _follows(table, event, later, options, revises=not (line_list or asked)):
                return [event]
    return found


def find_timing(table: Table, dated: list[str], line_list: bool, options: Options, notes: list[str]) -> Timing:
    """When the cases of each row happened. ``dated`` are the headings of the columns of dates."""
    columns, chosen = table.columns, named(options.date_column, table.columns)
    if options.date_column is not None and chosen is None:
        raise unknown_name("date_column", options.date_column, columns)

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


def find_releases(
    table: Table, dated: list[str], events: Timing, line_list: bool, options: Options, notes: list[str]
) -> Releases | None:
    """The column of releases, of report dates or of reporting delays, if there is one."""
    others = [heading for heading in dated if heading not in events.used]
    said = [heading for heading in others if says(f"{words.RELEASE}|{words.REPORT}", heading)]
    if options.as_of is None:
        said = [heading for heading in said if len(table.columns[heading].values) > 2]
    if not said and len(others) == 1 and len(events.used) == 1 and (options.as_of is not None or not line_list):
        finer = table.columns[others[0]].mostly(partial(is_date, heading=others[0]))
        unbounded = not says(f"{words.PERIOD_START}|{words.PERIOD_END}", others[0])
        said = others if finer and unbounded and _follows(table, events.heading, others[0], options) else []
    for heading in narrow(said, lambda heading: says(words.RELEASE, heading) != line_list):
        own: list[str] = []
        try:
            plain = replace(options, period=None)
            # Weeks of issue are of the calendar of the weeks that they revise.
            weeks = says(words.WEEK, events.heading) and not table.columns[heading].mostly(partial(is_date, heading=""))
            name = f"{heading} ({events.heading})" if weeks else heading
            found = timing.of_cells(name, table.columns[heading], table.rows, plain, own)
        except InputError:
            if options.as_of is None and not says("as ?of", heading):
                continue  # a stamp that no one asked about
            raise
        # The week or month of the same date is no later news of it.
        if found.firsts is not None and np.mean(found.days - events.days >= 7 * DAY) < 0.05:
            continue
        if says(words.RELEASE, heading) or np.mean(found.days < events.days - 6 * DAY) < 0.1:
            notes.extend(own)
            return Releases(heading, found.moments[found.cells.codes], says(words.RELEASE, heading) and not line_list)
    for heading, cells in table.columns.items():
        if says(words.DELAY, heading) and cells.mostly(is_number):
            return _after_delays(heading, cells, events, notes)
    if options.as_of is not None:
        raise InputError("as_of needs a column of releases or of report dates, and there is none. Give end instead.")
    return None


def _after_delays(heading: str, cells: Column, events: Timing, notes: list[str]) -> Releases:
    delays = np.array([to_number(cell, ".") for cell in cells.values])[cells.codes]
    days = np.unique(events.days[~np.isnat(events.days)])
    weekly = len(days) > 1 and not (np.diff(days).astype(int) % 7).any() and (delays % 7 > 0).any()
    unit = "weeks" if says(r"\b(weeks?|w)$", heading) or (weekly and not says(r"\b(days?|d)$", heading)) else "days"
    notes.append(f"Delays were counted in {unit} from the last day of each period.")
    lag = (np.clip(delays, -1e4, 1e4) * (7 if unit == "weeks" else 1) + 6 * (events.opens and weekly)) * 86_400
    return Releases(heading, events.days + lag.astype("timedelta64[s]"), whole=False)
