"""Saves a small fit of each model family in the current format: ``python tests/saved/write_fits.py [NAME...]``.

The files stand for users' own, so they are never written again. A new format gets a new folder beside the old ones.
The chains are far too short to mean anything.
"""

import json
import sys
import warnings
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pymc as pm

import bayescov as bc
from bayescov.api.fit import fit_of
from bayescov.core import encoding
from bayescov.models.autoregression.model import Autoregression
from bayescov.pairwise import Infect, Move, Network, Pairwise, Pulse
from bayescov.posterior.saving import storage
from bayescov.varying import ChangePoints, Common, Covariates, DampedTrend, RandomWalk

SHORT = {"draws": 12, "tune": 60, "chains": 2, "max_treedepth": 5, "random_seed": 1, "progressbar": False}
PRIOR_DRAWS, DAYS_AHEAD = 3, 5
# Far tighter than the tests, so that a better solver passes them.
ACCURATE = {"rtol": 1e-7}


def simulated(first, growth, days, freq="D", kind="daily"):
    counts = np.random.default_rng(1).poisson(first * np.exp(growth * np.arange(days)))
    return bc.read_cases(pd.Series(counts, pd.date_range("2020-03-02", periods=days, freq=freq)), kind=kind)


def released(days=20):
    """A reporting triangle whose counts take three days to come in."""
    rng, dates = np.random.default_rng(1), pd.date_range("2020-03-02", periods=days)
    rows = [
        (date, date + pd.Timedelta(days=delay), rng.poisson(60 * share))
        for date in dates
        for delay, share in enumerate([0.5, 0.3, 0.2])
    ]
    return bc.read_cases(pd.DataFrame(rows, columns=["reference_date", "report_date", "count"]), as_of=dates[-1])


def examples():
    us = bc.read_cases("jhu-global", region="US", start="2020-03-16", end="2020-03-25")
    hubei = bc.read_cases("jhu-global", region="Hubei", start="2020-02-08", end="2020-02-17")
    daily = simulated(20, 0.1, 10)
    messy = daily.to_frame()["new"].copy()
    messy.iloc[[3, 6]] = np.nan, -4
    rules = [
        Infect("S -> I", by={"I": "tau"}),
        Move("I -> R", "gamma", counted=True, traces={"S": "Q"}, share_traced=0.5),
        Move("Q -> S", "1 / 14", new_links=2),
        Pulse(0.1, day=4),
    ]
    pairwise = Pairwise(
        Network(rules, linked=["S", "I"]),
        population=1e5,
        initial={"I": "I0"},
        derived={"ratio": "tau / gamma"},
        priors={"tau": "LogNormal(-2, 1)", "I0": "Gamma(2, 0.02, upper=1000)"},
        fixed={"gamma": 0.2, "n": 4, "phi": 0.2},
        **ACCURATE,
    )
    compartments = bc.Compartments(
        {"infection": "S -> I: beta * S * I / N", "recovery": "I -> R: gamma * I", "death": "I -> D: 0.02 * I"},
        initial={"I": "I0"},
        population=1e5,
        lead=2,
        meanings={"beta": "contacts that infect, per day"},
        derived={"recovery_time": "1 / gamma"},
        priors={"beta": "Normal(0.3, 0.2)", "I0": "LogNormal(4.5, 1)"},
        fixed={"gamma": 0.2},
        varying={"beta": RandomWalk(4, sd="HalfNormal(0.1)", nu=5, half_life=10)},
        likelihood={
            "cases": bc.Observe("infection", fraction="Beta(6, 2)", weekday=True),
            "deaths": bc.Observe("death", noise="poisson", delay=bc.Delay(2, 1) + bc.Delay(mass=[0.5, 0.5])),
        },
        **ACCURATE,
    )
    worden = bc.Worden(["2020-03-01"], reporting=bc.Delay(mean=5, sd=3))
    return {
        "sihc": (bc.SIHC(intervention="2020-03-20", **ACCURATE), us),
        "sihc-latent-poisson": (bc.SIHC(1e6, likelihood="latent-poisson", **ACCURATE), daily),
        "luo": (bc.Luo(5.9e7, fixed={"sigma": 1000}, **ACCURATE), hubei.spread("2020-02-13", 4)),
        "feng": (bc.Feng(1e6, "2020-03-07", closure="reconstructed", **ACCURATE), simulated(200, 0.05, 8)),
        "pairwise": (pairwise, daily),
        "worden-nuts": (worden, simulated(4, 0.05, 8)),
        "worden-resampling": (replace(worden, method="resampling", max_runs=20_000), simulated(4, 0.05, 8)),
        "sir": (
            bc.SIR(1000, varying={"beta": ChangePoints("2020-03-06", date_sd=1)}, **ACCURATE),
            simulated(5, 0.3, 10, kind="prevalence"),
        ),
        "seir": (bc.SEIR(1e5, varying={"beta": DampedTrend(sd=0.05)}, **ACCURATE), simulated(40, 0.5, 4, "7D")),
        "compartments": (compartments, {"cases": daily, "deaths": simulated(2, 0.1, 10)}),
        "nowcast": (bc.Renewal(nowcast=bc.Completeness(max_delay=4)), released()),
        "nowcast-given": (bc.Renewal(nowcast=[0.5, 0.8]), daily),
        "surveys": (
            bc.SIR(
                1e4,
                varying={"beta": [Covariates({"date": daily.dates, "closed": np.arange(10) > 4}), RandomWalk()]},
                likelihood={
                    "cases": bc.Observe(delay=bc.Delay("Normal(2, 0.3)", 1), autocorrelated=True),
                    "positive": bc.Observe(noise="beta-binomial", out_of="tests"),
                    "sewage": bc.Observe("I", kind="prevalence", noise="log-normal"),
                },
                **ACCURATE,
            ),
            {
                "cases": daily,
                "positive": simulated(10, 0.1, 10),
                "tests": simulated(200, 0, 10),
                "sewage": simulated(50, 0.1, 10, kind="prevalence"),
            },
        ),
        "doses": (
            bc.SIR(
                1e5,
                flows={**bc.SIR().flows, "vaccination": "S -> R: doses * S / N"},
                inputs=["doses"],
                **ACCURATE,
            ),
            {"cases": daily, "doses": simulated(500, 0, 10)},
        ),
        "variant-and-replicates": (
            bc.SIR(
                1e4,
                likelihood={
                    "cases": bc.Observe(fraction=0.5),
                    "part": bc.Observe("recovery", share_of="infection + recovery", noise="binomial", out_of=50),
                    "sewage": bc.Observe(noise="log-normal", detection_limit=45, replicates=["again"]),
                },
                **ACCURATE,
            ),
            {
                "cases": daily,
                "part": simulated(20, 0, 10),
                "sewage": simulated(40, 0.1, 10),
                "again": simulated(42, 0.1, 9),
            },
        ),
        "imports": (
            bc.Renewal(imports="imported", generation=bc.Delay("Normal(4, 0.5)", 2)),
            {"cases": daily, "imported": simulated(3, 0, 10)},
        ),
        "ages": (
            bc.SIR(
                {"0-64": 8e4, "65+": 2e4},
                contacts={"0-64": {"0-64": 9, "65+": 1}, "65+": {"0-64": 4, "65+": 2}},
                by_age=["beta"],
                **ACCURATE,
            ),
            {"0-64": daily, "65+": simulated(3, 0.1, 10)},
        ),
        "pooled": (
            bc.Pooled(bc.SIR(1e5, varying={"beta": Common()}, **ACCURATE), shared=["gamma"], partial=["beta"]),
            {"North": daily, "South": simulated(10, 0.1, 8)},
        ),
        "stochastic": (bc.SIR(1e4, likelihood=bc.Observe(noise="exact", fraction=0.8), stochastic=True), daily),
        "hub": (Autoregression(), {"North": simulated(200, 0.1, 8, "7D"), "South": simulated(50, 0.1, 8, "7D")}),
        "renewal": (bc.Renewal(), bc.read_cases(messy, kind="daily")),
    }


def own_pymc():
    """Two submodels with a parameter, a vector and an observation of the user's."""
    with pm.Model(coords={"town": ["A", "B"]}) as model:
        gamma, beta = pm.LogNormal("gamma", -1.6, 0.2), pm.LogNormal("beta", -1, 0.5, dims="town")
        for at, town in enumerate("AB"):
            with pm.Model(town):
                bc.SIR(1e5, **ACCURATE).build(
                    simulated(20, 0.1, 10 - at), parameters={"gamma": gamma, "beta": beta[at]}
                )
        pm.Normal("days_ill", 1 / gamma, 1, observed=[4.5, 5.5])
    return bc.sample(model, **SHORT)


def delay():
    onset = pd.date_range("2020-03-01", periods=30)
    table = pd.DataFrame({"onset": onset, "report": onset + pd.to_timedelta(np.arange(30) % 7 + 1, "D")})
    return bc.estimate_delay(table, "onset", "report", family="weibull", growth_rate=0.1, **SHORT)


def rounded():
    """Just large enough for its series to be saved in single precision."""
    pooled = bc.Pooled(bc.SIR(1e5, **ACCURATE), shared=["gamma"])
    return pooled.fit({"North": simulated(20, 0.1, 30), "South": simulated(10, 0.1, 28)}, **SHORT | {"draws": 125})


def fits():
    """A function that makes each fit."""
    of_models = {name: partial(model.fit, cases, **SHORT) for name, (model, cases) in examples().items()}
    return of_models | {"own-pymc": own_pymc, "rounded": rounded, "delay": delay}


def described(fit):
    """What a user sees of a fit, as plain data."""

    def plain(frame):
        return {str(name): column.tolist() for name, column in frame.items()}

    def series(cases):
        texts = {name: getattr(cases, name) for name in ("kind", "region", "source", "population", "repairs")}
        return {"first": str(cases.dates[0].date()), **texts, **plain(cases.to_frame())}

    def variable(values):
        numbers = values.to_numpy().astype(float).ravel()
        dates = [str(values[axis].to_numpy()[0])[:10] for axis in values.dims if axis.endswith("date")]
        return [*values.dims, *values.shape, *dates, numbers[0], numbers[-1], np.nansum(numbers)]

    cases = fit.cases if isinstance(fit.cases, dict) else {"cases": fit.cases}
    diagnostics = fit.diagnostics()
    return {
        "model": encoding.encode(fit.model),
        "cases": {name: series(each) for name, each in cases.items() if each is not None},
        "random_seed": fit.random_seed,
        "draws": {
            group: {name: variable(values) for name, values in fit.idata[group].data_vars.items()}
            for group in fit._posterior.groups
        },
        "summary": plain(fit.summary().T),
        "ok": diagnostics.ok,
        "statistics": diagnostics.statistics.to_dict(),
        "contraction": diagnostics.contraction.to_dict(),
    }


def run_on(fit):
    """The mean of each series on some days past the data, unless that depends on random numbers."""
    if not hasattr(fit.model, "outline") or any(each.latent for each in fit.model.outline.parameters.values()):
        return {}
    return {name: fit.trajectory(name, DAYS_AHEAD)["mean"][-DAYS_AHEAD:].tolist() for name in fit.model.outline.kept}


def write(name, make, folder):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bc.ConvergenceWarning)
        posterior = make()._posterior
    few = {
        name: each.isel(draw=slice(PRIOR_DRAWS)) for name, each in posterior.groups.items() if name.startswith("prior")
    }
    fit = fit_of(replace(posterior, groups={**posterior.groups, **few}))
    record = {"seen": described(fit), "ahead": run_on(fit)}
    fit.save(folder / f"{name}.nc")
    (folder / f"{name}.json").write_text(json.dumps(record) + "\n")


def main(names, folder=None):
    folder = folder or Path(__file__).parent / f"format-{storage.format_version()}"
    known = fits()
    if unknown := [name for name in names if name not in known]:
        sys.exit(f"Unknown: {', '.join(unknown)}. Choose from: {', '.join(known)}.")
    if there := [name for name in names or known if any(folder.glob(f"{name}.*"))]:
        sys.exit(f"{folder} has {', '.join(there)} already, and saved fits are never replaced. Name only new ones.")
    for name in names or known:
        write(name, known[name], folder)
        print(name)


if __name__ == "__main__":
    main(sys.argv[1:])
