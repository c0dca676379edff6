"""A user's PyMC model: which of our models it holds as they were built, and the groups of all else in it."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import nullcontext, suppress
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr
from pymc.logprob.basic import conditional_logp
from pymc.printing import str_for_dist

from bayescov.core.binding.part import Part
from bayescov.core.binding.problem import Problem
from bayescov.core.context import NumericContext
from bayescov.core.hints.target import draw_own_priors
from bayescov.core.spec import derived_constants
from bayescov.errors import SolverError, some
from bayescov.posterior.assembly.alignment import plain_labels
from bayescov.posterior.assembly.levels import lower_levels
from bayescov.posterior.assembly.source import Source
from bayescov.posterior.ensemble import Ensemble, Paths
from bayescov.posterior.groups import Groups, Values, draws_last, labelled
from bayescov.posterior.posterior import Additions
from bayescov.sampling.graphs import Graph, evaluate
from bayescov.sampling.target import interpreted

_BATCH = 500
# Rates must agree exactly. States may differ by the solver's error, which the pairwise models magnify.
_EXACT, _SOLVED = 1e-9, 1e-2


class OwnModel(Source):
    """``values`` are draws of its free variables, on the last axis. They show whether a part was tampered with.

    ``problem`` is the one that wrote the whole PyMC model, if one did and has no parts to tag it with.
    """

    def __init__(self, graph: pm.Model, values: Values, problem: Problem | None = None) -> None:
        self._graph, self._built = graph, Problem.within(graph)
        self._observed = {each: evaluate([graph.rvs_to_values[each]])[0] for each in graph.observed_RVs}
        few = {name: each[..., [0, -1]] for name, each in values.items()}
        changed = {part: self._first_change(part, few) for part in map(self._as_it_stands, self._built.parts)}
        parts = tuple(part for part, name in changed.items() if not name)
        ours = {part.prefix + name for part in parts for name in _names_of(part)}
        ours |= {part.prefix + name for part in parts for name in part.given} - set(values)
        self._free, self._derived, self._data, potentials = (
            [each for each in variables if each.name not in ours and not hasattr(each.tag, "of_a_model")]
            for variables in (graph.free_RVs, graph.deterministics, graph.observed_RVs, graph.potentials)
        )
        super().__init__(problem or self._what_still_holds(parts))
        # The regions have these values already, on their natural scale.
        self._free = [each for each in self._free if each.name not in self.problem.sharing.effects.values()]
        obstacle = None
        if names := [name for name in changed.values() if name]:
            obstacle = (
                f"Its {some(names)} was changed after `build`, as by pm.do or pm.set_data, so the model's equations no "
                "longer describe it. To change a rate, use fit.scenarios; for other data, build again."
            )
        notes = [*self.additions.notes, *self._notes(values, potentials), *([obstacle] if obstacle else [])]
        priors = {**{each.name: _as_text(each) for each in self._free}, **self.additions.priors}
        lower = tuple(name for name in lower_levels(graph, values) if name in {each.name for each in self._free})
        self.additions = Additions(priors, (*notes, *self.problem.notes), obstacle, lower_levels=lower)

    def _what_still_holds(self, parts: tuple[Part, ...]) -> Problem:
        """The parts stand by themselves once any of them, or what they shared, has been changed or added to."""
        sharing, free = self._built.sharing, {each.name for each in self._free}
        is_whole = parts == self._built.parts and [part.region for part in parts] == list(sharing.regions)
        return self._built if is_whole and {*sharing.unknowns, *sharing.effects.values()} <= free else Problem(parts)

    def _notes(self, values: Values, potentials: Sequence[Any]) -> Iterator[str]:
        parts = self.problem.parts
        if parts and self.problem.joint:
            yield "It was sampled as part of a PyMC model."
        if parts and self._data:
            yield f"The fit also rests on the PyMC model's observations {some(each.name for each in self._data)}."
        if potentials:
            yield (
                f"The potentials {some(each.name for each in potentials)} are in the posterior, but not in the prior's "
                "draws, LOO or power scaling."
            )
        if given := [name for part in parts for name in part.given if not self._built.sharing.source_of(name)]:
            yield f"The PyMC model sets {some(dict.fromkeys(given))}."
        for part in parts:
            for name, drawn in self.parameters_of(part, values).items():
                low, high = part.model.outline.parameters[name].bounds
                if outside := np.mean((drawn < low) | (drawn > high)):
                    yield (
                        f"{part.prefix}{name} lies outside {low:g} to {high:g} in {outside:.1%} of the draws, where "
                        "the model means nothing. Give it a variable that stays within them."
                    )

    def _as_it_stands(self, part: Part) -> Part:
        """A parameter that pm.do or pm.set_data has replaced is one that the user gives."""

        def is_ours(name: str) -> bool:
            variable = self._graph.named_vars.get(part.prefix + name)
            if name in part.fixed:
                return variable in self._graph.data_vars and evaluate([variable])[0] == part.fixed[name]
            return name in part.unknowns and variable in self._graph.free_RVs

        given = tuple(name for name in part.model.outline.parameters if not is_ours(name))
        return part if set(given) == set(part.given) else replace(part, given=given)

    def _first_change(self, part: Part, values: Values) -> str | None:
        """The first variable to which the PyMC model and the model's own equations give different values."""
        model, data, named = part.model, part.data, self._graph.named_vars
        for name in (*_names_of(part), *part.given):
            is_random = model.outline.by_chance and name in (*model.outline.kept, *model.outline.constants)
            if part.prefix + name not in named and not is_random:
                return part.prefix + name
        for name, observation in model.observations.items():
            if (variable := named[part.prefix + name]) not in self._observed:
                return part.prefix + name
            if not np.array_equal(self._observed[variable], named[part.prefix + observation.observed].tag.as_built):
                return part.prefix + observation.observed

        def compute(context: NumericContext, paths: Paths) -> dict[str, Any]:
            results = {name: context.series(paths[name]) for name in model.outline.kept}
            results |= {name: np.atleast_1d(each) for name, each in derived_constants(model, context, paths).items()}
            if model.outline.by_chance:
                results = {name: each for name, each in results.items() if part.prefix + name in named}
                means = {
                    name: each.mean for name, each in model.distributions(context, paths, data.every_report).items()
                }
            else:
                means = {
                    name: each.mean(context, paths, data.reports(name)) for name, each in model.observations.items()
                }
            return results | {model.observations[name].expected: mean for name, mean in means.items()}

        ensemble = Ensemble(model, data, self.parameters_of(part, values))
        ours = ensemble.run(compute, data.dates, seed=0, failures_as_nan=True)
        names = sorted(ours, key=lambda name: name not in model.outline.rates)
        for name, theirs in zip(names, self._at([named[part.prefix + name] for name in names], values), strict=True):
            tolerance = _EXACT if name in model.outline.rates else _SOLVED
            if not np.allclose(theirs, ours[name], 0, tolerance * np.abs(ours[name]).max() + 1e-9, equal_nan=True):
                return part.prefix + name
        return None

    def _at(self, outputs: Sequence[Any], values: Values, rng: np.random.Generator | None = None) -> list[np.ndarray]:
        """Variables of the model, given draws of others by name. With ``rng``, observations are drawn afresh."""
        given = {self._graph.named_vars[name]: each for name, each in values.items()}
        return _over_draws(outputs, given, {} if rng else self._observed, rng)

    def parameters_of(self, part: Part, values: Values) -> dict[str, np.ndarray]:
        variables = [self._graph.named_vars[part.prefix + name] for name in part.drawn]
        return dict(zip(part.drawn, self._at(variables, values), strict=True))

    def draw_prior(self, count: int, rng: np.random.Generator) -> Values | None:
        """None if a prior is improper, or PyMC has no way to draw from it."""
        ours = draw_own_priors(self._graph, count, rng)
        given = {self._graph.named_vars[name]: each for name, each in ours.items()}
        with suppress(NotImplementedError, SolverError):
            drawn = _over_draws(self._graph.free_RVs, given, {}, rng, count)
            return {each.name: values for each, values in zip(self._graph.free_RVs, drawn, strict=True)}
        return None

    @cached_property
    def _log_densities(self) -> tuple[dict[Any, Any], dict[Any, Any]]:
        """A stand-in for each random variable, and the log density of each of the user's in terms of those."""
        stand_ins = {each: each.type() for each in self._graph.basic_RVs}
        with interpreted():
            terms = conditional_logp(stand_ins) if self._free or self._data else {}
        return stand_ins, {each: terms[stand_ins[each]] for each in (*self._free, *self._data)}

    def added_to(
        self, groups: Groups, values: Values, chains: int, rng: np.random.Generator, from_prior: bool
    ) -> Groups:
        """The parts' groups, with the user's variables."""
        latent, predictive = ("prior", "prior_predictive") if from_prior else ("posterior", "posterior_predictive")
        groups, named = dict(groups), self._graph.named_vars
        # What the parts have simulated is not solved for again.
        known = {str(name): draws_last(each) for name, each in groups.get(latent, {}).items() if name in named}
        known = {name: each for name, each in known.items() if named[name] in self._graph.deterministics} | dict(values)

        def add(group: str, variables: Sequence[Any], results: Sequence[np.ndarray]) -> None:
            for variable, result in zip(variables, results, strict=True):
                present = groups.get(group, xr.Dataset())
                array = labelled(result, chains, self._axes(variable.name, result.shape[:-1], present))
                groups[group] = present.assign({variable.name: array})

        add(latent, self._free, [values[each.name] for each in self._free])
        # A wide prior may give equations that cannot be solved, or a rate that NumPy will not draw from.
        with suppress(SolverError, ValueError) if from_prior else nullcontext():
            add(latent, self._derived, self._at(self._derived, known))
        for each in self._data:
            try:
                add(predictive, [each], self._at([each], known, rng))
            except (NotImplementedError, SolverError, ValueError) as error:
                if not from_prior:
                    self._note_no_replicates(each.name, error)
        if from_prior:
            return groups
        stand_ins, terms = self._log_densities
        drawn = {stand_ins[named[name]]: each for name, each in values.items()}
        observed = {stand_ins[each]: value for each, value in self._observed.items()}
        for group, variables in (("log_prior", self._free), ("log_likelihood", self._data)):
            add(group, variables, _over_draws([terms[each] for each in variables], drawn, observed))
        for each in self._data:
            present, value = groups.get("observed_data", xr.Dataset()), np.asarray(self._observed[each])
            axes = self._axes(each.name, value.shape, present)
            groups["observed_data"] = present.assign({each.name: xr.DataArray(value, axes, list(axes))})
        return groups

    def _note_no_replicates(self, name: str, error: Exception) -> None:
        if name in self.problem.repeats:
            # Its entries are no sample, so the coverage of their replicates would mean nothing.
            return
        cause = "PyMC has no way to draw it" if isinstance(error, NotImplementedError) else str(error).rstrip(".")
        note = f"{name} has no replicates, so whether the model misses its data is not checked: {cause}."
        self.additions = replace(self.additions, notes=(*self.additions.notes, note))

    def _axes(self, name: str, shape: tuple[int, ...], group: xr.Dataset) -> dict[str, np.ndarray]:
        """The model's own, unless the group has that name for other labels."""
        dims, axes = self._graph.named_vars_to_dims.get(name, ()), {}
        for position, size in enumerate(shape):
            dim = dims[position] if position < len(dims) and dims[position] else f"{name}_dim_{position}"
            given = self._graph.coords.get(dim)
            labels = plain_labels(given) if given is not None and len(given) == size else np.arange(size)
            clashes = dim in axes or (dim in group.coords and not np.array_equal(group[dim], labels))
            axes[f"{name}_{dim}" if clashes else dim] = labels
        return axes


def _names_of(part: Part) -> list[str]:
    """What a part answers for. The variable behind a given parameter is the user's, if it is a free one."""
    own = (name for name in part.model.outline.labels if name not in part.given)
    return [*own, *part.data.series, *(each.expected for each in part.model.observations.values())]


def _over_draws(
    outputs: Sequence[Any],
    drawn: Mapping[Any, np.ndarray],
    constant: Mapping[Any, Any],
    rng: Any = None,
    count: int = 0,
) -> list[np.ndarray]:
    """With draws on the last axis, in and out. Batches bound the memory."""
    count = count or next(iter(drawn.values())).shape[-1]
    graph, batches = Graph([*drawn, *constant], outputs), []
    for first in range(0, count, _BATCH):
        size = min(_BATCH, count - first)
        part = (np.moveaxis(each[..., first : first + size], -1, 0) for each in drawn.values())
        results = zip(outputs, map(np.asarray, graph(*part, *constant.values(), rng=rng, draws=(size,))), strict=True)
        batches.append([np.broadcast_to(each, (size, *each.shape[each.ndim - of.ndim :])) for of, each in results])
    return [np.moveaxis(np.concatenate(parts), 0, -1) for parts in zip(*batches, strict=True)]


def _as_text(variable: Any) -> str:
    with interpreted(), suppress(Exception):
        # PyMC cannot describe every distribution, and a fit must not be lost for that.
        return str(str_for_dist(variable, formatting="plain").partition("~")[2].strip())
    return ""
