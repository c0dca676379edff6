"""How often intervals hold the truth when the noise comes in runs: ``python benchmarks/autocorrelation.py``.

SciPy simulates an SIR. Its counts are Poisson about a log-normal autoregression, which is not the model that is fitted.
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from scipy import integrate, signal

import bayescov as bc

N, BETA, GAMMA, I0, DAYS = 1e6, 0.35, 0.25, 400, 80
LASTING, SCATTER = 0.7, 0.2


def simulated(rng: np.random.Generator) -> bc.Cases:
    def slopes(_: float, y: np.ndarray) -> list[float]:
        return [-BETA * y[0] * y[1] / N, BETA * y[0] * y[1] / N - GAMMA * y[1]]

    left = integrate.solve_ivp(slopes, (0, DAYS), [N - I0, I0], t_eval=np.arange(DAYS + 1), rtol=1e-9).y[0]
    shocks = SCATTER * np.sqrt(1 - LASTING**2) * rng.standard_normal(DAYS + 50)
    factors = np.exp(signal.lfilter([1], [1, -LASTING], shocks)[-DAYS:] - SCATTER**2 / 2)
    counts = pd.Series(rng.poisson(-np.diff(left) * factors), pd.date_range("2020-03-01", periods=DAYS))
    return bc.read_cases(counts, kind="daily")


def outcome(cases: bc.Cases, autocorrelated: bool, seed: int) -> dict[str, bool]:
    model = bc.SIR(N, fixed={"gamma": GAMMA}, likelihood=bc.Observe(autocorrelated=autocorrelated))
    fit = model.fit(cases, draws=400, tune=300, chains=2, random_seed=seed, progressbar=False)
    summary = fit.summary()
    truths = {"beta": BETA, "I0": I0}
    held = {name: summary["lower"][name] < truth < summary["upper"][name] for name, truth in truths.items()}
    return held | {"runs noted": any("come in runs" in note for note in fit.diagnostics().notes)}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=100)
    # The chains are too short for the threshold on ESS.
    warnings.simplefilter("ignore", bc.ConvergenceWarning)
    series = [simulated(np.random.default_rng(seed)) for seed in range(parser.parse_args().replicates)]
    for autocorrelated in (False, True):
        shares = pd.DataFrame([outcome(cases, autocorrelated, seed) for seed, cases in enumerate(series)]).mean()
        print(f"autocorrelated={autocorrelated}:", shares.round(2).to_dict(), flush=True)
