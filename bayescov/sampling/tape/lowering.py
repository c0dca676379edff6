"""From a PyTensor graph to a tape. Whatever does not depend on the inputs is computed here, once."""

from collections.abc import Mapping
from functools import reduce
from typing import Any

import numpy as np
from pymc.logprob.utils import CheckParameterValue
from pytensor.compile import SharedVariable
from pytensor.compile.builders import OpFromGraph
from pytensor.graph.basic import Constant
from pytensor.raise_op import CheckAndRaise
from pytensor.tensor.elemwise import Elemwise

from bayescov.ode.op import Solve
from bayescov.sampling.graphs import perform
from bayescov.sampling.tape import operations as op
from bayescov.sampling.tape.elementwise import elementwise
from bayescov.sampling.tape.recording import Slots, Tape
from bayescov.sampling.tape.rules import rule_for
from bayescov.sampling.tape.values import NotOnTape, Varying, slots_of


def lower(tape: Tape, output: Any, inputs: Mapping[Any, Slots]) -> Slots:
    """Record ``output``, given the slots of the variables that it depends on."""
    return Lowering(tape, {variable: Varying(slots) for variable, slots in inputs.items()}).slots(output)


class Lowering:
    """Records expressions on one tape, and each part that they share once. ``known`` has the values so far."""

    def __init__(self, tape: Tape, known: Mapping[Any, Any]) -> None:
        self.tape, self.known = tape, dict(known)
        # PyMC's graphs repeat themselves, which PyTensor would mend only when compiling.
        self._seen: dict[Any, list[Any]] = {}

    def slots(self, output: Any) -> Slots:
        return slots_of(self.tape, self.value(output))

    def value(self, output: Any) -> Any:
        known, waiting = self.known, [output]
        while waiting:
            variable = waiting[-1]
            if variable in known:
                waiting.pop()
            elif (node := variable.owner) is None:
                known[variable] = _root(variable)
            elif missing := [each for each in node.inputs if each not in known]:
                waiting += reversed(missing)
            else:
                values = [known[each] for each in node.inputs]
                key = (node.op, *(getattr(each.type, "dtype", None) for each in node.inputs), *map(_identity, values))
                if key not in self._seen:
                    self._seen[key] = self._results(node, values)
                for each, result in zip(node.outputs, self._seen[key], strict=False):
                    known.setdefault(each, result)
                if variable not in known:
                    raise NotOnTape(f"a further output of {node.op}")
        return known[output]

    def _results(self, node: Any, values: list[Any]) -> list[Any]:
        if isinstance(node.op, CheckAndRaise):
            return [self._checked(node, *values)]
        # A solve goes on the tape even if it is known, since its failure rejects a point and raises nothing.
        varies = isinstance(node.op, Solve) or any(isinstance(value, Varying) for value in values)
        if varies and type(node.op) is Elemwise:
            return [elementwise(self.tape, node, values)]
        if varies and (rule := rule_for(node)):
            return rule(self.tape, node, values)
        if isinstance(node.op, OpFromGraph):
            inner = Lowering(self.tape, dict(zip(node.op.inner_inputs, values, strict=True)))
            return [inner.value(output) for output in node.op.inner_outputs]
        if varies:
            raise NotOnTape(type(getattr(node.op, "core_op", node.op)).__name__)
        return perform(node, values)

    def _checked(self, node: Any, value: Any, *conditions: Any) -> Any:
        """As when PyMC compiles it, a wrong argument gives -inf. Any other failed check rejects the point."""
        tape, open_ones = self.tape, [each for each in conditions if isinstance(each, Varying) or not each]
        if not open_ones:
            return value
        if getattr(node.outputs[0], "dtype", None) != "float64":
            raise NotOnTape(f"a check of {node.outputs[0].type}")
        replaced = isinstance(node.op, CheckParameterValue) and node.op.can_be_replaced_by_ninf
        holds = reduce(lambda a, b: tape.apply(op.MULTIPLY, a, b), (slots_of(tape, each) for each in open_ones))
        otherwise = tape.constant(-np.inf if replaced else np.nan)
        return Varying(tape.apply(op.SWITCH, slots_of(tape, value), otherwise, holds))


def _root(variable: Any) -> Any:
    if not isinstance(variable, SharedVariable | Constant):
        raise NotOnTape(f"the input {variable}, which has no value")
    return variable.get_value() if isinstance(variable, SharedVariable) else variable.data


def _identity(value: Any) -> Any:
    if isinstance(value, Varying):
        return "slots", value.slots.shape, value.slots.tobytes()
    if isinstance(value, np.ndarray | np.generic):
        return value.dtype, value.shape, value.tobytes()
    return repr(value) if value is None or isinstance(value, int | float | slice) else id(value)
