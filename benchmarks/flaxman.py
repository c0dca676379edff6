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


def with_prior(name: str, value: pt.TensorVariable, prior: pt.TensorVariable, log_slope: object, dims: str) -> object:
    """For a value that is sampled in other coordinates. ``log_slope`` is that of the way from those."""
    pm.Potential(f"{name}_prior", pt.sum(pm.logp(prior, value) + log_slope))
    return pm.Deterministic(name, value, dims=dims)


def build() -> pm.Model:
    """The paper's priors, in coordinates that the deaths fix: each country's last R, and its epidemic's size."""
    countries, deaths = read("countries.csv").set_index("country"), read("deaths.csv")
    generation = np.append(0, read("serial_interval.csv")["p"])
    lag = generation @ np.arange(len(generation))
    shape = lag**2 / (generation @ (np.arange(len(generation)) - lag) ** 2)
    with pm.Model(coords={"country": list(countries.index), "measure": MEASURES}) as model:
        kappa, gamma, tau = pm.HalfNormal("kappa", 0.5), pm.HalfNormal("gamma", 0.2), pm.Exponential("tau", 0.03)
        mu = pm.TruncatedNormal("mu", 3.28, kappa, lower=0, dims="country")
        phi, noise = pm.HalfNormal("phi", 5), pm.TruncatedNormal("ifr_noise", 1, 0.1, lower=0, dims="country")
        # On logs, Gamma(1/6, 1) has a very long tail below and a wall above. This root has neither.
        root = pm.Flat("root", dims="measure", initval=np.array([0, 0, 0, 0, 0, 10.0]))
        slope = pt.log(pt.softplus(root)) - pt.softplus(-root)
        effect = with_prior("effect", pt.softplus(root) ** 2 / 200, pm.Gamma.dist(1 / 6, 1), slope, "measure")
        alpha = pm.Deterministic("alpha", effect - np.log(1.05) / 6, dims="measure")
        pm.Deterministic("lockdown_reduction", 1 - pt.exp(-alpha[MEASURES.index("lockdown")]))
        last = pm.Flat("log_last_R", dims="country")
        size = pm.Flat("log_size", dims="country", initval=np.full(len(countries), 9.0))
        own, log_y = [], []
        for at, (name, country) in enumerate(countries.iterrows()):
            seen = deaths[(deaths["country"] == name) & (deaths["date"] >= country["model_start"])]
            dates = seen["date"].to_numpy(str)
            began = {**country, "first": min(country[each] for each in MEASURES if each != "first")}
            X = np.array([dates >= began[each] for each in MEASURES], float).T
            # A country's own effect is its lockdown's, or Sweden's ban's. Those that never act integrate out.
            acts = X[:, MEASURES.index("public_events" if name == "Sweden" else "lockdown")]
            own.append(pt.log(mu[at]) - pt.dot(X[-1], alpha) - last[at])
            states, state = np.unique(np.column_stack([X, acts]), axis=0, return_inverse=True)
            R = mu[at] * pt.exp(-pt.dot(states[:, :-1], alpha) - own[at] * states[:, -1])
            seeded = (np.arange(len(dates)) < SEEDED_DAYS).astype(float)
            growing = np.bincount(state, (1 - seeded) * (1 - acts))
            log_y.append(size[at] - pt.dot(growing, shape / lag * (R ** (1 / shape) - 1)))
            infected = infections(
                pt.exp(log_y[at]) * seeded, R[state] * (1 - seeded), generation[: len(dates)], country["population"]
            )
            expected = country["ifr"] * noise[at] * delayed(infected, infection_to_death(len(dates)))
            first = int(np.argmax(dates >= country["likelihood_start"]))
            pm.NegativeBinomial(
                f"deaths_{name}", mu=expected[first:], alpha=phi, observed=seen["deaths"].to_numpy()[first:]
            )
        with_prior("own", pt.stack(own), pm.Normal.dist(0, gamma), 0, "country")
        with_prior("y", pt.exp(pt.stack(log_y)), pm.Exponential.dist(1 / tau), pt.stack(log_y), "country")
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
