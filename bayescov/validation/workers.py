"""Local worker processes, and the connection to a Dask cluster."""

import multiprocessing
import os
import signal
import sys
import threading
import types
from collections import Counter, deque
from collections.abc import Callable, Generator, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, ProcessPoolExecutor, wait
from contextlib import contextmanager, suppress
from typing import Any

from bayescov.errors import InputError

_ATTEMPTS = 2


def completed(
    function: Callable[..., Any], calls: Mapping[int, tuple[Any, ...]], workers: int
) -> Generator[tuple[int, Future], None, None]:
    """Each call's key and future, as it finishes. A call whose process dies is tried once more.

    Each worker is a pool of its own, since one death breaks a whole pool and hides which call caused it.
    """
    context = multiprocessing.get_context("spawn")
    lifeline, held = context.Pipe(duplex=False)
    waiting, attempts = deque(calls), Counter[int]()
    idle: list[ProcessPoolExecutor] = []
    running: dict[Future, tuple[int, ProcessPoolExecutor]] = {}
    try:
        while waiting or running:
            while waiting and len(running) < workers:
                pool = idle.pop() if idle else ProcessPoolExecutor(1, context, _start_worker, (lifeline,))
                with suppress(BrokenExecutor), _without_main_script():
                    future = pool.submit(function, *calls[waiting[0]])
                    running[future] = waiting.popleft(), pool
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                key, pool = running.pop(future)
                attempts[key] += 1
                died = isinstance(future.exception(), BrokenExecutor)
                if not died:
                    idle.append(pool)
                if died and attempts[key] < _ATTEMPTS:
                    waiting.append(key)
                else:
                    yield key, future
    finally:
        held.close()
        for pool in [*idle, *(pool for _, pool in running.values())]:
            pool.shutdown(cancel_futures=True)
        lifeline.close()


def _start_worker(lifeline: Any) -> None:
    """A worker leaves Ctrl-C to its parent, and ends when the parent lets go or is killed."""

    def watch() -> None:
        with suppress(EOFError, OSError):
            lifeline.recv()
        os._exit(0)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


@contextmanager
def _without_main_script() -> Iterator[None]:
    """A spawned process would run the user's script again, unless that has a ``__main__`` guard."""
    main, sys.modules["__main__"] = sys.modules["__main__"], types.ModuleType("__main__")
    try:
        yield
    finally:
        sys.modules["__main__"] = main


@contextmanager
def dask_client(address: str | None) -> Iterator[Any]:
    """A client of the scheduler at this address, or None without one."""
    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--scheduler needs Dask. Install it: pip install 'bayescov[dask]'.") from None
    try:
        client = Client(address, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"Cannot reach a Dask scheduler at {address!r} ({error}). Give the address that `dask scheduler` prints."
        ) from None
    with client:
        yield client
