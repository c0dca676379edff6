"""A model of many regions at once."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import pymc as pm

from bayescov.api.fitting import Simulating
from bayescov.core.binding.part import Part, SeriesByName
from bayescov.core.binding.problem import ByRegion, Problem
from bayescov.core.display import Sheet
from bayescov.core.pooling.hierarchy import Hierarchy
from bayescov.core.pooling.regions import as_bound, parts_of
from bayescov.core.pooling.rows import sheet_of
from bayescov.core.pooling.spec import PooledSpec, models_of
from bayescov.core.priors import Prior
from bayescov.core.spec import ModelSpec


@dataclass(frozen=True, repr=False)
class Pooled(PooledSpec, Simulating):
    """A model fitted to several regions at once, which share some parameters and inform each other on others.

    Parameters that are not named are each region's own. Regions may differ in their dates and populations.

    Parameters
    ----------
    model
        Any model that is fitted by NUTS; or a dict of them by region, where arguments such as a date differ.
    shared
        The parameters that have one value in all regions.
    partial
        The parameters whose regional values are normal about a typical one: on the log scale if they are positive,
        and on the logit scale if they lie between two limits. ``eta`` adds ``eta_typical``, which takes over
        its prior, and ``eta_spread``, the sd on that scale.
    priors, fixed
        For those hyperparameters, in place of the defaults. A shared parameter's prior may be given here too.

    Examples
    --------
    >>> pooled = Pooled(SIHC(), shared=["m"], partial=["eta"], priors={"eta_spread": "HalfNormal(0.5)"})
    """

    is_joint = True

    def build(self, cases: Mapping[str, SeriesByName]) -> pm.Model:
        """The model for these data, as a plain PyMC model with a submodel for each region.

        Parameters
        ----------
        cases
            By region, as `read_regions` gives them. If the model observes several series, each is a dict of those.
            A model with age groups also takes what ``read_regions(by=[region, age])`` gives.
        """
        return self.bind(cases).to_pymc(pm.Model.get_context(error_if_none=False))

    def bind(self, cases: Any) -> Problem:
        parts = parts_of(self, cases)
        problem = as_bound(self, parts).restored(parts, {})
        _ = problem.unknowns
        return problem

    def restored(self, parts: Sequence[Part], cases: ByRegion) -> Problem:
        return Problem(tuple(parts), Hierarchy(self, tuple(parts)), self)

    def sheet(self) -> Sheet:
        return sheet_of(self)

    def model_of(self, region: str | None = None) -> ModelSpec | None:
        return self.model.get(region) if region and isinstance(self.model, dict) else models_of(self)[0]

    def with_models(self, change: Callable[[ModelSpec], ModelSpec]) -> Self:
        if isinstance(self.model, dict):
            return replace(self, model={region: change(each) for region, each in self.model.items()})
        return replace(self, model=change(self.model))

    def stated(self, models: Mapping[str, ModelSpec], priors: Mapping[str, Prior]) -> Self:
        return replace(self, model=models, priors=priors)
