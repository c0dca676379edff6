"""The same draws rerun under changes, each paired with its own baseline run."""

import itertools
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from bayescov.core.changes import Change
from bayescov.core.context import NumericContext
from bayescov.core.derived import expected
from bayescov.errors import InputError, SolverError, unknown_name
from bayescov.notes import Note
from bayescov.posterior.ensemble import Paths
from bayescov.scenarios.baseline import Baseline
from bayescov.scenarios.outcomes import END, Outcomes, Series, day_below

Changes: TypeAlias = Change | Sequence[Change]

BASELINE = "baseline"
CONTRASTS = {
    "difference": "difference from the baseline",
    "ratio": "ratio to the baseline",
    "percent": "change from the baseline, %",
}


@dataclass(frozen=True, eq=False)
class ScenarioRuns:
    """Only outcomes are kept. A series is run again when asked for, a scenario at a time, to bound the memory."""

    baseline: Baseline
    dates: pd.DatetimeIndex
    changes: Mapping[str, Sequence[Change]]
    outcomes: Outcomes

    @cached_property
    def conditioned(self) -> int:
        """Latent states hold up to the earliest change, in every run, so that all share one baseline."""
        starts = (
            (pd.Timestamp(change.start) - self.dates[0]).days if change.start else 0
            for changes in self.changes.values()
            for change in changes
        )
        return max(min([len(self.baseline.known), *(start + 1 for start in starts)]), 1)

    def _each(
        self, compute: Callable[[NumericContext, Paths], Mapping[str, Any]]
    ) -> Iterator[tuple[str, dict[str, Any]]]:
        for name, changes in self.changes.items():
            try:
                yield name, self.baseline.run(compute, self.dates, changes, conditioned=self.conditioned)
            except (InputError, SolverError) as error:
                raise type(error)(f"Scenario {name!r}: {error}") from None

    @cached_property
    def results(self) -> dict[str, dict[str, np.ndarray]]:
        return dict(self._each(self.outcomes.compute))

    def values(self, contrast: str | None) -> tuple[np.ndarray, pd.MultiIndex]:
        """A row of draws for each scenario and outcome."""
        rows = {
            (name, label): contrasted(results[label], self.results[BASELINE][label], contrast)
            for name, results in self.results.items()
            if self._is_shown(name, contrast)
            for label in self.outcomes.wanted
        }
        return np.array(list(rows.values())), pd.MultiIndex.from_tuples(list(rows), names=["scenario", "outcome"])

    def paths(self, series: str, contrast: str | None) -> Iterator[tuple[str, np.ndarray]]:
        self.baseline.model.outline.check_series(series)
        for name, results in self._each(lambda context, paths: {series: Series(context, paths)[series]}):
            if name == BASELINE:
                unchanged = results[series]
            if self._is_shown(name, contrast):
                yield name, contrasted(results[series], unchanged, contrast)

    def days_below(self, series: str, level: float) -> np.ndarray:
        self.baseline.model.outline.check_series(series)
        each = self._each(lambda context, paths: {"day": day_below(Series(context, paths)[series], level)})
        return np.array([results["day"] for _, results in each])

    def _is_shown(self, name: str, contrast: str | None) -> bool:
        if contrast is not None and contrast not in CONTRASTS:
            raise unknown_name("contrast", contrast, CONTRASTS)
        if contrast is not None and len(self.changes) == 1:
            raise InputError("There is no scenario to contrast with the baseline. Leave out `contrast`.")
        return contrast is None or name != BASELINE

    @property
    def over(self) -> pd.Series:
        shares = {name: np.isfinite(results[END]).mean() for name, results in self.results.items()}
        return pd.Series(shares, name="over").rename_axis("scenario")

    @property
    def last_active_day(self) -> int:
        """After this day every run is over, and neither the data nor a change has anything to show."""
        starts = [pd.Timestamp(each.start) for listed in self.changes.values() for each in listed if each.start]
        latest = (max([self.baseline.known[-1], *starts]) - self.dates[0]).days
        return int(min(max(latest + 14, *(each[END].max() for each in self.results.values())), len(self.dates) - 1))

    @cached_property
    def notes(self) -> tuple[str, ...]:
        notes = []
        unfinished = self.over[self.over < 1]
        if len(unfinished) and self.outcomes.need_an_end:
            shares = [
                name + f" ({np.ceil(100 * (1 - share)):.0f}% of draws)" * (share > 0)
                for name, share in zip(unfinished.index, unfinished, strict=True)
            ]
            where = "; ".join(shares) if len(shares) <= 8 else f"{len(shares)} of {len(self.over)} scenarios"
            notes.append(
                f"The epidemic is not over by {self.dates[-1].date()} in: {where}. Peaks and sizes are those so far."
            )
        if self.outcomes.summed and self.conditioned < len(self.baseline.known):
            notes.append(
                Note(
                    "A change acts before the data end, and the reports that it changes by then are not in the sums.",
                    "For all days, give an outcome such as "
                    f'lambda run: run["{expected(self.outcomes.summed[0])}"].sum(axis=0).',
                )
            )
        if last := self._case_after_the_end():
            notes.append(
                Note(
                    f"The duration ends before the last reported case, of {last.date()}. In this smooth model part of "
                    "a person goes on infecting, so it cannot say whether the outbreak has ended.",
                    "Nor can `over`. For that chance, fit with stochastic=True.",
                )
            )
        if self._redraws_latent_states():
            notes.append(
                f"Latent states are as fitted up to {self.dates[self.conditioned - 1].date()}, the earliest change, "
                "and simulated from there with the same random numbers in every run, the baseline included."
            )
        return (*notes, *self.baseline.notes)

    def _case_after_the_end(self) -> pd.Timestamp | None:
        """The date of the last case, if a smooth baseline has usually had less than one person active since before."""
        data, outcomes = self.baseline.ensemble.data, self.outcomes
        if data is None or outcomes.threshold > 1 or not outcomes.need_an_end or outcomes.model.outline.by_chance:
            return None
        reports, observation = data.reports(), next(iter(outcomes.model.observations.values()))
        cases = np.flatnonzero(reports.counts > 0)
        if not (len(cases) and observation.counts_cases):
            return None
        infected_by = reports.after[cases[-1]] + 1 - observation.days_in_transit(0.95)
        is_early = np.median(self.results[BASELINE][END]) <= infected_by
        return data.dates[reports.through[cases[-1]]] if is_early else None

    def _redraws_latent_states(self) -> bool:
        if self.conditioned == len(self.baseline.known):
            return False
        one, active = self.baseline.thinned(1), self.baseline.model.outline.active
        cut, whole = (
            one.run(lambda context, paths: {active: Series(context, paths)[active]}, one.known, conditioned=days)[
                active
            ]
            for days in (self.conditioned, None)
        )
        return not np.array_equal(cut, whole)


def contrasted(values: np.ndarray, baseline: np.ndarray, contrast: str | None) -> np.ndarray:
    if contrast is None:
        return values
    with np.errstate(all="ignore"):
        ratio = np.where(values == baseline, 1.0, values / baseline)
        results = {"difference": values - baseline, "ratio": ratio, "percent": 100 * (ratio - 1)}[contrast]
    # With either day past the horizon, the contrast is unknown.
    return np.where(np.isfinite(values) & np.isfinite(baseline) & np.isfinite(results), results, np.nan)


def run_scenarios(
    baseline: Baseline, scenarios: Changes | Mapping[str, Changes], dates: pd.DatetimeIndex, outcomes: Outcomes
) -> ScenarioRuns:
    if not isinstance(scenarios, Mapping):
        scenarios = {"; ".join(map(str, _listed(scenarios))): scenarios}
    if BASELINE in scenarios:
        raise InputError(f"The run without changes is called {BASELINE!r}. Give the scenario another name.")
    changes = {str(name): _listed(each) for name, each in scenarios.items()}
    for name, listed in changes.items():
        if not listed:
            raise InputError(f"The scenario {name!r} is empty. Give it a Change.")
        baseline.model.check_changes(listed)
        for change in listed:
            _check_dates(change, dates)
    if outcomes.summed and len(dates) == len(baseline.known):
        raise InputError(f"{outcomes.summed[0]} is summed past the data. Give `days` or `until` beyond them.")
    runs = ScenarioRuns(baseline, dates, {BASELINE: [], **changes}, outcomes)
    _ = runs.results
    return runs


def _listed(changes: Any) -> list[Change]:
    return list(changes) if isinstance(changes, list | tuple) else [changes]


def _check_dates(change: Change, dates: pd.DatetimeIndex) -> None:
    first = (pd.Timestamp(change.start) - dates[0]).days if change.start else 0
    if first >= len(dates) - 1 or first + (change.days or np.inf) <= 0:
        raise InputError(
            f"The change {change} has no effect on a run from {dates[0].date()} to {dates[-1].date()}. "
            "Move its `start`, or run longer with `days` or `until`."
        )


def grid_of(
    values: Mapping[str, Sequence[float]], changes: Callable[..., Changes] | None
) -> tuple[dict[str, list[float]], dict[str, Changes]]:
    """The axes of a sweep, and a scenario for each combination of their values."""
    try:
        axes = {name: [float(value) for value in each] for name, each in values.items()}
    except (AttributeError, TypeError, ValueError):
        axes = {}
    if not axes or not all(each and len({f"{value:g}" for value in each}) == len(each) for each in axes.values()):
        raise InputError('A sweep takes distinct numbers by name, such as {"phi": [0.1, 0.3, 0.5]}.')
    scenarios = {}
    for combination in itertools.product(*axes.values()):
        point = dict(zip(axes, combination, strict=True))
        label = ", ".join(f"{name} = {value:g}" for name, value in point.items())
        scenarios[label] = changes(**point) if changes else [Change(name, to=value) for name, value in point.items()]
    return axes, scenarios
