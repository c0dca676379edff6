"""Time bayescov against its peers, and print Markdown tables. A peer that is not installed is left out."""

import argparse
import importlib.util
import os
import queue
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any

from benchmarks.peers import solvers, tables
from benchmarks.peers.commands import command_rows
from benchmarks.peers.jobs import Job, results_of
from benchmarks.peers.timing import Reference

SECTIONS = ("gradient", "sampling", "startup", "commands")
# The systems that are sampled and started cold, with each sampler's seconds of CPU.
BUDGETS = {"sir": 3, "sihc": 5, "luo": 15, "feng": 90}
SYSTEMS = (*BUDGETS, "feng-reconstructed", "sihc-x10", "seir", "seir-x10")
# These compile for so long that they are run only with --thorough.
LONG = {("pymc", system) for system in ("feng", "feng-reconstructed", "seir-x10")} | {("sunode", "feng-reconstructed")}


def _options() -> argparse.Namespace:
    parser = argparse.ArgumentParser("python -m benchmarks.peers", description=__doc__)
    for name, choices in (("sections", SECTIONS), ("systems", SYSTEMS), ("solvers", tuple(solvers.SOLVERS))):
        parser.add_argument(f"--{name}", nargs="+", choices=choices, default=choices, help="by default, all")
    parser.add_argument("--budget", type=float, help=f"each sampler's seconds of CPU, in place of {BUDGETS}")
    parser.add_argument("--cores", type=int, help="how many measurements run at once, a core each; by default 2")
    parser.add_argument("--minutes", type=float, default=45, help="when to stop and print what there is")
    parser.add_argument("--thorough", action="store_true", help="add the longest compilations; raise --minutes too")
    return parser.parse_args()


def _version(name: str) -> str:
    try:
        return version(name)
    except PackageNotFoundError:
        return getattr(importlib.import_module(name), "__version__", "from source")


def _jobs(options: argparse.Namespace, folder: Path) -> list[Job]:
    from bayescov.sampling.tape.interpreter import entry_points
    from benchmarks.peers.systems import problem_named

    sections, jobs = set(options.sections), []
    installed = [name for name in options.solvers if importlib.util.find_spec(name)]
    print("\n" + ", ".join(f"{name} {_version(name) if name in installed else 'absent'}" for name in options.solvers))
    if "sampling" in sections:
        entry_points()
    for system in options.systems:
        if system.startswith("feng") and "BAYESCOV_DATA" not in os.environ:
            print(f"{system} is left out: set BAYESCOV_DATA to a folder that holds us-counties.csv.")
            continue
        problem = problem_named(system)
        reference = Reference.solved_by(solvers.bayescov(problem, "auto"), problem)
        budget = (options.budget or BUDGETS[system]) if "sampling" in sections and system in BUDGETS else 0
        for name in installed:
            cold = "startup" in sections and system in BUDGETS and name != "scipy"
            search = bool(budget) or ("gradient" in sections and name != "scipy")
            if (cold or search) and (options.thorough or (name, system) not in LONG):
                jobs.append(Job(name, reference, folder / f"{system}-{name}" if cold else None, search, budget))
    # If time runs out, it is the slowest peer that goes unmeasured.
    return sorted(jobs, key=lambda job: list(solvers.SOLVERS).index(job.solver))


def _run(jobs: list[Job], cores: int, deadline: float) -> tables.Results:
    idle: queue.SimpleQueue[int] = queue.SimpleQueue()
    for core in sorted(os.sched_getaffinity(0))[:cores]:
        idle.put(core)

    def on_an_idle_core(job: Job) -> dict[str, Any]:
        core = idle.get()
        try:
            return results_of(job, core, deadline)
        finally:
            idle.put(core)

    results: tables.Results = {}
    with ThreadPoolExecutor(idle.qsize()) as pool:
        for job, measured in zip(jobs, pool.map(on_an_idle_core, jobs), strict=True):
            results.setdefault(job.reference.problem.name, {})[job.solver] = measured
    return results


if __name__ == "__main__":
    options = _options()
    deadline = time.monotonic() + 60 * options.minutes
    with tempfile.TemporaryDirectory() as scratch:
        if "commands" in options.sections:
            tables.show("Whole commands", command_rows(Path(scratch)))
        if set(options.sections) - {"commands"}:
            tables.show_all(_run(_jobs(options, Path(scratch)), options.cores or 2, deadline))
