"""The weekly job on past rounds of the CDC's hubs, scored beside the hubs' own models.

    python benchmarks/hubs.py [SEASON ...] [--all] [--renewal N] [--out DIR]

It needs the hubs' releases, scores and scorer in ../shared/hubs. A stopped run resumes.
"""

import argparse
import subprocess
import sys
import time
import warnings
from pathlib import Path

import pandas as pd

import bayescov as bc
from bayescov.api.hub_round import forecast_round
from bayescov.sampling.draws import Sampling
from bayescov.studies.definition import hub_of
from bayescov.studies.hubs import read_hub

HUBS = Path(__file__).parent.parent.parent / "shared" / "hubs"
SEASONS = {"flu-2023-24": "hubs/flusight", "flu-2024-25": "hubs/flusight", "covid-2024-25": "hubs/covid"}


def run_round(season: str, day: str, file: Path) -> None:
    """What `bayescov forecast` does with --seed 1, but for the report."""
    started, study, folder = time.process_time(), bc.study(SEASONS[season]), HUBS / season
    data = read_hub(study, str(folder / "time-series.csv.gz"), folder / "locations.csv", {}, known_by=day)
    sampling = Sampling.checked(1000, 1000, 4, None, 10, 1)
    made = forecast_round(study.model, hub_of(study), data.series, pd.Timestamp(day), sampling, progressbar=False)
    made.forecasts().to_csv(file, index=False)
    print(f"{season} {day}: {time.process_time() - started:.1f} CPU s. {made.headline()}", flush=True)


def run_renewal(season: str, day: str, file: Path, every: int) -> None:
    """`Renewal` by itself on the last 20 weeks, with short chains. The locations take turns from week to week."""
    date, folder, tables = pd.Timestamp(day), HUBS / season, []
    known = bc.read_regions(
        folder / "time-series.csv.gz", by="location", populations=folder / "locations.csv", as_of=day
    )
    for code in [code for code in known if code != "US"][date.toordinal() // 7 % every :: every]:
        cases = known[code].between(max(date - pd.Timedelta(weeks=20), known[code].dates[0]))
        with warnings.catch_warnings(action="ignore", category=bc.ConvergenceWarning):
            fit = bc.Renewal().fit(cases, chains=2, tune=300, draws=300, random_seed=1, progressbar=False)
        ahead = fit.forecast((date - cases.dates[-1]).days + 21)
        tables.append(ahead.to_hubverse(code, reference_date=day, horizons=range(4), whole_numbers=True))
    pd.concat(tables).to_csv(file, index=False)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("seasons", nargs="*", metavar="SEASON", help=", ".join(SEASONS))
    parser.add_argument("--all", action="store_true", help="every round, and not only the 29 quick ones")
    parser.add_argument("--renewal", type=int, metavar="N", help="score Renewal in its place, on every Nth location")
    parser.add_argument("--out", type=Path, default=Path("results/hubs"))
    arguments = parser.parse_args()
    arguments.out.mkdir(parents=True, exist_ok=True)
    for season in arguments.seasons or SEASONS:
        targets = pd.read_csv(HUBS / season / "targets.csv")
        days = targets.loc[arguments.all | (targets["quick"] == 1), "reference_date"].unique()
        files = {day: arguments.out / f"{'renewal-' * bool(arguments.renewal)}{season}-{day}.csv" for day in days}
        for day, file in files.items():
            if file.exists():
                continue
            if arguments.renewal:
                run_renewal(season, day, file, arguments.renewal)
            else:
                run_round(season, day, file)
        subprocess.run([sys.executable, HUBS / "score", season, *files.values()], check=True)


if __name__ == "__main__":
    main()
