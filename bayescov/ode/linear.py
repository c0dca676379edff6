"""The inverse of a small matrix. At these sizes a call to LAPACK costs more than the arithmetic.

Rows are padded to whole blocks, which are worked on as SIMD vectors. A Rosenbrock step solves eight
systems with one matrix, and products with its inverse vectorise where triangular solves do not.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import types
from numba.extending import intrinsic, models, register_model

from bayescov.ode.native import inner

BLOCK = 8
_VECTOR = ir.VectorType(ir.DoubleType(), BLOCK)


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
        for lane in range(BLOCK):
            scales = builder.insert_element(scales, values[1], ir.IntType(32)(lane))
        return builder.fadd(values[0], builder.fmul(scales, values[2], flags=["contract"]), flags=["contract"])

    return _BLOCK(_BLOCK, types.float64, _BLOCK), generate


@intrinsic
def _zeros(typing_context: Any) -> Any:
    return _BLOCK(), lambda *_: ir.Constant(_VECTOR, None)


@inner
def add_scaled(scale: float, source: np.ndarray, target: np.ndarray) -> None:
    for i in range(len(target)):
        target[i] += scale * source[i]


@inner
def invert(matrix: np.ndarray, row_weights: np.ndarray, pivots: np.ndarray, column: np.ndarray) -> None:
    """Gauss-Jordan elimination in place. A singular matrix gives values that are not finite.

    Pivots are compared by ``row_weights`` (overwritten), or a state of 1e9 would swamp one of 1e-9.
    """
    n, width = matrix.shape
    for k in range(n):
        pivot, largest = k, 0.0
        for i in range(n):
            column[i], matrix[i, k] = matrix[i, k], 0.0
            if i >= k and abs(column[i]) * row_weights[i] > largest:
                pivot, largest = i, abs(column[i]) * row_weights[i]
        pivots[k], row_weights[pivot] = pivot, row_weights[k]
        scale, column[pivot] = 1.0 / column[pivot], column[k]
        matrix[pivot, k] = 1.0
        for first in range(0, width, BLOCK):
            scaled = _plus_scaled(_zeros(), scale, _load(matrix[pivot], first))
            _store(matrix[pivot], first, _load(matrix[k], first))
            _store(matrix[k], first, scaled)
        for i in range(n):
            if i != k and column[i] != 0.0:
                for first in range(0, width, BLOCK):
                    _store(matrix[i], first, _plus_scaled(_load(matrix[i], first), -column[i], _load(matrix[k], first)))


@inner
def times_inverse(x: np.ndarray, inverse: np.ndarray, pivots: np.ndarray, padded: np.ndarray) -> None:
    """Replace the row vector x by its product with what `invert` left."""
    n, width = inverse.shape
    for first in range(0, width, BLOCK):
        total = _zeros()
        for i in range(n):
            total = _plus_scaled(total, x[i], _load(inverse[i], first))
        _store(padded, first, total)
    for k in range(n - 1, -1, -1):
        if pivots[k] != k:
            padded[k], padded[pivots[k]] = padded[pivots[k]], padded[k]
    for i in range(n):
        x[i] = padded[i]
