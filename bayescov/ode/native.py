"""How the Numba integrator reaches machine code that was compiled apart from it.

The integrator is compiled once and serves every system through function addresses. The code that
PyTensor compiles calls the integrator by name, so that LLVM does not optimise it again for each model.
"""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

# Numba's cache notices a change only in the file of the cached function itself. So the cache keys include a digest of
# this folder's source, apart from the files that are never compiled.
_UNCOMPILED = ("__init__", "batch", "settings", "system")
SOURCE_DIGEST = hashlib.sha256(
    b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")) if path.stem not in _UNCOMPILED)
).hexdigest()


def inner(function: Callable[..., Any]) -> Any:
    """Compile a part of the integrator. It cannot allocate, so it needs no reference counts."""
    return numba.njit(
        function,
        error_model="numpy",
        fastmath={"contract"},
        no_cpython_wrapper=True,
        no_cfunc_wrapper=True,
        forceinline=True,
        _nrt=False,
    )


def _on_the_stack(builder: Any, value: Any) -> Any:
    # Space is taken at the function's entry, or a call in a loop would take more each time.
    with builder.goto_entry_block():
        pointer = builder.alloca(value.type)
    builder.store(value, pointer)
    return pointer


@intrinsic
def call(typing_context: Any, address: Any, arguments: Any) -> Any:
    """Call the C function at an address with a tuple of arguments, its arrays and tuples as pointers."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        def as_c(kind: Any, value: Any) -> Any:
            if isinstance(kind, types.Array):
                return context.make_array(kind)(context, builder, value).data
            return _on_the_stack(builder, value) if isinstance(kind, types.UniTuple) else value

        passed = [as_c(kind, builder.extract_value(values[1], at)) for at, kind in enumerate(arguments)]
        function_type = ir.FunctionType(ir.VoidType(), [value.type for value in passed])
        builder.call(builder.inttoptr(values[0], function_type.as_pointer()), passed)
        return context.get_dummy_value()

    return types.void(types.int64, arguments), generate


@intrinsic(prefer_literal=True)
def address_of(typing_context: Any, name: Any) -> Any:
    """The address of a symbol of this process. Code that asks by name can be cached on disk."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        declaration = ir.FunctionType(ir.VoidType(), [])
        module, wanted = builder.module, name.literal_value
        symbol = module.globals[wanted] if wanted in module.globals else ir.Function(module, declaration, wanted)
        return builder.ptrtoint(symbol, ir.IntType(64))

    return (types.int64(name), generate) if isinstance(name, types.StringLiteral) else None


@intrinsic
def pointer_at(typing_context: Any, address: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.inttoptr(values[0], context.get_value_type(types.voidptr))

    return types.voidptr(types.int64), generate
