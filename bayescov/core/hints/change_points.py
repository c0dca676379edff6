"""Coordinates for the factors of change points, in which the posterior keeps its width far into the tails."""

from dataclasses import dataclass
from functools import partial
from itertools import count, takewhile

import numpy as np
import pytensor.tensor as pt

from bayescov.core.binding.part import Part
from bayescov.core.binding.sharing import Sharing
from bayescov.core.hints.readings import Readings, is_sampled_as_its_log
from bayescov.core.hints.walks import AT_THE_KNEE, KNEE, sets_growth
from bayescov.dynamics.arrays import Array
from bayescov.sampling.coordinates import Coordinates, Natural, Values


@dataclass(frozen=True, eq=False)
class GrowthChanges(Coordinates):
    """The sampler moves in the changes of the growth rate since the first day, and not in the logs of the factors.

    Counts fix the growth rate after each change, and say little of the recovery rate. The faster recovery is, the
    nearer to 1 the factors must be, and the more exactly they are known. In their logs that is a bent ridge
    whose end is too thin for the step that suits the rest.
    """

    rate: str
    factors: tuple[str, ...]
    readings: Readings

    @property
    def needs(self) -> tuple[str, ...]:
        return self.factors

    def _unit_and_power(self, values: Values, natural: Natural) -> tuple[Array, Array]:
        value_of = partial(self.readings.value, values, natural)
        span, power = self.readings.part.model.growth_response(self.rate, value_of)
        return span / KNEE, power

    def there(self, free: Values, natural: Natural) -> Values:
        unit, power = self._unit_and_power(free, natural)
        above = AT_THE_KNEE * pt.exp(pt.cumsum(pt.stack([free[name] for name in self.factors])) / power)
        changes = unit * (above + pt.log1mexp(-above) - KNEE)
        return free | {name: changes[at] for at, name in enumerate(self.factors)}

    def back(self, sampled: Values, natural: Natural) -> tuple[Values, Array]:
        unit, power = self._unit_and_power(sampled, natural)
        x = KNEE + pt.stack([sampled[name] for name in self.factors]) / unit
        log_above = pt.log(pt.softplus(x))
        levels = [0.0, *(power * (log_above[at] - np.log(AT_THE_KNEE)) for at in range(len(self.factors)))]
        logs = {name: levels[at + 1] - levels[at] for at, name in enumerate(self.factors)}
        return sampled | logs, pt.sum(pt.log(power / unit) - pt.softplus(-x) - log_above)


def change_point_coordinates(part: Part, sharing: Sharing) -> list[Coordinates]:
    """On the full names. Factors that are fixed, shared or bounded stay as they are.

    So do all in a model with no coordinates of its own in use. Its recovery rate is then fixed or not known to be
    one, and without the ridge the logs of the factors serve better.
    """
    outline, found = part.model.outline, []
    if not outline.varying or not any(
        set(each.needs) <= set(part.unknowns) for each in part.model.coordinates(part.data)
    ):
        return []
    for rate in (each for each in outline.varying if sets_growth(outline, each)):
        names = list(takewhile(lambda name: name in outline.parameters, (f"{rate}_factor{at}" for at in count(1))))
        if names and all(is_sampled_as_its_log(part, name) for name in names):
            factors = tuple(part.prefix + name for name in names)
            found.append(GrowthChanges(rate, factors, Readings.of(part, sharing, {})))
    return list(found)
