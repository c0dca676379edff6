"""Files, frames and data sets to a dated series of counts, and explicit repairs of it."""

from bayescov.cases.access import check_fittable, next_periods, periods_of, reported_days
from bayescov.cases.catalogue import datasets, population_of
from bayescov.cases.read import read_cases, regions_in
from bayescov.cases.series import Cases, Periods

__all__ = [
    "Cases",
    "Periods",
    "check_fittable",
    "datasets",
    "next_periods",
    "periods_of",
    "population_of",
    "read_cases",
    "regions_in",
    "reported_days",
]
