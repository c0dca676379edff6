"""Settings of the whole process that a fit changes for a while. Fits on several threads may overlap."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import pytensor
from threadpoolctl import OpenBLASController, threadpool_limits

# PyTensor changes its flags itself as it works, so only one thread at a time may be inside.
_pytensor_flags = threading.RLock()


@contextmanager
def interpreted() -> Iterator[None]:
    """PyMC evaluates a few shapes as it builds a graph, which are not worth compiling.

    Nor is it worth recording the line that made each node, which takes a third of the time.
    """
    with _pytensor_flags, pytensor.config.change_flags(mode="FAST_COMPILE", cxx="", traceback__limit=0):
        yield


class _OneBlasThread:
    """The first to enter sets the limit, and the last to leave lifts it."""

    def __init__(self) -> None:
        self._lock, self._inside = threading.Lock(), 0
        self._limits: Any = None

    def __enter__(self) -> None:
        with self._lock:
            if not self._inside:
                self._limits = threadpool_limits(1).__enter__()
            self._inside += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._inside -= 1
            if not self._inside:
                # From version 3.8, threadpoolctl would ignore any thread but the one that set the limit.
                getattr(OpenBLASController, "clear_controlling_thread", lambda force: None)(force=True)
                self._limits.__exit__(None, None, None)


one_blas_thread = _OneBlasThread()
