"""What the parts of a problem have in common. This is the case of nothing, and ``pooling/`` has the other."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pymc as pm

from bayescov.core.binding.part import Part
from bayescov.core.display import Row
from bayescov.core.parameters import Parameter, Unknown
from bayescov.dynamics.arrays import Array


class Sharing:
    """Each member says how to go on if there is nothing, so that no caller needs to ask whether there is."""

    @property
    def regions(self) -> Sequence[str]:
        """The parts that make up one population: they lie along the dimension ``region``, and have a total."""
        return ()

    @property
    def shared(self) -> Sequence[str]:
        """The parameters of which every part holds a copy."""
        return ()

    @property
    def effects(self) -> Mapping[str, str]:
        """For each parameter whose regional values inform each other, the free variable that holds them."""
        return {}

    def above(self, name: str) -> Mapping[str, str]:
        """The hyperparameters of one of those, by their roles."""
        return {}

    @property
    def parameters(self) -> Mapping[str, Parameter]:
        """Those that belong to no part."""
        return {}

    @property
    def unknowns(self) -> Mapping[str, Unknown]:
        return {}

    @property
    def notes(self) -> tuple[str, ...]:
        return ()

    @property
    def rules(self) -> Sequence[Row]:
        """The priors of all regions at once, where one rule sets them."""
        return ()

    def source_of(self, name: str) -> str | None:
        """The free variable behind a parameter that is handed to the parts."""
        return self.effects.get(name, name if name in self.shared else None)

    def hand(self, part: Part, name: str, source: Array) -> Array:
        """A part's value of a parameter, from that of its source."""
        return source

    def handed_to(self, part: Part, values: Mapping[str, Array]) -> dict[str, Array]:
        sources = {name: self.source_of(name) for name in part.given}
        return {name: self.hand(part, name, values[source]) for name, source in sources.items() if source}

    def draw_prior(self, count: int, rng: np.random.Generator) -> dict[str, np.ndarray]:
        """Its own free variables, with draws on the last axis."""
        return {}

    def add_to(self, graph: pm.Model) -> dict[str, Any]:
        """Write its own free variables into a PyMC model, and give them by name."""
        return {}


NOTHING = Sharing()
