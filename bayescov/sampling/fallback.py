"""A model's log density by nutpie's own compiler, for what the tape lacks.

It becomes one instruction of a tape, so the warm-up and its reparameterisations work as for any other model.
"""

import ctypes
import threading
import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
import nutpie

from bayescov import internals
from bayescov.sampling.tape.recording import Slots, Tape

_NUMBERS = ctypes.POINTER(ctypes.c_double)
_LOG_DENSITY = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_uint64, _NUMBERS, _NUMBERS, _NUMBERS, ctypes.c_void_p)


def record_compiled(tape: Tape, model: Any, values: Slots, reason: str) -> Slots:
    """The model's log density, from PyMC's unconstrained values end to end."""
    warnings.warn(f"{reason}, so nutpie compiles this model, which will be slower.", stacklevel=2)
    compiled = nutpie.compile_pymc_model(model, backend="numba", var_names=[])
    if addresses := internals.nutpie_addresses(compiled):
        return tape.call(*addresses, values, compiled)
    function = model.logp_dlogp_function(ravel_inputs=True, mode="NUMBA")
    function.set_extra_values({})
    callback = _as_c_function(function)
    return tape.call(ctypes.cast(callback, ctypes.c_void_p).value or 0, 0, values, callback)


def _as_c_function(function: Callable[[np.ndarray], tuple[float, np.ndarray]]) -> Any:
    # A PyTensor function keeps its inputs in itself.
    one_at_a_time = threading.Lock()

    def log_density(size: int, point: Any, gradient: Any, value: Any, _: Any) -> int:
        # The value stays NaN after an error, which rejects the point.
        with one_at_a_time, suppress(Exception):
            value[0], np.ctypeslib.as_array(gradient, (size,))[:] = function(np.ctypeslib.as_array(point, (size,)))
        return 0

    return _LOG_DENSITY(log_density)
