"""Files, frames and data sets to a dated series of counts, and explicit repairs of it."""

from bayescov.cases.access import (
    are_counts,
    as_ratio,
    ceiling_of,
    check_fittable,
    history_of,
    known_on,
    last_release,
    next_periods,
    only_looks_cumulative,
    periods_of,
    ratio_of,
    releases_were_merged,
    reported_days,
)
from bayescov.cases.catalogue import datasets, population_of
from bayescov.cases.groups import common_title, first_series
from bayescov.cases.many import read_each_region, read_regions
from bayescov.cases.periods import Periods
from bayescov.cases.read import read_cases, regions_in
from bayescov.cases.series import Cases

__all__ = [
    "Cases",
    "Periods",
    "are_counts",
    "as_ratio",
    "ceiling_of",
    "check_fittable",
    "common_title",
    "datasets",
    "first_series",
    "history_of",
    "known_on",
    "last_release",
    "next_periods",
    "only_looks_cumulative",
    "periods_of",
    "population_of",
    "ratio_of",
    "read_cases",
    "read_each_region",
    "read_regions",
    "regions_in",
    "releases_were_merged",
    "reported_days",
]
