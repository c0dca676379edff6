"""The course of one infection: when it shows, when it is passed on, and when it would be reported."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayescov.dynamics.delays import Delay
from bayescov.errors import InputError

_SIMULATED_CHAINS = 1_000_000


@dataclass(frozen=True)
class Course:
    """Detection is timed from onset. So is transmission, but from day ``earliest_onset`` at the soonest."""

    incubation: Delay
    transmission: Delay
    reporting: Delay
    earliest_onset: int

    def __post_init__(self) -> None:
        soonest = self.first_lags[np.flatnonzero(self.incubation.pmf)[0]]
        if soonest < 1:
            raise InputError(
                f"With these delays a case could infect others at lag {soonest}, but no one does before the day "
                f"after infection. Raise `earliest_onset` to {1 - self._window[0]}, or shift `transmission` later."
            )
        _ = self.reporting.pmf

    @cached_property
    def _window(self) -> tuple[int, np.ndarray]:
        first, mass = self.transmission._signed
        return first + int(np.flatnonzero(mass)[0]), np.trim_zeros(mass)

    @property
    def timing(self) -> np.ndarray:
        """The share of a case's transmission on each day from its first infectious one."""
        return self._window[1]

    @cached_property
    def first_lags(self) -> np.ndarray:
        """For each day of onset, the first infectious day. Both count from infection."""
        return np.maximum(np.arange(len(self.incubation.pmf)), self.earliest_onset) + self._window[0]

    @cached_property
    def generation(self) -> tuple[np.ndarray, np.ndarray]:
        """Transmission by lag for an undetected case, and the part of it that detection cuts off.

        Onset drives both transmission and detection, so the cut is made for each onset and then averaged.
        """
        lags = np.arange(self.first_lags[-1] + len(self.timing))
        detected_before = np.append(0.0, np.cumsum(self.reporting.pmf))
        whole, cut = np.zeros((2, len(lags)))
        for onset, chance in enumerate(self.incubation.pmf):
            if chance > 0:
                days = lags[self.first_lags[onset] :][: len(self.timing)]
                whole[days] += chance * self.timing
                cut[days] += chance * self.timing * detected_before.take(days - onset, mode="clip")
        return whole, cut

    @cached_property
    def until_report(self) -> np.ndarray:
        return (self.incubation + self.reporting).pmf


def traceable_share(incubation: Delay, transmission: Delay, reporting: Delay, earliest_onset: float) -> float:
    """The share of a contact's transmission that comes after the report of the case who infected them."""
    rng = np.random.default_rng(0)

    def draw(delay: Delay) -> np.ndarray:
        return delay._draw(rng, _SIMULATED_CHAINS)

    onset = draw(incubation)
    contact_infected = np.maximum(onset, earliest_onset) + draw(transmission)
    contact_infects = contact_infected + np.maximum(draw(incubation), earliest_onset) + draw(transmission)
    return float(np.mean(contact_infects > onset + draw(reporting)))
