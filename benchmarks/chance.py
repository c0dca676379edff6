"""Outbreaks that grow by chance: ``python benchmarks/chance.py coverage|defaults|renewal|speed|references``.

The outbreaks are simulated here, event by event, by code that shares nothing with the models.
"""

import argparse
import time
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import arviz as az
import numpy as np
import pandas as pd
from scipy import integrate

import bayescov as bc
from bayescov.core.chance.runs import particle_likelihoods
from bayescov.core.context import NumericContext

GAMMA, KAPPA, FEWEST_CASES = 0.2, 0.4, 15
SHORT = {"draws": 250, "tune": 200, "chains": 2, "cores": 1, "progressbar": False}
WHOLE = {"cores": 1, "progressbar": False, "random_seed": 1}
OUTBREAKS = Path(__file__).resolve().parents[2] / "shared" / "outbreaks"


class Setting(NamedTuple):
    population: int
    R0: float
    first: int
    days: int
    fraction: float = 1.0
    latent: bool = False


SETTINGS = {
    "SIR, 60": Setting(60, 2.2, 2, 50),
    "SIR, 1,000": Setting(1000, 1.8, 3, 80),
    "SIR, 1,000, half reported": Setting(1000, 1.8, 3, 80, 0.5),
    "SIR, a million, early": Setting(10**6, 1.5, 5, 45),
    "SEIR, 300": Setting(300, 2.2, 3, 80, latent=True),
    "SEIR, a million, early, 30% reported": Setting(10**6, 2.0, 5, 45, 0.3, True),
}


def as_cases(counts: Any, **options: Any) -> bc.Cases:
    return bc.read_cases(
        pd.Series(counts, pd.date_range("2020-03-01", periods=len(counts))), **{"kind": "daily", **options}
    )


def outbreak(setting: Setting, rng: np.random.Generator) -> bc.Cases:
    """The first with enough cases. With a latent stage, the cases are the onsets."""
    while True:
        S, E, I, now = setting.population - setting.first, 0, setting.first, 0.0
        counts = np.zeros(setting.days, int)
        while E + I:
            rates = (setting.R0 * GAMMA * S * I / setting.population, KAPPA * E, GAMMA * I)
            if (now := now + rng.exponential(1 / sum(rates))) >= setting.days:
                break
            chosen = rng.random() * sum(rates)
            if chosen >= rates[0] + rates[1]:
                I -= 1
            elif chosen < rates[0] and setting.latent:
                S, E = S - 1, E + 1
            else:
                S, E, I = (S, E - 1, I + 1) if setting.latent else (S - 1, E, I + 1)
                counts[int(now)] += 1
        if (reported := rng.binomial(counts, setting.fraction)).sum() >= FEWEST_CASES:
            return as_cases(reported)


def model_of(setting: Setting) -> Any:
    """The durations and the start are known."""
    likelihood = bc.Observe(noise="exact", fraction=None if setting.fraction == 1 else setting.fraction)
    fixed = {"gamma": GAMMA} | ({"kappa": KAPPA} if setting.latent else {})
    model = bc.SEIR if setting.latent else bc.SIR
    return model(setting.population, likelihood=likelihood, fixed=fixed, initial={"I": setting.first}, stochastic=True)


def at_values(part: Any, values: dict[str, np.ndarray], seed: int = 0) -> NumericContext:
    draws = len(next(iter(values.values())))
    return NumericContext(part.model.outline, part.data, part.data.dates, 1, values, draws, [seed])


def particle_filter(
    part: Any, values: dict[str, np.ndarray], particles: int, seed: int, blurred: bool = False
) -> np.ndarray:
    """Its log likelihood at each of these values of the parameters."""
    context = at_values(part, values, seed)
    return np.array(
        [
            each
            for each, _ in particle_likelihoods(
                part.model.course(context), context, part.model.observations, particles, blurred
            )
        ]
    )


def interval(log_beta: np.ndarray, log_likelihood: np.ndarray) -> np.ndarray:
    """R0's 95% interval, under the default prior."""
    log_density = log_likelihood - (log_beta - np.log(0.5)) ** 2 / 2
    mass = integrate.cumulative_trapezoid(np.exp(log_density - log_density.max()), initial=0)
    return np.exp(np.interp([0.025, 0.975], mass / mass[-1], log_beta)) / GAMMA


def approximate(part: Any) -> np.ndarray:
    """By quadrature of the likelihood that NUTS samples, since only beta is unknown."""
    log_beta = np.linspace(-2.3, 0.7, 301)
    scored = part.model.distributions(at_values(part, {"beta": np.exp(log_beta)}), {}, part.data.every_report)
    return interval(log_beta, scored["cases"].log_density(part.data.reports().counts).sum(axis=0))


def exact(part: Any, around: np.ndarray, seed: int) -> np.ndarray:
    """From a cubic through the particle filter's log likelihoods."""
    ends = np.log(around * GAMMA)
    coarse, fine = (ends.mean() + np.ptp(ends) * np.linspace(-0.9, 0.9, each) for each in (10, 301))
    # Hardly any particle would match a count of hundreds, so those get the little noise that a fit's check gives them.
    is_large = part.data.reports().counts.max() > 60
    found = particle_filter(part, {"beta": np.exp(coarse)}, 400 if is_large else 150, seed, is_large)
    if (lost := ~np.isfinite(found)).any():
        found[lost] = particle_filter(part, {"beta": np.exp(coarse[lost])}, 2000, seed, is_large)
    return interval(fine, np.polynomial.Polynomial.fit(coarse[np.isfinite(found)], found[np.isfinite(found)], 3)(fine))


def coverage(replicates: int) -> None:
    for number, (name, setting) in enumerate(SETTINGS.items()):
        model = model_of(setting)
        parts = [
            model.bind(outbreak(setting, np.random.default_rng([number, seed]))).parts[0] for seed in range(replicates)
        ]
        lower, upper = found = np.transpose([approximate(part) for part in parts])
        ratios = [np.ptp(found[:, at]) / np.ptp(exact(parts[at], found[:, at], at)) for at in range(4)]
        print(f"{name}: {np.sum((lower < setting.R0) & (upper > setting.R0))} of {replicates},", end=" ")
        print(f"median width {np.median(upper - lower):.2f}; over the exact width", np.round(ratios, 2), flush=True)


def defaults(replicates: int, kinds: tuple[bool, ...] = (False, True)) -> None:
    """Short fits by NUTS with the default noise and start, of the smooth model and of the stochastic one."""
    for number, (name, setting) in enumerate(SETTINGS.items()):
        if name not in ("SIR, 1,000", "SIR, a million, early"):
            continue
        for stochastic in kinds:
            model, rows = bc.SIR(setting.population, fixed={"gamma": GAMMA}, stochastic=stochastic), []
            for seed in range(replicates):
                fit = model.fit(outbreak(setting, np.random.default_rng([number, seed])), random_seed=seed, **SHORT)
                (lower, upper), notes = fit.summary().loc["R0", ["lower", "upper"]], " ".join(fit.diagnostics().notes)
                misses, is_noted = (
                    not lower < setting.R0 < upper,
                    "Chance in transmission" in notes or "is poor" in notes,
                )
                rows.append({"miss": misses, "noted": is_noted, "miss in silence": misses and not is_noted})
            print(f"{name}, {stochastic=}, of {replicates}:", pd.DataFrame(rows).sum().to_dict(), flush=True)


def renewal(replicates: int) -> None:
    """Branching outbreaks whose R is 0.95 throughout, and which died out at least three weeks before the end."""
    generation, R = bc.Delay(mean=5, sd=2), np.full(80, 0.95)
    mass, rng, rows = np.append(generation.pmf[:2].sum(), generation.pmf[2:]), np.random.default_rng(1), []
    while len(rows) < replicates:
        counts = [2] * 5
        for day in range(5, len(R)):
            counts.append(rng.poisson(R[day - 1] * np.dot(counts[::-1][: len(mass)], mass[:day])))
        if sum(counts) < 30 or any(counts[-21:]):
            continue
        row = {}
        for name, options in {"deterministic": {}, "stochastic": {"stochastic": True}}.items():
            began = time.process_time()
            fit = bc.Renewal(**options).fit(as_cases(counts), random_seed=len(rows), **SHORT)
            after = fit.trajectory("R_t").iloc[1 + np.flatnonzero(counts)[-1] + 1 :]
            row[name] = np.mean((after["lower"] < R[-1]) & (R[-1] < after["upper"]))
            row[f"{name}, CPU s"] = time.process_time() - began
        rows.append(row)
    print(
        "Share of the days after the last case on which R's interval holds it:",
        pd.DataFrame(rows).mean().round(2).to_dict(),
    )


def particle_mcmc(fit: bc.Fit, steps: int) -> None:
    """Its proposal and its start come free from the fit. It has the particles that give its estimate an sd near 1."""
    part, rng = fit._posterior.part, np.random.default_rng(1)
    names = list(part.unknowns)
    logs = np.log([fit.idata.posterior[name].to_numpy().ravel() for name in names])
    point, spread = logs.mean(axis=1), np.linalg.cholesky(np.cov(logs)) * 2.38 / np.sqrt(len(names))
    middle = dict(zip(names, np.exp(point)[:, None] * np.ones(40), strict=True))
    particles = max(10, round(100 * particle_filter(part, middle, 100, 0).var()))
    context = at_values(part, {name: each[:1] for name, each in middle.items()})
    overhead = time.process_time()
    for _ in range(200):
        particle_likelihoods(part.model.course(context), context, part.model.observations, particles)
    overhead = (time.process_time() - overhead) / 200
    spent, density, chain = 0.0, -np.inf, []
    for step in range(steps):
        proposal = point + spread @ rng.standard_normal(len(names))
        values = dict(zip(names, np.exp(proposal)[:, None], strict=True))
        prior = sum(float(part.unknowns[name].log_prior(values)[0]) for name in names) + proposal.sum()
        began = time.process_time()
        proposed = prior + (particle_filter(part, values, particles, step)[0] if np.isfinite(prior) else 0)
        spent += time.process_time() - began - overhead
        if np.log(rng.random()) < proposed - density:
            point, density = proposal, proposed
        chain.append(point)
    least = min(float(az.ess(each[None])) for each in np.transpose(chain))
    print(f"  particle MCMC, {particles} particles: ESS {least:.0f} in {spent:.0f} CPU s, {least / spent:.1f} a second")


def speed(steps: int) -> None:
    cases = outbreak(Setting(1000, 1.8, 3, 100), np.random.default_rng(1))
    bc.SIR(1000, stochastic=True).fit(cases, **SHORT)
    models = {
        "SIR": bc.SIR(1000, stochastic=True),
        "SEIR": bc.SEIR(1000, stochastic=True),
    }
    for name, model in models.items():
        began = time.process_time()
        fit = model.fit(cases, **WHOLE)
        spent, least = time.process_time() - began, fit.diagnostics().statistics["ess_bulk"]
        print(
            f"{name}: ESS {least:.0f} in {spent:.1f} CPU s, {least / spent:.0f} a second. {fit.diagnostics().verdict}"
        )
        if name == "SIR":
            particle_mcmc(fit, steps)


def show(fit: bc.Fit, names: list[str]) -> None:
    print(
        fit.summary().loc[names, ["mean", "sd", "lower", "upper"]].to_string(), fit.diagnostics(), sep="\n", flush=True
    )


def references(_: int) -> None:
    cases = as_cases(pd.read_csv(OUTBREAKS / "mcstate_sir.csv")["cases"].to_numpy())
    priors = {"beta": "Uniform(0, 2)", "gamma": "Exponential(5)"}
    fit = bc.SIR(1010, initial={"I": 10}, priors=priors, likelihood="poisson", stochastic=True).fit(cases, **WHOLE)
    show(fit, ["beta", "gamma"])
    print(
        "log likelihood",
        particle_filter(fit._posterior.part, {"beta": np.full(3, 0.2), "gamma": np.full(3, 0.1)}, 10_000, 1),
    )

    # A day of the model stands for half a month.
    eyam = pd.read_csv(OUTBREAKS / "eyam_1666.csv").set_index("month").reindex(np.arange(1, 9) / 2)
    fit = bc.Compartments(
        {"infection": "S -> I: beta * S * I / 2", "removal": "I -> R: alpha * I / 2"},
        initial={"I": 7},
        population=261,
        lead=1,
        priors={"beta": "LogNormal(log(0.02), 3)", "alpha": "LogNormal(log(3), 3)"},
        likelihood={f"seen_{name}": bc.Observe(name, kind="prevalence", noise="exact") for name in "SI"},
        stochastic=True,
    ).fit({f"seen_{name}": as_cases(eyam[name].to_numpy(), kind="prevalence") for name in "SI"}, **WHOLE)
    show(fit, ["alpha", "beta"])
    print(
        "log likelihood",
        particle_filter(fit._posterior.part, {"alpha": np.full(3, 3.204), "beta": np.full(3, 0.0196)}, 500, 1),
    )

    kikwit = pd.read_csv(OUTBREAKS / "kikwit_1995.csv", index_col="date", parse_dates=True)
    seen = kikwit[["onset", "death"]].loc[kikwit.index[kikwit["reporting"] & (kikwit.index > "1995-02")][0] :]
    control = (kikwit.index[0] + pd.Timedelta(days=130) - seen.index[0]).days
    fit = bc.Compartments(
        {
            "infection": "S -> E: transmission * S * I / N",
            "onset": "E -> I: kappa * E",
            "removal": "I -> R: gamma * I",
        },
        derived={"transmission": f"beta * exp(-q * max(t - {control}, 0))"},
        initial={"E": "I0", "I": "I0"},
        population=5_364_500,
        priors={
            "beta": "LogNormal(log(0.2), 1)",
            "q": "LogNormal(log(0.2), 1)",
            "kappa": "LogNormal(-log(7), 0.3)",
            "gamma": "LogNormal(-log(7), 0.3)",
            "I0": "LogNormal(0, 1)",
        },
        likelihood={"cases": bc.Observe("onset"), "deaths": bc.Observe("removal", fraction="Beta(8, 2)")},
        stochastic=True,
    ).fit(
        {"cases": bc.read_cases(seen["onset"], kind="daily"), "deaths": bc.read_cases(seen["death"], kind="daily")},
        **WHOLE,
    )
    show(fit, ["R0", "q", "kappa", "gamma"])
    print(fit.forecast(60).notes)


if __name__ == "__main__":
    jobs = {each.__name__: each for each in (coverage, defaults, renewal, speed, references)}
    usual = {"coverage": 100, "defaults": 30, "renewal": 6, "speed": 1500}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("job", choices=jobs)
    parser.add_argument("--count", type=int, help="outbreaks of each kind, or steps of particle MCMC")
    arguments = parser.parse_args()
    # The short chains are below the threshold on ESS.
    warnings.simplefilter("ignore", bc.ConvergenceWarning)
    jobs[arguments.job](arguments.count or usual.get(arguments.job, 0))
