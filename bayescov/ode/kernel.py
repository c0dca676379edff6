"""Machine code for a system: compiled once, kept on disk, and loaded once in each process."""

import ctypes
import hashlib
import threading
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import llvmlite.binding as llvm
import numpy as np

from bayescov import internals
from bayescov.locations import cache_folder, replacing
from bayescov.ode import codegen, layout, passes
from bayescov.ode.cvodes.passes import Passes as SunodePasses
from bayescov.ode.native import SOURCE_DIGEST
from bayescov.ode.system import System

_DIGEST_BYTES = 32
_loading = threading.Lock()


@dataclass(frozen=True, eq=False)
class Kernel:
    """A system's loaded machine code.

    ``table`` holds its functions' addresses, as `layout` describes, and other compiled code finds the table by the name
    ``symbol``. ``owner`` is the LLVM engine, which must live as long as the code is used.
    """

    symbol: str
    table: np.ndarray
    owner: Any

    @property
    def address(self) -> int:
        return self.table.ctypes.data


_kernels: dict[str, Kernel] = {}


def kernel_for(system: System, sunode: bool = False) -> Kernel:
    symbol = f"bayescov_{'sunode_' * sunode}{'nonnegative_' * system.nonnegative}{system._identity[-1][:32]}"
    with _loading:
        if symbol not in _kernels:
            with internals.llvm_lock():
                kernel = (_through_sunode if sunode else _load)(system, symbol)
                llvm.add_symbol(symbol, kernel.address)
            _kernels[symbol] = kernel
        return _kernels[symbol]


def _through_sunode(system: System, symbol: str) -> Kernel:
    theirs = SunodePasses(system)
    addresses = [ctypes.cast(function, ctypes.c_void_p).value for function in theirs.functions]
    return Kernel(symbol, np.array(addresses, np.int64), theirs)


@cache
def _processor_features() -> str:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    try:
        return llvm.get_host_cpu_features().flatten()
    except RuntimeError:
        return ""


def _load(system: System, symbol: str) -> Kernel:
    internals.rebuild_damaged_numba_caches()
    features = _processor_features()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    # No model of processor is named. Tuning for one gains nothing here, and takes time that grows with the square of a
    # function's length.
    machine = target.create_target_machine("", features, opt=2, codemodel="jitdefault", jit=True)
    key = repr((symbol, SOURCE_DIGEST, llvmlite.__version__, machine.triple, features))
    path = cache_folder("kernels") / f"{hashlib.sha256(key.encode()).hexdigest()[:40]}.o"
    code = _read(path)
    if code is None:
        code = codegen.object_code(system._graph, system.nonnegative, symbol, machine)
        # A cache that cannot be written only costs time.
        with suppress(OSError), replacing(path) as scratch:
            scratch.write_bytes(hashlib.sha256(code).digest() + code)

    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine)
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    functions = [engine.get_function_address(f"{symbol}_{name}") for name in layout.FUNCTIONS]
    table = [*(each.address for each in passes.link()), len(system._graph.coefficients), *functions]
    return Kernel(symbol, np.array(table, np.int64), engine)


def _read(path: Path) -> bytes | None:
    """The cached code, unless it is absent or damaged."""
    try:
        content = path.read_bytes()
    except OSError:
        return None
    digest, code = content[:_DIGEST_BYTES], content[_DIGEST_BYTES:]
    return code if hashlib.sha256(code).digest() == digest else None
