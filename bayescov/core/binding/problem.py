"""What is fitted: one part or many, with what they share."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Self, TypeVar

import numpy as np
import pymc as pm

from bayescov.cases import Cases
from bayescov.core.binding.part import Part
from bayescov.core.binding.sharing import NOTHING, Sharing
from bayescov.core.display import Sheet
from bayescov.core.parameters import Unknown
from bayescov.core.plain import PicklesItsFields
from bayescov.core.priors import Prior
from bayescov.core.spec import ModelSpec
from bayescov.names import Names, scope_of

Entry = TypeVar("Entry")
Values = Mapping[str, np.ndarray]
ByRegion = Mapping[str, Mapping[str, Cases]]


class Fittable(ABC):
    """What fitting, backtests, calibration and saving need of a model, be it of one region or of many."""

    # Whether it takes the series of many regions at once.
    is_joint: ClassVar[bool] = False

    @abstractmethod
    def bind(self, cases: Any) -> "Problem":
        """For the user's series, checked, so that nothing is compiled for data that cannot be fitted."""

    def bind_regions(self, cases: ByRegion) -> "Problem":
        """The same for series by region, as `Problem.cases` has them. A model of one region is given one."""
        return self.bind(cases if self.is_joint else next(iter(cases.values())))

    @abstractmethod
    def restored(self, parts: Sequence[Part], cases: ByRegion) -> "Problem":
        """The problem that `bind` once gave, from its parts or, if it has none, from its series."""

    @abstractmethod
    def sheet(self) -> Sheet:
        """What it shows of itself."""

    def model_of(self, region: str | None = None) -> ModelSpec | None:
        """The epidemic model of a region, by default of the first, if it has one."""
        return None

    def with_models(self, change: Callable[[ModelSpec], ModelSpec]) -> Self:
        """With a change made to each epidemic model in it."""
        return self

    def stated(self, models: Mapping[str, ModelSpec], priors: Mapping[str, Prior]) -> Self:
        """With these models by region, and these priors for what they share."""
        return self


@dataclass(frozen=True, eq=False)
class Problem(PicklesItsFields):
    """A model's own ``fit`` has one part, with no prefix. The submodels that a user has built are parts too.

    ``joint`` is the model of many regions that it came from, if it did.
    """

    parts: tuple[Part, ...]
    sharing: Sharing = NOTHING
    joint: Fittable | None = None

    @classmethod
    def of(cls, model: Fittable, cases: Any) -> "Problem":
        return model.bind(cases)

    @classmethod
    def within(cls, graph: pm.Model) -> "Problem":
        """All that was built into a PyMC model."""
        tags = [each.tag for each in graph.data_vars]
        parts = tuple({tag.part.prefix: tag.part for tag in tags if hasattr(tag, "part")}.values())
        built = next((tag.problem for tag in tags if hasattr(tag, "problem")), cls(()))
        return cls(parts, built.sharing, built.joint)

    @property
    def model(self) -> Fittable | None:
        """The one whose ``fit`` makes this problem. A user's PyMC model has none."""
        if len(self.parts) == 1 and not (self.parts[0].prefix or self.parts[0].given):
            return model if isinstance(model := self.parts[0].model, Fittable) else None
        return self.joint

    @cached_property
    def regions(self) -> dict[str, Part]:
        return {part.title: part for part in self.parts}

    @property
    def cases(self) -> ByRegion:
        return {name: part.data.supplied for name, part in self.regions.items()}

    @property
    def notes(self) -> tuple[str, ...]:
        """What a reader should know of data that no part holds."""
        return ()

    @property
    def meanings(self) -> Mapping[str, str]:
        """Of the variables that no part holds."""
        return {}

    @property
    def repeats(self) -> Mapping[str, np.ndarray]:
        """By observed variable, if an entry stands for several like observations: how many. Its density is of all."""
        return {}

    @cached_property
    def names(self) -> Names:
        regions = set(self.sharing.regions)
        places = {part.prefix: part.region if part.region in regions else None for part in self.parts}
        return Names(places, {age for part in self.parts for age in part.model.outline.ages})

    def by_name(self, entries: Callable[[Part], Mapping[str, Entry]]) -> dict[str, Entry]:
        """What a function gives by name for each part, under the full names."""
        return {part.prefix + name: each for part in self.parts for name, each in entries(part).items()}

    @cached_property
    def unknowns(self) -> dict[str, Unknown]:
        return {**self.by_name(lambda part: part.unknowns), **self.sharing.unknowns}

    @cached_property
    def copies(self) -> set[str]:
        """The variables that repeat a shared parameter under one region's name."""
        return {part.prefix + name for part in self.parts for name in self.sharing.shared}

    def draw_prior(self, count: int, rng: np.random.Generator) -> dict[str, np.ndarray]:
        """The free variables by their full names, with draws on the last axis."""
        common = self.sharing.draw_prior(count, rng)
        return common | self.by_name(lambda part: part.draw_prior(count, rng, self.sharing.handed_to(part, common)))

    def parameters_of(self, part: Part, values: Values) -> dict[str, np.ndarray]:
        """A part's parameters under their plain names, from draws of the free variables."""
        handed = self.sharing.handed_to(part, values)
        return {name: handed[name] if name in handed else values[part.prefix + name] for name in part.drawn}

    def to_pymc(self, graph: pm.Model | None = None, tensors: Mapping[str, Any] | None = None) -> pm.Model:
        """A new PyMC model, or ``graph`` with this added to it. ``tensors`` are a user's values of parameters."""
        with pm.Model(model=None) if graph is None else graph as graph:
            common = self.sharing.add_to(graph)
            for part in self.parts:
                place = pm.Model(scope_of(part.prefix)) if part.prefix else graph
                part.add_to(place, {**self.sharing.handed_to(part, common), **(tensors or {})})
            if self.joint:
                # As for a part, since copies of a PyMC model keep only the tags of its data.
                next(each for each in reversed(graph.data_vars) if hasattr(each.tag, "part")).tag.problem = self
        return graph
