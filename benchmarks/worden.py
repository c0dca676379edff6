"""Worden's model: a NUTS fit, a gradient against the days, and the simulator's speed and memory.

Run ``python benchmarks/worden.py``. It reads the study's data, from ``BAYESCOV_DATA`` or its publisher.
"""

import resource
import sys
import time
import warnings
from collections.abc import Callable
from typing import Any

import pandas as pd

import bayescov as bc
from bayescov.core.binding.problem import Problem
from bayescov.core.hints.target import target_of


def timed(work: Callable[..., Any], *arguments: Any, **options: Any) -> tuple[Any, float, float]:
    wall, cpu = time.perf_counter(), time.process_time()
    return work(*arguments, **options), time.perf_counter() - wall, time.process_time() - cpu


def gradient_microseconds(days: int) -> float:
    counts = pd.DataFrame({"date": pd.date_range("2020-03-07", periods=days), "cases": 20})
    model = bc.Worden(priors={f"R{number}": "Uniform(0.5, 1.5)" for number in range(1, 5)})
    density = target_of(Problem.of(model, bc.read_cases(counts, kind="daily")))
    return 1e6 * timed(lambda: [density(density.start) for _ in range(500)])[2] / 500


def peak_megabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)


def main() -> None:
    warnings.simplefilter("ignore", bc.ConvergenceWarning)
    study = bc.study("worden2020/san-francisco")
    cases, quiet = study.cases(), {"random_seed": 1, "progressbar": False}
    # Both methods compile on first use.
    study.fit(cases, draws=10, tune=10, **quiet)
    study.fit(cases, method="resampling", max_runs=200_000, draws=10, **quiet)

    fit, wall, cpu = timed(study.fit, cases, **quiet)
    print(f"NUTS: {wall:.1f} s, {cpu:.1f} s of CPU. {fit.diagnostics().verdict}")
    for days in (200, 2000):
        print(f"Density and gradient, {days:,} days: {gradient_microseconds(days):,.0f} microseconds")

    # The difference between two budgets leaves out what follows the simulation, which costs the same for both.
    measured = []
    for runs in (500_000, 2_500_000):
        _, wall, cpu = timed(study.fit, cases, method="resampling", max_runs=runs, draws=1000, **quiet)
        measured.append((runs, wall, cpu))
        print(f"Resampling, {runs:,} runs: {wall:.1f} s, {cpu:.1f} s of CPU, peak memory {peak_megabytes():,.0f} MB")
    runs, wall, cpu = (more - fewer for fewer, more in zip(*measured, strict=True))
    print(f"{runs / wall:,.0f} runs a second, and {runs / cpu:,.0f} for each second of CPU")


if __name__ == "__main__":
    main()
