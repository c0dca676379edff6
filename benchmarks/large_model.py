"""A hierarchical normal with 3,000 effects, by ``bc.sample`` and by ``pm.sample`` with nutpie.

    python benchmarks/large_model.py [effects] [observations of each] [1 for the non-centred form alone]

Each runs four chains of 1,000 draws at its own defaults, from the model to its result. Compilation is counted, and
so are the diagnostics, replicates, log likelihood and prior draws that ``bc.sample`` adds.
"""

import os
import sys
import time
from collections.abc import Mapping

import arviz
import numpy as np
import pymc as pm

import bayescov as bc
from bayescov.sampling.tape.interpreter import entry_points


def hierarchical_normal(effects: int, each: int, centred: bool) -> pm.Model:
    rng = np.random.default_rng(1)
    group = np.repeat(np.arange(effects), each)
    observed = rng.normal(rng.normal(2, 1, effects)[group], 1)
    with pm.Model() as model:
        mu, tau = pm.Normal("mu", 0, 5), pm.HalfNormal("tau", 2)
        theta = pm.Normal("theta", mu, tau, shape=effects) if centred else mu + tau * pm.Normal("z", shape=effects)
        pm.Normal("y", theta[group], pm.HalfNormal("sigma", 2) if each > 1 else 1, observed=observed)
    return model


def ours(model: pm.Model) -> tuple[Mapping[str, np.ndarray], float]:
    trace = bc.sample(model, random_seed=1, progressbar=False).idata
    return {name: trace.posterior[name].to_numpy() for name in ("mu", "tau")}, float(trace.sample_stats.n_steps.mean())


def with_nutpie(model: pm.Model) -> tuple[Mapping[str, np.ndarray], float]:
    trace = pm.sample(model=model, chains=4, nuts_sampler="nutpie", random_seed=1, progressbar=False)
    return {name: trace.posterior[name].to_numpy() for name in ("mu", "tau")}, float(trace.sample_stats.n_steps.mean())


def cpu_seconds() -> float:
    """With that of a compiler which PyTensor starts."""
    return sum(os.times()[:4])


def main(effects: int = 3000, each: int = 5, forms: int = 2) -> None:
    # The interpreter is compiled once for each installation.
    entry_points()
    for centred in (False, True)[:forms]:
        for name, run in (("bayescov", ours), ("pm.sample", with_nutpie)):
            model = hierarchical_normal(effects, each, centred)
            wall, cpu = time.perf_counter(), cpu_seconds()
            values, steps = run(model)
            wall, cpu = time.perf_counter() - wall, cpu_seconds() - cpu
            ess = min(float(arviz.ess(values[key].reshape(4, -1))) for key in ("mu", "tau"))
            print(
                f"{'centred' if centred else 'non-centred'}, {name}: {wall:.1f} s, {cpu:.1f} CPU s, {steps:.0f} steps "
                f"a draw, tau {values['tau'].mean():.3f}, least ESS of mu and tau {ess:.0f}",
                flush=True,
            )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
