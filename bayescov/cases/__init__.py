"""Files, frames and data sets to a dated series of counts, and explicit repairs of it."""

from bayescov.cases.catalogue import Dataset, datasets, population_of
from bayescov.cases.read import read_cases
from bayescov.cases.series import Cases, Periods

__all__ = ["Cases", "Dataset", "Periods", "datasets", "population_of", "read_cases"]
