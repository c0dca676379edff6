"""CPU time and memory of scenarios, sensitivity analysis and the report: python benchmarks/scenarios.py"""

import resource
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

import bayescov as bc


def timed(label: str, work: Callable[[], object]) -> None:
    cpu, wall = time.process_time(), time.perf_counter()
    work()
    cpu, wall = time.process_time() - cpu, time.perf_counter() - wall
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(f"{label:72} {cpu:6.1f} s CPU {wall:6.1f} s wall, peak so far {peak:5.0f} MB", flush=True)


def main() -> None:
    for closure in ("printed", "reconstructed"):
        feng = bc.study("feng2022/new-york").set(closure=closure)
        # Compiles the equations.
        feng.outcomes(1)
        timed(f"Feng, {closure}: PRCC of R_t, 1,000 runs of 115 days", lambda s=feng: s.sensitivity("R_t", days=115))
        timed(f"Feng, {closure}: PRCC of the outcomes, 1,000 runs of 1,000 days", feng.sensitivity)

    luo = bc.study("luo2020/outside-hubei")
    luo.outcomes(1)
    grid = {"phi": np.linspace(0.1, 0.9, 15), "share": np.linspace(0.5, 1, 15)}
    timed(
        "Luo: a contour of 225 runs of 1,000 days",
        lambda: luo.sweep(grid, lambda phi, share: [bc.Change("phi", to=phi), bc.Change("S", scale=share)]),
    )

    cases = bc.read_cases("jhu-global", region="US", start="2020-03-13", end="2020-05-24")
    fit = bc.SIHC(intervention="2020-03-20").fit(cases, random_seed=1, progressbar=False)
    weeks = {day: bc.Change("alpha", to="alpha0", start=f"2020-06-{day:02}", days=7) for day in (1, 8, 15, 22, 29)}
    timed("SIHC: five reopenings, 1,000 draws to 31 July", lambda: fit.scenarios(weeks, until="2020-07-31"))
    timed("SIHC: outcomes of 4,000 draws over 1,000 days", lambda: fit.outcomes(draws=4000))
    with tempfile.TemporaryDirectory() as folder:
        timed("SIHC: report.html", lambda: bc.write_report(fit, Path(folder) / "report.html"))


if __name__ == "__main__":
    main()
