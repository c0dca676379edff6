"""Files, frames and data sets to a dated series of counts, and explicit repairs of it."""

from bayescov.cases.catalogue import datasets, population_of
from bayescov.cases.read import read_cases, regions_in
from bayescov.cases.series import Cases

__all__ = ["Cases", "datasets", "population_of", "read_cases", "regions_in"]
