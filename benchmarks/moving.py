"""Moving rates, with default settings: see docs/evidence/simulations.md and docs/evidence/sampling.md.

    python benchmarks/moving.py coverage|seir|days|epinow2|SIR|SEIR [--data FOLDER] [--first N]

``seir`` reads FOLDER/simulated-seir.csv, ``epinow2`` epinow2-example.csv, and ``days`` de_covid_cases_daily.csv.
"""

import argparse
import os
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import bayescov as bc

DAYS = np.arange(112)
SLOW, SHARP = np.exp(0.3 * np.cos(DAYS / 14)), np.select([DAYS < 35, DAYS < 75], [1.5, 0.7], 1.2)
GENERATION, REPORTING = bc.Delay(5, 2), bc.Delay(6, 3)
# R, the first daily count, the delay to the report, and the days in a report.
SIMULATIONS = {
    "slow change": (SLOW, 200, None, 1),
    "sharp changes": (SHARP, 200, None, 1),
    "low counts": (SLOW, 6, None, 1),
    "a delay": (SLOW, 200, REPORTING, 1),
    "weekly totals": (SLOW, 200, None, 7),
}
# In millions.
COUNTRIES = {
    "Japan": 126, "Italy": 60, "Germany": 83, "Spain": 47, "Austria": 8.9, "Belgium": 11.5, "Brazil": 213,
    "Chile": 19, "Egypt": 102, "India": 1380, "Iran": 84, "Israel": 9.2, "Mexico": 129, "Norway": 5.4, "Poland": 38,
    "Portugal": 10.3, "South Africa": 59, "Sweden": 10.4, "Switzerland": 8.6, "Turkey": 84,
}  # fmt: skip


def timed(model, cases, seed=1):
    started = time.process_time()
    fit = model.fit(cases, random_seed=seed, progressbar=False)
    seconds, checks = time.process_time() - started, fit.diagnostics()
    steps = float(fit.idata.sample_stats["n_steps"].mean())
    worst = checks.statistics[["r_hat", "ess_bulk", "divergences"]].to_dict()
    return fit, {"passed": checks.ok, **worst, "steps": steps, "CPU s": seconds}


def daily(counts, every=1):
    dates = pd.date_range("2020-03-02", periods=len(counts))
    totals = pd.Series(np.reshape(counts, (-1, every)).sum(axis=1), dates[every - 1 :: every])
    return bc.read_cases(totals, kind="daily"), dates


def against(fit, dates, R):
    """The R of one day's count gives the next day's infections."""
    estimate = fit.trajectory("R_t").reindex(dates - pd.Timedelta(days=1)).set_axis(dates).assign(R=R).dropna()
    covered = (estimate["lower"] < estimate["R"]) & (estimate["upper"] > estimate["R"])
    return {"error": (estimate["median"] - estimate["R"]).abs().mean(), "covered": covered.mean()}


def coverage(options):
    """Poisson infections, reported with negative binomial noise of 10%."""
    for name, (R, first, delay, every) in SIMULATIONS.items():
        for seed in range(options.first or 4):
            rng, mass = np.random.default_rng(seed), GENERATION.pmf[1:]
            infected = list(first * np.exp(np.log(R[0]) / 5 * np.arange(-40, 0)))
            for each in R:
                infected.append(rng.poisson(each * mass @ infected[: -len(mass) - 1 : -1]))
            due = np.convolve(infected, delay.pmf if delay else [1])[40 : len(infected)]
            cases, dates = daily(rng.poisson(due * rng.gamma(100, 0.01, len(due))), every)
            observed = {"likelihood": bc.Observe(noise="robust", weekday=True, delay=delay)} if delay else {}
            fit, cost = timed(bc.Renewal(**observed), cases)
            yield {"case": name, **against(fit, dates, R), **cost}


def seir(options):
    table = pd.read_csv(options.data / "simulated-seir.csv").query("30 <= day <= 150")
    for _, rows in list(table.groupby("replicate"))[: options.first]:
        cases, dates = daily(rows["infections"].to_numpy())
        fit, cost = timed(bc.Renewal(generation=bc.Delay(8, 5.66)), cases)
        yield {"case": "stochastic SEIR", **against(fit, dates, rows["true_Rt"].to_numpy()), **cost}


def days(options):
    counts = pd.read_csv(options.data / "de_covid_cases_daily.csv", parse_dates=["date"]).groupby("date")["cases"].sum()
    for length in (100, 100, 1000):
        cases = bc.read_cases(counts["2020-03-01":][:length], kind="daily")
        yield {"case": f"{length} days", **timed(bc.Renewal(), cases)[1]}


def epinow2(options):
    """The delays of EpiNow2's vignette, with priors on the mean and sd in place of its shapes and log means."""
    cases = bc.read_cases(pd.read_csv(options.data / "epinow2-example.csv")[:60], column="confirm", kind="daily")
    generation = bc.Delay("Normal(3.6, 0.7)", "Normal(3.1, 0.8)")
    incubation = bc.Delay("Normal(5.5, 0.35)", "Normal(2.4, 0.45)", family="lognormal")
    reported = bc.Observe(weekday=True, delay=incubation + bc.Delay(2, 1, family="lognormal"))
    for seed in range(1, 1 + (options.first or 2)):
        fit, cost = timed(bc.Renewal(generation=generation, likelihood=reported), cases, seed)
        yield {"case": "R on 21 April, 90%", **fit.trajectory("R_t", prob=0.9).iloc[-1].to_dict(), **cost}


def countries(options):
    for name, millions in list(COUNTRIES.items())[: options.first]:
        cases = bc.read_cases("jhu-global", region=f"country={name}", start="2020-01-28").repair_falls()
        cases = cases.between(cases.dates[cases.cumulative > 0][0], None)
        model = getattr(bc, options.part)(1e6 * millions, varying={"beta": bc.varying.RandomWalk()})
        yield {"case": name, **timed(model, cases)[1]}


def main():
    parts = {each.__name__: each for each in (coverage, seir, days, epinow2)} | {"SIR": countries, "SEIR": countries}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("part", choices=parts)
    parser.add_argument("--data", type=Path, default=os.environ.get("BAYESCOV_DATA", "."))
    parser.add_argument("--first", type=int, help="only so many countries or replicates")
    options, rows = parser.parse_args(), []
    # The table has the diagnostics.
    warnings.simplefilter("ignore", bc.ConvergenceWarning)
    for row in parts[options.part](options):
        rows.append(row)
        print(*(f"{key} {each:.4g}" if key != "case" else each for key, each in row.items()), sep=", ", flush=True)
    print(pd.DataFrame(rows).groupby("case", sort=False).mean().round(3).to_string())


if __name__ == "__main__":
    main()
