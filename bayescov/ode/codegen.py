"""The functions of one system, as LLVM IR.

Each is ``void f(double t, double *y, double *p, ...)`` with the further arrays listed below.
"""

import copy
import math
from dataclasses import dataclass, field

from llvmlite import ir

from bayescov.ode.graph import Graph

_DOUBLE = ir.DoubleType()
_INDEX = ir.IntType(64)

FUNCTIONS = ("rhs", "vjp", "jacobian", "curvature", "next_switch")


@dataclass(frozen=True)
class _Function:
    """``arrays`` follow y and p. Results are nodes by array and position, stored or added there."""

    arrays: tuple[str, ...]
    stored: dict[str, dict[int, int]] = field(default_factory=dict)
    added: dict[str, dict[int, int]] = field(default_factory=dict)


def _derive(graph: Graph) -> dict[str, _Function]:
    n = len(graph.states)
    states_and_time = [*graph.states, graph.time]
    differentiable = [*graph.states, *graph.parameters]

    def nonzero(nodes: list[int]) -> dict[int, int]:
        return {position: node for position, node in enumerate(nodes) if node != graph.zero}

    weights = graph.inputs("w", n)
    vjp = graph.pull_back(graph.outputs, weights, [*differentiable, graph.time])
    rows = [graph.pull_back([output], [graph.one], states_and_time) for output in graph.outputs]
    curvature = graph.pull_back([*vjp[:n], vjp[-1]], graph.inputs("v", n + 1), differentiable)
    next_switch = graph.constant(math.inf)
    for switch in map(graph.constant, sorted(graph.switch_times, reverse=True)):
        next_switch = graph.if_less(graph.time, switch, switch, next_switch)

    return {
        "rhs": _Function(("f",), stored={"f": dict(enumerate(graph.outputs))}),
        # gy = w df/dy, and gp += w df/dp.
        "vjp": _Function(("w", "gy", "gp"), stored={"gy": dict(enumerate(vjp[:n]))}, added={"gp": nonzero(vjp[n:-1])}),
        # The n x (n + 1) matrix df/d(y, t). Entries that are always zero are not written.
        "jacobian": _Function(("J",), stored={"J": nonzero([entry for row in rows for entry in row])}),
        # Adds the gradient of w J v, which the adjoint of a Rosenbrock step needs.
        "curvature": _Function(
            ("w", "v", "gy", "gp"), added={"gy": nonzero(curvature[:n]), "gp": nonzero(curvature[n:])}
        ),
        "next_switch": _Function(("time",), stored={"time": {0: next_switch}}),
    }


def generate(graph: Graph, prefix: str) -> str:
    """A module that defines each of ``FUNCTIONS``, its name prefixed."""
    graph = copy.deepcopy(graph)
    module = ir.Module()
    for name, function in _derive(graph).items():
        _define(module, f"{prefix}_{name}", graph, function)
    return str(module)


def _define(module: ir.Module, name: str, graph: Graph, function: _Function) -> None:
    array_names = ("y", "p", *function.arrays)
    signature = ir.FunctionType(ir.VoidType(), [_DOUBLE, *[_DOUBLE.as_pointer()] * len(array_names)])
    definition = ir.Function(module, signature, name)
    time, *pointers = definition.args
    for pointer in pointers:
        pointer.add_attribute("noalias")
    arrays = dict(zip(array_names, pointers, strict=True))
    builder = ir.IRBuilder(definition.append_basic_block())
    values: dict[int, ir.Value] = {}

    def element(array: str, position: int) -> ir.Value:
        return builder.gep(arrays[array], [_INDEX(position)])

    def emit(operation: str, *arguments: ir.Value) -> ir.Value:
        if operation == "add":
            return builder.fadd(*arguments, flags=["contract"])
        if operation == "multiply":
            return builder.fmul(*arguments, flags=["contract"])
        if operation == "reciprocal":
            return builder.fdiv(_DOUBLE(1.0), *arguments)
        if operation == "if_less":
            return builder.select(builder.fcmp_ordered("<", *arguments[:2]), *arguments[2:])
        if operation not in module.globals:
            ir.Function(module, ir.FunctionType(_DOUBLE, [_DOUBLE] * len(arguments)), operation)
        return builder.call(module.globals[operation], arguments)

    results = [(array, *item) for array, at in (function.stored | function.added).items() for item in at.items()]
    for index in graph.needed_for(node for _, _, node in results):
        operation, *arguments = graph.nodes[index]
        if operation == "constant":
            values[index] = _DOUBLE(arguments[0])
        elif operation == "input":
            values[index] = time if index == graph.time else builder.load(element(*arguments))
        else:
            values[index] = emit(operation, *(values[argument] for argument in arguments))
    for array, position, node in results:
        target, value = element(array, position), values[node]
        builder.store(emit("add", builder.load(target), value) if array in function.added else value, target)
    builder.ret_void()
