"""Logarithms that would overflow or lose their digits if taken as written.

PyMC writes ``log(sigmoid(x))`` or ``log(sum(exp(x)))``, and leaves it to PyTensor's compiler to mend.
"""

from functools import reduce
from typing import Any

import numpy as np
import pytensor.scalar as ps

from bayescov.sampling.tape import operations as op
from bayescov.sampling.tape.recording import Slots, Tape
from bayescov.sampling.tape.values import Varying, is_all, slots_of

# The forms of a value: exp(x), sigmoid(x), 1 - p, -p, a sum of terms, and a sum over axes.
EXP, SIGMOID, COMPLEMENT, NEGATIVE, TERMS, SUM = "exp", "sigmoid", "complement", "negative", "terms", "sum"
_POSITIVE = (EXP, SIGMOID, COMPLEMENT, TERMS, SUM)


def has_form(value: Any, *forms: str) -> bool:
    return isinstance(value, Varying) and value.form in (forms or _POSITIVE)


def form_of(kind: type, values: list[Any]) -> tuple[str, tuple[Any, ...]]:
    """Of the result of an elementwise operation."""
    if kind in (ps.Exp, ps.Sigmoid):
        return EXP if kind is ps.Exp else SIGMOID, (values[0].slots,)
    if kind is ps.Neg and has_form(values[0], EXP, SIGMOID):
        return NEGATIVE, (values[0],)
    if kind is ps.Sub and is_all(values[0], 1) and has_form(values[1], EXP, SIGMOID):
        return COMPLEMENT, (values[1],)
    if kind is ps.Add and all(has_form(each, EXP, TERMS) or _is_nonnegative(each) for each in values):
        return TERMS, tuple(values)
    return "", ()


def _is_nonnegative(value: Any) -> bool:
    return not isinstance(value, Varying) and bool(np.all(value >= 0))


def stable(tape: Tape, kind: type, values: list[Any]) -> Slots | None:
    """The result of this operation, if it is such a logarithm."""
    if kind is ps.Log and has_form(values[0]):
        return log_of(tape, values[0])
    if kind is ps.Log1p and has_form(values[0], EXP):
        return tape.apply(op.SOFTPLUS, log_of(tape, values[0]))
    if kind is ps.Log1p and has_form(values[0], NEGATIVE):
        return _log_complement(tape, *values[0].parts)
    return None


def _log_complement(tape: Tape, p: Varying) -> Slots:
    return tape.apply(op.LOG1MEXP, *p.parts) if p.form == EXP else tape.negative(tape.apply(op.SOFTPLUS, *p.parts))


def log_of(tape: Tape, value: Any) -> Slots:
    if not isinstance(value, Varying):
        with np.errstate(divide="ignore"):
            return slots_of(tape, np.log(np.asarray(value, float)))
    if value.form == TERMS:
        result = reduce(lambda a, b: tape.apply(op.LOGADDEXP, a, b), (log_of(tape, each) for each in value.parts))
    elif value.form == SUM:
        result = tape.reduce(op.LOGADDEXP, log_of(tape, value.parts[0]), value.parts[1])
    elif value.form == COMPLEMENT:
        result = _log_complement(tape, *value.parts)
    elif value.form == SIGMOID:
        result = tape.negative(tape.apply(op.SOFTPLUS, tape.negative(*value.parts)))
    else:
        (result,) = value.parts
    return np.broadcast_to(result, value.slots.shape)


def log_softmax(tape: Tape, x: Slots, axes: tuple[int, ...]) -> Slots:
    return tape.apply(op.SUBTRACT, x, np.expand_dims(tape.reduce(op.LOGADDEXP, x, axes), axes))
