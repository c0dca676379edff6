"""Flaxman et al. 2020 (Nature 584:257), on eleven countries, against the authors' own posterior.

    python benchmarks/flaxman.py [--draws 1000] [--cores 2]

BAYESCOV_DATA names a folder with deaths.csv, countries.csv, serial_interval.csv and posterior_summary.csv, or with
those in flaxman/. They are tidied from ImperialCollegeLondon/covid19model and covid19modelnaturedraws.

Its priors are none that Pooled states: a first R that is normal and cut at 0, and one sd for two kinds of effect. So
the model is plain PyMC, with bayescov's renewal equation, and bc.sample fits it.
"""

import argparse
import os
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from scipy import signal, stats

import bayescov as bc
from bayescov.dynamics.arrays import delayed
from bayescov.dynamics.renewal import infections

MEASURES = [
    "schools_universities",
    "self_isolating_if_ill",
    "public_events",
    "first",
    "social_distancing_encouraged",
    "lockdown",
]
SEEDED_DAYS, LIMIT = 6, 0.25


def read(name: str) -> pd.DataFrame:
    folder = Path(os.environ.get("BAYESCOV_DATA", "."))
    for path in (folder / "flaxman" / name, folder / name):
        if path.is_file():
            return pd.read_csv(path)
    sys.exit(f"Set BAYESCOV_DATA to a folder that has {name}.")


def infection_to_death(days: int) -> np.ndarray:
    """By lag from 0. As the authors round it: to the nearest day, and to no less than one."""
    step = 0.01
    edges = np.arange(0, days + 1, step)
    onset, death = (
        np.diff(stats.gamma.cdf(edges, cv**-2, scale=mean * cv**2)) for mean, cv in ((5.1, 0.86), (17.8, 0.45))
    )
    below = np.cumsum(signal.fftconvolve(onset, death))
    return np.diff(np.interp(np.arange(1, days) + 0.5, step * (np.arange(len(below)) + 1.5), below), prepend=[0, 0])


def build() -> pm.Model:
    countries, deaths = read("countries.csv").set_index("country"), read("deaths.csv")
    generation = np.append(0, read("serial_interval.csv")["p"])
    with pm.Model(coords={"country": list(countries.index), "measure": MEASURES}) as model:
        kappa, gamma = pm.HalfNormal("kappa", 0.5), pm.HalfNormal("gamma", 0.2)
        mu = pm.TruncatedNormal("mu", 3.28, kappa, lower=0, dims="country")
        # Gamma(1/6, 1) is the sixth power of a variable with the density exp(-x^6), which has no long tail towards 0.
        # Lockdown's is far from 0, where the two signs would be two modes.
        root = pm.Normal("alpha_root", shape=len(MEASURES) - 1)
        pm.Potential("gamma_prior", pt.sum(root**2 / 2 - root**6))
        gammas = pt.concatenate([root**6, pm.Gamma("alpha_lockdown", 1 / 6, 1, shape=1, initval=np.ones(1))])
        alpha = pm.Deterministic("alpha", gammas - np.log(1.05) / 6, dims="measure")
        pm.Deterministic("lockdown_reduction", 1 - pt.exp(-alpha[MEASURES.index("lockdown")]))
        # Only Sweden has the last intervention, so the other countries' effects of it integrate out.
        lockdown = pm.Normal("lockdown", 0, gamma, dims="country")
        last = pm.Normal("last_intervention", 0, gamma)
        y = pm.Exponential("y", 1 / pm.Exponential("tau", 0.03), dims="country")
        phi, noise = pm.HalfNormal("phi", 5), pm.TruncatedNormal("ifr_noise", 1, 0.1, lower=0, dims="country")
        for at, (name, country) in enumerate(countries.iterrows()):
            seen = deaths[(deaths["country"] == name) & (deaths["date"] >= country["model_start"])]
            dates = seen["date"].to_numpy(str)
            began = {**country, "first": min(country[each] for each in MEASURES if each != "first")}
            X = np.array([dates >= began[each] for each in MEASURES], float).T
            swedish = X[:, MEASURES.index("public_events")] * (name == "Sweden")
            R = mu[at] * pt.exp(-pt.dot(X, alpha) - lockdown[at] * X[:, MEASURES.index("lockdown")] - last * swedish)
            seeded = (np.arange(len(dates)) < SEEDED_DAYS).astype(float)
            infected = infections(y[at] * seeded, R * (1 - seeded), generation[: len(dates)], country["population"])
            expected = country["ifr"] * noise[at] * delayed(infected, infection_to_death(len(dates)))
            first = int(np.argmax(dates >= country["likelihood_start"]))
            pm.NegativeBinomial(
                f"deaths_{name}", mu=expected[first:], alpha=phi, observed=seen["deaths"].to_numpy()[first:]
            )
    return model


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--draws", type=int, default=1000)
    parser.add_argument("--cores", type=int, default=2)
    options, started = parser.parse_args(), time.process_time()
    fit = bc.sample(build(), draws=options.draws, cores=options.cores, random_seed=1, progressbar=False)
    print(f"{fit.diagnostics().verdict} {time.process_time() - started:.0f} CPU s")
    ours, theirs = fit.summary(), read("posterior_summary.csv").set_index("parameter")
    judged = [*(name for name in theirs.index if name.startswith("mu[")), "alpha[lockdown]", "lockdown_reduction"]
    table = pd.DataFrame(
        {"mean": ours["mean"], "sd": ours["sd"], "their mean": theirs["mean"], "their sd": theirs["std"]}
    )
    table = table.assign(apart=(table["mean"] - table["their mean"]) / table["their sd"])
    print(table.loc[[*judged, "kappa", "gamma", "phi", "tau"]].round(3).to_string())
    worst = table["apart"][judged].abs()
    print(f"Furthest: {worst.idxmax()}, {worst.max():.2f} of their sd, against a limit of {LIMIT}.")
    sys.exit(0 if worst.max() < LIMIT and fit.diagnostics().ok else 1)


if __name__ == "__main__":
    main()
