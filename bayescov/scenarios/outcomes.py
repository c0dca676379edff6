"""What is read off a run of any model: its peak, final size and duration, and quantities of its own."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from bayescov.core.chance.runs import total_of_cases
from bayescov.core.context import NumericContext
from bayescov.core.derived import expected
from bayescov.core.spec import ModelSpec
from bayescov.errors import InputError, is_number, some, unknown_name
from bayescov.posterior.ensemble import Paths

Outcome: TypeAlias = str | Callable[[Mapping[str, np.ndarray]], Any]
Wanted: TypeAlias = str | Sequence[str] | Mapping[str, Outcome] | None

GENERIC = ("peak_day", "peak_size", "final_size", "duration")
# 1 in the draws that have no case after the fitted days, so that its mean is the chance of that.
NO_FURTHER_CASE = "no_further_case"
# The duration, kept whatever was asked for.
END = "/end"


@dataclass(frozen=True, eq=False)
class Series(Mapping[str, np.ndarray]):
    """A run's series by name, each with axes (day, draw)."""

    _context: NumericContext
    _paths: Paths

    def __getitem__(self, name: str) -> np.ndarray:
        context = self._context
        path = self._paths[name] if name in self._paths else context[context.outline.check_series(name)]
        return np.broadcast_to(context.series(path), (len(context.dates), context.draws))

    def __iter__(self) -> Iterator[str]:
        return iter(self._context.outline.series)

    def __len__(self) -> int:
        return len(self._context.outline.series)


def check_level(name: str, level: Any) -> float:
    if not (is_number(level) and level > 0):
        raise InputError(f"`{name}` must be a number above 0, not {level!r}.")
    return float(level)


def day_below(path: np.ndarray, level: float) -> np.ndarray:
    """The first day from which each draw stays below the level. Infinite if it ends at or above it."""
    above = path >= level
    day = np.where(above.any(axis=0), len(path) - np.argmax(above[::-1], axis=0), 0)
    return np.where(above[-1], np.inf, day)


def _observed(model: ModelSpec) -> list[str]:
    """The series of new counts, and their totals over ages. One that shares its name with a flow stands for that."""
    outline = model.outline
    names = (name for own, each in model.observations.items() if each.kind != "prevalence" for name in (each.stem, own))
    return [name for name in dict.fromkeys(names) if expected(name) in outline.derived and name not in outline.series]


@dataclass(frozen=True)
class Outcomes:
    """The outcomes that a user asked for, by label. The data cover the first ``known_days`` of a run."""

    model: ModelSpec
    wanted: Mapping[str, Outcome]
    threshold: float
    known_days: int

    @classmethod
    def checked(cls, model: ModelSpec, wanted: Wanted, threshold: float, known_days: int) -> "Outcomes":
        generic = (*GENERIC, *[NO_FURTHER_CASE] * model.outline.by_chance)
        wanted = generic if wanted is None else [wanted] if isinstance(wanted, str) else wanted
        if not isinstance(wanted, Mapping):
            if not isinstance(wanted, Sequence) or not all(isinstance(name, str) for name in wanted):
                raise InputError("`outcomes` is a list of names, or a dict of names and functions by label.")
            wanted = {name: name for name in wanted}
        known = [*generic, *model.outline.constants, *model.outline.series, *_observed(model)]
        for outcome in wanted.values():
            if outcome == NO_FURTHER_CASE and outcome not in known:
                raise InputError(
                    "A smooth epidemic never quite ends. For the chance of that, fit with stochastic=True."
                )
            if not callable(outcome) and outcome not in known:
                raise unknown_name("outcome", outcome, known)
        if not wanted:
            raise InputError(f"`outcomes` is empty. Choose from: {', '.join(known)}.")
        return cls(
            model, {str(label): each for label, each in wanted.items()}, check_level("threshold", threshold), known_days
        )

    @property
    def need_an_end(self) -> bool:
        return any(outcome in GENERIC for outcome in self.wanted.values())

    def is_series(self, outcome: Outcome) -> bool:
        return not callable(outcome) and outcome not in (
            *GENERIC,
            NO_FURTHER_CASE,
            *self.model.outline.constants,
            *self.summed,
        )

    @property
    def summed(self) -> list[str]:
        """The observed series among them."""
        return [name for name in _observed(self.model) if name in self.wanted.values()]

    def label(self, name: str) -> str:
        if self.wanted[name] != name:
            return name
        if name == NO_FURTHER_CASE:
            return "Chance of no further case"
        if name in GENERIC:
            return name.replace("_", " ").capitalize()
        return name + ", after the data" * (name in self.summed) + ", last day" * self.is_series(name)

    @property
    def definitions(self) -> str:
        """What the generic outcomes mean for this model."""
        active, confirmed = (
            f"{name} ({self.model.outline.labels[name]})" if name in self.model.outline.labels else name
            for name in (self.model.outline.active, self.model.outline.confirmed)
        )
        asked = self.wanted.values()
        sentences = {
            f"{some(self.summed)}: the expected reports after the data, summed.": self.summed,
            f"The peak is that of {active}.": "peak_day" in asked or "peak_size" in asked,
            f"The final size is {confirmed} on the last day.": "final_size" in asked,
            f"The duration ends when {self.model.outline.active} stays below {self.threshold:,.6g}.": "duration"
            in asked,
            "A further case is one after the last fitted day.": NO_FURTHER_CASE in asked,
        }
        return " ".join(sentence for sentence, applies in sentences.items() if applies)

    def compute(self, context: NumericContext, paths: Paths) -> dict[str, np.ndarray]:
        """One value a draw of each, so that a long run is reduced within its batch."""
        series = Series(context, paths)
        generic = self._generic(series)
        if self.model.outline.by_chance:
            cases = series[total_of_cases(self.model.outline, self.model.observations)]
            generic[NO_FURTHER_CASE] = cases[-1] == cases[self.known_days - 1]
        own = self.model.derive(context, paths) if set(self.wanted.values()) & set(self.model.outline.constants) else {}
        own |= {name: series[expected(name)][self.known_days :].sum(axis=0) for name in self.summed}
        results = {END: generic["duration"]}
        for label, outcome in self.wanted.items():
            value = outcome(series) if callable(outcome) else (own | generic).get(outcome)
            value = series[str(outcome)][-1] if self.is_series(outcome) else np.asarray(value)
            if value.shape not in ((), (1,), (context.draws,)) or value.dtype.kind not in "biuf":
                raise InputError(
                    f"The outcome {label!r} must give one number for each draw. Series have axes (day, draw), "
                    'as in lambda series: series["I"].max(axis=0).'
                )
            results[label] = np.where(np.isnan(generic["final_size"]), np.nan, value)
        return results

    def _generic(self, series: Series) -> dict[str, np.ndarray]:
        active = series[self.model.outline.active]
        # An epidemic that is building up again is not over, however small. Far smaller values are solver noise.
        rising = (active[-1] > active[-2]) & (active[-1] > 1e-3 * np.minimum(self.threshold, active.max(axis=0)))
        duration = np.where(rising, np.inf, day_below(active, self.threshold))
        peak = np.argmax(active, axis=0)
        return {
            "peak_day": np.where(peak == len(active) - 1, np.inf, peak),
            "peak_size": active.max(axis=0),
            "final_size": series[self.model.outline.confirmed][-1],
            "duration": duration,
        }
