"""Whether ranks are uniform, by the simultaneous ECDF test of Sailynoja, Buerkner and Vehtari (2022)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import stats

_SIMULATIONS = 20_000


@dataclass(frozen=True)
class Uniformity:
    """The test for ``count`` ranks, each from 0 to ``levels`` - 1."""

    count: int
    levels: int

    @property
    def points(self) -> np.ndarray:
        return np.arange(1, self.levels) / self.levels

    def below(self, ranks: np.ndarray) -> np.ndarray:
        """How many ranks lie below each of ``points``."""
        return np.bincount(ranks.astype(int), minlength=self.levels).cumsum()[:-1]

    @cached_property
    def _tails(self) -> np.ndarray:
        """The smaller binomial tail of each number of ranks (rows) below each point (columns)."""
        law, below = stats.binom(self.count, self.points), np.arange(self.count + 1)[:, None]
        return np.minimum(law.cdf(below), law.sf(below - 1))

    def _smallest_tail(self, below: np.ndarray) -> np.ndarray:
        return self._tails[below, np.arange(self.levels - 1)].min(axis=-1)

    @cached_property
    def _if_uniform(self) -> np.ndarray:
        tallies = np.random.default_rng(0).multinomial(self.count, np.ones(self.levels) / self.levels, _SIMULATIONS)
        return self._smallest_tail(tallies.cumsum(axis=1)[:, :-1])

    def p_value(self, ranks: np.ndarray) -> float:
        as_extreme = self._if_uniform <= self._smallest_tail(self.below(ranks)) * (1 + 1e-9)
        return float((1 + as_extreme.sum()) / (1 + _SIMULATIONS))

    def band(self, prob: float) -> tuple[np.ndarray, np.ndarray]:
        """The fewest and most ranks below each point. Uniform ranks stay within all of them with this probability."""
        inside = self._tails >= np.quantile(self._if_uniform, 1 - prob, method="lower") * (1 - 1e-9)
        return inside.argmax(axis=0), self.count - inside[::-1].argmax(axis=0)
