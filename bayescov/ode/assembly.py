"""Writing LLVM IR as arithmetic.

A function that is given to `Module.define` runs once, and each operation on its `Number` arguments
writes an instruction. A row, one value for each state, is a NumPy array of `Number`: scalars for a
small system, which then lives in registers, and SIMD vectors for a large one.
"""

import inspect
from collections.abc import Callable, Iterator, Sequence
from functools import cache, cached_property, lru_cache
from typing import Any

import numpy as np
from llvmlite import ir

from bayescov.ode.layout import LANES, padded

_DOUBLE, _INDEX, _LANE = ir.DoubleType(), ir.IntType(64), ir.IntType(32)
_VECTOR = ir.VectorType(_DOUBLE, LANES)
# LLVM's time grows with the square of a block's instructions, so a function longer than this is not optimised.
_LONGEST_OPTIMISED = 12_000

Row = np.ndarray


@cache
def _lanes(*indices: int) -> ir.Constant:
    return ir.Constant(ir.VectorType(_LANE, len(indices)), list(indices))


@lru_cache(maxsize=1024)
def _in_each_lane(number: float) -> ir.Constant:
    return _VECTOR([number] * LANES)


class Number:
    """A double, or a vector of them, in the written code. It mixes with Python's numbers.

    Adding 0 or multiplying by 1 writes no instruction.
    """

    def __init__(self, builder: ir.IRBuilder, value: ir.Value) -> None:
        self.builder, self.value = builder, value

    @cached_property
    def _vector(self) -> ir.Value:
        if self.value.type == _VECTOR:
            return self.value
        first = self.builder.insert_element(_VECTOR(None), self.value, _LANE(0))
        return self.builder.shuffle_vector(first, first, _lanes(*[0] * LANES))

    def _write(self, instruction: Any, *operands: Any) -> Any:
        if any(isinstance(each, np.ndarray) for each in operands):
            return NotImplemented
        return Number(self.builder, instruction(*_alike(operands), flags=["contract"]))

    def __add__(self, other: Any) -> Any:
        return self if _is(other, 0) else self._write(self.builder.fadd, self, other)

    def __mul__(self, other: Any) -> Any:
        if _is(other, 0) or _is(other, 1):
            return self if other else 0.0
        return -self if _is(other, -1) else self._write(self.builder.fmul, self, other)

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> "Number":
        return self._write(self.builder.fneg, self)

    def __sub__(self, other: Any) -> Any:
        return self._write(self.builder.fsub, self, other)

    def __rsub__(self, other: Any) -> Any:
        return -self + other

    def __truediv__(self, other: Any) -> Any:
        return self._write(self.builder.fdiv, self, other)

    def __rtruediv__(self, other: Any) -> Any:
        return self._write(self.builder.fdiv, other, self)

    def __abs__(self) -> "Number":
        return library_call(
            self.builder, "llvm.fabs" + (f".v{LANES}f64" if self.value.type == _VECTOR else ".f64"), self
        )

    def across_lanes(self) -> "Number":
        """The sum of a vector's lanes."""
        value, half = self.value, LANES // 2
        if value.type != _VECTOR:
            return self
        while half:
            moved = self.builder.shuffle_vector(value, value, _lanes(*(lane ^ half for lane in range(LANES))))
            value, half = self.builder.fadd(value, moved), half // 2
        return Number(self.builder, self.builder.extract_element(value, _LANE(0)))


def _is(value: Any, number: int) -> bool:
    return isinstance(value, int | float) and value == number


def _alike(operands: Any, vectors: bool = False) -> list[ir.Value]:
    """The operands as IR values of one type: if any is a vector, the scalars become vectors too."""
    if vectors or any(isinstance(each, Number) and each.value.type == _VECTOR for each in operands):
        return [each._vector if isinstance(each, Number) else _in_each_lane(float(each)) for each in operands]
    return [each.value if isinstance(each, Number) else _DOUBLE(float(each)) for each in operands]


def library_call(builder: ir.IRBuilder, name: str, *operands: Any) -> Number:
    values = _alike(operands)
    if name not in builder.module.globals:
        declared = ir.Function(builder.module, ir.FunctionType(values[0].type, [each.type for each in values]), name)
        # Nothing reads errno, so the function is declared pure. LLVM can then merge calls with equal arguments.
        declared.attributes.add("readnone")
        declared.attributes.add("nounwind")
    return Number(builder, builder.call(builder.module.globals[name], values))


def _if_less(*operands: Any) -> Any:
    builder = next((each.builder for each in operands if isinstance(each, Number)), None)
    if builder is None:
        return operands[2] if operands[0] < operands[1] else operands[3]
    a, b, then, otherwise = _alike(operands)
    return Number(builder, builder.select(builder.fcmp_ordered("<", a, b), then, otherwise))


# `if_less(a, b, then, otherwise)`, for numbers and rows.
if_less: Any = np.frompyfunc(_if_less, 4, 1)


def if_same(a: ir.Value, b: ir.Value, then: Number, otherwise: Number) -> Number:
    """``then`` if two of a loop's integers are equal, and else ``otherwise``."""
    builder = then.builder
    return Number(builder, builder.select(builder.icmp_signed("==", a, b), then.value, otherwise.value))


def total(row: Row) -> Any:
    """The sum over the states, as a tree, whose branches the processor can work on side by side."""
    parts = list(row)
    while len(parts) > 1:
        parts = [sum(parts[at : at + 2]) for at in range(0, len(parts), 2)]
    return parts[0].across_lanes()


class Array:
    """Memory: ``array[i]`` is its i-th row, padded with zeros to whole vectors, and an entry is one double."""

    def __init__(
        self, module: "Module", builder: ir.IRBuilder, pointer: ir.Value, offset: int = 0, known: Any = None
    ) -> None:
        self.module, self.builder, self._pointer, self._offset = module, builder, pointer, offset
        # Each address is written once in a block. Otherwise they would be a third of a large system's code.
        self._known: dict[Any, ir.Value] = {} if known is None else known

    @property
    def value(self) -> ir.Value:
        return self._address(0)

    def _address(self, position: Any, kind: ir.Type = _DOUBLE) -> ir.Value:
        if not isinstance(position, int):
            return self.builder.gep(self.value, [position], source_etype=_DOUBLE)
        key = self.builder.block.name, self._offset + position, str(kind)
        if key not in self._known:
            address = self.builder.gep(self._pointer, [_INDEX(key[1])], source_etype=_DOUBLE)
            self._known[key] = self.builder.bitcast(address, kind.as_pointer())
        return self._known[key]

    def at(self, row: Any) -> "Array":
        """The memory from a row on."""
        width = self.module.width
        if isinstance(row, int):
            return Array(self.module, self.builder, self._pointer, self._offset + row * width, self._known)
        return Array(self.module, self.builder, self._address(self.builder.mul(row, _INDEX(width))))

    def entry(self, position: Any) -> Number:
        return Number(self.builder, self.builder.load(self._address(position), typ=_DOUBLE))

    def set_entry(self, position: Any, number: Any) -> None:
        self.builder.store(_alike([number])[0], self._address(position))

    def column(self, position: int) -> Number:
        """One entry from each of the first rows, as the lanes of a vector."""
        return self.packed([self.entry(row * self.module.width + position) for row in range(LANES)])

    def packed(self, numbers: Sequence[Any]) -> Number:
        vector = _in_each_lane(0.0)
        for lane, number in enumerate(numbers):
            vector = self.builder.insert_element(vector, _alike([number])[0], _LANE(lane))
        return Number(self.builder, vector)

    def __getitem__(self, row: int) -> Row:
        return self.at(row).read(self.module.width)

    def __setitem__(self, row: int, values: Any) -> None:
        self.at(row).write(values, self.module.width)

    def read(self, length: int) -> Row:
        """The first row, read without touching the memory past its first ``length`` entries."""
        if self.module.small:
            return np.array([self.entry(i) for i in range(self.module.states)])
        row = []
        for first in range(0, length, LANES):
            count = min(length - first, LANES)
            kind = ir.VectorType(_DOUBLE, count)
            part = self.builder.load(self._address(first, kind), align=8, typ=kind)
            if count < LANES:
                padding = _lanes(*(min(i, count) for i in range(LANES)))
                part = self.builder.shuffle_vector(part, kind([0.0] * count), padding)
            row.append(Number(self.builder, part))
        return np.array(row)

    def write(self, values: Any, length: int) -> None:
        if self.module.small:
            return self.set_states(np.broadcast_to(values, self.module.states))
        firsts = range(0, length, LANES)
        for first, part in zip(firsts, _alike(np.broadcast_to(values, len(firsts)), vectors=True), strict=True):
            whole = length - first >= LANES
            kept = part if whole else self.builder.shuffle_vector(part, part, _lanes(*range(length - first)))
            self.builder.store(kept, self._address(first, kept.type), align=8)

    def set_states(self, numbers: Any) -> None:
        """Write a row from a scalar for each state."""
        if self.module.small:
            for position, number in enumerate(numbers):
                self.set_entry(position, number)
        else:
            # A processor stalls on reading a vector that was written as scalars.
            self[0] = [self.packed(numbers[first : first + LANES]) for first in range(0, len(numbers), LANES)]

    def scratch(self, rows: int) -> "Array":
        """New rows, which last until the function returns."""
        memory = self.builder.alloca(ir.ArrayType(_DOUBLE, rows * self.module.width))
        memory.align = 8 * LANES
        return Array(self.module, self.builder, self.builder.bitcast(memory, _DOUBLE.as_pointer()))

    def loop_over(self, rows: Sequence[int]) -> Iterator["Array"]:
        """Write a loop over these rows. The caller's ``for`` body runs once, and writes the body of that loop."""
        for (row,) in self.loop([[row] for row in rows]):
            yield self.at(row)

    def loop(self, entries: Sequence[Sequence[int]]) -> Iterator[list[ir.Value]]:
        """As `loop_over`, for lists of whole numbers."""
        if not entries:
            return
        builder, content = self.builder, bytearray(np.array(entries, np.int64).tobytes())
        kind, each = ir.ArrayType(ir.IntType(8), len(content)), len(entries[0])
        table = ir.GlobalVariable(builder.module, kind, builder.module.get_unique_name("rows"))
        table.initializer, table.global_constant, table.linkage, table.align = kind(content), True, "private", 8
        first = builder.bitcast(table, _INDEX.as_pointer())
        before, body, after = builder.block, builder.append_basic_block(), builder.append_basic_block()
        builder.branch(body)
        builder.position_at_end(body)
        count = builder.phi(_INDEX)
        places = (builder.gep(first, [builder.add(count, _INDEX(at))], source_etype=_INDEX) for at in range(each))
        yield [builder.load(place, typ=_INDEX) for place in places]
        following = builder.add(count, _INDEX(each))
        count.add_incoming(_INDEX(0), before)
        count.add_incoming(following, body)
        builder.cbranch(builder.icmp_signed("<", following, _INDEX(each * len(entries))), body, after)
        builder.position_at_end(after)


class Module:
    """The LLVM module of one system. If it is ``small``, its rows are scalars and not SIMD vectors."""

    def __init__(self, prefix: str, states: int, small: bool) -> None:
        self.ir, self.prefix, self.states, self.width, self.small = ir.Module(), prefix, states, padded(states), small

    def define(self, name: str, body: Callable[..., None], inline: bool = False) -> Callable[..., None]:
        """Write a C function whose arguments are annotated as `Number` or `Array`, and give a way to call it.

        No two of its arrays may overlap where either is written.
        """
        arrays = [each.annotation is Array for each in inspect.signature(body).parameters.values()]
        signature = ir.FunctionType(ir.VoidType(), [_DOUBLE.as_pointer() if array else _DOUBLE for array in arrays])
        function = ir.Function(self.ir, signature, f"{self.prefix}_{name}")
        function.attributes.add("alwaysinline" if inline else "noinline")
        builder = ir.IRBuilder(function.append_basic_block())
        arguments: list[Any] = []
        for array, argument in zip(arrays, function.args, strict=True):
            if array:
                argument.add_attribute("noalias")
            arguments.append(Array(self, builder, argument) if array else Number(builder, argument))
        body(*arguments)
        builder.ret_void()
        if not inline and max(len(block.instructions) for block in function.blocks) > _LONGEST_OPTIMISED:
            function.attributes.add("optnone")

        def call(*given: Any) -> None:
            caller = next(each.builder for each in given if isinstance(each, Array))
            caller.call(function, [each.value for each in given])

        return call
