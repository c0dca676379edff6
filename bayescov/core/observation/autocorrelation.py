"""Noise that comes in runs: each report is expected to keep a share of the last one's departure from the model.

No latent value is added, and a report's mean over all that came before stays the model's own.
"""

import numpy as np

from bayescov.core.parameters import SHARE, Parameter
from bayescov.core.priors import Prior
from bayescov.dynamics.arrays import Array

# The prior allows none at all, and falls to zero where the level of the counts would mean nothing.
AUTOCORRELATION = Parameter("autocorrelation", "noise: share of a departure that lasts", Prior("Beta", 1, 2), SHARE)


def usual_periods_apart(through: np.ndarray, spacing: int) -> np.ndarray:
    """From each report to the next. The unequal lengths of months and the like do not count."""
    return np.maximum(np.round(np.diff(through) / spacing), 1)


def mean_after(mean: Array, last_mean: Array, last_value: Array, lasting: Array) -> Array:
    """A departure is relative, so that it shrinks with the counts. The 1 tames a stray case among zeros."""
    return mean * (1 + lasting * (last_value - last_mean) / (last_mean + 1))
