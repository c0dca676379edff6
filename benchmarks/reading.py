"""Time and peak memory of reading one region, and all, from files as large as the publishers' largest.

Run ``python benchmarks/reading.py`` on Linux or macOS. Each read is a fresh process.
"""

import multiprocessing
import resource
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayescov.cases import read_cases, read_regions

COUNTIES = 3_250
LONG_DAYS = 770  # 2.5 million rows, like NYT's county table
WIDE_DAYS = 1_143  # like JHU's


def write_files(folder: Path) -> None:
    random = np.random.default_rng(1)
    counts = random.poisson(random.lognormal(2.5, 1.4, COUNTIES), (WIDE_DAYS, COUNTIES)).cumsum(axis=0)
    days = pd.date_range("2020-01-22", periods=WIDE_DAYS)
    number = np.arange(COUNTIES)
    places = pd.DataFrame(
        {"county": [f"Shire {n % 1900}" for n in number], "state": [f"Land {n // 60}" for n in number]}
    ).assign(fips=number + 1001)
    wide = pd.DataFrame(counts.T, columns=[f"{day.month}/{day.day}/{day:%y}" for day in days])
    pd.concat([places, wide], axis=1).to_csv(folder / "wide.csv", index=False)
    long = places.iloc[np.tile(number, LONG_DAYS)].assign(cases=counts[:LONG_DAYS].ravel())
    long.insert(0, "date", np.repeat(days[:LONG_DAYS].strftime("%Y-%m-%d"), COUNTIES))
    long["deaths"] = long["cases"] // 70
    long.to_csv(folder / "long.csv", index=False)
    long.to_parquet(folder / "long.parquet", index=False)


def measure(path: Path, region: str | None) -> tuple[float, float]:
    """CPU seconds to read one region or all, and the process's peak memory in MB."""
    started = time.process_time()
    if region is None:
        assert len(read_regions(path)) == COUNTIES
    else:
        read_cases(path, region=region)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return time.process_time() - started, peak / (1e6 if sys.platform == "darwin" else 1e3)


def in_new_process(function: Callable[..., Any], *arguments: object) -> Any:
    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        in_new_process(write_files, folder)
        print("| file | size | region | CPU seconds | peak MB |\n|---|---|---|---|---|")
        for file in ("long.csv", "long.parquet", "wide.csv"):
            for label, region in (
                ("one county", "Shire 70, Land 1"),
                ("60 counties", "Land 1"),
                ("all counties", None),
            ):
                seconds, peak = in_new_process(measure, folder / file, region)
                size = (folder / file).stat().st_size / 1e6
                print(f"| {file} | {size:.0f} MB | {label} | {seconds:.1f} | {peak:.0f} |")
