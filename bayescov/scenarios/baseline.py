"""What scenarios and sensitivity analyses rerun: a posterior's draws, or one stated value of each parameter."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from bayescov.cases.dates import Day, parse_day
from bayescov.core.changes import Change
from bayescov.core.context import NumericContext
from bayescov.core.spec import ModelSpec
from bayescov.dynamics import formulas
from bayescov.errors import InputError, whole_number
from bayescov.posterior.ensemble import LONGEST_HORIZON, Ensemble, Paths
from bayescov.posterior.posterior import Posterior


@dataclass(frozen=True, eq=False)
class Baseline:
    """``known`` are the fitted dates, or else day 0 alone. ``initial`` are stated initial states.

    A single run is made at the model's best accuracy. ``usual_accuracy`` has the arguments that undo that.
    """

    title: str
    ensemble: Ensemble
    known: pd.DatetimeIndex
    posterior: Posterior | None = None
    initial: Mapping[str, float] = field(default_factory=dict)
    usual_accuracy: Mapping[str, Any] = field(default_factory=dict)
    # The stated values that no paper published.
    ours: tuple[str, ...] = ()

    @classmethod
    def of_posterior(cls, posterior: Posterior) -> "Baseline":
        return cls(posterior.title, posterior.ensemble, posterior.data.dates, posterior)

    @classmethod
    def at_values(
        cls, title: str, model: ModelSpec, values: Mapping[str, float], initial: Mapping[str, float], start: Day
    ) -> "Baseline":
        """What the user has fixed takes precedence over ``values``."""
        draw = {name: np.array([value], float) for name, value in values.items() if name not in model.fixed}
        ensemble = Ensemble(model.for_single_runs(), None, draw)
        accuracy = {name: getattr(model, name) for name in ("rtol", "atol") if hasattr(model, name)}
        return cls(title, ensemble, pd.date_range(start, periods=1), None, initial, accuracy)

    @property
    def model(self) -> ModelSpec:
        return self.ensemble.model

    @property
    def notes(self) -> tuple[str, ...]:
        return self.model.outline.notes

    @property
    def seed(self) -> int:
        return self.posterior.sampling.random_seed if self.posterior else 0

    def check_has_parameters(self, asked: str) -> None:
        """Refuse what needs one set of parameters, where there are several."""

    def thinned(self, draws: int) -> "Baseline":
        return replace(self, ensemble=self.ensemble.thinned(whole_number("draws", draws, 1)))

    def timeline(self, days: int | None, until: Day | None) -> pd.DatetimeIndex:
        """From day 0 to ``days`` past the known dates, or to the date ``until``."""
        least = int(len(self.known) == 1)
        if until is not None:
            if days is not None:
                raise InputError("Give `days` or `until`, and not both.")
            days = (parse_day(until, "until") - self.known[-1]).days
            if not least <= days <= LONGEST_HORIZON:
                raise InputError(
                    f"`until` must lie {least} to {LONGEST_HORIZON:,} days after {self.known[-1].date()}, not {days:,}."
                )
        usual = self.model.outline.scenario_days
        ahead = whole_number("days", usual if days is None else days, least, LONGEST_HORIZON)
        return pd.date_range(self.known[0], periods=len(self.known) + ahead, name="date")

    def run(
        self,
        compute: Callable[[NumericContext, Paths], Mapping[str, Any]],
        dates: pd.DatetimeIndex,
        changes: Sequence[Change] = (),
        **options: Any,
    ) -> dict[str, np.ndarray]:
        stated = [Change(state, to=value) for state, value in self.initial.items()]
        changes = [*stated, *map(self._on_stated_states, changes)]
        return self.ensemble.run(compute, dates, seed=self.seed, changes=changes, **options)

    def states(self, days: int, changes: Change | Sequence[Change] = ()) -> pd.DataFrame:
        """The first draw's states by day, or its series if the model has no states."""
        dates = self.timeline(whole_number("days", days, 1, LONGEST_HORIZON), None)
        changes = [changes] if isinstance(changes, Change) else list(changes)
        self.model.check_changes(changes)
        names = self.model.outline.states or list(self.model.outline.kept)
        results = self.run(lambda context, paths: {name: context.series(paths[name]) for name in names}, dates, changes)
        return pd.DataFrame({name: results[name][:, 0] for name in names}, pd.RangeIndex(len(dates), name="day"))

    def _on_stated_states(self, change: Change) -> Change:
        """A run's formulas see the states that the model derives, where the user means the stated ones."""
        if not (self.initial and isinstance(change.to, str) and change.name in self.model.outline.states):
            return change
        formula = formulas.parse(change.to)
        stated = {each: self.initial[each.name] for each in formula.free_symbols if each.name in self.initial}
        return replace(change, to=str(formula.subs(stated))) if stated else change
