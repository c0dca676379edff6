"""A system's right-hand side and its derivatives, as functions in a module of LLVM IR."""

import copy
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from bayescov.ode.assembly import Array, Module, Number, if_less, library_call
from bayescov.ode.graph import LEAVES, Graph
from bayescov.ode.landmarks import landmarks
from bayescov.ode.linear import Factorisation

# Up to these sizes the right-hand side is inlined into each step, and the states stay in registers.
_SMALL_STATES, _SMALL_OPERATIONS = 8, 80
# A landmark within this relative distance of t has been reached, but for rounding error.
_SAME_TIME = 1e-11


def _tanh(x: Any, builder: Any) -> Any:
    """Good to 1e-14, and quicker than the C library's. Near 0 the exponential would cancel, so a series takes over."""
    square = x * x
    series = x + x * square * (-1 / 3 + square * (2 / 15 + square * (-17 / 315 + square * (62 / 2835))))
    return if_less(square, 0.002, series, 1 - 2 / (library_call(builder, "exp", 2 * x) + 1))


_ARITHMETIC: dict[str, Callable[..., Any]] = {
    "add": lambda a, b: a + b,
    "multiply": lambda a, b: a * b,
    "reciprocal": lambda a: 1 / a,
    "if_less": if_less,
}


class Equations:
    """Writes the system's functions. ``c`` holds the coefficients, which depend only on the parameters.

    A method such as ``_vjp`` is the body of a function in the written code, and the attribute ``vjp`` writes a call to
    it.
    """

    def __init__(self, graph: Graph, nonnegative: bool, prefix: str) -> None:
        self.graph, self.nonnegative, self.states = copy.deepcopy(graph), nonnegative, len(graph.states)
        operations = sum(graph.nodes[index][0] not in LEAVES for index in graph.needed_for(graph.outputs))
        small = self.states <= _SMALL_STATES and operations <= _SMALL_OPERATIONS
        self.module = module = Module(prefix, self.states, small)
        self._coefficient_inputs = self.graph.inputs("c", len(graph.coefficients))
        self._weights = self.graph.inputs("w", self.states)
        self._jacobian = np.array(
            [self.graph.pull_back([output], [graph.one], [*graph.states, graph.time]) for output in graph.outputs]
        )

        module.define("coefficients", self._coefficients)
        module.define("coefficients_back", self._coefficients_back)
        module.define("next_switch", self._next_switch)
        self.rhs = module.define("rhs", self._rhs, inline=small)
        self.vjp = module.define("vjp", self._vjp, inline=small)
        self.lu = Factorisation(module, self._jacobian[:, :-1] != graph.zero)
        self.linearise = module.define("linearise", self._linearise)
        self.curvature = module.define("curvature", self._curvature)

    def _evaluate(self, results: Sequence[int], any_array: Array, inputs: Mapping[str, Callable[[int], Any]]) -> Any:
        values: dict[int, Any] = {}
        for index in self.graph.needed_for(results):
            operation, *arguments = self.graph.nodes[index]
            if operation == "constant":
                values[index] = arguments[0]
            elif operation == "input":
                values[index] = inputs[arguments[0]](arguments[1])
            elif operation in _ARITHMETIC:
                values[index] = _ARITHMETIC[operation](*(values[each] for each in arguments))
            elif operation == "tanh":
                values[index] = _tanh(values[arguments[0]], any_array.builder)
            else:
                values[index] = library_call(any_array.builder, operation, *(values[each] for each in arguments))
        return [values[index] for index in results]

    def _at(self, t: Number, y: Array, c: Array, results: Sequence[int], **others: Callable[[int], Any]) -> Any:
        return self._evaluate(results, y, {"t": lambda _: t, "y": y.entry, "c": c.entry, **others})

    def _coefficients(self, p: Array, c: Array) -> None:
        for position, value in enumerate(self._evaluate(self.graph.coefficients, p, {"p": p.entry})):
            c.set_entry(position, value)

    def _coefficients_back(self, p: Array, g_c: Array, g_p: Array) -> None:
        """Move the gradient for the coefficients into that for the parameters."""
        graph = self.graph
        gradient = graph.pull_back(graph.coefficients, self._coefficient_inputs, graph.parameters)
        _add_to(g_p, self._evaluate(gradient, p, {"p": p.entry, "c": g_c.entry}))
        for position in range(len(graph.coefficients)):
            g_c.set_entry(position, 0.0)

    def _next_switch(self, t: Number, c: Array, found: Array) -> None:
        """The first switch or landmark after t."""
        following = math.inf
        for switch in sorted(self.graph.switch_times, reverse=True):
            following = if_less(t, switch, switch, following)
        marks, later = landmarks(self.graph), t + _SAME_TIME * (t + 1)
        times = self._evaluate(marks.times, c, {"c": c.entry})
        for cycle in marks.cycles:
            origin, spacing = self._evaluate(cycle, c, {"c": c.entry})
            passed = library_call(c.builder, "floor", (later - origin) / abs(spacing))
            times.append(origin + (passed + 1) * abs(spacing))
        for time in times:
            following = if_less(later, time, if_less(time, following, time, following), following)
        found.set_entry(0, following)

    def _rhs(self, t: Number, y: Array, c: Array, f: Array) -> None:
        f.set_states(self._at(t, y, c, self.graph.outputs))

    def _vjp(self, t: Number, y: Array, c: Array, w: Array, g_y: Array, g_c: Array) -> None:
        """Set ``g_y`` to w df/dy, and add w df/dc to ``g_c``."""
        graph = self.graph
        gradient = graph.pull_back(graph.outputs, self._weights, [*graph.states, *self._coefficient_inputs])
        values = self._at(t, y, c, gradient, w=w.entry)
        g_y.set_states(values[: self.states])
        _add_to(g_c, values[self.states :])

    def _linearise(self, t: Number, shift: Number, y: Array, c: Array, rows: Array) -> None:
        """Row 0 is df/dt, and the matrix ``shift - df/dy`` follows it."""
        values = np.reshape(np.array(self._at(t, y, c, self._jacobian.ravel().tolist()), object), self._jacobian.shape)
        for i, j in np.argwhere(self.lu.filled).tolist():
            rows.set_entry((1 + i) * self.module.width + j, (i == j) * shift - values[i, j])
        rows.set_states(values[:, -1])

    def _curvature(self, t: Number, y: Array, c: Array, w: Array, v: Array, dt: Array, g_y: Array, g_c: Array) -> None:
        """Add the gradient of w (df/dy v + df/dt dt) over eight rows of w and v, which run as one vector's lanes."""
        graph, n = self.graph, self.states
        vjp = graph.pull_back(graph.outputs, self._weights, [*graph.states, graph.time])
        gradient = graph.pull_back(vjp, graph.inputs("v", n + 1), [*graph.states, *self._coefficient_inputs])
        lanes = self._at(t, y, c, gradient, w=w.column, v=lambda i: v.column(i) if i < n else dt.column(0))
        values = [each.across_lanes() if isinstance(each, Number) else each for each in lanes]
        _add_to(g_y, values[:n])
        _add_to(g_c, values[n:])


def _add_to(array: Array, values: Sequence[Any]) -> None:
    for position, value in enumerate(values):
        if isinstance(value, Number) or value:
            array.set_entry(position, array.entry(position) + value)
