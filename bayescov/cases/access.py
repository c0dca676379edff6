"""What the rest of the package needs of a series, beyond what users see."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from bayescov.cases.dates import Day, parse_day
from bayescov.cases.kinds import CEILINGS, LOOKS_CUMULATIVE, Ratio
from bayescov.cases.notes import MERGED_RELEASES
from bayescov.cases.periods import Periods, date_of, day_number
from bayescov.cases.reports import Reports
from bayescov.cases.series import Cases
from bayescov.errors import InputError


def periods_of(cases: Cases) -> Periods:
    """The totals of new cases as they were reported, which is what a likelihood should see."""
    return cases._periods()


def reported_days(cases: Cases) -> np.ndarray:
    """Whether each of ``cases.dates`` has a report."""
    return cases._reported


def next_periods(cases: Cases, count: int) -> np.ndarray:
    """The lengths in days of the ``count`` periods that follow the last report."""
    return cases._rhythm.following(day_number(cases._first) + len(cases) - 1, count)


def history_of(cases: Cases) -> pd.DataFrame | None:
    """Each period's count at each release, or None for a series that was read without releases.

    A row is a period, by its last day, and a column is a release. A count is NaN until it is first
    reported. The counts are new cases, or levels for a prevalence, as published and before any repair.
    """
    if cases._history is None:
        return None
    days, counts = cases._history.table()
    if cases.kind == "cumulative":
        days, counts = days[1:], np.diff(counts, axis=0)
    own = days >= day_number(cases._first)

    def dates(numbers: np.ndarray, name: str) -> pd.DatetimeIndex:
        return pd.DatetimeIndex(numbers.astype("datetime64[D]"), name=name).as_unit(cases.dates.unit)

    return pd.DataFrame(counts[own], dates(days[own], "date"), dates(cases._history.releases, "release"))


def last_release(cases: Cases) -> pd.Timestamp | None:
    """The day on which the counts were as they are, or None for a series that was read without releases."""
    return None if cases._history is None else pd.Timestamp(date_of(cases._history.releases[-1]))


def ratio_of(cases: Cases) -> Ratio | None:
    """What the values are, if they have a denominator and so do not add up over regions."""
    return cases._ratio


def as_ratio(cases: Cases, ratio: Ratio) -> Cases:
    return replace(cases, _ratio=ratio)


def ceiling_of(cases: Cases) -> float:
    """The most that a value can be: the population for a count, and 1 or 100 for a share."""
    return (cases.population or np.inf) if cases._ratio is None else CEILINGS[cases._ratio]


def are_counts(series: Iterable[Cases]) -> bool:
    """Whether these are whole numbers of people, bar a few that were imputed."""
    series = list(series)
    values = np.concatenate([np.zeros(0), *(each._totals[each._totals > 0] for each in series)])
    return not any(map(ratio_of, series)) and 2 * int((values % 1 > 0).sum()) <= len(values)


def only_looks_cumulative(cases: Cases) -> bool:
    """Whether the reader took it for a running total from its values alone."""
    return any(LOOKS_CUMULATIVE in note for note in cases._reading)


def releases_were_merged(cases: Cases) -> bool:
    """Whether the reader was told to take the releases as duplicates, which asks for one series of final counts."""
    return MERGED_RELEASES in cases._reading


def known_on(cases: Cases, date: Day) -> Cases:
    """The series as the last release up to ``date`` gave it, with its history until then.

    Repairs that moved counts are undone, since they drew on later reports. Of a series without
    releases, this is the reports up to ``date``.
    """
    day = parse_day(date, "date")
    if cases._history is None:
        return cases.between(None, day)
    first = day_number(cases._first)
    history = cases._history.until(day_number(day))
    days, counts = history.latest() if history else (np.array([]), np.array([]))
    if history is None or not (days >= first).any():
        since = cases._history.releases[cases._history.release[cases._history.day >= first].min()]
        raise InputError(f"No count was known on {day.date()}: the first was released on {date_of(since)}.")
    spans = cases._spans[np.maximum(days - first, 0)].astype(int)
    reports = Reports.of(cases.kind, days, spans, counts)
    if cases.kind == "daily":
        own = days >= first
        reports = Reports.of("daily", days[own], spans[own], counts[own], before=counts[~own].sum())
        # What was unknown for want of earlier days stays so.
        unknown = np.isnan(cases.cumulative[reports.days - first]) | (reports.days[0] > first)
        reports = replace(reports, cumulative=np.where(unknown, np.nan, reports.cumulative))
    reports = reports.between(first, None)
    return replace(
        cases,
        **reports.fields(),
        _history=history.on(reports.days),
        repairs=tuple(repair for repair in cases.repairs if repair.startswith("Took")),
    )


def check_fittable(cases: Cases, population: float | None, minimum_points: int) -> None:
    """Refuse too few reports, an all-zero series, or counts above the population."""
    points = int(cases._reported.sum())
    if points < minimum_points:
        raise InputError(
            f"Too few points to fit: {points} from {cases._range}, and the model needs at least "
            f"{minimum_points}. Widen start and end, or give a longer series."
        )
    if not np.nan_to_num(cases.level if cases.kind == "prevalence" else cases._totals).any():
        raise InputError(
            f"The series is all zero: {cases.column!r} has no new cases from {cases._range}. "
            "Check region, column, start and end."
        )
    counted = np.fmax(np.fmax(cases.cumulative, cases.level), np.nancumsum(cases._totals))
    if population is not None and counted.max() > population:
        day = int(np.argmax(counted > population))
        raise InputError(
            f"The count reaches {counted[day]:,.10g} on {cases.dates[day].date()}, above the population "
            f"of {population:,.10g}. Check population, and that {cases.column!r} is {cases.kind} (kind)."
        )
