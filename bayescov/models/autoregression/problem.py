"""The autoregression bound to its data. It is a regression of all regions at once, and so has no parts."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, cast

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayescov.cases import Cases
from bayescov.core.binding.problem import ByRegion, Problem
from bayescov.core.binding.pymc_model import variable_of
from bayescov.core.observation.observation import SOLE_SERIES
from bayescov.core.parameters import Parameter
from bayescov.errors import InputError
from bayescov.models.autoregression.growth import COMMON_NU, OWN_NU, Growth, Rows

# Regions' departures are many, so a year of them is enough, and more would only slow the fit.
_OWN_WEEKS = 52


@dataclass(frozen=True, eq=False, kw_only=True)
class WeeklyProblem(Problem):
    """``series`` are by region, those that are left out included."""

    series: Mapping[str, Cases]
    growth: Growth

    @property
    def parameters(self) -> Mapping[str, Parameter]:
        return cast(Any, self.joint).parameters

    @property
    def steady(self) -> float:
        return cast(Any, self.joint).steady

    @property
    def cases(self) -> ByRegion:
        return {region: {SOLE_SERIES: each} for region, each in self.series.items()}

    @property
    def notes(self) -> tuple[str, ...]:
        return self.growth.panel.all_notes()

    def to_pymc(self, graph: pm.Model | None = None, tensors: Mapping[str, Any] | None = None) -> pm.Model:
        together, apart = self.growth.rows(_OWN_WEEKS)
        if not len(together.change):
            raise InputError("The model needs three weeks in a row in which half of the population has counts.")
        with pm.Model(model=None) if graph is None else graph as graph:
            graph.add_coord("week", together.weeks)
            values = {name: variable_of(each) for name, each in self.parameters.items()}

            def mean(rows: Rows, scale: Any = 1) -> Any:
                design = np.array([term / scale for term in rows.terms.values()]).T
                return pt.dot(design, pt.stack([values[name] for name in rows.terms]))

            variance = values["shock"] ** 2 * together.common_variance
            sigma = pt.sqrt(variance + values["own_scale"] ** 2 * together.own_variance)
            pm.StudentT("common", nu=COMMON_NU, mu=mean(together), sigma=sigma, observed=together.change, dims="week")
            if len(apart.change):
                # In units of each row's known width, so that thousands of rows share one scale.
                width = np.sqrt(apart.own_variance)
                observed = apart.change / width
                pm.StudentT("own", nu=OWN_NU, mu=mean(apart, width), sigma=values["own_scale"], observed=observed)
        return graph
