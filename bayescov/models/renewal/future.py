"""How `Renewal`'s R goes on past the data. docs/evidence/forecasts.md says which data chose the settings.

Arrays have days on the first axis, and draws on the second.
"""

import math

import numpy as np

from bayescov.core.data import Data
from bayescov.dynamics import arrays
from bayescov.dynamics.renewal import autoregression

_WEEK = 7
_LEFT_EACH_DAY = 0.5 ** (1 / _WEEK)
# The daily growth that is lost for each unit of log count above the usual level, and the days in which that halves.
_PULL, _PULL_HALF_LIFE = 0.03, 14
_FEWEST_WEEKS, _USUAL_WEEKS = 8, 20

ASSUMED = (
    f"Growth fades within weeks. A weekly series of {_FEWEST_WEEKS} weeks or more is also pulled down if it stands "
    f"above its mean of the last {_USUAL_WEEKS}, so a wave that goes on rising is forecast too low."
)


def faded(R: np.ndarray, fitted: int, susceptible: np.ndarray, recovers: bool) -> np.ndarray:
    """Past the ``fitted`` days, R starts halfway to a settled value and fades to it, as do its further steps."""
    log_R, susceptible = np.log(R), np.maximum(susceptible, 1e-300)
    recent = log_R[:fitted][-_WEEK:].mean(axis=0)
    # Growth fades to none. A decline fades too, but not one that depletion explains, and R no more than doubles.
    # Where imports keep the counts up, an R below 1 is no decline, and does not recover.
    settled = np.minimum(np.clip(recent, 0, -np.log(susceptible)), recent + math.log(2) * recovers)
    left = 0.5 * _LEFT_EACH_DAY ** np.arange(1, len(R) - fitted + 1)[:, None]
    noise = autoregression(np.diff(log_R[fitted - 1 :], axis=0), [_LEFT_EACH_DAY])
    return arrays.join([R[:fitted], np.exp(settled + left * (recent - settled) + noise)])


def has_usual_level(data: Data) -> bool:
    """Only weekly surveillance has been backtested with the pull, and a new outbreak has no level to return to."""
    return data.cases.spacing == _WEEK and len(data.dates) > _FEWEST_WEEKS * _WEEK


def pulled_down(R: np.ndarray, infected: np.ndarray, generation: float) -> np.ndarray:
    """A wave that stands above the usual level of the ``infected`` is likelier to turn than its growth shows."""
    usual = infected[-_USUAL_WEEKS * _WEEK :].mean(axis=0)
    above = np.log(np.clip(infected[-1] / np.maximum(usual, 1e-300), 1, math.e))
    ahead = np.arange(len(R))[:, None] - len(infected) + 1
    return R * np.exp(-_PULL * generation * above * (ahead > 0) * 0.5 ** (np.maximum(ahead, 0) / _PULL_HALF_LIFE))
