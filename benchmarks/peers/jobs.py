"""One solver on one problem, in a fresh process with one core and a limit on its time."""

import math
import multiprocessing
import os
import resource
import signal
import sys
import threading
import time
import tracemalloc
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from benchmarks.peers.solvers import SOLVERS
from benchmarks.peers.timing import Alone, Reference, at_equal_error, seconds_for

# Seconds of CPU: to the first result, and for the search among modes.
FIRST_RESULT_LIMIT, SEARCH_LIMIT = 420, 15
# Every start of theirs is a cold one.
KEEP_NO_CACHE = ("pydiffsol", "sunode")

_ASKS_TO_BE_ALONE = "alone"
_running: set[int] = set()
_turn = threading.Lock()


@dataclass(frozen=True)
class Job:
    """``caches`` is a folder for every library's cache, or None to leave them where they are."""

    solver: str
    reference: Reference
    caches: Path | None
    search: bool
    budget: float


def cache_variables(folder: Path) -> dict[str, str]:
    return {
        "BAYESCOV_CACHE": str(folder / "bayescov"),
        "NUMBA_CACHE_DIR": str(folder / "numba"),
        "PYTENSOR_FLAGS": f"base_compiledir={folder / 'pytensor'}",
        "JAX_COMPILATION_CACHE_DIR": str(folder / "jax"),
        "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0",
    }


def _allow(seconds: float) -> None:
    """The system ends this process once it has used so much more CPU."""
    ceiling = resource.getrlimit(resource.RLIMIT_CPU)[1]
    resource.setrlimit(resource.RLIMIT_CPU, (math.ceil(time.process_time() + seconds), ceiling))


def _peak_megabytes() -> float:
    # getrusage would count the memory of the process that started this one.
    return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 1e3


def _measure(job: Job, alone: Alone) -> Iterator[tuple[str, Any]]:
    (build, modes), problem, weigh = SOLVERS[job.solver], job.reference.problem, job.reference.weigh()
    _allow(FIRST_RESULT_LIMIT)
    runs = {modes[0]: build(problem, modes[0])}
    runs[modes[0]](problem.values, 1e-6, weigh)
    yield "started", sum(os.times()[:4])
    yield "memory", _peak_megabytes()
    best, began = None, time.process_time()
    for mode in modes if job.search else ():
        # An implicit method is long to compile, and cannot win where an explicit one takes so little time.
        if best and (time.process_time() - began > SEARCH_LIMIT or ("Kvaerno" in mode and best.seconds < 0.02)):
            break
        _allow(3 * SEARCH_LIMIT)
        if mode not in runs:
            runs[mode] = build(problem, mode)
            with suppress(RuntimeError):
                runs[mode](problem.values, 1e-6, weigh)
        timing = at_equal_error(runs[mode], mode, job.reference, weigh, best.seconds if best else math.inf, alone)
        if timing and (not best or timing < best):
            yield "timing", (best := timing)
    if best and job.solver == "bayescov":
        yield "solution", seconds_for(lambda: runs[best.mode](problem.values, best.tolerance, None), alone)
        tracemalloc.start()
        runs[best.mode](problem.values, best.tolerance, weigh)
        yield "allocated", tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    if best and job.budget:
        _allow(FIRST_RESULT_LIMIT + 3 * job.budget)
        if job.caches:
            _use_the_usual_caches()
        from benchmarks.peers.samplers import over_seeds

        yield "efficiency", over_seeds(job.solver, problem, runs[best.mode], best, job.budget)


def _use_the_usual_caches() -> None:
    """Every posterior runs on bayescov's tape, which is not worth compiling anew."""
    import numba

    for variable in cache_variables(Path()):
        del os.environ[variable]
    numba.core.config.reload_config()


def _report(job: Job, core: int, pipe: Any) -> None:
    os.sched_setaffinity(0, {core})
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    os.environ.update(cache_variables(job.caches) if job.caches else {})
    # Solvers print their failures at loose tolerances, which must not end up among the tables.
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    warnings.simplefilter("ignore")

    @contextmanager
    def alone() -> Iterator[None]:
        pipe.send((_ASKS_TO_BE_ALONE, None))
        pipe.recv()
        yield
        pipe.send(None)

    for result in _measure(job, alone):
        pipe.send(result)


def _leave_alone(pid: int, pipe: Any) -> None:
    """Stop the other jobs until this one says so: a busy core slows its neighbour by up to half."""
    with _turn:
        others = _running - {pid}
        try:
            _signal(others, signal.SIGSTOP)
            pipe.send(None)
            pipe.recv()
        finally:
            _signal(others, signal.SIGCONT)


def _signal(pids: set[int], which: int) -> None:
    for pid in pids:
        with suppress(ProcessLookupError):
            os.kill(pid, which)


def _in_new_process(job: Job, core: int, deadline: float) -> dict[str, Any]:
    """What was measured before the process ended, and under ``ended`` why it ended early."""
    if time.monotonic() > deadline:
        return {"ended": "not run: no time left"}
    context = multiprocessing.get_context("spawn")
    receiving, sending = context.Pipe()
    process = context.Process(target=_report, args=(job, core, sending), daemon=True)
    process.start()
    sending.close()
    _running.add(process.pid)
    results: dict[str, Any] = {}
    with suppress(EOFError):
        while receiving.poll(max(deadline - time.monotonic(), 0)):
            name, value = receiving.recv()
            if name == _ASKS_TO_BE_ALONE:
                _leave_alone(process.pid, receiving)
            else:
                results[name] = value
    with _turn:
        _running.discard(process.pid)
    process.join(5)
    process.kill()
    if process.exitcode != 0:
        results["ended"] = "failed" if process.exitcode == 1 else "out of time"
    return results


def results_of(job: Job, core: int, deadline: float) -> dict[str, Any]:
    """``deadline`` is on the clock of ``time.monotonic``."""
    began, results = time.monotonic(), {}
    if job.caches and job.solver not in KEEP_NO_CACHE:
        first = _in_new_process(replace(job, search=False), core, deadline)
        results = {"cold": first["started"]} if "started" in first else first
    if "ended" not in results:
        results |= _in_new_process(job, core, deadline)
    if job.caches and job.solver in KEEP_NO_CACHE and "started" in results:
        results["cold"] = results["started"]
    print(f"{job.solver} on {job.reference.problem.name}: {time.monotonic() - began:.0f} s, {results}", file=sys.stderr)
    return results
