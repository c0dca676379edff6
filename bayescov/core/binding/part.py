"""One model bound to its data: a whole problem, or one of its regions."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import pymc as pm

from bayescov.cases import Cases, check_fittable
from bayescov.core.binding.pymc_model import SymbolicContext
from bayescov.core.data import Data, as_cases
from bayescov.core.earlier_cases import check_earlier_cases
from bayescov.core.observation.incomplete import with_defaults
from bayescov.core.parameters import FromData, Resolved, Unknown, fixed_value, resolve
from bayescov.core.plain import PicklesItsFields
from bayescov.core.spec import ModelSpec, derived_constants
from bayescov.errors import InputError, some, unknown_name
from bayescov.names import in_group

SeriesByName: TypeAlias = Cases | pd.DataFrame | pd.Series | Mapping[str, Cases | Mapping[str, Cases]]
_FEWEST_REPORTS = 4


@dataclass(frozen=True, eq=False)
class Part(PicklesItsFields):
    """A model with its data, resolved once into fixed values and unknowns.

    Attributes
    ----------
    given
        The parameters that are set from outside: by what regions share, or by a user's own PyMC variables.
    region
        Its name in a joint fit. It also gives the part random numbers of its own.
    prefix
        What precedes the names of its variables.
    """

    model: ModelSpec
    data: Data
    given: tuple[str, ...] = ()
    region: str = ""
    prefix: str = ""

    @classmethod
    def of(cls, model: ModelSpec, cases: SeriesByName, given: tuple[str, ...] = ()) -> "Part":
        """For the user's series, checked, so that nothing is compiled for data that cannot be fitted."""
        cases = keyed(model, cases)
        model = model.suited_to(cases)
        names, parameters = list(model.observations), model.outline.parameters
        series: dict[str, Any] = dict(cases) if isinstance(cases, Mapping) else {names[0]: cases}
        if set(series) != set(wanted := series_names(model)):
            raise InputError(f"The model observes the series {wanted}. Give a dict with exactly those keys.")
        for name in given:
            if name not in parameters:
                raise unknown_name("parameter", name, parameters)
        data = model.timeline({name: as_cases(series[name]) for name in names})
        able = [name for name, each in model.observations.items() if each.can_be_incomplete]
        if (nowcast := with_defaults(model.nowcast, data.series, able)) is not model.nowcast:
            model = replace(model, nowcast=nowcast)
        if inputs := {name: as_cases(series[name]) for name in model.outline.inputs}:
            data = replace(data, inputs=inputs)
        size = parameters.get("N")
        population = fixed_value(size, data) if size and size.is_fixed else None
        for name, observation in model.observations.items():
            # One group may have no case, if another has.
            alike = [other for other, each in model.observations.items() if each.stem == observation.stem]
            is_spared = not data.reports(name).counts.any() and any(data.reports(each).counts.any() for each in alike)
            if observation.counts_cases and not (is_spared and len(data.reports(name).counts)):
                share = model.outline.share_of(in_group("N", observation.group))
                check_fittable(data.series[name], population and share * population, _FEWEST_REPORTS)
                if not data.reports(name).counts.any():
                    raise InputError(f"{name!r} has no new cases after its first report. Check start and end.")
            observation.check(data)
        _check_scale(model)
        for movement in model.outline.varying.values():
            movement.check(data)
        check_earlier_cases(model.outline, data)
        model.check(data)
        return cls(model, data, given)

    @property
    def title(self) -> str:
        return self.region or self.data.title

    @cached_property
    def _resolved(self) -> Resolved:
        return resolve(self.model.outline.parameters, self.data, self.given)

    @property
    def fixed(self) -> Mapping[str, float]:
        return self._resolved.fixed

    @property
    def unknowns(self) -> Mapping[str, Unknown]:
        return self._resolved.unknowns

    @property
    def drawn(self) -> list[str]:
        """The parameters that have a value for each draw, in the model's order."""
        return [name for name in self.model.outline.parameters if name not in self.fixed]

    def draw_prior(
        self, count: int, rng: np.random.Generator, given: Mapping[str, np.ndarray] | None = None
    ) -> dict[str, np.ndarray]:
        """The unknowns, with draws on the last axis; but none that is cut off at a variable with no draws ``given``."""
        values = dict(given or {})
        for name, unknown in self.unknowns.items():
            if unknown.at_most is None or unknown.at_most in values:
                values[name] = unknown.draw(rng, count, values)
        return {name: values[name] for name in self.unknowns if name in values}

    def add_to(self, graph: pm.Model, tensors: Mapping[str, Any]) -> None:
        """Write it into a PyMC model or submodel. ``tensors`` are the values of ``given``."""
        model, data, unknowns = self.model, self.data, self.unknowns
        with graph:
            context = SymbolicContext(model.outline, data, graph)
            context.claim_names(model.observations, tensors)
            for name, value in self.fixed.items():
                context.fix(name, value)
            for unknown in unknowns.values():
                context.add_unknown(unknown)
            paths = model.simulate(context)
            kept = [name for name in model.outline.kept if name in paths or not model.outline.by_chance]
            paths |= {name: context.record(name, context.series(paths[name])) for name in kept}
            for name, value in derived_constants(model, context, paths).items():
                context.record(name, value)
            placed = (
                self if context.prefix == self.prefix else replace(self, region=graph.prefix, prefix=context.prefix)
            )
            for series, distribution in model.distributions(context, paths, data.every_report).items():
                # Copies of a PyMC model, such as pm.do makes, keep the tags of its data and nothing else of ours.
                context.add_reports(model.observations[series], distribution).tag.part = placed


def series_names(model: ModelSpec) -> list[str]:
    """The keys of the data that a model is fitted to."""
    return [*model.observations, *model.outline.inputs]


def keyed(model: ModelSpec, cases: Any) -> Any:
    """The user's data, with counts by group under the full names of their series."""
    return model.ages.keyed(cases, series_names(model)) if model.ages else cases


def _check_scale(model: ModelSpec) -> None:
    """The first series sets the scale of some priors, and positive tests or concentrations say nothing of that."""
    name, first = next(iter(model.observations.items()))
    parameters = (own for each in model.parameters() for own in model.outline.parameters_of(each.name))
    scaled = [each.name for each in parameters if isinstance(each.setting, FromData) and not each.is_fixed]
    if scaled and not first.counts_cases:
        raise InputError(
            f"The prior of {some(scaled)} is scaled from the first series, and {name!r} is no count of cases. "
            "State it in `priors` or `fixed`, or list a series of cases first."
        )
