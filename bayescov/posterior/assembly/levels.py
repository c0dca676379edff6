"""Which of a user's free variables are the lower levels of a hierarchy. Power scaling leaves their laws alone."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np
import pymc as pm
import pytensor.scalar as ps
from pytensor.graph.traversal import ancestors
from pytensor.tensor.elemwise import DimShuffle
from pytensor.tensor.math import Dot
from pytensor.tensor.random.type import RandomType
from pytensor.tensor.subtensor import AdvancedSubtensor, Subtensor

from bayescov.posterior.groups import Values
from bayescov.sampling.graphs import evaluate


def lower_levels(graph: pm.Model, values: Values) -> list[str]:
    """Those that share a parameter of their law with others; and standard vectors that a common scale multiplies.

    ``values`` are draws of the free variables, on the last axis.
    """
    sizes = {each: values[each.name][..., 0].size for each in graph.free_RVs}

    def free_among(variables: Any) -> set[Any]:
        return {each for each in ancestors(variables, graph.basic_RVs) if each in sizes}

    above = {each: free_among(each.owner.inputs) for each in sizes}
    for factors in _products(graph):
        for factor in factors:
            if (effects := _behind(factor)) in sizes and sizes[effects] > 1 and _is_standard(effects):
                above[effects] |= free_among([each for each in factors if each is not factor]) - {effects}
    below: Counter[Any] = Counter()
    for each, parents in above.items():
        below.update(dict.fromkeys(parents, sizes[each]))
    return [each.name for each, parents in above.items() if any(below[parent] > sizes[parent] for parent in parents)]


def _products(graph: pm.Model) -> Iterator[list[Any]]:
    for node in {each.owner for each in ancestors([*graph.basic_RVs, *graph.potentials]) if each.owner}:
        if isinstance(getattr(node.op, "scalar_op", None), ps.Mul) or _is_a_matrix_product(node.op):
            yield node.inputs


def _is_a_matrix_product(op: Any) -> bool:
    return isinstance(getattr(op, "core_op", op), Dot)


def _behind(variable: Any) -> Any:
    """The variable of which this is a part or a rearrangement."""
    while variable.owner and isinstance(variable.owner.op, DimShuffle | AdvancedSubtensor | Subtensor):
        variable = variable.owner.inputs[0]
    return variable


def _is_standard(variable: Any) -> bool:
    """Whether it is normal or Student's t with location 0 and scale 1, or a zero-sum normal of scale 1."""
    node = variable.owner
    if isinstance(node.op, pm.ZeroSumNormal.rv_type):
        wanted, given = [1], [each for each in node.inputs if getattr(each, "dtype", "").startswith("float")]
    elif isinstance(node.op, pm.Normal.rv_type | pm.StudentT.rv_type):
        wanted, given = [0, 1], node.inputs[-2:]
    else:
        return False
    known = (each for each in given if not any(isinstance(root.type, RandomType) for root in ancestors([each])))
    found = evaluate(list(known))
    return len(found) == len(wanted) and all(np.all(a == b) for a, b in zip(found, wanted, strict=True))
