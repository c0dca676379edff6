"""Which reports Worden's model scores, and how long before them its outbreak starts."""

import numpy as np

from bayescov.cases import Cases, periods_of

LEAD_DAYS = 21


def first_scored(counts: np.ndarray, first_count: int) -> int:
    return int(np.argmax(counts >= first_count)) if first_count and len(counts) else 0


def trimmed(cases: Cases, first_count: int, context: int) -> Cases:
    """From the first scored report on, with ``context`` days before it for a moving average to read."""
    periods = periods_of(cases)
    first = first_scored(periods.total, first_count)
    if not first:
        return cases
    start = periods.through[first]
    if context:
        daily = periods.through[(periods.through - periods.after == 1) & (periods.through >= start - context)]
        start = daily.min(initial=start)
    return cases.between(cases.dates[start], None)


def lead(cases: Cases, first_count: int) -> int:
    """The days by which the model starts before the series, so that the first scored day is day ``LEAD_DAYS``."""
    periods = periods_of(cases)
    return LEAD_DAYS - int(periods.after[first_scored(periods.total, first_count)] + 1) if len(periods.total) else 0
