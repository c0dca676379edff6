"""Nowcasts of German hospital admissions, as they were known at the time: see docs/evidence/forecasts.md.

    python benchmarks/nowcast.py FOLDER de-sari|de-covid [--every N] [--draws N] [--out FILE.csv]

FOLDER holds de-sari/ (triangle.csv, scores.csv) and de-covid/ (triangle.csv.gz, targets.csv.gz).
"""

import argparse
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import bayescov as bc

LEVELS = np.array([0.025, 0.1, 0.25, 0.5, 0.75, 0.9, 0.975])
TEAMS = ["KIT-simple_nowcast", "KIT-epinowcast", "RIVM-GAM"]
KEYS = ["forecast_date", "target_end_date"]
# The delay at which each target is final, and the days fitted.
SETTINGS = {"de-sari": (28, 26 * 7), "de-covid": (40, 12 * 7)}


def targets(folder: Path, name: str) -> pd.DataFrame:
    """The rows to score, with the truth, the count then known, and any teams' scores."""
    if name == "de-covid":
        rows = pd.read_csv(folder / "targets.csv.gz", parse_dates=KEYS).query("age_group == '00+' and in_paper")
        return rows.rename(columns={"truth_40d": "observed"})[[*KEYS, "horizon", "observed", "known"]]
    scores = pd.read_csv(folder / "scores.csv", parse_dates=KEYS).query("model in @TEAMS")
    wide = scores.pivot(index=[*KEYS, "horizon", "observed", "known"], columns="model", values=["wis", "covered_95"])
    wide.columns = [f"{team} {score}" for score, team in wide.columns]
    return wide.dropna().reset_index()


def final_counts(fit: bc.Fit, name: str) -> pd.DataFrame:
    """A row of draws for each date. The target of de-covid is the total of seven days."""
    nowcast = fit.nowcast(42)
    draws = pd.DataFrame(nowcast.draws["new"].to_numpy().reshape(-1, len(nowcast.dates)).T, nowcast.dates)
    return draws.rolling(7).sum() if name == "de-covid" else draws


def scored(draws: np.ndarray, truth: np.ndarray) -> dict[str, np.ndarray]:
    quantiles, truth = np.quantile(draws, LEVELS, axis=1).T, truth[:, None]
    inside = (quantiles[:, :3] <= truth) & (truth <= quantiles[:, :3:-1])
    wis = 2 * (((truth < quantiles) - LEVELS) * (quantiles - truth)).mean(axis=1)
    return {"median": quantiles[:, 3], "wis": wis, "covered_50": inside[:, 2], "covered_95": inside[:, 0]}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("name", choices=SETTINGS)
    parser.add_argument("--every", type=int, default=1, help="score every Nth date")
    parser.add_argument("--draws", type=int, default=300, help="in each of two chains, after as many to tune")
    parser.add_argument("--out", type=Path, help="write every row's score here")
    options = parser.parse_args()
    warnings.simplefilter("ignore", bc.ConvergenceWarning)
    folder, (max_delay, days) = options.folder / options.name, SETTINGS[options.name]
    triangle = pd.read_csv(next(folder.glob("triangle.csv*"))).query("age_group == '00+'")
    model, parts = bc.Renewal(nowcast=bc.Completeness(max_delay=max_delay)), []
    for date, rows in list(targets(folder, options.name).groupby("forecast_date"))[:: options.every]:
        started = time.process_time()
        cases = bc.read_cases(triangle, as_of=date, start=date - pd.Timedelta(days=days))
        fit = model.fit(cases, draws=options.draws, tune=options.draws, chains=2, random_seed=1, progressbar=False)
        draws = final_counts(fit, options.name).loc[rows["target_end_date"]].to_numpy()
        checks = fit.diagnostics().statistics[["r_hat", "ess_bulk", "divergences"]].to_dict()
        seconds = time.process_time() - started
        parts.append(rows.assign(**scored(draws, rows["observed"].to_numpy()), **checks, seconds=seconds))
        if options.out:
            pd.concat(parts).to_csv(options.out, index=False)
    rows = pd.concat(parts).assign(no_nowcast=lambda rows: (rows["observed"] - rows["known"]).abs())
    means = rows.filter(regex="wis|covered|no_nowcast").mean()
    print(f"{len(parts)} dates, {len(rows)} rows", means.round(3).to_string(), sep="\n")
    print("Relative to no nowcast", (means.filter(like="wis") / means["no_nowcast"]).round(3).to_string(), sep="\n")
    fits = rows.groupby("forecast_date")[["r_hat", "ess_bulk", "divergences", "seconds"]].first()
    print(fits.describe().loc[["min", "50%", "max"]].round(3))


if __name__ == "__main__":
    main()
