"""All that bayescov takes from inside other libraries, where any release may rename it.

Each name is looked up when it is needed, and never on import. Each use has a way to do without it.
"""

import ctypes
import dataclasses
import pickle
import threading
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, suppress
from functools import cache
from importlib import import_module
from operator import attrgetter
from typing import Any, TypeVar

NAMES = {
    "support points": ("pymc.distributions.distribution", "_support_point"),
    "transformed values": ("pymc.logprob.transform_value", "TransformedValue"),
    "truncated variables": ("pymc.distributions.truncated", "TruncatedRV"),
    "numba registry": ("pytensor.link.numba.dispatch.basic", "register_funcify_and_cache_key"),
    "numba decorator": ("pytensor.link.numba.dispatch.basic", "numba_njit"),
    "compiler lock": ("numba.core.compiler_lock", "global_compiler_lock"),
    "numba cache": ("numba.core.caching", "Cache"),
    "special functions": ("scipy.special.cython_special", "__pyx_capi__"),
    "lazy indexing": ("xarray.core", "indexing"),
    "nutpie model": ("nutpie.compile_pymc", "CompiledPyMCModel"),
}
_Compiler = TypeVar("_Compiler", bound=Callable[..., Any])


def _found(key: str) -> Any:
    module, name = NAMES[key]
    try:
        return attrgetter(name)(import_module(module))
    except (ImportError, AttributeError):
        return None


def register_start(op_class: type, start_of: Callable[..., Any]) -> None:
    """Tell PyMC where to start such a random variable. Otherwise it starts it as it would the parent class."""
    with suppress(AttributeError):
        _found("support points").register(op_class)(start_of)


def marks_a_transformed_value(op: Any) -> bool:
    """Otherwise the tape lacks this operation, and nutpie compiles the model."""
    return type(op) is _found("transformed values")


def is_truncated(op: Any) -> bool:
    """Otherwise PyMC derives the density from the whole graph, which takes longer."""
    return isinstance(op, _found("truncated variables") or ())


_unregistered: dict[type, Callable[..., Any]] = {}


def compiled_by_numba(op_class: type) -> Callable[[_Compiler], _Compiler]:
    """Decorates a function from an Op to one that Numba can compile and its key in the cache.

    PyTensor is told when it first compiles with Numba. Otherwise it runs the Op's ``perform`` through Python.
    """

    def keep(compiler: _Compiler) -> _Compiler:
        _add_the_hook()
        _unregistered[op_class] = compiler
        return compiler

    return keep


@cache
def _add_the_hook() -> None:
    import pytensor
    from pytensor.graph.rewriting.basic import GraphRewriter

    class RegisterWithNumba(GraphRewriter):
        def apply(self, fgraph: Any) -> None:
            for op_class in list(_unregistered):
                _register(op_class, _unregistered[op_class])
                _unregistered.pop(op_class, None)

    # PyTensor's Numba linker asks for every rewrite with this tag.
    pytensor.compile.optdb.register("bayescov_numba", RegisterWithNumba(), "numba", position=0.01)


def _register(op_class: type, compiler: Callable[..., Any]) -> None:
    register, jit = _found("numba registry"), _found("numba decorator")

    def compiled(op: Any, **_: Any) -> tuple[Any, str]:
        function, key = compiler(op)
        return jit(function), key

    if register and jit:
        register(op_class)(compiled)


_own_lock = threading.RLock()


def llvm_lock() -> AbstractContextManager[Any]:
    """Numba's, since LLVM is not thread-safe. Otherwise one that keeps only bayescov's own threads apart."""
    return _found("compiler lock") or _own_lock


@cache
def rebuild_damaged_numba_caches() -> None:
    """From now on, code whose cache was cut short is compiled again. Otherwise Numba raises until that is deleted."""
    kind = _found("numba cache")
    if not all(hasattr(kind, name) for name in ("load_overload", "save_overload", "flush")):
        return
    load, save = kind.load_overload, kind.save_overload

    def load_or_forget(self: Any, *arguments: Any) -> Any:
        try:
            return load(self, *arguments)
        except Exception:  # unpickling part of a file raises errors of every kind
            with suppress(OSError):
                self.flush()
            return None

    def save_if_possible(self: Any, *arguments: Any) -> None:
        # On a full disk, or beside a damaged index that cannot be replaced, the code merely stays uncached.
        with suppress(OSError, EOFError, pickle.UnpicklingError):
            save(self, *arguments)

    kind.load_overload, kind.save_overload = load_or_forget, save_if_possible


_callbacks: list[Any] = []


def special_function_address(name: str, arguments: int) -> int:
    """Of SciPy's C function of so many doubles and an unused integer. Otherwise of one that calls Python."""
    from numba.extending import get_cython_function_address

    signature = f'"double ({"double, " * arguments}int '
    for key, capsule in (_found("special functions") or {}).items():
        if key.endswith(name) and signature in repr(capsule):
            return get_cython_function_address(NAMES["special functions"][0], key)
    function = getattr(import_module("scipy.special"), name)
    prototype = ctypes.CFUNCTYPE(ctypes.c_double, *[ctypes.c_double] * arguments, ctypes.c_int)
    _callbacks.append(prototype(lambda *given: function(*given[:-1])))
    return ctypes.cast(_callbacks[-1], ctypes.c_void_p).value or 0


def lazy_array(source: Any) -> Any:
    """Data for xarray, from a ``BackendArray`` that is read when first used. Otherwise it is read at once."""
    indexing = _found("lazy indexing")
    needed = ("LazilyIndexedArray", "explicit_indexing_adapter", "IndexingSupport")
    return indexing.LazilyIndexedArray(source) if all(hasattr(indexing, name) for name in needed) else source.read()


def part_of_lazy_array(source: Any, key: Any) -> Any:
    """What the source's ``__getitem__`` owes xarray."""
    indexing, read = _found("lazy indexing"), source.read().__getitem__
    return indexing.explicit_indexing_adapter(key, source.shape, indexing.IndexingSupport.BASIC, read)


# The fields of nutpie's compiled model that a tape has no use for.
_UNUSED_BY_A_TAPE = {
    "shared_data",
    "shared_var_keys",
    "logp_func",
    "expand_func",
    "_transform_adapt_args",
    "reparameterized_names",
}


def nutpie_model(size: int, log_density: Any, keep_point: Any, start: Callable[[int], Any], user_data: Any) -> Any:
    """A model of C functions whose one variable is ``z``. Otherwise None, and nutpie must call them through Python."""
    used: Mapping[str, Any] = {
        "compiled_logp_func": log_density,
        "compiled_expand_func": keep_point,
        "initial_point_func": start,
        "user_data": user_data,
        "n_expanded": size,
        "shape_info": (["z"], [slice(0, size)], [(size,)]),
        "dims": {},
        "_n_dim": size,
        "_shapes": {"z": (size,)},
        "_coords": {},
    }
    kind = _found("nutpie model")
    fields = {field.name for field in dataclasses.fields(kind)} if dataclasses.is_dataclass(kind) else set()
    if fields - _UNUSED_BY_A_TAPE != set(used):
        return None
    return kind(**{name: used.get(name) for name in fields})  # type: ignore[operator]


def nutpie_addresses(compiled: Any) -> tuple[int, int] | None:
    """Of the log density that nutpie compiled, and of its data. Otherwise None, and PyTensor must compile it."""
    try:
        return compiled.compiled_logp_func.address, compiled.user_data.ctypes.data
    except AttributeError:
        return None
