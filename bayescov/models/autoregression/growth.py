"""The autoregression's equations: as rows to fit, and run forwards. docs/hubs.md writes them out."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from bayescov.models.autoregression.panel import REVISED_WEEKS, Panel
from bayescov.posterior.forecasts.hubverse import WEEK

POWER = 0.25
COMMON_NU, OWN_NU = 4, 5
# The share of the recent burden that is remembered a week later.
_MEMORY = 0.9
# On the scale of roots, at the average rate: a region's own shocks, and the noise that makes up half of a change.
_OWN_SD, _NOISY_SD = 0.03, 0.05
# Days from 1 January.
_HOLIDAYS = {"christmas": (-8, 0), "january": (1, 14)}
_HARMONICS = 2

Terms = dict[str, np.ndarray]


def calendar_terms(weeks: pd.DatetimeIndex) -> Terms:
    """The share of each week's days in each holiday, and the time of year."""
    days = weeks.to_numpy().astype("datetime64[D]")[:, None] - np.arange(WEEK).astype("timedelta64[D]")
    from_new_year = (days - (days + np.timedelta64(182, "D")).astype("datetime64[Y]")).astype(int)
    terms = {"drift": np.ones(len(weeks))}
    for name, (first, last) in _HOLIDAYS.items():
        terms[name] = ((first <= from_new_year) & (from_new_year <= last)).mean(axis=1)
    for order in range(1, _HARMONICS + 1):
        angle = 2 * np.pi * order * from_new_year[:, WEEK // 2] / 365.25
        terms |= {f"season_sin_{order}": np.sin(angle), f"season_cos_{order}": np.cos(angle)}
    return terms


@dataclass(frozen=True)
class Step:
    """What decides the next week's change, with a row for each week of the past or for each draw.

    ``common_variance`` multiplies the square of ``shock``, and ``own_variance`` that of ``own_scale``.
    """

    common: Terms
    own: Terms
    common_variance: np.ndarray
    own_variance: np.ndarray


@dataclass(frozen=True)
class Rows:
    """A regression's responses, terms and week of each, with the variances as in `Step`."""

    change: np.ndarray
    terms: Terms
    weeks: pd.DatetimeIndex
    common_variance: np.ndarray
    own_variance: np.ndarray


@dataclass(frozen=True, eq=False)
class Growth:
    """A panel on the scale of fourth roots of rates, where 1 is the average rate of all regions and weeks."""

    panel: Panel

    @cached_property
    def _counts(self) -> np.ndarray:
        return self.panel.expected_counts()

    @cached_property
    def _usual(self) -> np.ndarray:
        """Each region's count at the average rate."""
        return self.panel.sizes * (np.nanmean(self._counts, axis=0) + 1).sum()

    def _root(self, counts: np.ndarray) -> np.ndarray:
        return ((counts + 1) / self._usual) ** POWER

    @cached_property
    def _changes(self) -> np.ndarray:
        return np.diff(self._root(self._counts), axis=0, prepend=np.nan)

    @cached_property
    def _weights(self) -> np.ndarray:
        """By week, the regions' weights in the common change. NaN unless half of the population reported."""
        sizes = np.isfinite(self._changes) * self.panel.sizes
        total = sizes.sum(axis=1, keepdims=True)
        return sizes / np.where(total >= 0.5, total, np.nan)

    @cached_property
    def _common(self) -> np.ndarray:
        return (np.nan_to_num(self._changes) * self._weights).sum(axis=1)

    @cached_property
    def _filled(self) -> np.ndarray:
        """The roots, where a missing one follows the others. It is used as a predictor, never as a response."""
        path = np.nancumsum(self._common)[:, None]
        apart = pd.DataFrame(self._root(self._counts) - path).interpolate(limit_direction="both")
        return np.maximum(path + apart.to_numpy(), self._root(np.zeros(1)))

    @cached_property
    def _burden(self) -> np.ndarray:
        rates = self._filled ** (1 / POWER) @ self.panel.sizes
        return pd.Series([1, *rates]).ewm(alpha=1 - _MEMORY, adjust=False).mean().to_numpy()[1:]

    def _step(self, roots: list[np.ndarray], burden: np.ndarray, calendar: Terms) -> Step:
        """``roots`` has the last three weeks, the latest last."""
        sizes, (first, second, last) = self.panel.sizes, roots
        level, recent = last @ sizes, (last + second) / 2
        counting = POWER**2 * recent ** (2 - 1 / POWER) / self._usual
        noisy = counting / (counting + _NOISY_SD**2)
        common = {
            "momentum_1": (last - second) @ sizes,
            "momentum_2": (second - first) @ sizes,
            "pull": 1 - level,
            "depletion": 1 - burden,
            **{name: term * level for name, term in calendar.items()},
        }
        own = {
            "own_momentum_1": last - second,
            "own_momentum_2": second - first,
            "rebound_1": (second - last) * noisy,
            "rebound_2": (first - second) * noisy,
            "own_pull": -last,
        }
        apart = {name: term - (term @ sizes)[:, None] for name, term in own.items()}
        return Step(common, apart, level**3, counting + _OWN_SD**2 * recent)

    def rows(self, own_weeks: int) -> tuple[Rows, Rows]:
        """The common change of each week, and each region's departure from it in the last ``own_weeks``."""
        weeks, roots = pd.DatetimeIndex(self.panel.counts.index[3:]), self._filled
        step = self._step([roots[:-3], roots[1:-2], roots[2:-1]], self._burden[2:-1], calendar_terms(weeks))
        common, weights = self._common[3:], self._weights[3:]
        in_common = (weights**2 * step.own_variance).sum(axis=1)
        seen = np.isfinite(common + self._common[2:-1])
        terms = {name: term[seen] for name, term in step.common.items()}
        together = Rows(common[seen], terms, weeks[seen], step.common_variance[seen], in_common[seen])

        # The common change holds a part of each region's own, and all of it where there is only one region.
        variance = step.own_variance * (1 - 2 * weights) + in_common[:, None]
        departure = self._changes[3:] - common[:, None]
        seen = np.isfinite(departure + self._changes[2:-1]) & (weights < 1 - 1e-9)
        seen[:-own_weeks] = False
        terms = {name: term[seen] for name, term in step.own.items()}
        apart = Rows(departure[seen], terms, weeks[np.nonzero(seen)[0]], np.zeros(seen.sum()), variance[seen])
        return together, apart

    def without_trend(self, values: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
        """Draws with no common term, and with shocks that are larger by what those terms explained."""
        rows = self.rows(1)[0]
        explained = np.array(list(rows.terms.values())).T @ np.array([values[name] for name in rows.terms])
        weights = rows.common_variance**-0.5
        left = np.maximum(weights @ np.abs(rows.change[:, None] - explained), 1e-12)
        wider = np.maximum(weights @ np.abs(rows.change) / left, 1)
        return {**values, **{name: 0 * values[name] for name in rows.terms}, "shock": values["shock"] * wider}

    def simulate(self, values: Mapping[str, np.ndarray], weeks: int, rng: np.random.Generator) -> np.ndarray:
        """Final counts by week, draw and region: the panel's last `REVISED_WEEKS`, and ``weeks`` more.

        A region that has not reported the last weeks is run forwards from its last count, beside the others.
        """
        draws, known = len(values["shock"]), len(self._counts)
        final = self._root(self.panel.final_counts(rng, draws))

        def reported(week: int) -> np.ndarray:
            if week >= known - REVISED_WEEKS:
                return final[:, week - known]
            return np.broadcast_to(self._root(self._counts[week]), final[:, 0].shape)

        start = max(known - 1 - np.isfinite(self._counts)[::-1].argmax(axis=0).max(), 2)
        roots = [np.where(np.isnan(reported(at)), self._filled[at], reported(at)) for at in range(start - 2, start + 1)]
        burden = np.full(draws, self._burden[start])
        calendar = calendar_terms(pd.date_range(self.panel.counts.index[0], periods=known + weeks, freq=f"{WEEK}D"))
        for week in range(start + 1, known + weeks):
            step = self._step(roots[-3:], burden, {name: term[week] for name, term in calendar.items()})
            if week < known and np.isfinite(self._common[week]):
                common = np.full(draws, self._common[week])
            else:
                common = np.sum([values[name] * term for name, term in step.common.items()], axis=0)
                common += values["shock"] * np.sqrt(step.common_variance) * rng.standard_t(COMMON_NU, draws)
            own = sum(values[name][:, None] * term for name, term in step.own.items())
            own += values["own_scale"][:, None] * np.sqrt(step.own_variance) * rng.standard_t(OWN_NU, roots[-1].shape)
            root = np.clip(roots[-1] + common[:, None] + own, self._root(np.zeros(1)), self._highest)
            roots.append(np.where(np.isnan(reported(week)), root, reported(week)) if week < known else root)
            burden = _MEMORY * burden + (1 - _MEMORY) * roots[-1] ** (1 / POWER) @ self.panel.sizes
        counts = np.abs(np.array(roots[-weeks - REVISED_WEEKS :]) ** (1 / POWER) * self._usual - 1)
        return counts.round() if self.panel.scales is None else counts

    @property
    def _highest(self) -> float:
        """A hundred times the highest rate so far. Heavy tails would otherwise overflow in a long forecast."""
        return float(self._filled.max() * 100**POWER)
