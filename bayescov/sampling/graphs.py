"""PyTensor graphs evaluated by NumPy, for many draws at once. Compiling one would take far longer than running it."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial, reduce
from operator import attrgetter
from typing import Any

import numpy as np
import pytensor.scalar as ps
import scipy.special
from pytensor.compile import SharedVariable
from pytensor.compile.builders import OpFromGraph
from pytensor.graph.basic import Constant
from pytensor.graph.op import Op
from pytensor.raise_op import CheckAndRaise
from pytensor.scan.op import Scan
from pytensor.tensor.elemwise import DimShuffle, Elemwise
from pytensor.tensor.random.op import RandomVariable
from pytensor.tensor.random.type import RandomType
from pytensor.tensor.shape import Shape, Shape_i

from bayescov import internals

# Those that name no NumPy function of their own, and would otherwise be run an entry at a time.
_FUNCTIONS: dict[type, Callable[..., Any]] = {
    ps.Add: lambda *terms: reduce(np.add, terms),
    ps.Mul: lambda *factors: reduce(np.multiply, factors),
    ps.Cast: np.asarray,
    ps.Identity: np.asarray,
    ps.Second: lambda like, value: np.broadcast_arrays(like, value)[1],
    ps.Reciprocal: lambda x: 1 / x,
    ps.Clip: np.clip,
    ps.Softplus: lambda x: np.logaddexp(0, x),
    ps.Log1mexp: lambda x: np.where(x < -0.7, np.log1p(-np.exp(x)), np.log(-np.expm1(x))),
}


class Graph:
    """A function from ``inputs`` to ``outputs``, which threads may share.

    A value may have leading axes beyond its variable's own. They broadcast, and lead in the results that depend
    on them. PyMC's checks of a distribution's arguments raise with ``checked``, and are otherwise skipped.
    """

    def __init__(self, inputs: Sequence[Any], outputs: Sequence[Any], checked: bool = False) -> None:
        self._inputs, self._outputs, self._checked = list(inputs), list(outputs), checked
        self._nodes, self._roots = self._in_order()
        self._used = {*outputs, *(variable for node in self._nodes for variable in self._needs(node))}
        self._inner = {
            node: Graph(node.op.inner_inputs, node.op.inner_outputs, checked)
            for node in self._nodes
            if isinstance(node.op, OpFromGraph)
        }
        # A loop that runs until a condition holds, as rejection sampling does, has a different length in each draw.
        self._has_an_open_loop = any(isinstance(node.op, Scan) and node.op.info.as_while for node in self._nodes)

    def _needs(self, node: Any) -> list[Any]:
        return node.inputs[:1] if isinstance(node.op, CheckAndRaise) and not self._checked else node.inputs

    def _in_order(self) -> tuple[list[Any], list[Any]]:
        nodes, roots, done, waiting = [], [], set(self._inputs), list(self._outputs)
        while waiting:
            variable = waiting[-1]
            if variable in done:
                waiting.pop()
            elif variable.owner is None:
                roots.append(variable)
                done.add(variable)
            elif missing := [each for each in self._needs(variable.owner) if each not in done]:
                waiting += missing
            else:
                nodes.append(variable.owner)
                done.update(variable.owner.outputs)
        return nodes, roots

    def __call__(self, *values: Any, rng: np.random.Generator | None = None, draws: tuple[int, ...] = ()) -> list[Any]:
        """Random variables take their numbers from ``rng``, and have the leading axes ``draws`` at least."""
        known = {root: _value_of(root, rng) for root in self._roots} | dict(zip(self._inputs, values, strict=True))
        with np.errstate(all="ignore"):
            for node in self._nodes:
                given = [known[variable] for variable in self._needs(node)]
                for variable, value in zip(node.outputs, self._results(node, given, rng, draws), strict=True):
                    known.setdefault(variable, value)
        return [known[output] for output in self._outputs]

    def _results(self, node: Any, values: list[Any], rng: Any, draws: tuple[int, ...]) -> list[Any]:
        op = node.op
        if isinstance(op, CheckAndRaise) and not self._checked:
            return values
        if isinstance(op, Elemwise) and len(node.outputs) == 1:
            return [_elementwise(op.scalar_op, values, node.outputs[0].dtype)]
        inner = self._inner.get(node)
        if inner and not inner._has_an_open_loop:
            return inner(*values, rng=rng, draws=draws)
        for_one_draw: Callable[[list[Any]], list[Any]] = partial(_perform, node)
        if inner:
            for_one_draw = _by_rejection(node, rng) if internals.is_truncated(op) else lambda one: inner(*one, rng=rng)
        leading = [_leading(variable, value) for variable, value in zip(node.inputs, values, strict=True)]
        if isinstance(op, DimShuffle):
            return [_shuffled(op, np.asarray(values[0]), len(leading[0]))]
        if isinstance(op, Shape | Shape_i):
            return _perform(
                node, [np.broadcast_to(np.zeros((), node.inputs[0].dtype), np.shape(values[0])[len(leading[0]) :])]
            )
        is_random = any(isinstance(each.type, RandomType) for each in node.inputs)
        shape = np.broadcast_shapes(*leading, *([draws] if is_random else []))
        if not shape:
            return for_one_draw(values)
        values = [
            np.broadcast_to(value, (*shape, *value.shape[len(own) :])) if own else value
            for value, own in zip(values, leading, strict=True)
        ]
        wanted = [variable in self._used and hasattr(variable, "dtype") for variable in node.outputs]
        columns: list[list[Any]] = [[] for _ in wanted]
        for at in np.ndindex(shape):
            one = [value[*at, ...] if own else value for value, own in zip(values, leading, strict=True)]
            for column, result, keep in zip(columns, for_one_draw(one), wanted, strict=True):
                column += [result] * keep
        return [np.reshape(column, (*shape, *np.shape(column[0]))) if column else rng for column in columns]


def evaluate(outputs: Sequence[Any], values: Mapping[Any, Any] | None = None, **random: Any) -> list[Any]:
    """As `Graph`, for a graph that is run once."""
    return Graph(list(values or ()), outputs)(*(values or {}).values(), **random)


def perform(node: Any, values: list[Any]) -> list[Any]:
    """One operation's results, with no leading axes."""
    with np.errstate(all="ignore"):
        if isinstance(node.op, Elemwise) and len(node.outputs) == 1:
            return [_elementwise(node.op.scalar_op, values, node.outputs[0].dtype)]
        if isinstance(node.op, DimShuffle):
            return [_shuffled(node.op, np.asarray(values[0]), 0)]
        return _perform(node, values)


def _value_of(root: Any, rng: np.random.Generator | None) -> Any:
    if isinstance(root.type, RandomType):
        return rng or np.random.default_rng(0)
    if not isinstance(root, SharedVariable | Constant):
        raise ValueError(f"The graph needs a value for {root}.")
    return root.get_value(borrow=True) if isinstance(root, SharedVariable) else root.data


def _leading(variable: Any, value: Any) -> tuple[int, ...]:
    return value.shape[: value.ndim - variable.type.ndim] if isinstance(value, np.ndarray) else ()


def _elementwise(scalar_op: Any, values: list[Any], dtype: str) -> np.ndarray:
    if dtype.startswith("float"):
        # NumPy would take the logarithm of a small whole number in half precision.
        values, dtype = [np.asarray(value, float) for value in values], "float64"
    function = _FUNCTIONS.get(type(scalar_op))
    if function is None and (named := getattr(scalar_op, "nfunc_spec", None)) and named[1] == len(values):
        function = attrgetter(named[0].removeprefix("scipy."))(scipy if named[0].startswith("scipy.") else np)
    return np.asarray((function or np.vectorize(scalar_op.impl, otypes=[dtype]))(*values), dtype)


def _shuffled(op: Any, value: np.ndarray, leading: int) -> np.ndarray:
    sizes = [1 if axis == "x" else value.shape[leading + axis] for axis in op.new_order]
    moved = value.transpose(*range(leading), *(leading + axis for axis in (*op.shuffle, *op.drop)))
    return moved.reshape((*value.shape[:leading], *sizes))


def _by_rejection(node: Any, rng: Any) -> Callable[[list[Any]], list[Any]]:
    """Draws a truncated variable. PyMC's own loop would set aside memory for 10,000 tries in every draw."""
    arguments = node.inputs[:-2]
    whole = Graph(arguments, [node.op.base_rv_op.make_node(*arguments).default_output()])

    def draw(values: list[Any]) -> list[Any]:
        *given, lower, upper = values
        (drawn,) = whole(*given, rng=rng)
        for _ in range(node.op.max_n_steps):
            if not np.any(outside := (drawn < lower) | (drawn > upper)):
                return [drawn, *[rng] * (len(node.outputs) - 1)]
            drawn = np.where(outside, whole(*given, rng=rng)[0], drawn)
        raise ValueError(f"{node.op.max_n_steps:,} tries gave no value within its limits")

    return draw


def _offspring(rng: np.random.Generator) -> np.random.Generator:
    return np.random.default_rng(rng.integers(2**62))


def _perform(node: Any, values: list[Any]) -> list[Any]:
    op = node.op
    if isinstance(op, RandomVariable):
        # Its own `perform` would copy the generator, and give every draw the same numbers.
        rng, size, *arguments = values
        return [rng, np.asarray(op.rng_fn(rng, *arguments, None if size is None else tuple(size)), op.dtype)]
    # So would a Scan that draws, and each of its generators must differ from the others.
    values = [_offspring(each) if isinstance(each, np.random.Generator) else each for each in values]
    storage: dict[Any, list[Any]] = {variable: [None] for variable in node.outputs}
    if type(op).make_thunk.__module__ in (Op.__module__, "pytensor.link.c.op") and not hasattr(op, "core_op"):
        op.perform(node, values, list(storage.values()))
    else:
        storage |= {variable: [value] for variable, value in zip(node.inputs, values, strict=True)}
        op.make_thunk(node, storage, {variable: [True] for variable in storage}, [], impl="py")()
    return [storage[variable][0] for variable in node.outputs]
