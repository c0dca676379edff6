"""SIHC pooled over 5 and over 50 US states, at default settings, and the same model in NumPyro with diffrax.

    python benchmarks/pooling.py [--regions 5 50] [--cores 2] [--peer PYTHON] [--keep FILE.npz]

PYTHON is an interpreter that has numpyro, diffrax and arviz. It runs pooling_peer.py on the largest fit, which
--keep saves for running that again. The counts are downloaded, or read from BAYESCOV_DATA.
"""

import argparse
import resource
import subprocess
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np

import bayescov as bc
from bayescov.api.fit import posterior_of
from bayescov.core.priors import stated

NO_STATES = ("District of Columbia", "Guam", "Northern Mariana Islands", "Puerto Rico", "Virgin Islands")
MODEL = bc.Pooled(bc.SIHC(), shared=["m"], partial=["eta"])
PARAMETERS = ("eta_typical", "eta_spread", "m", "alpha0", "eta", "D_C", "I0", "sigma")


def states(count: int) -> dict[str, bc.Cases]:
    """The first in the alphabet, on the dates of Tian et al."""
    every = bc.read_regions("us-states", start="2020-03-13", end="2020-05-24")
    return dict([item for item in every.items() if item[0] not in NO_STATES][:count])


def measure(count: int, cores: int) -> tuple[bc.Fit, float]:
    cases, started = states(count), (time.process_time(), time.perf_counter())
    fit = MODEL.fit(cases, cores=cores, random_seed=1, progressbar=False)
    cpu, wall = time.process_time() - started[0], time.perf_counter() - started[1]
    ess = fit.summary(var_names=PARAMETERS)["ess_bulk"].min()
    steps = float(posterior_of(fit).groups["sample_stats"]["n_steps"].mean())
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    print(f"{count} regions: {cpu:.0f} CPU s, {wall:.0f} s, {peak:.1f} GB, {steps:.0f} steps a draw")
    print(f"  least bulk ESS of a parameter {ess:,.0f}, or {ess / cpu:.2f} a CPU second")
    print(f"  {fit.diagnostics().verdict}", flush=True)
    return fit, cpu


def write_for_the_peer(fit: bc.Fit, path: Path) -> None:
    """The data, the priors that are set from them, the draws, and their log likelihood to check the model by."""
    posterior, draws = posterior_of(fit), fit.to_arviz().posterior
    parts = list(posterior.parts)
    counts = np.full((len(parts), max(len(each.data.dates) for each in parts) - 1), np.nan)
    for row, part in zip(counts, parts, strict=True):
        own = part.data.reports().counts
        row[: len(own)] = own
    np.savez(
        path,
        counts=counts,
        spread_scale=stated(posterior.problem.unknowns["eta_spread"].prior)["sigma"],
        I0_mu=[stated(each.unknowns["I0"].prior)["mu"] for each in parts],
        sigma_scale=[stated(each.unknowns["sigma"].prior)["sigma"] for each in parts],
        log_likelihood=sum(float(each[0, 0].sum()) for each in posterior.groups["log_likelihood"].values()),
        **{name: [each.fixed[name] for each in parts] for name in ("N", "C0")},
        **{name: np.concatenate(draws[name].to_numpy()) for name in PARAMETERS},
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--regions", type=int, nargs="+", default=[5, 50])
    parser.add_argument("--cores", type=int, default=2)
    parser.add_argument("--peer")
    parser.add_argument("--keep", type=Path)
    options = parser.parse_args()
    warnings.simplefilter("ignore", bc.ConvergenceWarning)
    # What is compiled once for all fits would flatter the ratio.
    MODEL.fit(states(2), draws=10, tune=10, chains=1, progressbar=False)
    times = []
    for count in sorted(options.regions):
        fit, cpu = measure(count, options.cores)
        times.append(cpu)
    print(f"From the fewest regions to the most, time grows {times[-1] / times[0]:.1f} times.", flush=True)
    with tempfile.TemporaryDirectory() as folder:
        write_for_the_peer(fit, path := options.keep or Path(folder) / "fit.npz")
        if options.peer:
            subprocess.run([options.peer, Path(__file__).with_name("pooling_peer.py"), path], check=True)


if __name__ == "__main__":
    main()
