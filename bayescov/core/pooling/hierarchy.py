"""Pooled regions bound to their data: what they have in common, and a problem for each."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayescov.core.binding.problem import Problem
from bayescov.core.binding.pymc_model import SymbolicContext
from bayescov.core.moving.common_walk import spanning
from bayescov.core.parameters import Parameter, Resolved, Unknown, resolve
from bayescov.core.pooling.spec import Link, PooledSpec, common_parameters, limits_of, model_for
from bayescov.core.priors import quantile, truncated
from bayescov.errors import InputError, some

REGION = "region"
Values = Mapping[str, np.ndarray]


@dataclass(frozen=True, eq=False)
class Pool:
    """``problems`` are by region. Each is given the pooled parameters."""

    spec: PooledSpec
    problems: Mapping[str, Problem]

    @classmethod
    def of(cls, spec: PooledSpec, cases: Any) -> "Pool":
        """For the user's series, checked, so that nothing is compiled for data that cannot be fitted."""
        if not isinstance(cases, Mapping) or len(cases) < 2:
            raise InputError("Pooling needs a dict with the cases of two or more regions, such as read_regions gives.")
        problems = {}
        for region, series in cases.items():
            if not isinstance(region, str) or not region.strip():
                raise InputError(f"A region's name must be text, not {region!r}. Change the keys of the dict.")
            model = model_for(spec, region)
            try:
                problems[str(region)] = Problem.of(model, series, (*spec.shared, *spec.partial))
                _ = problems[region].unknowns
            except InputError as error:
                raise InputError(f"{region}: {error}") from None
        span = (
            min(each.data.dates[0] for each in problems.values()),
            max(each.data.dates[-1] for each in problems.values()),
        )
        for region, each in problems.items():
            if (varying := spanning(each.model.varying, span)) != each.model.varying:
                problems[region] = replace(each, model=replace(each.model, varying=varying))
        pool = cls(spec, problems)
        _ = pool.unknowns
        return pool

    @cached_property
    def prefixes(self) -> dict[str, str]:
        return prefixes_of(self.problems)

    @property
    def parts(self) -> dict[str, Problem]:
        return {self.prefixes[region]: problem for region, problem in self.problems.items()}

    @property
    def _first(self) -> Problem:
        return next(iter(self.problems.values()))

    @cached_property
    def _pooled(self) -> dict[str, Parameter]:
        """Each with the prior that it would have in the median region, within the limits of every region."""
        alone = [replace(each, given=()).unknowns for each in self.problems.values()]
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
                high = limits_of(parameter)[1]
            pooled[name] = replace(
                parameter,
                setting=truncated(middle.prior, low, high),
                bounds=(low, high),
                start=lambda _, start=middle.start: start,  # type: ignore[misc]
                ceiling=None,
            )
        return pooled

    @cached_property
    def links(self) -> dict[str, Link]:
        """Of each partially pooled parameter."""
        return {name: Link(*self._pooled[name].bounds) for name in self.spec.partial}

    @property
    def linked_names(self) -> dict[str, str]:
        """The PyMC variable that holds each partially pooled parameter on its scale, by region."""
        return {name: f"{name}_{link.name}" for name, link in self.links.items()}

    @cached_property
    def parameters(self) -> dict[str, Parameter]:
        """The shared parameters and the hyperparameters."""
        return common_parameters(self.spec, self._pooled)

    @property
    def latent(self) -> list[str]:
        return [name for name, each in self.parameters.items() if each.latent]

    @cached_property
    def _resolved(self) -> Resolved:
        return resolve(self.parameters, self._first.data)

    @property
    def fixed(self) -> Mapping[str, float]:
        return self._resolved.fixed

    @property
    def unknowns(self) -> Mapping[str, Unknown]:
        return self._resolved.unknowns

    def _law(self, name: str, values: Mapping[str, Any]) -> tuple[Any, Any]:
        """The mean and sd of a parameter's regional values, on its scale."""
        known = {**{each: np.float64(value) for each, value in self.fixed.items()}, **values}
        return self.links[name].there(known[f"{name}_typical"]), known[f"{name}_spread"]

    def draw_common(self, count: int, rng: np.random.Generator) -> dict[str, np.ndarray]:
        """From the prior, the free variables that are in no region's submodel, with draws on the last axis."""
        values: dict[str, np.ndarray] = {}
        for name, unknown in self.unknowns.items():
            values[name] = unknown.draw(rng, count, values)
        for name, linked in self.linked_names.items():
            mean, sd = self._law(name, values)
            values[linked] = mean + sd * rng.standard_normal((*self._shape(name), count))
        return values

    def draw_prior(self, count: int, rng: np.random.Generator) -> dict[str, np.ndarray]:
        """All free variables, by their full names."""
        values = self.draw_common(count, rng)
        for region, problem in self.problems.items():
            own = self._given_to(region, values)
            for name, unknown in problem.unknowns.items():
                own[name] = values[self.prefixes[region] + name] = unknown.draw(rng, count, own)
        return values

    def log_priors(self, values: Values) -> dict[str, np.ndarray]:
        return {name: each.log_prior(values) for name, each in self.unknowns.items() if name not in self.latent}

    def _shape(self, name: str) -> tuple[int, ...]:
        size = self._pooled[name].size
        return (len(self.problems), *([size(self._first.data)] if size else []))

    def source_of(self, name: str) -> str:
        """The free variable behind a pooled parameter."""
        return self.linked_names.get(name, name)

    def given_to(self, region: str, name: str, source: Any) -> Any:
        return self.links[name].back(source[list(self.problems).index(region)]) if name in self.links else source

    def _given_to(self, region: str, values: Mapping[str, Any]) -> dict[str, Any]:
        return {name: self.given_to(region, name, values[self.source_of(name)]) for name in self._first.given}

    def parameters_of(self, region: str, values: Values) -> dict[str, np.ndarray]:
        """A region's parameters under their plain names, from draws of the free variables."""
        given, prefix = self._given_to(region, values), self.prefixes[region]
        return {name: given[name] if name in given else values[prefix + name] for name in self.problems[region].drawn}

    def to_pymc(self, graph: pm.Model | None = None) -> pm.Model:
        """A new PyMC model, or ``graph`` with this added to it."""
        with pm.Model(model=None) if graph is None else graph as graph:
            self._check_names(graph)
            graph.add_coord(REGION, list(self.problems))
            context = SymbolicContext(self._first.model.outline, self._first.data, graph)
            for unknown in self.unknowns.values():
                context.add_unknown(unknown)
            values = {name: graph[name] for name in self.unknowns}
            for name, linked in self.linked_names.items():
                shape = self._shape(name)
                dims = (REGION, None)[: len(shape)]
                values[linked] = pm.Normal(linked, *map(pt.as_tensor, self._law(name, values)), shape=shape, dims=dims)
            for region, problem in self.problems.items():
                problem.to_pymc(pm.Model(self.prefixes[region].removesuffix("::")), self._given_to(region, values))
            # As for a problem, since copies of a PyMC model keep only the tags of its data.
            next(each for each in reversed(graph.data_vars) if hasattr(each.tag, "built_from")).tag.pool = self
        return graph

    def _check_names(self, graph: pm.Model) -> None:
        if graph.prefix or pool_in(graph):
            raise InputError("A PyMC model can hold one Pooled, outside any submodel. Build it in the outermost model.")
        if taken := [name for name in (*self.parameters, *self.linked_names.values()) if name in graph.named_vars]:
            raise InputError(f"The PyMC model has {some(taken)} already, and so has the Pooled. Rename yours.")
        if list(graph.coords.get(REGION) or self.problems) != list(self.problems):
            raise InputError(f"The PyMC model has a dimension {REGION!r} with other values. Rename yours.")


def pool_in(graph: pm.Model) -> Pool | None:
    return next((each.tag.pool for each in graph.data_vars if hasattr(each.tag, "pool")), None)


def prefixes_of(regions: Iterable[str]) -> dict[str, str]:
    """The prefix of each region's variables. PyMC and netCDF refuse some characters in a name."""
    prefixes: dict[str, str] = {}
    for region in regions:
        name = re.sub(r"[/:\x00-\x1f]", "_", region)
        while f"{name}::" in prefixes.values():
            name += "_"
        prefixes[region] = f"{name}::"
    return prefixes
