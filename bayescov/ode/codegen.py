"""Machine code for one system: its equations, and the steps of both methods written out for them."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import llvmlite.binding as llvm

from bayescov.ode import dopri5, layout, rodas5p
from bayescov.ode.equations import Equations
from bayescov.ode.graph import Graph


@contextmanager
def _no_collection() -> Iterator[None]:
    """Pause Python's garbage collector. Every IR object is in use to the end, so it would only waste time."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


@_no_collection()
def object_code(graph: Graph, nonnegative: bool, prefix: str, machine: Any) -> bytes:
    """The system's object file, which defines each of ``layout.FUNCTIONS`` with ``prefix`` before its name."""
    f = Equations(graph, nonnegative, prefix)
    for body in (dopri5.slope_back, rodas5p.interpolation_error):
        f.module.define(body.__name__, partial(body, f))
    for label, method in (("dopri5", dopri5), ("rodas5p", rodas5p)):
        for name in layout.Method._fields:
            f.module.define(f"{label}_{name}", partial(getattr(method, name), f))

    module = llvm.parse_assembly(str(f.module.ir))
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    # The code has few branches and no repeated subexpressions, so LLVM's full pipeline would only take longer.
    passes = llvm.create_new_module_pass_manager()
    passes.add_always_inliner_pass()
    passes.add_sroa_pass()
    passes.add_new_gvn_pass()
    passes.add_dead_store_elimination_pass()
    passes.run(module, llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options()))
    return machine.emit_object(module)
