"""Studies: a model, its data window and its published figures, in one TOML file."""

from bayescov.studies.catalogue import bundled_studies
from bayescov.studies.definition import Study, study

__all__ = ["Study", "bundled_studies", "study"]
