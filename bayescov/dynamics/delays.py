"""Delays, as the chance of each lag in whole days."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Delay:
    mass: tuple[float, ...]

    @property
    def pmf(self) -> np.ndarray:
        """The chance of a lag of 0, 1, 2, ... days."""
        return np.array(self.mass, float)
