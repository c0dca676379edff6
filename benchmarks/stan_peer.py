"""Effective samples a CPU second beside CmdStan, on SIHC, Renewal and five pooled states.

    python -m benchmarks.stan_peer [sihc] [renewal] [pooled] [--seeds N ...] [--build FOLDER]

CmdStan is optional: ``micromamba create -p DIR -c conda-forge cmdstan``, and run this with that environment's
CMDSTAN and compiler, as ``micromamba run -p DIR`` gives them. The states are downloaded, or read from BAYESCOV_DATA.

Stan is tuned as an expert would: a dense metric, one step of RK4 a day, log infections as Renewal's coordinates, and a
start near the mode. It keeps its own `adapt_delta` of 0.8. bayescov has its defaults. Both run four chains of 1,000
draws after 1,000 of warm-up, one chain at a time. Warm-up is counted and compilation is not. The ESS is the least bulk
ESS of the named parameters, and the gap is the largest difference of their means, in posterior sds.
"""

import argparse
import json
import os
import resource
import shutil
import subprocess
import tempfile
import time
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import bayescov as bc
from bayescov.sampling.convergence import convergence
from bayescov.sampling.graphs import evaluate

PROGRAMS = Path(__file__).parent / "stan"
STATES = ["Alabama", "Arizona", "Arkansas", "California", "Colorado"]


class Job(NamedTuple):
    """``names`` has Stan's column for each of our variables that is compared."""

    model: Any
    cases: Any
    data: dict[str, Any]
    start: dict[str, Any]
    names: dict[str, str]


def value(built: Any, name: str) -> Any:
    return evaluate([built[name]])[0]


def argument(built: Any, name: str, position: int) -> float:
    """Of a variable's prior, after its generator and its size."""
    return float(evaluate([built[name].owner.inputs[2 + position]])[0])


def sihc_data(built: Any, prefix: str = "") -> dict[str, Any]:
    known = {name: float(value(built, prefix + name)) for name in ("d", "N", "C0")}
    counts = value(built, f"{prefix}cases_observed")
    return known | {"counts": counts, "I0_location": argument(built, f"{prefix}I0", 0)}


def sihc() -> Job:
    cases = bc.read_cases("us-states", region="New York", start="2020-03-13", end="2020-05-24")
    model = bc.SIHC(intervention="2020-03-20", likelihood="negative-binomial")
    data = sihc_data(model.build(cases))
    start = {"alpha0": 0.45, "eta": 0.45, "m": 30, "D_C": 5.1, "I0": np.exp(data["I0_location"]), "phi_inv": 0.2}
    return Job(model, cases, data | {"days": len(data["counts"])}, start, {name: name for name in start})


def pooled() -> Job:
    cases = bc.read_regions("us-states", regions=STATES, start="2020-03-13", end="2020-05-24")
    model, each = bc.Pooled(bc.SIHC(), shared=["m"], partial=["eta"]), np.ones(len(STATES))
    built = model.build(cases)
    own = [sihc_data(built, f"{name}::") | {"sigma_scale": argument(built, f"{name}::sigma", 1)} for name in cases]
    data = {name: np.array([region[name] for region in own]) for name in own[0]}
    data |= {"regions": len(own), "days": data["counts"].shape[1], "spread_scale": argument(built, "eta_spread", 1)}
    shared = {"eta_typical": 0.3, "eta_spread": 0.5, "m": 30}
    start = {"alpha0": 0.42 * each, "D_C": 5.1 * each, "I0": np.exp(data["I0_location"]), "sigma": 5 * each}
    names = {f"{region}::{name}": f"{name}.{at}" for at, region in enumerate(cases, 1) for name in start}
    return Job(model, cases, data, shared | start | {"eta_logit": -each}, names | {name: name for name in shared})


def renewal() -> Job:
    cases, model = bc.read_cases("jhu-global", region="Italy", start="2020-03-01", end="2020-05-09"), bc.Renewal()
    built = model.build(cases)
    counts, generation = value(built, "cases_observed"), value(built, "generation")[1:]
    data = {
        "days": len(counts) + 1,
        "lags": len(generation),
        "counts": counts,
        "weekday": value(built, "day_of_week")[1:] + 1,
        "generation": generation,
        "at_risk": value(built, "N") - value(built, "C0"),
        "I0_location": argument(built, "I0", 0),
        "sd_location": argument(built, "R_sd", 0),
    }
    start = {"R_first": 2.0, "I0": 350.0, "R_sd": 0.2, "phi_inv": 0.01, "irregular": 0.03}
    smooth = pd.Series(counts).rolling(7, center=True, min_periods=1).mean().to_numpy()
    more = {"weekday_log": np.zeros(7), "log_later": np.log(smooth[1:])}
    return Job(model, cases, data, start | more, {name: name for name in start})


JOBS = {"sihc": sihc, "renewal": renewal, "pooled": pooled}


def compiled(name: str, folder: Path) -> Path:
    sources = sorted(PROGRAMS.iterdir())
    # make does not see a change in an included file, so any change renews all the programs.
    if any(not (copy := folder / each.name).exists() or copy.read_bytes() != each.read_bytes() for each in sources):
        for source in sources:
            shutil.copy(source, folder)
    flags = [f"STANCFLAGS=--O1 --include-paths={folder}", "STAN_NO_RANGE_CHECKS=true"]
    subprocess.run(["make", "-s", *flags, folder / name], cwd=os.environ["CMDSTAN"], check=True, capture_output=True)
    return folder / name


def by_stan(job: Job, program: Path, seed: int) -> tuple[np.ndarray, int, float]:
    """Draws with axes (chain, draw, parameter), the divergences, and the CPU seconds."""
    data, start, output = (program.with_suffix(suffix) for suffix in (".data.json", ".start.json", ".csv"))
    for path, content in ((data, job.data), (start, job.start)):
        path.write_text(json.dumps({name: np.asarray(each).tolist() for name, each in content.items()}))
    chains, before = [], sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    for chain in range(1, 5):
        settings = f"sample algorithm=hmc metric=dense_e id={chain} random seed={seed}".split()
        files = ["data", f"file={data}", f"init={start}", "output", f"file={output}"]
        subprocess.run([program, *settings, *files], check=True, capture_output=True)
        chains.append(pd.read_csv(output, comment="#"))
    seconds = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before
    divergences = sum(int(each["divergent__"].sum()) for each in chains)
    return np.array([each[list(job.names.values())] for each in chains]), divergences, seconds


def by_bayescov(job: Job, seed: int) -> tuple[np.ndarray, int, float]:
    """The whole of `fit`, with its simulated series, replicates and diagnostics."""
    before = time.process_time()
    fit = job.model.fit(job.cases, cores=1, random_seed=seed, progressbar=False)
    seconds, draws = time.process_time() - before, fit.idata.posterior

    def of(name: str) -> np.ndarray:
        region, _, own = name.rpartition("::")
        return (draws[own].sel(region=region) if region and name not in draws else draws[name]).to_numpy()

    return np.dstack([of(name) for name in job.names]), int(fit.diagnostics().statistics["divergences"]), seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("jobs", nargs="*", default=list(JOBS))
    parser.add_argument("--seeds", type=int, nargs="+", default=[1, 2, 3])
    parser.add_argument("--build", type=Path, help="keep Stan's compiled programs here")
    arguments = parser.parse_args()
    # The table has the divergences.
    warnings.simplefilter("ignore", bc.ConvergenceWarning)
    if "CMDSTAN" not in os.environ:
        parser.error("CmdStan is absent: set CMDSTAN to its folder.")
    columns = "model|seed|our ESS|CPU s|divergences|Stan's ESS|CPU s|divergences|times Stan|gap"
    print(f"| {columns.replace('|', ' | ')} |\n{'|---' * (columns.count('|') + 1)}|", flush=True)
    with tempfile.TemporaryDirectory() as scratch:
        folder = (arguments.build or Path(scratch)).resolve()
        folder.mkdir(exist_ok=True)
        for name in arguments.jobs:
            job, program = JOBS[name](), compiled(name, folder)
            # Loads or compiles the solver and the tape's interpreter.
            job.model.fit(job.cases, draws=4, tune=4, chains=2, cores=1, max_treedepth=2, progressbar=False)
            for seed in arguments.seeds:
                ours, theirs = by_bayescov(job, seed), by_stan(job, program, seed)
                cells, speeds = [name, str(seed)], []
                for draws, divergences, seconds in (ours, theirs):
                    ess = convergence(draws)["ess_bulk"].min()
                    cells += [f"{ess:,.0f}", f"{seconds:.1f}", str(divergences)]
                    speeds.append(ess / seconds)
                gap = np.abs(ours[0].mean(axis=(0, 1)) - theirs[0].mean(axis=(0, 1))) / ours[0].std(axis=(0, 1))
                print(f"| {' | '.join(cells)} | {speeds[0] / speeds[1]:.1f} | {gap.max():.2f} |", flush=True)


if __name__ == "__main__":
    main()
