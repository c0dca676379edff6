"""The moment filter as a C function, on arrays of draws, and as a PyTensor Op with its gradient."""

import math
from functools import cache
from typing import Any

import numba
import numpy as np
import pytensor.tensor as pt
from numba import carray, types
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op

from bayescov import internals
from bayescov.dynamics import arrays
from bayescov.dynamics.arrays import Array
from bayescov.dynamics.chance import moments
from bayescov.dynamics.chance.plan import SOURCE_DIGEST, Plan, days_in, tables_at
from bayescov.ode.native import pointer_at

_NOT_LOGGED = -1


@cache
def routine(source_digest: str = SOURCE_DIGEST) -> Any:
    """Fills the results from the inputs or, going ``back``, the inputs' gradient from that of the results.

    If ``memory`` is not 0, it has the room of `moments.room_for`, and spares the way back a second run forwards.
    """

    def moment_filter(
        address: int, size: int, inputs: int, results: int, gradient: int, memory: int, back: int
    ) -> None:
        _ = source_digest
        tables, given = tables_at(address), carray(pointer_at(inputs), size, np.float64)
        days = days_in(tables, given)
        predicted = carray(pointer_at(results), (days, len(tables.reports), 2), np.float64)
        room = moments.USUAL_STEPS * days * tables.sizes.least_steps if memory else 0
        state = moments.filter_in(memory, tables, days, room)
        if not back:
            steps = moments.forward(tables, given, days, state, predicted)
            if steps < 0:
                predicted.fill(math.nan)
            if not 0 <= steps <= room:
                state.lines[-1] = _NOT_LOGGED
            return
        succeeded, by_inputs = True, carray(pointer_at(gradient), size, np.float64)
        if not memory or state.lines[-1] == _NOT_LOGGED:
            state, succeeded = moments.logged(tables, given, days, np.empty(predicted.shape))
        if succeeded:
            moments.backward(tables, given, state, predicted, by_inputs)
        else:
            by_inputs.fill(math.nan)

    internals.rebuild_damaged_numba_caches()
    return numba.cfunc(types.void(*[types.int64] * 7), cache=True, error_model="numpy")(moment_filter)


def _run(plan: Plan, inputs: np.ndarray, results: np.ndarray, gradient: np.ndarray | None = None) -> None:
    addresses = (each.ctypes.data for each in (inputs, results, inputs if gradient is None else gradient))
    routine().ctypes(plan.address, len(inputs), *addresses, 0, gradient is not None)


def memory_for(plan: Plan, inputs: int) -> int:
    return moments.room_for(plan.tables, plan.days_in(inputs))


def shape_of_results(plan: Plan, inputs: int) -> tuple[int, int, int]:
    return plan.days_in(inputs), len(plan.process.reports), 2


def predicted(plan: Plan, inputs: Array) -> Array:
    """By day and series, the mean and then the variance of what is reported, given all the reports before.

    ``inputs`` are a PyTensor vector, or an array with a row for each draw. The draws are then the result's last axis.
    """
    if arrays.is_symbolic(inputs):
        return Predict(plan)(inputs)
    results = np.empty((len(inputs), *shape_of_results(plan, inputs.shape[1])))
    for row, own in zip(np.ascontiguousarray(inputs, float), results, strict=True):
        _run(plan, row, own)
    return np.moveaxis(results, 0, -1)


class Predict(Op):
    """`predicted`, for one vector of inputs."""

    __props__ = ("plan",)
    gufunc_signature = "(n)->(t,s,m)"

    def __init__(self, plan: Plan) -> None:
        self.plan = plan

    def make_node(self, inputs: Any) -> Apply:
        return Apply(self, [inputs], [pt.dtensor3()])

    def perform(self, node: Apply, inputs: Any, outputs: Any) -> None:
        outputs[0][0] = np.empty(shape_of_results(self.plan, len(inputs[0])))
        _run(self.plan, np.ascontiguousarray(inputs[0]), outputs[0][0])

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        return [PredictBack(self.plan)(inputs[0], cotangents[0].astype("float64"))]

    if not hasattr(Op, "pullback"):
        L_op = pullback


class PredictBack(Op):
    """The inputs of `Predict` and a gradient for its result, to one for the inputs."""

    __props__ = ("plan",)

    def __init__(self, plan: Plan) -> None:
        self.plan = plan

    def make_node(self, inputs: Any, cotangent: Any) -> Apply:
        return Apply(self, [inputs, cotangent], [inputs.type()])

    def perform(self, node: Apply, inputs: Any, outputs: Any) -> None:
        given, cotangent = map(np.ascontiguousarray, inputs)
        outputs[0][0] = np.empty(len(given))
        _run(self.plan, given, cotangent, outputs[0][0])
