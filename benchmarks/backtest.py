"""The backtests of docs/evidence/forecasts.md, and the time of one renewal fit.

python benchmarks/backtest.py {states,countries,sihc,time} [--out DIR] [--workers N] [--full] [--first N]
"""

import argparse
import time
from pathlib import Path

import pandas as pd

import bayescov as bc
from bayescov.cases import regions_in
from bayescov.locations import bundled

# West Virginia had no case on 13 March, when the series start.
LEFT_OUT = {"Guam", "Northern Mariana Islands", "Puerto Rico", "Virgin Islands", "West Virginia"}
SUNDAYS = ["2020-05-03", "2020-05-24", "2020-06-14", "2020-07-05"]
WEDNESDAYS = ["2020-04-29", "2020-05-20", "2020-06-10", "2020-07-01"]
SHORT_CHAINS = {"chains": 2, "tune": 300, "draws": 400}


def states(first):
    names = [name for name in regions_in("us-states", {}) if name not in LEFT_OUT]
    return [bc.read_cases("us-states", region=name, start="2020-03-13") for name in names[:first]]


def held_out_countries(first):
    """Every second country with 200 cases by 1 April. The others were used to choose the defaults."""
    table = pd.read_csv(bundled("data") / "jhu-global.csv.gz")
    totals = table[table["date"] == "2020-04-01"].groupby("country")["cases"].sum().drop("US")
    names = sorted(totals.index[totals >= 200])[1::2]
    return [bc.read_cases("jhu-global", region=f"country={name}", start="2020-03-01") for name in names[:first]]


def time_one_fit():
    cases = bc.read_cases("jhu-global", region="Italy", start="2020-03-13", end="2020-06-14")
    for label in ("first fit, with imports", "next fit"):
        wall, cpu = time.perf_counter(), time.process_time()
        fit = bc.Renewal().fit(cases, random_seed=1, progressbar=False)
        print(f"{label}: {time.perf_counter() - wall:.1f} s, {time.process_time() - cpu:.1f} s of CPU")
    print(fit)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["states", "countries", "sihc", "time"])
    parser.add_argument("--out", type=Path)
    parser.add_argument("--workers", type=int)
    parser.add_argument("--full", action="store_true", help="the default chains, in place of short ones")
    parser.add_argument("--first", type=int, help="only so many regions, in alphabetical order")
    arguments = parser.parse_args()
    if arguments.part == "time":
        return time_one_fit()
    model, read, origins = {
        "states": (bc.Renewal(), states, SUNDAYS),
        "countries": (bc.Renewal(), held_out_countries, WEDNESDAYS),
        "sihc": (bc.SIHC(), states, SUNDAYS),
    }[arguments.part]
    sampling = {} if arguments.full else SHORT_CHAINS
    cases, started = read(arguments.first), time.perf_counter()
    tested = bc.backtest(model, cases, origins, out=arguments.out, workers=arguments.workers, random_seed=1, **sampling)
    print(tested, *(tested.summary(by).round(3).to_string() for by in ("horizon", "origin")), sep="\n\n")
    print(tested.fits[["r_hat", "ess_bulk", "divergences"]].quantile([0, 0.05, 0.5, 0.95, 1]))
    print(f"\n{len(tested.fits)} fits in {time.perf_counter() - started:.0f} s")


if __name__ == "__main__":
    main()
