"""Full-length fits of the bundled studies: convergence, cost, and distance from the data.

python -m benchmarks.studies [STUDY[:reconstructed]]... [--seeds N ...] [--out DIR]
"""

import argparse
import resource
import time
import warnings
from pathlib import Path

import numpy as np

import bayescov as bc
from bayescov.studies import bundled_studies
from bayescov.studies.definition import data_table

COLUMNS = (
    "study|seed|passed|R-hat|bulk ESS|tail ESS|divergences|in a replaced run|steps a draw|CPU s|wall s|peak MB|"
    "fit error|validation error"
)


def mean_error(expected: np.ndarray, reported: np.ndarray) -> str:
    return f"{np.nanmean(np.abs(expected / reported - 1)):.1%}" if len(reported) else ""


def measure(name: str, seed: int, out: Path | None) -> list[str]:
    path, _, closure = name.partition(":")
    study = bc.study(path).set(closure=closure) if closure else bc.study(path)
    cases = study.cases()
    cpu, wall = time.process_time(), time.perf_counter()
    fit = study.fit(cases, random_seed=seed, progressbar=False)
    cpu, wall = time.process_time() - cpu, time.perf_counter() - wall
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    worst = fit.diagnostics().statistics

    later = study.cases(end=data_table(study).get("validate_to", cases.dates[-1])).cumulative[len(cases) :]
    ahead = fit.forecast(max(len(later), 1)).summary()["cumulative_median"].to_numpy()[: len(later)]
    fitted = fit.trajectory(study.model.outline.confirmed)["median"].reindex(cases.dates).to_numpy()
    if out:
        fit.save(out / f"{name.replace('/', '-').replace(':', '-')}-{seed}.nc")
    return [
        name,
        str(seed),
        "yes" if fit.diagnostics().ok else "NO",
        f"{worst['r_hat']:.3f}",
        *(f"{worst[each]:,.0f}" for each in ("ess_bulk", "ess_tail", "divergences")),
        str(fit._posterior.sampling.earlier_divergences or ""),
        *(f"{each:,.0f}" for each in (float(fit.idata.sample_stats["n_steps"].mean()), cpu, wall, peak)),
        mean_error(fitted, cases.cumulative),
        mean_error(ahead, later),
    ]


def main() -> None:
    every = [name for name in bundled_studies() if not name.startswith("hubs")]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", default=every)
    parser.add_argument("--seeds", type=int, nargs="+", default=[1, 2, 3, 4, 5])
    parser.add_argument("--out", type=Path, help="save the fits here")
    arguments = parser.parse_args()
    # The table has the diagnostics.
    warnings.simplefilter("ignore", bc.ConvergenceWarning)
    print(f"| {COLUMNS.replace('|', ' | ')} |\n{'|---' * (COLUMNS.count('|') + 1)}|", flush=True)
    for name in arguments.studies:
        for seed in arguments.seeds:
            print(f"| {' | '.join(measure(name, seed, arguments.out))} |", flush=True)


if __name__ == "__main__":
    main()
