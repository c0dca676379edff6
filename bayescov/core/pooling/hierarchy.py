"""What pooled regions have in common, once their data are known."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayescov.core.binding.part import Part
from bayescov.core.binding.problem import Problem
from bayescov.core.binding.pymc_model import SymbolicContext
from bayescov.core.binding.sharing import Sharing
from bayescov.core.display import Row, prior_text
from bayescov.core.link import Link
from bayescov.core.parameters import Parameter, Resolved, Unknown, resolve
from bayescov.core.plain import PicklesItsFields
from bayescov.core.pooling.rows import rows
from bayescov.core.pooling.spec import PooledSpec, above, common_parameters
from bayescov.core.priors import quantile, truncated
from bayescov.dynamics.arrays import Array
from bayescov.errors import InputError, some
from bayescov.names import REGION, Key


@dataclass(frozen=True, eq=False)
class Hierarchy(PicklesItsFields, Sharing):
    """Each of the ``parts`` is given the parameters that ``spec`` pools."""

    spec: PooledSpec
    parts: tuple[Part, ...]

    @cached_property
    def regions(self) -> Sequence[str]:
        return [part.region for part in self.parts]

    @property
    def shared(self) -> Sequence[str]:
        return self.spec.shared

    @property
    def _first(self) -> Part:
        return self.parts[0]

    @cached_property
    def _pooled(self) -> dict[str, Parameter]:
        """Each with the prior that it would have in the median region, within the limits of every region."""
        alone = [replace(each, given=()).unknowns for each in self.parts]
        pooled = {}
        for name in self._first.given:
            parameter, unknowns = self._first.model.outline.parameters[name], [each[name] for each in alone]
            if len({each.start.shape for each in unknowns}) > 1:
                raise InputError(f"{name} has different lengths in different regions, so it cannot be pooled.")
            middle = sorted(unknowns, key=lambda each: list(quantile(each.prior, np.array([0.5, 0.9]))))[
                len(unknowns) // 2
            ]
            low, high = max(each.prior.lower for each in unknowns), min(each.prior.upper for each in unknowns)
            if parameter.ceiling and name in self.spec.partial:
                # The smallest region's population is no limit to the others.
                high = parameter.limits[1]
            if parameter.floor and name in self.spec.partial:
                low = parameter.limits[0]
            pooled[name] = replace(
                parameter,
                setting=truncated(middle.prior, low, high),
                bounds=(low, high),
                start=lambda _, start=middle.start: start,  # type: ignore[misc]
                ceiling=None,
                floor=None,
            )
        return pooled

    @cached_property
    def links(self) -> dict[str, Link]:
        """The scale on which the regions differ in each partially pooled parameter."""
        return {name: Link(*self._pooled[name].bounds) for name in self.spec.partial}

    @cached_property
    def effects(self) -> Mapping[str, str]:
        return {name: str(Key(name, role=link.name)) for name, link in self.links.items()}

    def above(self, name: str) -> Mapping[str, str]:
        return above(name) if name in self.spec.partial else {}

    @cached_property
    def parameters(self) -> Mapping[str, Parameter]:
        return common_parameters(self.spec, self._pooled)

    @cached_property
    def _resolved(self) -> Resolved:
        return resolve(self.parameters, self._first.data)

    @property
    def unknowns(self) -> Mapping[str, Unknown]:
        return self._resolved.unknowns

    @property
    def notes(self) -> tuple[str, ...]:
        kinds = {"Shared": self.spec.shared, "Partially pooled": self.spec.partial}
        said = [f"{kind}: {some(names, 20)}." for kind, names in kinds.items() if names]
        return (f"{' '.join(said)} All else is each region's own." if said else "No parameter is pooled.",)

    @property
    def rules(self) -> Sequence[Row]:
        """What is common as it stands for these data, and what is regional by its rule."""
        resolved = {name: f"~ {prior_text(each.prior)}" for name, each in self.unknowns.items()}
        return [row._replace(setting=resolved.get(row.name, row.setting)) for row in rows(self.spec)]

    def hand(self, part: Part, name: str, source: Array) -> Array:
        return self.links[name].back(source[self.regions.index(part.region)]) if name in self.links else source

    def _law(self, name: str, values: Mapping[str, Any]) -> tuple[Any, Any]:
        """The mean and sd of a parameter's regional values, on its scale."""
        known = {**{each: np.float64(value) for each, value in self._resolved.fixed.items()}, **values}
        typical, spread = above(name).values()
        return self.links[name].there(known[typical]), known[spread]

    def _shape(self, name: str) -> tuple[int, ...]:
        size = self._pooled[name].size
        return (len(self.parts), *([size(self._first.data)] if size else []))

    def draw_prior(self, count: int, rng: np.random.Generator) -> dict[str, np.ndarray]:
        values: dict[str, np.ndarray] = {}
        for name, unknown in self.unknowns.items():
            values[name] = unknown.draw(rng, count, values)
        for name, effects in self.effects.items():
            mean, sd = self._law(name, values)
            values[effects] = mean + sd * rng.standard_normal((*self._shape(name), count))
        return values

    def add_to(self, graph: pm.Model) -> dict[str, Any]:
        self._check_names(graph)
        graph.add_coord(REGION, self.regions)
        context = SymbolicContext(self._first.model.outline, self._first.data, graph)
        for unknown in self.unknowns.values():
            context.add_unknown(unknown)
        values = {name: graph[name] for name in self.unknowns}
        for name, effects in self.effects.items():
            shape = self._shape(name)
            dims = (REGION, None)[: len(shape)]
            values[effects] = pm.Normal(effects, *map(pt.as_tensor, self._law(name, values)), shape=shape, dims=dims)
        return values

    def _check_names(self, graph: pm.Model) -> None:
        if graph.prefix or Problem.within(graph).joint:
            raise InputError("A PyMC model can hold one Pooled, outside any submodel. Build it in the outermost model.")
        if taken := [name for name in (*self.parameters, *self.effects.values()) if name in graph.named_vars]:
            raise InputError(f"The PyMC model has {some(taken)} already, and so has the Pooled. Rename yours.")
        if list(graph.coords.get(REGION) or self.regions) != self.regions:
            raise InputError(f"The PyMC model has a dimension {REGION!r} with other values. Rename yours.")
