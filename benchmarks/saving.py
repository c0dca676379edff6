"""CPU seconds to fit, save and reopen pooled regions: ``python -m benchmarks.saving [REGIONS...]``."""

import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import bayescov as bc

SHORT = {"draws": 100, "tune": 100, "chains": 2, "max_treedepth": 5, "random_seed": 1, "progressbar": False}


def timed(work: Callable[[], Any]) -> tuple[Any, float]:
    began = time.process_time()
    return work(), time.process_time() - began


def measure(count: int) -> str:
    rng, dates = np.random.default_rng(1), pd.date_range("2020-03-01", periods=40)
    curves = rng.uniform(5, 50, (count, 1)) * np.exp(rng.normal(0.08, 0.01, (count, 1)) * np.arange(40))
    regions = {
        f"r{at}": bc.read_cases(pd.Series(rng.poisson(each), dates), kind="daily") for at, each in enumerate(curves)
    }
    model = bc.Pooled(bc.SIR(1e6), shared=["gamma"], partial=["beta"])
    fit, fitting = timed(lambda: model.fit(regions, **SHORT))
    with tempfile.TemporaryDirectory() as folder:
        _, saving = timed(lambda: fit.save(Path(folder, "fit.nc")))
        _, loading = timed(lambda: bc.load(Path(folder, "fit.nc")))
    return f"| {count} | {fitting:.1f} | {saving:.1f} | {loading:.1f} |"


if __name__ == "__main__":
    warnings.simplefilter("ignore", bc.ConvergenceWarning)
    # The first fit pays for imports and for loading machine code.
    measure(2)
    print("| regions | short fit | save | load |\n|---|---|---|---|")
    for count in map(int, sys.argv[1:] or (25, 50, 100)):
        print(measure(count), flush=True)
