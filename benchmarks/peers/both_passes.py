"""bayescov's solution and gradient in one compiled call, since a fit does not return to Python between them."""

from typing import Any

import numba
import numpy as np

from bayescov.ode import calls
from bayescov.ode.native import SOURCE_DIGEST


def compiled(digest: str = SOURCE_DIGEST) -> Any:
    """Numba's cache key holds what a function closes over, but not the source of what it calls."""

    @numba.njit(cache=True)
    def solve(table: int, settings: Any, z: Any, times: Any, weights: Any, jacobian: Any, gradient: Any) -> Any:
        _ = digest
        inputs = (table, settings, np.empty(0, np.int64), z, np.empty((0, 1)), times[:0], times)
        path, report, log, tape = calls.forward(*inputs)
        if len(weights):
            g_z, n = calls.backward(*inputs + (report, log, tape, weights))[0], len(jacobian)  # noqa: RUF005
            for j in range(len(gradient)):
                gradient[j] = g_z[n + j]
                for i in range(n):
                    gradient[j] += g_z[i] * jacobian[i, j]
        return path

    return solve
