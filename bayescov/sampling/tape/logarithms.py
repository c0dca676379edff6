"""Logarithms that would overflow or lose their digits if taken as written.

PyMC writes ``log(1 - sigmoid(x))`` or ``log(sum(exp(x)))``, and leaves it to PyTensor's compiler to mend. Here a
value v carries the logarithms that can be had from what it was made of, such as log(v) and log(1 - v). Each is NaN
where its argument is negative, as the plain one is, and is recorded only if it is asked for.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cache, reduce
from typing import Any, NamedTuple

import numpy as np
import pytensor.scalar as ps

from bayescov.sampling.tape import operations as op
from bayescov.sampling.tape.recording import Slots, Tape
from bayescov.sampling.tape.values import Varying, is_all, slots_of

# The logarithm of offset + sign * v is known by its (offset, sign).
_ITSELF, _COMPLEMENT, _ONE_MORE, _ONE_LESS = (0.0, 1), (1.0, -1), (1.0, 1), (-1.0, 1)


class _Log(NamedTuple):
    """``constant + record()``. Constants are kept apart, so that those which cancel cost no digits."""

    record: Callable[[], Slots]
    constant: float = 0.0


@dataclass(frozen=True, eq=False)
class Logs:
    """An ``exponential`` is exp(x) or a sum of those, and so never negative. ``terms`` are those of such a sum."""

    known: Mapping[tuple[float, int], _Log]
    exponential: bool = False
    terms: tuple[Any, ...] = ()


def _has(value: Any, which: tuple[float, int]) -> bool:
    return isinstance(value, Varying) and value.logs is not None and which in value.logs.known


def is_exponential(value: Any) -> bool:
    return _has(value, _ITSELF) and value.logs.exponential


def log_of(tape: Tape, value: Any, which: tuple[float, int] = _ITSELF) -> Slots:
    if not isinstance(value, Varying):
        with np.errstate(divide="ignore"):
            return slots_of(tape, np.log(np.asarray(value, float)))
    record, constant = value.logs.known[which]
    result = tape.apply(op.ADD, record(), tape.constant(constant)) if constant else record()
    return np.broadcast_to(result, value.slots.shape)


def stable(tape: Tape, kind: type, values: list[Any]) -> Varying | None:
    """The result of this operation, if it is better had from logarithms."""
    if kind in (ps.Log, ps.Log1p) and _has(values[0], which := _ITSELF if kind is ps.Log else _ONE_MORE):
        return Varying(log_of(tape, values[0], which))
    if kind is ps.EQ and _has(values[0], _ITSELF) and is_all(values[1], 0):
        # PyMC 5 asks this before it takes a logarithm, and a value that was only rounded to 0 has one.
        return Varying(tape.apply(op.EQUAL, log_of(tape, values[0]), tape.constant(-np.inf)), largest=1)
    if kind in (ps.TrueDiv, ps.Reciprocal):
        return _share(tape, *([1.0, *values] if kind is ps.Reciprocal else values))
    return None


def _share(tape: Tape, part: Any, whole: Any) -> Varying | None:
    """a / (a + b) is a sigmoid."""
    if not is_exponential(whole) or len(terms := whole.logs.terms) != 2:
        return None
    for own, other in (terms, terms[::-1]):
        if _same(part, own):
            odds = tape.apply(op.SUBTRACT, log_of(tape, own), log_of(tape, other))
            return Varying(tape.apply(op.SIGMOID, odds), _of_sigmoid(tape, odds))
    return None


def _same(a: Any, b: Any) -> bool:
    if isinstance(a, Varying) != isinstance(b, Varying):
        return False
    return bool(np.all(a.slots == b.slots if isinstance(a, Varying) else a == b))


def logs_of(tape: Tape, kind: type, values: list[Any]) -> Logs | None:
    """Those of the result of an elementwise operation."""
    if kind in _FUNCTIONS:
        return _FUNCTIONS[kind](tape, values[0].slots)
    logs = _of_linear(kind, values)
    if kind is ps.Add and all(is_exponential(each) or _is_nonnegative(each) for each in values):

        def of_sum() -> Slots:
            return reduce(lambda a, b: tape.apply(op.LOGADDEXP, a, b), (log_of(tape, each) for each in values))

        return Logs({_ITSELF: _Log(cache(of_sum)), **(logs.known if logs else {})}, True, tuple(values))
    return logs


def _is_nonnegative(value: Any) -> bool:
    return not isinstance(value, Varying) and bool(np.all(value >= 0))


def _of_linear(kind: type, values: list[Any]) -> Logs | None:
    """Of one value that is negated, or combined with one number."""
    if kind is ps.Neg:
        return _rescaled(values[0].logs, 0.0, -1.0)
    if len(values) != 2 or all(isinstance(each, Varying) for each in values):
        return None
    on_the_left = isinstance(values[0], Varying)
    varying, known = values if on_the_left else values[::-1]
    number = float(np.ravel(known)[0]) if np.size(known) else 0.0
    if not (number and math.isfinite(number) and is_all(known, number)):
        return None
    ways = {ps.Add: (number, 1.0), ps.Mul: (0.0, number), ps.Sub: (-number, 1.0) if on_the_left else (number, -1.0)}
    ways |= {ps.TrueDiv: (0.0, 1 / number)} if on_the_left else {}
    return _rescaled(varying.logs, *ways[kind]) if kind in ways else None


def _rescaled(logs: Logs | None, shift: float, factor: float) -> Logs | None:
    """From those of v to those of w = shift + factor * v."""
    if logs is None:
        return None
    known = {}
    for (offset, sign), log in logs.known.items():
        # |factor| * (offset + sign * v) is |factor| * offset + turned * (w - shift).
        turned = sign if factor > 0 else -sign
        which = abs(factor) * offset - turned * shift, turned
        known[which] = log._replace(constant=log.constant + math.log(abs(factor)))
    return Logs(known)


def of_exp(tape: Tape, x: Slots) -> Logs:
    known = {
        _ITSELF: lambda: x,
        _COMPLEMENT: lambda: tape.apply(op.LOG1MEXP, x),
        _ONE_MORE: lambda: tape.apply(op.SOFTPLUS, x),
        _ONE_LESS: lambda: tape.apply(op.ADD, x, tape.apply(op.LOG1MEXP, tape.negative(x))),
    }
    return Logs({which: _Log(cache(record)) for which, record in known.items()}, exponential=True)


def _symmetric(log_at: Callable[[bool], Slots]) -> Logs:
    """Of a probability p(x) with 1 - p(x) = p(-x), from its logarithm at x or, mirrored, at -x."""
    return Logs({_ITSELF: _Log(cache(lambda: log_at(False))), _COMPLEMENT: _Log(cache(lambda: log_at(True)))})


def _of_sigmoid(tape: Tape, x: Slots) -> Logs:
    return _symmetric(lambda mirrored: tape.negative(tape.apply(op.SOFTPLUS, x if mirrored else tape.negative(x))))


def _of_half_erfc(tape: Tape, x: Slots) -> Logs:
    def log_at(mirrored: bool) -> Slots:
        y = tape.negative(x) if mirrored else x
        scaled = tape.apply(op.LOG, tape.apply(op.MULTIPLY, tape.apply(op.ERFCX, y), tape.constant(0.5)))
        tail = tape.apply(op.SUBTRACT, scaled, tape.apply(op.MULTIPLY, y, y))
        bulk = tape.apply(op.LOG1P, tape.apply(op.MULTIPLY, tape.apply(op.ERFC, tape.negative(y)), tape.constant(-0.5)))
        return tape.apply(op.SWITCH, tail, bulk, tape.apply(op.LESS, tape.zero, y))

    return _symmetric(log_at)


_FUNCTIONS: dict[type, Callable[[Tape, Slots], Logs | None]] = {
    ps.Exp: of_exp,
    ps.Expm1: lambda tape, x: _rescaled(of_exp(tape, x), -1.0, 1.0),
    ps.Sigmoid: _of_sigmoid,
    ps.Erfc: lambda tape, x: _rescaled(_of_half_erfc(tape, x), 0.0, 2.0),
    ps.Erf: lambda tape, x: _rescaled(_of_half_erfc(tape, x), 1.0, -2.0),
}


def of_sum_over(tape: Tape, value: Varying, axes: tuple[int, ...]) -> Logs:
    """Of an exponential's sum."""
    return Logs({_ITSELF: _Log(cache(lambda: tape.reduce(op.LOGADDEXP, log_of(tape, value), axes)))}, True)


def moved(value: Varying, move: Callable[[Slots], Slots]) -> Logs | None:
    """Of a value whose entries are rearranged."""
    if value.logs is None:
        return None

    def later(log: _Log) -> _Log:
        return log._replace(record=cache(lambda: move(np.broadcast_to(log.record(), value.slots.shape))))

    return replace(value.logs, known={which: later(log) for which, log in value.logs.known.items()}, terms=())


def log_softmax(tape: Tape, x: Slots, axes: tuple[int, ...]) -> Slots:
    return tape.apply(op.SUBTRACT, x, np.expand_dims(tape.reduce(op.LOGADDEXP, x, axes), axes))
