"""What the rest of the package needs of a series, beyond what users see."""

import numpy as np

from bayescov.cases.series import Cases, Periods
from bayescov.errors import InputError


def periods_of(cases: Cases) -> Periods:
    """The totals of new cases as they were reported, which is what a likelihood should see."""
    return cases._periods()


def reported_days(cases: Cases) -> np.ndarray:
    """Whether each of ``cases.dates`` has a report."""
    return cases._reported


def next_periods(cases: Cases, count: int) -> np.ndarray:
    """The lengths in days of the ``count`` periods that follow the last report."""
    return np.full(count, cases.spacing)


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
