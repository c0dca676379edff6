"""Whole commands, by the clock, with the machine to themselves."""

import os
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from pathlib import Path

from benchmarks.peers.jobs import cache_variables

DEMO = "fit sihc --data jhu-global --region US --start 2020-03-13 --end 2020-05-24 --set intervention=2020-03-20"
LIKELIHOOD = "likelihood=Observe(noise='gaussian', weekday=True, autocorrelated=True)"
LIMIT = 150


def _timed(arguments: list[str], folder: Path) -> tuple[float, float, int]:
    """Seconds, peak memory in MB, and the exit status."""
    started = time.perf_counter()
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with subprocess.Popen([sys.executable, *arguments], env=os.environ | cache_variables(folder), **quiet) as process:
        limit = threading.Timer(LIMIT, process.kill)
        limit.start()
        _, status, usage = os.wait4(process.pid, 0)
        limit.cancel()
    return time.perf_counter() - started, usage.ru_maxrss / 1e3, os.waitstatus_to_exitcode(status)


def command_rows(folder: Path) -> Iterator[list[str]]:
    """To be run while this process is still small: a child's peak memory includes its parent's."""
    yield ["command", "seconds", "target", "peak MB"]
    demo = ["-m", "bayescov", *DEMO.split(), "--set", LIKELIHOOD, "--seed", "1", "--out"]
    for name, arguments, repeats, target in (
        ("`import bayescov`", ["-c", "import bayescov"], 3, 0.5),
        ("`bayescov --help`", ["-m", "bayescov", "--help"], 3, 0.5),
        ("the demo, cold", [*demo, str(folder / "cold")], 1, 45),
        ("the demo, warm", [*demo, str(folder / "warm")], 1, 15),
    ):
        seconds, memory, status = min(_timed(arguments, folder) for _ in range(repeats))
        remark = f" (exit status {status})" if status else " **missed**" * (seconds > target)
        yield [name, f"{seconds:.2f}{remark}", f"{target:g}", f"{memory:.0f}" if repeats == 1 else ""]
    yield from _rows_over_draws(folder / "warm" / "fit.nc")


def _rows_over_draws(saved: Path) -> Iterator[list[str]]:
    import bayescov as bc

    fit = bc.load(saved)
    # Loads the solver, as fitting would have.
    fit.forecast(1)
    reopening = bc.Change("alpha", to="alpha0", start="2020-06-01", days=7)
    for name, work in (
        ("its forecast of 28 days, 4,000 draws", lambda: fit.forecast(28).summary()),
        ("a scenario of 68 days and its baseline, 4,000 draws", lambda: fit.scenarios([reopening], 68, draws=4000)),
    ):
        started = time.perf_counter()
        work()
        seconds = time.perf_counter() - started
        yield [name, f"{seconds:.2f}" + " **missed**" * (seconds > 1), "1", ""]
