"""What the sampler is told of a model's walks, and the coordinates in which their steps act most evenly."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.traversal import ancestors

from bayescov.core.binding.part import Part
from bayescov.core.binding.problem import Problem
from bayescov.core.hints.readings import Readings
from bayescov.core.link import Link
from bayescov.core.moving.walks import Steps, steps_among
from bayescov.core.outline import Outline
from bayescov.core.parameters import POSITIVE
from bayescov.dynamics import arrays
from bayescov.dynamics.arrays import Array
from bayescov.dynamics.renewal import autoregression
from bayescov.sampling.coordinates import Coordinates, Natural, Values
from bayescov.sampling.hints import Curve, Walks

# Counts seldom tell steps apart whose weekly sd is smaller than the first. The second stands in for an sd
# that a user's own variable sets.
_UNSEEN_SD, _USUAL_SD = 0.04, 0.2
# The sampler moves a rate by adding to it, as that adds to the growth rate. Below its first value divided by this
# number it multiplies instead, so that the rate stays positive.
KNEE = 2.0
AT_THE_KNEE = np.logaddexp(0, KNEE)


@dataclass(frozen=True, eq=False)
class Changes(Coordinates):
    """The sampler moves in the changes of a rate, since those are what counts fix, and not in standard steps.

    Attributes
    ----------
    sizes
        What each of the standard ``steps`` adds, for an sd of 1.
    response
        `ModelSpec.growth_response`. With one, the changes are those of the epidemic's growth rate, and without one
        those of the walk.
    """

    steps: Steps
    sizes: np.ndarray
    response: Callable[[str, Callable[[str], Array]], tuple[Array, Array]] | None
    readings: Readings

    @property
    def weights(self) -> tuple[float, ...]:
        return self.steps.walk.weights

    @property
    def needs(self) -> tuple[str, ...]:
        return (self.readings.sharing.source_of(self.steps.name) or self.readings.part.prefix + self.steps.name,)

    def _scales(self, values: Values, natural: Natural) -> tuple[Array, Array, Array, Array]:
        """The walk's sd, the size of a sampled change, and the response's slope and power."""
        value_of, usual = partial(self.readings.value, values, natural), self.readings.usual_value
        sd, slope, power = value_of(self.steps.sd), None, None
        if self.response:
            (span, power), (usual_span, usual_power) = (
                self.response(self.steps.rate, each) for each in (value_of, usual)
            )
            slope = KNEE * usual_span / usual_power / span
        # Steps that the counts cannot see stay standard, or they would form a funnel with their sd.
        return sd, sd / pt.sqrt(1 + (sd / _UNSEEN_SD) ** 2), slope, power

    def _shocks(self, levels: Array) -> Array:
        return arrays.delayed(levels, np.append(1.0, np.negative(self.weights))) / self.sizes

    def there(self, free: Values, natural: Natural) -> Values:
        (name,), (sd, size, slope, power) = self.needs, self._scales(free, natural)
        if not self.response:
            return free | {name: free[name] * sd / size}
        above = AT_THE_KNEE * pt.exp(autoregression(free[name] * sd * self.sizes, self.weights) / power)
        return free | {name: self._shocks((above + pt.log1mexp(-above) - KNEE) / slope) / size}

    def back(self, sampled: Values, natural: Natural) -> tuple[Values, Array]:
        (name,), (sd, size, slope, power) = self.needs, self._scales(sampled, natural)
        log_jacobian = len(self.sizes) * pt.log(size / sd)
        if not self.response:
            return sampled | {name: sampled[name] * size / sd}, log_jacobian
        x = KNEE + slope * autoregression(sampled[name] * size * self.sizes, self.weights)
        log_above = pt.log(pt.softplus(x))
        log_jacobian += pt.sum(pt.log(slope * power) - pt.softplus(-x) - log_above)
        return sampled | {name: self._shocks(power * (log_above - np.log(AT_THE_KNEE))) / sd}, log_jacobian


def sets_growth(outline: Outline, rate: str) -> bool:
    """Whether it is a positive rate of an ODE, to which `ModelSpec.growth_response` applies."""
    return bool(outline.states) and rate in outline.rates and outline.link_of(rate) == Link(*POSITIVE)


def _free_steps(graph: pm.Model, part: Part) -> list[Steps]:
    """Of the part's own walks."""
    own = (each for each in steps_among(part.model.outline.parameters.values()) if not each.common)
    return [each for each in own if graph.named_vars.get(part.prefix + each.name) in graph.free_RVs]


def walk_coordinates(graph: pm.Model, part: Part, problem: Problem) -> list[Coordinates]:
    """On the full names. The first region's list has those of the common walks."""
    outline, sharing, walks = part.model.outline, problem.sharing, _free_steps(graph, part)
    if [part.region] == list(sharing.regions[:1]):
        walks += [each for each in steps_among(outline.parameters.values()) if each.common]
    if not walks:
        return []
    readings = Readings.of(part, sharing, {steps.sd: _USUAL_SD for steps in walks})
    coordinates: list[Coordinates] = []
    for steps in walks:
        responds = sets_growth(outline, steps.rate) and readings.usual.get(steps.rate) != 0 and not steps.common
        # Counts fix only a few of a daily walk's many steps.
        if readings.usual[steps.sd] > 0 and (responds or steps.walk.every > 1):
            sizes = steps.walk.sizes(steps.knots(part.data))
            coordinates.append(Changes(steps, sizes, part.model.growth_response if responds else None, readings))
    return coordinates


def walks_of(graph: pm.Model, part: Part, curve: Curve | None) -> list[Walks]:
    """``curve`` is the part's own."""
    free, data, prefix = _free_steps(graph, part), part.data, part.prefix
    if not free or curve is None:
        return []
    guides, days = [], []
    for series, observation in part.model.observations.items():
        reports = data.reports(series)
        guide = data.daily_rate(series)[reports.through] * (reports.through - reports.after)
        guides.append(np.cumsum(guide) if observation.kind == "cumulative" else guide)
        days.append(reports.through)

    def free_in(*names: str) -> list[str]:
        found = set(ancestors([graph.named_vars[prefix + name] for name in names]))
        return [each.name for each in graph.free_RVs if each in found]

    return [
        Walks(
            steps={prefix + each.name: each.knots(data)[:-1] for each in free},
            scales=free_in(*(each.sd for each in free)),
            parameters=free_in(*part.model.observations),
            curve=curve,
            guide=np.hstack(guides),
            days=np.hstack(days),
            nu={prefix + each.name: each.walk.nu for each in free if each.walk.nu},
        )
    ]
