"""A model's events at a context's values, and the same as the inputs of compiled code."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pytensor.tensor as pt

from bayescov.core.context import Context, NumericContext
from bayescov.dynamics import arrays
from bayescov.dynamics.arrays import Array
from bayescov.dynamics.chance.plan import Plan, plan_of
from bayescov.dynamics.chance.process import Process


@dataclass(frozen=True)
class Course:
    """A process with a value for each of its parameters, and its states on the first day.

    Entry i of a value that moves acts on the day that ends with the count of day i. ``sum_behind`` gives a quantity
    that can be observed as a sum of states, with a whole weight for each.
    """

    process: Process
    values: Mapping[str, Array]
    first: Mapping[str, Array]
    sum_behind: Callable[[str], Mapping[str, int]]

    def as_far_as_reported(self) -> "Course":
        return replace(self, process=self.process.as_far_as_reported())

    def compiled(self, context: Context) -> tuple[Plan, Array]:
        """The plan, and its inputs: a vector in PyTensor, and in NumPy a row for each draw."""
        plan = plan_of(self.process, [name for name, value in self.values.items() if context.varies(value)])
        first = [self.first.get(name, 0.0) for name in plan.states]
        constants = arrays.stacked([*first, *(self.values[name] for name in plan.constants)])
        daily = arrays.stacked(self.values[name] for name in plan.daily)
        if not isinstance(context, NumericContext):
            return plan, pt.concatenate([constants, daily.ravel()])
        parts = (constants, daily.swapaxes(0, 1).reshape(daily.shape[1], -1))
        return plan, np.hstack([np.broadcast_to(each, (context.draws, each.shape[1])) for each in parts]).copy("C")


def acting(context: Context, rate: Array) -> Array:
    """A rate acts from one count to the next, so each day's events have the rate of the day before."""
    return arrays.join([rate[:1], rate[:-1]]) if context.varies(rate) else rate
