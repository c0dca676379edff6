"""The inverse of a small matrix. At these sizes a call to LAPACK costs more than the arithmetic.

Rows are padded to whole blocks, which are worked on as SIMD vectors. A Rosenbrock step and its adjoint solve
sixteen systems with one matrix, and products with its inverse vectorise where triangular solves do not.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import types
from numba.extending import intrinsic, models, register_model

from bayescov.ode.layout import LANES
from bayescov.ode.native import inner

_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
# Rows are exchanged only for a pivot that is this many times as large.
_RELUCTANCE = 8.0


class _Block(types.Type):
    pass


_BLOCK = _Block("block")


@register_model(_Block)
class _BlockModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


def _block_at(context: Any, builder: Any, kind: Any, vector: Any, first: Any) -> Any:
    return builder.bitcast(
        builder.gep(context.make_array(kind)(context, builder, vector).data, [first]), _VECTOR.as_pointer()
    )


@intrinsic
def _load(typing_context: Any, vector: Any, first: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_block_at(context, builder, vector, *values), align=8, typ=_VECTOR)

    return _BLOCK(vector, types.int64), generate


@intrinsic
def _store(typing_context: Any, vector: Any, first: Any, block: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[2], _block_at(context, builder, vector, *values[:2]), align=8)
        return context.get_dummy_value()

    return types.void(vector, types.int64, _BLOCK), generate


@intrinsic
def _plus_scaled(typing_context: Any, total: Any, scale: Any, block: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        scales = ir.Constant(_VECTOR, None)
        for lane in range(LANES):
            scales = builder.insert_element(scales, values[1], ir.IntType(32)(lane))
        return builder.fadd(values[0], builder.fmul(scales, values[2], flags=["contract"]), flags=["contract"])

    return _BLOCK(_BLOCK, types.float64, _BLOCK), generate


@intrinsic
def _zeros(typing_context: Any) -> Any:
    return _BLOCK(), lambda *_: ir.Constant(_VECTOR, None)


@inner
def invert(shift: float, matrix: np.ndarray, row_weights: np.ndarray, pivots: np.ndarray, column: np.ndarray) -> None:
    """Replace M by the inverse of ``shift - M``, by Gauss-Jordan elimination. If there is none, it is not finite.

    Pivots are compared by ``row_weights`` (overwritten), or a state of 1e9 would swamp one of 1e-9.
    """
    n, width = matrix.shape
    for i in range(n):
        matrix[i, i] -= shift
    for k in range(n):
        pivot, largest = k, _RELUCTANCE * abs(matrix[k, k]) * row_weights[k]
        for i in range(n):
            column[i], matrix[i, k] = matrix[i, k], 0.0
            if i > k and abs(column[i]) * row_weights[i] > largest:
                pivot, largest = i, abs(column[i]) * row_weights[i]
        pivots[k], row_weights[pivot] = pivot, row_weights[k]
        scale, column[pivot] = 1.0 / column[pivot], column[k]
        # Solving against minus the identity turns the sign.
        matrix[pivot, k] = -1.0
        for first in range(0, width, LANES):
            scaled = _plus_scaled(_zeros(), scale, _load(matrix[pivot], first))
            _store(matrix[pivot], first, _load(matrix[k], first))
            _store(matrix[k], first, scaled)
        for i in range(n):
            if i != k and column[i] != 0.0:
                for first in range(0, width, LANES):
                    _store(matrix[i], first, _plus_scaled(_load(matrix[i], first), -column[i], _load(matrix[k], first)))
    for k in range(n - 1, -1, -1):
        other = int(pivots[k])
        for i in range(n if other != k else 0):
            matrix[i, k], matrix[i, other] = matrix[i, other], matrix[i, k]
