"""From a PyTensor graph to a tape. Whatever does not depend on the inputs is computed here, once."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
from pytensor.compile import SharedVariable
from pytensor.compile.builders import OpFromGraph
from pytensor.graph.traversal import toposort

from bayescov.sampling.tape import operations as op
from bayescov.sampling.tape.recording import Slots, Tape


class NotOnTape(NotImplementedError):
    """The graph has an operation that the interpreter does not."""


@dataclass(frozen=True)
class _Varying:
    slots: Slots


def lower(tape: Tape, output: Any, inputs: Mapping[Any, Slots]) -> Slots:
    """Record ``output``, given the slots of the variables that it depends on."""
    (result,) = _walk(tape, [output], {variable: _Varying(slots) for variable, slots in inputs.items()})
    return _slots(tape, result)


def _walk(tape: Tape, outputs: list[Any], known: dict[Any, Any]) -> list[Any]:
    def value_of(variable: Any) -> Any:
        if variable in known:
            return known[variable]
        return variable.get_value() if isinstance(variable, SharedVariable) else variable.data

    # PyMC's graphs repeat themselves, which PyTensor would mend only when compiling.
    seen: dict[Any, list[Any]] = {}
    for node in toposort(outputs, blockers=list(known)):
        values = [value_of(variable) for variable in node.inputs]
        key = (node.op, *map(_identity, values))
        if key not in seen:
            seen[key] = _results(tape, node, values)
        known |= dict(zip(node.outputs, seen[key], strict=False))
    return [value_of(output) for output in outputs]


def _identity(value: Any) -> Any:
    if isinstance(value, _Varying):
        return "slots", value.slots.shape, value.slots.tobytes()
    return (value.dtype, value.shape, value.tobytes()) if isinstance(value, np.ndarray) else repr(value)


def _results(tape: Tape, node: Any, values: list[Any]) -> list[Any]:
    name = type(getattr(node.op, "core_op", node.op)).__name__
    if isinstance(node.op, OpFromGraph):
        return _walk(tape, node.op.inner_outputs, dict(zip(node.op.inner_inputs, values, strict=True)))
    if name == "Solve" or any(isinstance(value, _Varying) for value in values):
        if name == "Elemwise":
            return [_elementwise(tape, type(node.op.scalar_op).__name__, node, values)]
        if name in ("Shape", "Shape_i"):
            return _perform(node, [values[0].slots])
        if name in _REARRANGING:
            return [_Varying(_rearranged(tape, node, values))]
        if name not in RULES:
            raise NotOnTape(name)
        return [_Varying(np.asarray(RULES[name](tape, node.op, *(_slots(tape, value) for value in values))))]
    return _perform(node, values)


def _perform(node: Any, values: list[Any]) -> list[Any]:
    storage = {variable: [value] for variable, value in zip(node.inputs, values, strict=True)}
    storage |= {variable: [None] for variable in node.outputs}
    with np.errstate(all="ignore"):
        node.op.make_thunk(node, storage, {variable: [True] for variable in storage}, [], impl="py")()
    return [storage[variable][0] for variable in node.outputs]


def _slots(tape: Tape, value: Any) -> Slots:
    return value.slots if isinstance(value, _Varying) else tape.constant(value)


_REARRANGING = {
    "Subtensor",
    "AdvancedSubtensor",
    "AdvancedSubtensor1",
    "DimShuffle",
    "Reshape",
    "Join",
    "Alloc",
}


def _rearranged(tape: Tape, node: Any, values: list[Any]) -> Slots:
    """Let the operation itself move slot numbers about, in place of the numbers that it would move."""
    moved = [
        _slots(tape, value).astype(float) if variable.dtype == node.outputs[0].dtype else value
        for variable, value in zip(node.inputs, values, strict=True)
    ]
    if node.outputs[0].dtype != "float64" and type(node.op).__name__ != "DimShuffle":
        raise NotOnTape(f"{node.op} of {node.outputs[0].dtype}")
    return np.asarray(_perform(node, moved)[0]).astype(np.int64)


def _negated(tape: Tape, truth: Slots) -> Slots:
    return tape.apply(op.SUBTRACT, tape.one, truth)


def _chained(operation: int) -> Callable[..., Slots]:
    return lambda tape, *operands: reduce(lambda a, b: tape.apply(operation, a, b), operands)


def _direct(operation: int) -> Callable[..., Slots]:
    return lambda tape, *operands: tape.apply(operation, *operands)


_SAME_NAME = ["Exp", "Expm1", "Log", "Log1p", "Sqrt", "Sin", "Cos", "Tanh", "Sigmoid", "Softplus", "Log1mexp"]
_SAME_NAME += ["GammaLn", "Erf", "Erfc", "Erfcx"]
_ELEMENTWISE: dict[str, Callable[..., Slots]] = {
    "Add": _chained(op.ADD),
    "Mul": _chained(op.MULTIPLY),
    "AND": _chained(op.MULTIPLY),
    "OR": _chained(op.MAXIMUM),
    "Sub": _direct(op.SUBTRACT),
    "TrueDiv": _direct(op.DIVIDE),
    "Pow": _direct(op.POWER),
    "Maximum": _direct(op.MAXIMUM),
    "Minimum": _direct(op.MINIMUM),
    "LT": _direct(op.LESS),
    "LE": _direct(op.LESS_OR_EQUAL),
    "EQ": _direct(op.EQUAL),
    "GT": lambda tape, a, b: tape.apply(op.LESS, b, a),
    "GE": lambda tape, a, b: tape.apply(op.LESS_OR_EQUAL, b, a),
    "NEQ": lambda tape, a, b: _negated(tape, tape.apply(op.EQUAL, a, b)),
    "IsNan": lambda tape, a: _negated(tape, tape.apply(op.EQUAL, a, a)),
    "IsInf": lambda tape, a: tape.apply(op.EQUAL, _ELEMENTWISE["Abs"](tape, a), tape.constant(np.inf)),
    "Invert": _negated,
    "Switch": lambda tape, condition, a, b: tape.apply(op.SWITCH, a, b, condition),
    "Neg": lambda tape, a: tape.apply(op.SUBTRACT, tape.zero, a),
    "Abs": lambda tape, a: tape.apply(op.MAXIMUM, a, tape.apply(op.SUBTRACT, tape.zero, a)),
    "Sign": lambda tape, a: tape.apply(op.SUBTRACT, *(_ELEMENTWISE[side](tape, a, tape.zero) for side in ("GT", "LT"))),
    "Sqr": lambda tape, a: tape.apply(op.MULTIPLY, a, a),
    "Reciprocal": lambda tape, a: tape.apply(op.DIVIDE, tape.one, a),
    "Clip": lambda tape, a, low, high: tape.apply(op.MINIMUM, tape.apply(op.MAXIMUM, a, low), high),
    **{name: _direct(getattr(op, name.upper())) for name in _SAME_NAME},
}


def _elementwise(tape: Tape, name: str, node: Any, values: list[Any]) -> Any:
    name = name.removeprefix("Scalar")
    shape = np.broadcast_shapes(*(np.shape(getattr(value, "slots", value)) for value in values))
    same = _same_as_an_operand(name, node, values)
    if same is not None:
        return (
            _Varying(np.broadcast_to(same.slots, shape)) if isinstance(same, _Varying) else np.broadcast_to(same, shape)
        )
    if name == "Mul" and len(values) == 2 and any(map(_is_mask, values)):
        # A rate that is on for a few days keeps one slot for all the others, and its solve has fewer breakpoints.
        mask, varying = values if _is_mask(values[0]) else values[::-1]
        return _Varying(np.where(mask, varying.slots, tape.zero))
    if name == "Pow" and _is_all(values[1], 2):
        name, values = "Sqr", values[:1]
    elif name == "Pow" and _is_all(values[1], -1):
        name, values = "Reciprocal", values[:1]
    if name not in _ELEMENTWISE:
        raise NotOnTape(name)
    return _Varying(np.broadcast_to(_ELEMENTWISE[name](tape, *(_slots(tape, value) for value in values)), shape))


def _is_all(value: Any, number: float) -> bool:
    return not isinstance(value, _Varying) and bool(np.all(value == number))


def _is_mask(value: Any) -> bool:
    return not isinstance(value, _Varying) and bool(np.isin(value, (0, 1)).all())


def _same_as_an_operand(name: str, node: Any, values: list[Any]) -> Any:
    if name in ("Second", "Identity") or (name == "Cast" and node.outputs[0].dtype == "float64"):
        return values[-1]
    if name == "Cast" and node.inputs[0].dtype == "bool":
        return values[0]
    if name == "Switch" and (_is_all(values[0], True) or _is_all(values[0], False)):
        chosen = values[1] if np.all(values[0]) else values[2]
        return chosen if isinstance(chosen, _Varying) else np.asarray(chosen, node.outputs[0].dtype)
    neutral = {"Add": 0, "OR": False, "Mul": 1, "AND": True}
    if name in neutral and len(values) == 2 and any(_is_all(value, neutral[name]) for value in values):
        return next(value for value in values if isinstance(value, _Varying))
    return None


def _sum(tape: Tape, reduction: Any, x: Slots) -> Slots:
    axes = tuple(range(x.ndim)) if reduction.axis is None else reduction.axis
    moved = np.moveaxis(x, axes, range(x.ndim - len(axes), x.ndim))
    return tape.dot(moved.reshape(*moved.shape[: x.ndim - len(axes)], -1), tape.one)


def _all(tape: Tape, reduction: Any, x: Slots) -> Slots:
    count = _sum(tape, reduction, x)
    return tape.apply(op.EQUAL, count, tape.constant(x.size // max(count.size, 1)))


def _largest(tape: Tape, _: Any, x: Slots) -> Slots:
    if x.ndim != 1:
        raise NotOnTape("Max of a matrix")
    return tape.running(op.MAXIMUM, x[0], x)[-1]


def _softmax(tape: Tape, _: Any, x: Slots) -> Slots:
    if x.ndim != 1:
        raise NotOnTape("Softmax of a matrix")
    exponentials = tape.apply(op.EXP, x)
    return tape.apply(op.DIVIDE, exponentials, tape.dot(exponentials, tape.one))


def _cumulative_sum(tape: Tape, accumulation: Any, x: Slots) -> Slots:
    if accumulation.mode != "add" or x.ndim != 1:
        raise NotOnTape(str(accumulation))
    return tape.running(op.ADD, tape.zero, x)


def _checked(tape: Tape, _: Any, x: Slots, *conditions: Slots) -> Slots:
    return tape.apply(op.SWITCH, x, tape.constant(-np.inf), _ELEMENTWISE["AND"](tape, *conditions))


def _full_convolution(tape: Tape, _: Any, x: Slots, kernel: Slots, full: Slots) -> Slots:
    # An instruction for each result, so that none multiplies padding, and those that are sliced off are never run.
    lags = (np.arange(max(at + 1 - len(x), 0), min(at + 1, len(kernel))) for at in range(len(x) + len(kernel) - 1))
    return np.array([tape.dot(x[at - each], kernel[each]) for at, each in enumerate(lags)])


def _dot(tape: Tape, _: Any, a: Slots, b: Slots) -> Slots:
    return tape.dot(a if b.ndim == 1 else a[..., None, :], b.T)


def _renewal(tape: Tape, renew: Any, seeding: Slots, daily: Slots, generation: Slots, population: Slots) -> Slots:
    infected, susceptible = np.empty(len(seeding), np.int64), population
    for day in range(len(seeding)):
        lags = np.arange(1, min(day + 1, len(generation)))
        new = seeding[day]
        if len(lags):
            pressure = tape.dot(generation[lags], infected[day - lags])
            new = tape.dot(np.array([new, daily[day]]), np.array([tape.one, pressure]))
        if renew.depletes:
            escape = tape.apply(op.EXPM1, tape.apply(op.DIVIDE, _ELEMENTWISE["Neg"](tape, new), population))
            new = _ELEMENTWISE["Neg"](tape, tape.apply(op.MULTIPLY, susceptible, escape))
            susceptible = tape.apply(op.SUBTRACT, susceptible, new)
        infected[day] = new
    return infected


# How the other operations go on the tape, by the name of their class.
RULES: dict[str, Callable[..., Slots]] = {
    "Sum": _sum,
    "All": _all,
    "Max": _largest,
    "Softmax": _softmax,
    "CumOp": _cumulative_sum,
    "Dot": _dot,
    "Convolve1d": _full_convolution,
    "Renew": _renewal,
    "MakeVector": lambda tape, _, *entries: np.array(entries),
    "CheckParameterValue": _checked,
    "Solve": lambda tape, solve, *inputs: tape.solve(solve.settings, *inputs),
    **dict.fromkeys(
        ["SpecifyShape", "ScalarFromTensor", "TensorFromScalar", "ViewOp", "DeepCopyOp", "TransformedValue"],
        lambda tape, _, x, *rest: x,
    ),
}
