"""What past releases say of how far the latest counts will still move. docs/nowcasts.md has the method.

It is a chain ladder whose steps are whole weeks, so that a step keeps the weekday of the count and of the release.
"""

import math
from dataclasses import dataclass
from functools import cache, lru_cache

import numpy as np
import pandas as pd

from bayescov.cases import Cases, history_of

# docs/evidence/forecasts.md says which data chose these.
_HALF_LIFE = {"daily": 2.0, "longer": 10.0}  # of a past revision's weight, in steps
_OUTLYING = 4.0  # standard deviations at which a revision has half its weight
_STEP_CORRELATION = 0.3  # between the surprises in one count's steps
_PRIOR_SPREAD, _PRIOR_WEIGHT = 0.25, 2.0  # a step's sd as a share of its size, and that guess's worth in revisions

_STEPS = 12
_HALF_LIVES_KEPT = 6
_FEWEST_REVISIONS = 3
_NEGLIGIBLE = 0.01


@dataclass(frozen=True)
class Outstanding:
    """For each report that is incomplete: the centre and the scale of the log of its share so far.

    ``followed`` is the longest delay, in days, that the estimate reaches. ``falls`` is whether a count can fall.
    """

    dates: pd.DatetimeIndex
    log_share: np.ndarray
    scale: np.ndarray
    followed: int
    falls: bool


@dataclass(frozen=True)
class _Step:
    """The log of the factor by which a count grows, and its variance beyond that of counting."""

    growth: float
    variance: float


class _Triangle:
    """The count of each report at any age, in days since its date."""

    def __init__(self, history: pd.DataFrame, spacing: int) -> None:
        self.days, self.releases = (
            axis.to_numpy().astype("datetime64[D]").astype(int) for axis in (history.index, history.columns)
        )
        self.counts, self.spacing = history.to_numpy(), spacing
        self.ages = self.releases[-1] - self.days
        usual = max(spacing, np.median(np.diff(self.releases[-30:])))
        self.step = spacing if spacing > 7 and usual < 1.5 * spacing else 7 * math.ceil(usual / 7 - 0.25 * (usual > 7))
        self.half_life = self.step * _HALF_LIFE["daily" if spacing < 7 else "longer"]
        self.whole = bool((np.nan_to_num(self.counts) % 1 == 0).all())

    def at(self, age: int) -> np.ndarray:
        """NaN where no release came near that age. One within half a period of it stands for it."""
        wanted, slack = self.days + age, self.spacing // 2
        before = np.searchsorted(self.releases, wanted, side="right") - 1
        after = np.minimum(before + 1, len(self.releases) - 1)
        since = np.where(before >= 0, wanted - self.releases[before], np.inf)
        until = self.releases[after] - wanted
        is_later = (until > 0) & (until <= slack) & (until < since)
        known = (is_later | (since < self.step - slack)) & (wanted <= self.releases[-1] + slack)
        return np.where(known, self.counts[np.arange(len(wanted)), np.where(is_later, after, before)], np.nan)

    def steps(self, start: int, end: int) -> list[_Step] | None:
        """From one age to another, for a count dated on each day of the week. None if too few were seen to."""
        first, second = self.at(start), self.at(end)
        seen = np.flatnonzero((first >= 0) & (second >= 0))
        if len(seen) < _FEWEST_REVISIONS:
            return None
        half_lives = (self.days[seen[-1]] - self.days[seen]) / self.half_life
        seen, recency = seen[half_lives < _HALF_LIVES_KEPT], 0.5 ** half_lives[half_lives < _HALF_LIVES_KEPT]
        weekdays = self.days[seen] % 7 * (self.spacing < 7)
        steps = _estimate(first[seen], second[seen], recency, weekdays, self.whole)
        return steps if self.spacing < 7 else steps[:1] * 7


def _estimate(first: np.ndarray, second: np.ndarray, recency: np.ndarray, day: np.ndarray, whole: bool) -> list[_Step]:
    """Weighted ratios of sums by weekday, shrunk towards their mean, in which a missed release counts for little."""
    if not second.any() and not first.any():
        return [_Step(0.0, 0.0)] * 7
    half = 0.5 if whole else 1e-3 * max(first.mean(), second.mean())
    present = np.bincount(day, minlength=7) > 0

    def by_day(values: np.ndarray) -> np.ndarray:
        return np.bincount(day, values, 7)

    logs = np.log((second + half) / (first + half))
    growth = np.array([np.median(logs[day == each]) if present[each] else 0.0 for each in range(7)])
    spread = (1.48 * np.median(np.abs(logs - growth[day]))) ** 2 + _prior_variance(growth[present].mean())
    for _ in range(4):
        ratio = np.exp(growth[day])
        size = (first * ratio + second) / 2 + half
        surprise = (second - ratio * first) / size
        # At least one case may come or go, or a count of few would look exact.
        counting = whole * (np.abs(ratio - 1) + 1 / size) / size
        trust = recency / (1 + (surprise**2 / (counting + spread) / _OUTLYING**2) ** 2)
        # The level of all the counts together, since a weight that followed a count's own luck would bias the ratio.
        weight = trust / (1 + size * spread / (whole * (np.abs(ratio - 1) + 1 / size.mean()) + 1e-9))
        weight = weight / weight.max()
        before, after = by_day(weight * first), by_day(weight * second)
        pad = half * weight.mean()
        growth = np.log((after + pad) / (before + pad))
        leverage = weight * size / np.maximum(by_day(weight * size), 1e-300)[day]
        precision = trust * (spread / (spread + counting)) ** 2
        excess = precision @ (surprise**2 - whole * np.abs(ratio - 1) / size * (1 - leverage))
        prior = _prior_variance(growth[present].mean())
        spread = (max(excess, 0) + _PRIOR_WEIGHT * prior) / (precision @ (1 - leverage) + _PRIOR_WEIGHT)
    error = by_day(leverage**2 * (spread + whole * np.abs(ratio - 1) / size))
    common = math.log((after.sum() + pad) / (before.sum() + pad))
    between = max(np.var(growth[present], ddof=1) - error[present].mean(), 0) if present.sum() > 1 else 0.0
    own = present * between / (between + error + 1e-300)
    error = (1 - own) * between + (1 - own) ** 2 * error[present].mean() / present.sum()
    return [_Step(*each) for each in zip(own * growth + (1 - own) * common, spread + error, strict=True)]


def _prior_variance(growth: float) -> float:
    return (_PRIOR_SPREAD * min(abs(growth), 1.0)) ** 2 + 1e-6


@lru_cache(maxsize=256)
def outstanding(cases: Cases, max_delay: int | None) -> Outstanding | None:
    """None if the series has too few releases to tell."""
    history = history_of(cases)
    if history is None or history.shape[1] < 2 or history.empty:
        return None
    triangle = _Triangle(history, cases.spacing)
    steps_between, spacing = cache(triangle.steps), cases.spacing
    oldest = (_STEPS * triangle.step if max_delay is None else max_delay) + spacing - 1
    rows = np.flatnonzero(triangle.ages + spacing <= oldest)
    growth, variance, followed = np.zeros(len(rows)), np.zeros(len(rows)), 0
    for position, row in enumerate(rows):
        age, sds = int(triangle.ages[row]), []
        last = age + (oldest - age) // spacing * spacing
        while age < last and (steps := steps_between(age, min(age + triangle.step, last))):
            step, age = steps[triangle.days[row] % 7], min(age + triangle.step, last)
            growth[position] += step.growth
            sds.append(math.sqrt(step.variance))
            followed = max(followed, age)
        if not sds and row == rows[-1]:
            return None
        variance[position] = (1 - _STEP_CORRELATION) * np.square(sds).sum() + _STEP_CORRELATION * sum(sds) ** 2
    moving = np.abs(growth) + np.sqrt(variance) > (_NEGLIGIBLE if max_delay is None else 0)
    kept = np.maximum.accumulate(moving)
    falls = bool((np.diff(triangle.counts, axis=1) < 0).any())
    dates = pd.DatetimeIndex(history.index[rows[kept]])
    return Outstanding(dates, -growth[kept], np.sqrt(variance[kept]), followed, falls)
