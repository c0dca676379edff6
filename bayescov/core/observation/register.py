"""A register, in which each event is reported: for certain, or with the chance `fraction`."""

from collections.abc import Mapping

import numpy as np

from bayescov.core.context import NumericContext
from bayescov.core.data import Reports
from bayescov.core.observation.observation import Observation
from bayescov.dynamics.arrays import Array


def registered(series: str) -> str:
    """The path with what a series reports on each day. No user's name has a space."""
    return f"{series} as registered"


class Register(Observation):
    """It has no noise of its own, so its reports are part of a stochastic model's course."""

    can_be_incomplete = False

    def draw(self, context: NumericContext, paths: Mapping[str, Array], reports: Reports) -> np.ndarray:
        daily: np.ndarray = paths[registered(self.series)]
        if self.kind == "prevalence":
            return daily.take(reports.through, axis=0)
        total = daily.cumsum(axis=0)
        return np.asarray(total[reports.through] - total[reports.after])
