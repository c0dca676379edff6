"""Age groups: the time to compile an SEIR of 16, and Germany's autumn of 2020 in six.

    python benchmarks/ages.py [compile] [seir] [renewal]

The fits read de_covid_cases_daily.csv, de_population.csv and de_contacts_polymod.csv from the folder that
BAYESCOV_DATA names. docs/evidence/published.md has their layout and sources.
Each fit's plot goes in the working folder.
"""

import os
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd

import bayescov as bc
from bayescov.core.binding.problem import Problem
from bayescov.core.hints.target import target_of
from bayescov.varying import RandomWalk

START, END = "2020-09-15", "2020-11-30"


def compile_time(groups: int, settings: int, by_group: bool) -> tuple[float, float]:
    """From the arguments to the first gradient. The contacts are new each time, so no compiled system is reused."""
    rng, labels = np.random.default_rng(), [f"{5 * at}-{5 * at + 4}" for at in range(groups)]
    dates = pd.date_range("2020-03-01", periods=100)
    cases = {
        label: bc.read_cases(pd.Series(rng.poisson(20 * np.exp(0.03 * np.arange(100))), dates), kind="daily")
        for label in labels
    }
    contacts = {
        f"at{at}": pd.DataFrame(rng.uniform(0.1, 1, (groups, groups)), labels, labels) for at in range(settings)
    }
    wall, cpu = time.perf_counter(), time.process_time()
    model = bc.SEIR(pd.Series(5e6, labels), contacts=contacts, by_age=["beta"] * by_group)
    target = target_of(Problem.of(model, cases if by_group else cases[labels[0]]))
    assert target.fallback is None
    assert np.isfinite(target(target.start)[1]).all()
    return time.perf_counter() - wall, time.process_time() - cpu


def compiling() -> None:
    # The solver's and the tape's own code is compiled once for each installation, and loaded once for each process.
    compile_time(2, 1, False)
    for settings, by_group in (1, False), (1, True), (4, False), (4, True):
        wall, cpu = np.median([compile_time(16, settings, by_group) for _ in range(3)], axis=0)
        counts = "counts and beta by group" if by_group else "total counts"
        print(f"16 groups, {settings} matrices, {counts}: {wall:.1f} s, {cpu:.1f} CPU s", flush=True)


def germany(kind: str) -> None:
    folder = Path(os.environ.get("BAYESCOV_DATA", "."))
    cases = bc.read_regions(folder / "de_covid_cases_daily.csv", start=START, end=END)
    population, contacts = folder / "de_population.csv", folder / "de_contacts_polymod.csv"
    # Outbreaks in care homes are in no survey of contacts, so the oldest group has a walk of its own.
    common = {"contacts": contacts, "likelihood": bc.Observe(weekday=True, autocorrelated=True)}
    if kind == "seir":
        # Counts cannot tell the stages' lengths from a moving rate, so they are fixed at the medians of their priors.
        varying, fixed = {"beta": RandomWalk(), "beta[80+]": RandomWalk()}, {"kappa": 1 / 3, "gamma": 1 / 5}
        model = bc.SEIR(population, by_age=["beta", "phi_inv"], varying=varying, fixed=fixed, **common)
    else:
        model = bc.Renewal(population, by_age=["R_first", "phi_inv"], varying={"R[80+]": RandomWalk()}, **common)
    wall, cpu = time.perf_counter(), time.process_time()
    fit = model.fit(cases, random_seed=1, progressbar=False)
    print(fit.table(), f"{time.perf_counter() - wall:.0f} s, {time.process_time() - cpu:.0f} CPU s", sep="\n")
    print(fit.trajectory("R_t").iloc[::14].round(2), flush=True)
    fit.plot(14)[0].figure.savefig(f"germany-{kind}.png", dpi=110)


if __name__ == "__main__":
    for job in sys.argv[1:] or ["compile", "seir", "renewal"]:
        compiling() if job == "compile" else germany(job)
