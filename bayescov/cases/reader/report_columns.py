"""Which column says when each row became known."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from bayescov.cases import words
from bayescov.cases.dates import is_date
from bayescov.cases.numbers import is_number, to_number
from bayescov.cases.periods import MONDAY
from bayescov.cases.reader import timing
from bayescov.cases.reader.columns import named, narrow
from bayescov.cases.reader.date_columns import follows
from bayescov.cases.reader.options import Options
from bayescov.cases.reader.table import Column, Table
from bayescov.cases.reader.timing import DAY, Timing
from bayescov.cases.words import fold, says
from bayescov.errors import InputError, some, unknown_name

_SATURDAY = 2  # days since 1970, modulo 7
_UNTIL_WEDNESDAY = 4  # days from the end of a week to the CDC's release of its counts


@dataclass(frozen=True)
class Releases:
    """When each row became known, or NaT."""

    heading: str
    moments: np.ndarray
    whole: bool  # whether the heading suggests that each release gives whole counts, not additions


def find_releases(
    table: Table, dated: list[str], events: Timing, line_list: bool, options: Options, notes: list[str]
) -> Releases | None:
    """The column of releases, of report dates or of reporting delays, if there is one."""
    if options.report_column is not None:
        return _stated(table, dated, events, line_list, options, notes)
    found: list[tuple[Releases, list[str]]] = []
    for heading in _candidates(table, dated, events, line_list, options):
        own: list[str] = []
        try:
            reports = _read(table, heading, events, options, own)
        except InputError:
            if found or (options.as_of is None and not says("as ?of", heading)):
                continue  # a stamp that no one asked about
            raise
        # The week or month of the same date is no later news of it.
        if reports.firsts is not None and np.mean(reports.days - events.days >= 7 * DAY) < 0.05:
            continue
        if says(words.RELEASE, heading) or np.mean(reports.days < events.days - 6 * DAY) < 0.1:
            found.append((_releases(table, heading, reports, events, line_list, own), own))
    if found:
        return _one_of(found, events, options, notes)
    for heading, cells in table.columns.items():
        if says(words.DELAY, heading) and cells.mostly(is_number):
            return _after_delays(heading, cells, events, notes)
    if options.as_of is not None or options.revisions is not None:
        asked, remedy = ("revisions", "Leave it out") if options.as_of is None else ("as_of", "Give end instead")
        others = [heading for heading in dated if heading not in events.used]
        remedy += f", or choose among {some(map(repr, others))}. Name one as report_column" * bool(others)
        raise InputError(f"{asked} needs a column of releases or of report dates, and there is none. {remedy}.")
    return None


def _stated(
    table: Table, dated: list[str], events: Timing, line_list: bool, options: Options, notes: list[str]
) -> Releases:
    others = [heading for heading in table.columns if heading not in events.used]
    if (heading := named(options.report_column, others)) is None:
        raise unknown_name("report_column", options.report_column, others)
    cells = table.columns[heading]
    if heading not in dated and cells.mostly(lambda cell: abs(to_number(cell, ".")) < 1000):
        return _after_delays(heading, cells, events, notes)
    reports = _read(table, heading, events, options, notes)
    if np.isnat(reports.days).all():
        raise InputError(f"{heading!r} holds neither dates nor delays. Check report_column.")
    return _releases(table, heading, reports, events, line_list, notes)


def _candidates(table: Table, dated: list[str], events: Timing, line_list: bool, options: Options) -> list[str]:
    others = [heading for heading in dated if heading not in events.used]
    said = [heading for heading in others if says(f"{words.RELEASE}|{words.REPORT}", heading)]
    if options.as_of is None and options.revisions is None:
        said = [heading for heading in said if len(table.columns[heading].values) > 2]
    if not said and len(others) == 1 and len(events.used) == 1 and (options.as_of is not None or not line_list):
        finer = table.columns[others[0]].mostly(partial(is_date, heading=others[0]))
        unbounded = not says(f"{words.PERIOD_START}|{words.PERIOD_END}", others[0])
        said = others if finer and unbounded and follows(table, events.heading, others[0], options) else []
    return narrow(said, lambda heading: says(words.RELEASE, heading) != line_list)


def _one_of(found: list[tuple[Releases, list[str]]], events: Timing, options: Options, notes: list[str]) -> Releases:
    """``onset_report_date`` goes with ``onset_date``, and a day of release is more exact than its week."""
    by_heading = {releases.heading: (releases, own) for releases, own in found}
    subject = {word for word in words.words(events.heading).split() if not says(words.DATE, word) and len(word) > 2}
    headings = narrow(
        list(by_heading),
        lambda heading: subject & set(words.words(heading).split()),
        lambda heading: not says(f"^issue$|{words.WEEK}|{words.MONTH}", heading),
    )
    releases, own = by_heading[headings[0]]
    differ = any(not np.array_equal(by_heading[other][0].moments, releases.moments, True) for other in headings[1:])
    if differ and options.as_of is not None and not releases.whole:
        raise InputError(f"Several columns hold report dates: {some(map(repr, headings))}. Name one as report_column.")
    notes.extend(own)
    if len(found) > 1:
        notes.append(f"Report dates were taken from {releases.heading!r} (report_column).")
    return releases


def _read(table: Table, heading: str, events: Timing, options: Options, notes: list[str]) -> Timing:
    # Weeks of issue are of the calendar of the weeks that they revise.
    weeks = says(words.WEEK, events.heading) and not table.columns[heading].mostly(partial(is_date, heading=""))
    name = f"{heading} ({events.heading})" if weeks else heading
    return timing.of_cells(name, table.columns[heading], table.rows, replace(options, period=None), notes)


def _releases(
    table: Table, heading: str, reports: Timing, events: Timing, line_list: bool, notes: list[str]
) -> Releases:
    moments = reports.moments[reports.cells.codes]
    if reports.firsts is None and (period := _period_that_opens(heading, reports, events)):
        notes.append(f"{heading!r} gives the first day of each {period}, whose rows count as known on its last.")
        next_month = (moments.astype("datetime64[M]") + np.timedelta64(1, "M")).astype(moments.dtype)
        moments = moments + 6 * DAY if period == "week" else next_month - DAY
    elif fold(heading) == "as of" and named("location", table.columns):
        moments = _after_the_week(heading, moments, events, notes)
    return Releases(heading, moments, says(words.RELEASE, heading) and not line_list)


def _period_that_opens(heading: str, reports: Timing, events: Timing) -> str | None:
    """The week or month for which each date stands, if the date is its first day."""
    days = np.unique(reports.moments[~np.isnat(reports.moments)].astype("datetime64[D]"))
    if len(days) < 2 or says(words.PERIOD_END, heading):
        return None
    firsts = events.days if events.firsts is None else events.firsts.astype("datetime64[D]")[events.cells.codes]
    # A report can come before its own case only if its date was rounded down.
    too_early, on_first_day = (reports.days < events.days).mean() > 0.02, (reports.days == firsts).any()
    if (days == days.astype("datetime64[M]")).all():
        return "month" if says(words.MONTH, heading) or too_early else None
    if len(weekday := np.unique(days.astype(int) % 7)) > 1:
        return None
    by_first_days = events.opens or events.firsts is not None
    alike = by_first_days and (firsts[~np.isnat(firsts)].astype(int) % 7 == weekday[0]).all()
    if says(f"{words.WEEK}|^issue$", heading):
        mondays = weekday[0] == MONDAY
        return "week" if alike or too_early or mondays or says(words.PERIOD_START, heading) else None
    return "week" if alike and on_first_day else None


def _after_the_week(heading: str, moments: np.ndarray, events: Timing, notes: list[str]) -> np.ndarray:
    """A hub may date a release by the last week that it holds, as FluSight did until July 2025.

    No week's count is out on the week's own last day, so a round of that day must not see it.
    """
    ends = np.unique(events.moments[~np.isnat(events.moments)].astype("datetime64[D]")).astype(int)
    if len(ends) < 2 or (np.diff(ends) % 7).any():
        return moments
    days = moments.astype("datetime64[D]")
    early = pd.unique(days[days == events.days])
    if not len(early):
        return moments
    delay = _UNTIL_WEDNESDAY if ends[0] % 7 == _SATURDAY else 1
    notes.append(
        f"Where {heading!r} is the last day of a week that the release holds, it was taken as published "
        f"{delay} day(s) later."
    )
    return np.where(np.isin(days, early), moments + delay * DAY, moments)


def _after_delays(heading: str, cells: Column, events: Timing, notes: list[str]) -> Releases:
    delays = np.array([to_number(cell, ".") for cell in cells.values])[cells.codes]
    days = np.unique(events.days[~np.isnat(events.days)])
    weekly = len(days) > 1 and not (np.diff(days).astype(int) % 7).any() and (delays % 7 > 0).any()
    unit = "weeks" if says(r"\b(weeks?|w)$", heading) or (weekly and not says(r"\b(days?|d)$", heading)) else "days"
    notes.append(f"Delays were counted in {unit} from the last day of each period.")
    lag = (np.clip(delays, -1e4, 1e4) * (7 if unit == "weeks" else 1) + 6 * (events.opens and weekly)) * 86_400
    return Releases(heading, events.days + lag.astype("timedelta64[s]"), whole=False)
