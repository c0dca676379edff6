"""The times at which a smooth function of time peaks, turns or bends.

Error control sees the right-hand side only at a step's stages, so a narrow pulse between them would pass unnoticed.
The solver therefore ends a step at each landmark. They are nodes of the graph, since parameters may move them.
"""

import math
from dataclasses import dataclass
from itertools import product, zip_longest

from bayescov.ode.graph import LEAVES, Graph

# The nodes that multiply 1, t and t**2, without trailing zeros.
Polynomial = list[int]
_ARITHMETIC = ("add", "multiply")
_MOST_BRANCHES = 4
_PERIODIC = ("sin", "cos", "tan")
_MONOTONE = ("exp", "tanh", "erf", "atan")


@dataclass(frozen=True)
class Landmarks:
    """Single ``times``, and ``cycles`` of periodic functions, each as its first time and the spacing of the rest."""

    times: tuple[int, ...] = ()
    cycles: tuple[tuple[int, int], ...] = ()


def landmarks(graph: Graph) -> Landmarks:
    """The landmarks of each function whose argument is linear or quadratic in t. One that is NaN does not exist."""
    needed = graph.needed_for(graph.outputs)
    branches = _branches(graph, needed)
    moving = {index for index, found in branches.items() if max(map(len, found)) > 1}
    nodes = (graph.nodes[index] for index in needed)
    users = [node for node in nodes if node[0] not in LEAVES and moving & {*node[1:]}]
    functions = [node for node in users if node[0] not in _ARITHMETIC]
    times = [_vertex(graph, terms) for found in branches.values() for terms in found if len(terms) == 3]
    cycles = []
    # One monotone function cannot make a pulse. It changes the slope between a step's ends, which error control sees.
    only_a_ramp = len(functions) == 1 and functions[0][0] in _MONOTONE and not times
    if only_a_ramp and all(graph.node(*node) in branches for node in users if node[0] in _ARITHMETIC):
        return Landmarks()
    for operation, argument, *others in functions:
        found = branches.get(argument, [])
        if operation == "if_less":
            opposite = [_product(graph, terms, [graph.constant(-1)]) for terms in branches.get(others[0], [])]
            found = [_sum(graph, *pair) for pair in product(found, opposite)]
        for terms in found:
            if len(terms) == 2 and operation in _PERIODIC:
                quarter = graph.multiply(graph.constant(math.pi / 2), graph.reciprocal(terms[1]))
                cycles.append((_crossing(graph, terms, 0), quarter))
            elif len(terms) == 2:
                # A pulse such as t exp(-t) is zero where it starts, so also stop where the exponent is -1.
                times += [_crossing(graph, terms, level) for level in ((-1, 0) if operation == "exp" else (0,))]
            elif len(terms) == 3 and operation == "exp":
                width = graph.node("pow", graph.negate(terms[2]), graph.constant(-0.5))
                times += [graph.add(_vertex(graph, terms), side) for side in (width, graph.negate(width))]
    return Landmarks(tuple(sorted(set(times))), tuple(sorted(set(cycles))))


def _branches(graph: Graph, needed: list[int]) -> dict[int, list[Polynomial]]:
    """The nodes that depend on no state and are piecewise at most quadratic in time, each with its pieces."""
    branches: dict[int, list[Polynomial]] = {}
    for index in needed:
        operation, *arguments = graph.nodes[index]
        found: list[Polynomial] = []
        if index == graph.time:
            found = [[graph.zero, graph.one]]
        elif operation in LEAVES:
            found = [] if index in graph.states else [[index]]
        elif operation == "if_less":
            found = [terms for each in arguments[2:] for terms in branches.get(each, [])]
        elif operation in _ARITHMETIC:
            combine = _sum if operation == "add" else _product
            found = [combine(graph, *pair) for pair in product(*(branches.get(each, []) for each in arguments))]
        if found := [terms for terms in found if len(terms) <= 3]:
            branches[index] = sorted(found, key=len, reverse=True)[:_MOST_BRANCHES]
    return branches


def _sum(graph: Graph, a: Polynomial, b: Polynomial) -> Polynomial:
    terms = [_folded(graph, graph.add(*pair)) for pair in zip_longest(a, b, fillvalue=graph.zero)]
    while len(terms) > 1 and terms[-1] == graph.zero:
        terms.pop()
    return terms


def _product(graph: Graph, a: Polynomial, b: Polynomial) -> Polynomial:
    terms = [graph.zero]
    for power, factor in enumerate(a):
        row = [_folded(graph, graph.multiply(factor, each)) for each in b]
        terms = _sum(graph, terms, [graph.zero] * power + row)
    return terms


def _folded(graph: Graph, index: int) -> int:
    """Arithmetic on constants is done now, so that a slope which cancels is known to be zero."""
    operation, *arguments = graph.nodes[index]
    if operation not in _ARITHMETIC or any(graph.nodes[each][0] != "constant" for each in arguments):
        return index
    a, b = (graph.nodes[each][1] for each in arguments)
    return graph.constant(a + b if operation == "add" else a * b)


def _crossing(graph: Graph, line: Polynomial, level: float) -> int:
    return graph.multiply(graph.add(graph.constant(level), graph.negate(line[0])), graph.reciprocal(line[1]))


def _vertex(graph: Graph, parabola: Polynomial) -> int:
    return graph.multiply(graph.multiply(graph.constant(-0.5), parabola[1]), graph.reciprocal(parabola[2]))
