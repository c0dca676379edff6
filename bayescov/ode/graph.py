"""SymPy expressions as a graph of scalar operations, and its reverse-mode derivatives.

A node is ``(operation, *arguments)`` and is known by its index. Equal nodes are stored once, and
arguments come before their users. No name of the user's enters the graph. Whatever depends only on
the parameters is a coefficient: it is computed between breakpoints, and the outputs read it as an input.
"""

import hashlib
from collections.abc import Iterable, Sequence
from functools import reduce
from typing import Any

import sympy

from bayescov.errors import InputError

LEAVES = ("constant", "input")
_X = sympy.Dummy("x", real=True)
_FUNCTIONS = {
    name: getattr(sympy, name) for name in ("exp", "log", "sin", "cos", "tan", "atan", "sinh", "cosh", "tanh", "erf")
}


class shared(sympy.Function):
    """Its argument, kept whole: SymPy would merge a product into each product that uses it."""

    def fdiff(self, argindex: int = 1) -> sympy.Expr:
        return sympy.Integer(1)


class Graph:
    def __init__(self, states: int, parameters: int) -> None:
        self.nodes: list[tuple[Any, ...]] = []
        self._index: dict[tuple[Any, ...], int] = {}
        self.zero, self.one = self.constant(0), self.constant(1)
        self.time = self.node("input", "t", 0)
        self.states = self.inputs("y", states)
        self.parameters = self.inputs("p", parameters)
        self.outputs: list[int] = []
        self.coefficients: list[int] = []
        self.switch_times: set[float] = set()

    def node(self, *node: Any) -> int:
        if node not in self._index:
            self._index[node] = len(self.nodes)
            self.nodes.append(node)
        return self._index[node]

    def inputs(self, array: str, length: int) -> list[int]:
        return [self.node("input", array, position) for position in range(length)]

    def coefficient(self, index: int) -> int:
        """The input through which the outputs read a node."""
        if index not in self.coefficients:
            self.coefficients.append(index)
        return self.node("input", "c", self.coefficients.index(index))

    def constant(self, value: float) -> int:
        return self.node("constant", float(value))

    def add(self, a: int, b: int) -> int:
        if self.zero in (a, b):
            return a if b == self.zero else b
        return self.node("add", *sorted((a, b)))

    def multiply(self, a: int, b: int) -> int:
        if self.zero in (a, b):
            return self.zero
        if self.one in (a, b):
            return a if b == self.one else b
        return self.node("multiply", *sorted((a, b)))

    def negate(self, a: int) -> int:
        return self.multiply(self.constant(-1), a)

    def reciprocal(self, a: int) -> int:
        return self.node("reciprocal", a)

    def if_less(self, a: int, b: int, then: int, otherwise: int) -> int:
        return then if then == otherwise else self.node("if_less", a, b, then, otherwise)

    def needed_for(self, results: Iterable[int]) -> list[int]:
        """The nodes that the results are computed from, in order."""
        needed, pending = set(), list(results)
        while pending:
            if (index := pending.pop()) not in needed:
                needed.add(index)
                operation, *arguments = self.nodes[index]
                if operation not in LEAVES:
                    pending += arguments
        return sorted(needed)

    def pull_back(self, results: Sequence[int], weights: Sequence[int], inputs: Sequence[int]) -> list[int]:
        """The gradient of ``sum(weights * results)`` for each input, with the weights held constant."""
        adjoints: dict[int, int] = {}
        for result, weight in zip(results, weights, strict=True):
            adjoints[result] = self.add(adjoints.get(result, self.zero), weight)
        for index in reversed(self.needed_for(results)):
            for argument, share in self._shares(index, adjoints.get(index, self.zero)):
                adjoints[argument] = self.add(adjoints.get(argument, self.zero), share)
        return [adjoints.get(index, self.zero) for index in inputs]

    def _shares(self, index: int, adjoint: int) -> list[tuple[int, int]]:
        """What a node's adjoint adds to the adjoint of each of its arguments."""
        operation, *arguments = self.nodes[index]
        if operation in LEAVES or adjoint == self.zero:
            return []
        if operation == "if_less":
            a, b, then, otherwise = arguments
            return [
                (then, self.if_less(a, b, adjoint, self.zero)),
                (otherwise, self.if_less(a, b, self.zero, adjoint)),
            ]
        x = arguments[0]
        if operation == "add":
            slopes = [self.one, self.one]
        elif operation == "multiply":
            slopes = arguments[::-1]
        elif operation == "reciprocal":
            slopes = [self.negate(self.multiply(index, index))]
        elif operation == "pow":
            exponent = arguments[1]
            lowered = self.node("pow", x, self.add(exponent, self.constant(-1)))
            # x**a * log(x) tends to 0 with x, where the product itself would be NaN.
            by_exponent = self.if_less(self.zero, x, self.multiply(index, self.node("log", x)), self.zero)
            slopes = [self.multiply(exponent, lowered), by_exponent]
        else:
            slopes = [_Lowering(self, {_X: x})(_FUNCTIONS[operation](_X).diff(_X))]
        return [(a, self.multiply(adjoint, slope)) for a, slope in zip(arguments, slopes, strict=True)]

    def fingerprint(self) -> str:
        return hashlib.sha256(repr((self.nodes, self.outputs, self.coefficients)).encode()).hexdigest()


def lower(
    derivatives: list[sympy.Expr],
    time: sympy.Symbol,
    states: list[sympy.Symbol],
    parameters: list[sympy.Symbol],
) -> Graph:
    graph = Graph(len(states), len(parameters))
    steady = _Lowering(graph, dict(zip(parameters, graph.parameters, strict=True)))
    moving = dict(zip([time, *states], [graph.time, *graph.states], strict=True))
    graph.outputs = list(map(_Hoisting(graph, moving, steady), derivatives))
    return graph


class _Lowering:
    """Turns expressions into nodes, each shared subexpression once."""

    def __init__(self, graph: Graph, known: dict[Any, int]) -> None:
        self.graph, self.known = graph, known

    def __call__(self, expression: Any) -> int:
        if expression not in self.known:
            self.known[expression] = self._convert(expression)
        return self.known[expression]

    def _convert(self, expression: Any) -> int:
        graph, arguments = self.graph, expression.args
        if isinstance(expression, shared):
            return self(arguments[0])
        if expression.is_number:
            if not (expression.is_real and expression.is_finite):
                raise InputError(f"The right-hand side holds {expression}, which is no finite real number.")
            return graph.constant(expression)
        if expression.is_Symbol:
            raise InputError(f"The right-hand side uses {expression}, which is not from `y` or `p`. Declare it.")
        if expression.is_Add:
            return _balanced(graph.add, sorted(map(self, arguments)))
        if expression.is_Mul:
            # In a fixed order, products share their leading factors. Signs and weights go last.
            weight, rest = expression.as_coeff_Mul()
            power = next((each for each in sympy.Mul.make_args(rest) if isinstance(each, sympy.exp)), None)
            if power is not None and not 1e-100 < abs(weight) < 1e100:
                # SymPy has split exp(x - 1000.0) in two, of which one would underflow and the other overflow.
                whole = graph.node("exp", self(power.args[0] + sympy.log(abs(weight))))
                return graph.multiply(whole, self(sympy.sign(weight) * rest / power))
            factors = sorted(map(self, sympy.Mul.make_args(rest)))
            return graph.multiply(reduce(graph.multiply, factors), self(weight))
        if expression.is_Pow:
            return self._power(*arguments)
        if isinstance(expression, sympy.Max):
            return reduce(lambda a, b: graph.if_less(a, b, b, a), map(self, arguments))
        if isinstance(expression, sympy.Min):
            return reduce(lambda a, b: graph.if_less(b, a, b, a), map(self, arguments))
        if isinstance(expression, sympy.Abs):
            x = self(arguments[0])
            return graph.if_less(x, graph.zero, graph.negate(x), x)
        if isinstance(expression, sympy.Heaviside):
            return self._choose(arguments[0] > 0, graph.one, graph.zero)
        if isinstance(expression, sympy.Piecewise):
            if arguments[-1].cond is not sympy.true:
                raise InputError(f"{expression} has no value at some times. End it with (value, True).")
            result = self(arguments[-1].expr)
            for value, condition in reversed(arguments[:-1]):
                result = self._choose(condition, self(value), result)
            return result
        if expression.func in _FUNCTIONS.values():
            return graph.node(expression.func.__name__, self(arguments[0]))
        raise InputError(
            f"The right-hand side uses {expression.func.__name__}, which cannot be compiled. Use arithmetic, "
            f"powers, Abs, Max, Min, Piecewise, Heaviside and {', '.join(_FUNCTIONS)}."
        )

    def _power(self, base: Any, exponent: Any) -> int:
        if not (exponent.is_Integer and abs(exponent) <= 8):
            return self.graph.node("pow", self(base), self(exponent))
        factor = self(base) if exponent > 0 else self.graph.reciprocal(self(base))
        return reduce(self.graph.multiply, [factor] * abs(int(exponent)))

    def _choose(self, condition: Any, then: int, otherwise: int) -> int:
        """Branch on time. The solver stops at each switch, so no step straddles one."""
        if isinstance(condition, sympy.And):
            return reduce(lambda inner, part: self._choose(part, inner, otherwise), condition.args, then)
        if isinstance(condition, sympy.Or):
            return reduce(lambda inner, part: self._choose(part, then, inner), condition.args, otherwise)
        symbols = list(condition.free_symbols)
        if hasattr(condition, "gts") and [self(each) for each in symbols] == [self.graph.time]:
            excess = condition.gts - condition.lts
            slope = excess.diff(symbols[0])
            if slope.is_number:
                switch = float(-excess.subs(symbols[0], 0) / slope)
                self.graph.switch_times.add(switch)
                before, after = (otherwise, then) if slope > 0 else (then, otherwise)
                return self.graph.if_less(self.graph.time, self.graph.constant(switch), before, after)
        raise InputError(
            f"The condition {condition} must compare t with a number: the gradient across any other jump "
            "would be wrong. Use Max, Min or a smooth step, or give `breakpoints` to `solve`."
        )


class _Hoisting(_Lowering):
    """Moves each part in which neither time nor a state occurs to ``steady``, which is not computed at every step."""

    def __init__(self, graph: Graph, known: dict[Any, int], steady: _Lowering) -> None:
        super().__init__(graph, known)
        self.steady, self.moves = steady, dict.fromkeys(known, True)

    def _moves(self, expression: Any) -> bool:
        if expression not in self.moves:
            self.moves[expression] = any(map(self._moves, expression.args))
        return self.moves[expression]

    def _convert(self, expression: Any) -> int:
        if not self._moves(expression):
            index = self.steady(expression)
            return index if self.graph.nodes[index][0] == "constant" else self.graph.coefficient(index)
        if expression.is_Add or expression.is_Mul:
            # A product's numeric factor is not moved. A flow then has one node, whether it is added to its target or
            # taken from its source.
            steady = [
                part for part in expression.args if not (self._moves(part) or (part.is_Number and expression.is_Mul))
            ]
            if len(steady) > 1:
                others = [part for part in expression.args if part not in steady]
                expression = expression.func(*others, shared(expression.func(*steady)))
        return super()._convert(expression)


def _balanced(combine: Any, terms: list[int]) -> int:
    """Combine as a tree, whose branches the processor can work on side by side."""
    if len(terms) == 1:
        return terms[0]
    middle = len(terms) // 2
    return combine(_balanced(combine, terms[:middle]), _balanced(combine, terms[middle:]))
