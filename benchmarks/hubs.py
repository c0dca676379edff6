"""The weekly job on past rounds of the CDC's hubs, scored beside the hubs' own models.

    python benchmarks/hubs.py [SEASON ...] [--all] [--out DIR]

It needs the hubs' releases, scores and scorer in ../shared/hubs. A stopped run resumes.
"""

import argparse
import subprocess
import sys
import time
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


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("seasons", nargs="*", metavar="SEASON", help=", ".join(SEASONS))
    parser.add_argument("--all", action="store_true", help="every round, and not only the 29 quick ones")
    parser.add_argument("--out", type=Path, default=Path("results/hubs"))
    arguments = parser.parse_args()
    arguments.out.mkdir(parents=True, exist_ok=True)
    for season in arguments.seasons or SEASONS:
        targets = pd.read_csv(HUBS / season / "targets.csv")
        days = targets.loc[arguments.all | (targets["quick"] == 1), "reference_date"].unique()
        files = {day: arguments.out / f"{season}-{day}.csv" for day in days}
        for day, file in files.items():
            if not file.exists():
                run_round(season, day, file)
        subprocess.run([sys.executable, HUBS / "score", season, *files.values()], check=True)


if __name__ == "__main__":
    main()
