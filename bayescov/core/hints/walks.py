"""What the sampler is told of a model's walks, and the coordinates in which their steps act most evenly."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.traversal import ancestors

from bayescov.core.binding.problem import Problem
from bayescov.core.moving.common_walk import CommonSteps
from bayescov.core.moving.varying import Scale, Steps
from bayescov.core.parameters import POSITIVE
from bayescov.core.pooling.hierarchy import Pool
from bayescov.dynamics import arrays
from bayescov.dynamics.arrays import Array
from bayescov.dynamics.renewal import autoregression
from bayescov.sampling.coordinates import Coordinates, Natural, Values
from bayescov.sampling.hints import Curve, Walks

# Counts seldom tell steps apart whose weekly sd is smaller than the first. The second stands in for an sd
# that a user's own variable sets.
_UNSEEN_SD, _USUAL_SD = 0.04, 0.2
# A falling rate moves by differences down to about its first value over this, and then by factors.
_KNEE = 2.0
_AT_THE_KNEE = np.logaddexp(0, _KNEE)


@dataclass(frozen=True, eq=False)
class Changes(Coordinates):
    """The sampler moves in the changes of a rate, since those are what counts fix, and not in standard steps.

    ``sizes`` and ``weights`` are those of `Steps`, and ``usual`` has a value of every parameter, for those that are
    no free variables. With a ``response``, which is `ModelSpec.growth_response`, the changes are those of the
    epidemic's growth rate. Without one they are those of the walk. ``pooled`` names what a region is given,
    and `Pool.given_to` then finds it among the whole model's values. The region's own are under ``prefix``.
    """

    rate: str
    sizes: np.ndarray
    weights: tuple[float, ...]
    usual: Mapping[str, float]
    response: Callable[[str, Callable[[str], Array]], tuple[Array, Array]] | None
    prefix: str = ""
    pooled: tuple[Pool, str] | None = None
    common: bool = False

    @property
    def _walk(self) -> str:
        return f"{self.rate}_common" if self.common else self.rate

    @property
    def needs(self) -> tuple[str, ...]:
        return (f"{self.prefix * (not self.common)}{self._walk}_steps",)

    def _scales(self, values: Values, natural: Natural) -> tuple[Array, Array, Array, Array]:
        """The walk's sd, the size of a sampled change, and the response's slope and power."""

        def usual(name: str) -> Array:
            return pt.constant(np.float64(self.usual.get(name, 1.0)))

        def value_of(name: str) -> Array:
            if self.prefix + name in values:
                return natural(self.prefix + name, values)
            if self.pooled and (source := self.pooled[0].source_of(name)) in values:
                return self.pooled[0].given_to(self.pooled[1], name, natural(source, values))
            return usual(name)

        sd, slope, power = value_of(f"{self._walk}_sd"), None, None
        if self.response:
            (span, power), (usual_span, usual_power) = (self.response(self.rate, each) for each in (value_of, usual))
            slope = _KNEE * usual_span / usual_power / span
        # Steps that the counts cannot see stay standard, or they would form a funnel with their sd.
        return sd, sd / pt.sqrt(1 + (sd / _UNSEEN_SD) ** 2), slope, power

    def _shocks(self, levels: Array) -> Array:
        return arrays.delayed(levels, np.append(1.0, np.negative(self.weights))) / self.sizes

    def there(self, free: Values, natural: Natural) -> Values:
        (name,), (sd, size, slope, power) = self.needs, self._scales(free, natural)
        if not self.response:
            return free | {name: free[name] * sd / size}
        above = _AT_THE_KNEE * pt.exp(autoregression(free[name] * sd * self.sizes, self.weights) / power)
        return free | {name: self._shocks((above + pt.log1mexp(-above) - _KNEE) / slope) / size}

    def back(self, sampled: Values, natural: Natural) -> tuple[Values, Array]:
        (name,), (sd, size, slope, power) = self.needs, self._scales(sampled, natural)
        log_jacobian = len(self.sizes) * pt.log(size / sd)
        if not self.response:
            return sampled | {name: sampled[name] * size / sd}, log_jacobian
        x = _KNEE + slope * autoregression(sampled[name] * size * self.sizes, self.weights)
        log_above = pt.log(pt.softplus(x))
        log_jacobian += pt.sum(pt.log(slope * power) - pt.softplus(-x) - log_above)
        return sampled | {name: self._shocks(power * (log_above - np.log(_AT_THE_KNEE))) / sd}, log_jacobian


def _free_steps(graph: pm.Model, prefix: str, problem: Problem) -> list[Steps]:
    return [
        each
        for name, each in problem.model.outline.parameters.items()
        if isinstance(each, Steps) and graph.named_vars.get(prefix + name) in graph.free_RVs
    ]


def walk_coordinates(
    graph: pm.Model, prefix: str, problem: Problem, pooled: tuple[Pool, str] | None = None
) -> list[Coordinates]:
    """On the full names. The first region's list has those of the common walks."""
    outline, coordinates = problem.model.outline, []
    unknowns = (replace(problem, given=()) if pooled else problem).unknowns
    usual = {**problem.fixed, **{name: float(each.start) for name, each in unknowns.items() if not each.start.ndim}}
    walks: list[Any] = [
        (each.rate, each.walk, each.walk.knots(problem.data), False) for each in _free_steps(graph, prefix, problem)
    ]
    if pooled and pooled[1] == next(iter(pooled[0].problems)):
        common = (each for each in outline.parameters.values() if isinstance(each, CommonSteps))
        walks += [
            (each.rate.removesuffix("_common"), each.common.walk, each.common.knots(problem.data), True)
            for each in common
        ]
    for rate, walk, knots, is_common in walks:
        sd = usual.setdefault(f"{rate}{'_common' * is_common}_sd", _USUAL_SD)
        in_an_ode = outline.states and rate in outline.rates and Scale.of(outline, rate) == Scale(*POSITIVE)
        response = problem.model.growth_response if in_an_ode and usual.get(rate) != 0 and not is_common else None
        # Counts fix only a few of a daily walk's many steps.
        if sd > 0 and (response or walk.every > 1):
            coordinates.append(
                Changes(rate, walk.sizes(knots), walk.weights, usual, response, prefix, pooled, is_common)
            )
    return list(coordinates)


def walks_of(graph: pm.Model, prefix: str, problem: Problem, curve: Curve | None) -> list[Walks]:
    """``curve`` is the problem's own."""
    free, data = _free_steps(graph, prefix, problem), problem.data
    if not free or curve is None:
        return []
    guides, days = [], []
    for series, observation in problem.model.observations.items():
        reports = data.reports(series)
        guide = data.daily_rate(series)[reports.through] * (reports.through - reports.after)
        guides.append(np.cumsum(guide) if observation.kind == "cumulative" else guide)
        days.append(reports.through)

    def free_in(*names: str) -> list[str]:
        found = set(ancestors([graph.named_vars[prefix + name] for name in names]))
        return [each.name for each in graph.free_RVs if each in found]

    return [
        Walks(
            steps={prefix + each.name: each.walk.knots(data)[:-1] for each in free},
            scales=free_in(*(f"{each.rate}_sd" for each in free)),
            parameters=free_in(*problem.model.observations),
            curve=curve,
            guide=np.hstack(guides),
            days=np.hstack(days),
            nu={prefix + each.name: each.walk.nu for each in free if each.walk.nu},
        )
    ]
