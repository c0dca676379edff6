"""From a target to posterior draws: the warm-up, and then NUTS."""

from dataclasses import replace
from typing import Any

import numpy as np

from bayescov.errors import whole_number
from bayescov.progress import progress_bar
from bayescov.sampling.draws import Draws, Sampling
from bayescov.sampling.nuts import STATISTICS, Chain
from bayescov.sampling.process_state import one_blas_thread
from bayescov.sampling.target import Target
from bayescov.sampling.walks.pilots import warm_up_walks
from bayescov.sampling.warm_up import Runner, Tuned, seeds_from, warm_up

# If no more than this share of its draws diverge, a shorter step is likely to mend a run.
_MENDABLE = 0.02


def _last_run(
    run: Runner, tuned: Tuned, sampling: Sampling, seeds: list[int], target_accept: float
) -> tuple[list[Chain], Sampling]:
    lengths: dict[str, Any] = {"tune": tuned.tune_left, "draws": sampling.draws, "maxdepth": sampling.max_treedepth}
    chains, interrupted = run(
        tuned.reparameterisation, tuned.seen, seeds, **lengths, **tuned.step_settings(target_accept)
    )
    return chains, replace(sampling, target_accept=target_accept, interrupted=interrupted)


def sample(target: Target, sampling: Sampling, cores: int | None, progressbar: bool) -> Draws:
    cores = sampling.chains if cores is None else whole_number("cores", cores, 1)
    rng = np.random.default_rng(sampling.random_seed)
    bar = progress_bar("Preparing", sampling.chains * (sampling.tune + sampling.draws), "draws", progressbar)
    # One BLAS thread: the matrices are small, and the draws must not depend on the number of cores.
    with bar, one_blas_thread:
        run = Runner(target, cores, bar)
        tune = warm_up_walks if target.hints.walks else warm_up
        tuned = tune(run, sampling.chains, sampling.tune, sampling.max_treedepth or 10, rng)
        bar.set_description("Sampling")
        seeds, accept = seeds_from(rng, sampling.chains), sampling.target_accept or target.hints.target_accept
        higher, may_raise = round(1 - (1 - accept) / 10, 6), sampling.target_accept is None
        if may_raise and tuned.diverged:
            accept, may_raise = higher, False
        bar.total = bar.n + sampling.chains * (tuned.tune_left + sampling.draws)
        chains, done = _last_run(run, tuned, sampling, seeds, accept)

        divergences = sum(int(chain["diverging"].sum()) for chain in chains)
        if may_raise and not done.interrupted and 0 < divergences <= _MENDABLE * sampling.chains * sampling.draws:
            bar.total += sampling.chains * (tuned.tune_left + sampling.draws)
            bar.set_description("Sampling with shorter steps")
            # With the same seeds, so that asking for the higher target gives these very draws.
            again, repeated = _last_run(run, tuned, sampling, seeds, higher)
            if repeated.interrupted:
                # Ctrl-C must not cost the run that is whole.
                done = replace(done, interrupted=True)
            else:
                chains, done = again, replace(repeated, earlier_divergences=divergences)

        # After Ctrl-C, ArviZ needs chains of one length.
        chains = [chain for chain in chains if len(chain["z"])]
        if not chains:
            raise KeyboardInterrupt
        draws = min(len(chain["z"]) for chain in chains)
        points = tuned.reparameterisation.to_free(np.concatenate([chain["z"][:draws] for chain in chains]))
        values, log_densities = target.constrain(points), target.log_densities(points)
    statistics = {name: np.stack([chain[name][:draws] for chain in chains]) for name in STATISTICS}
    statistics["lp"] = log_densities.reshape(len(chains), draws)
    below = tuned.modes[1]["below"] if tuned.modes else None
    done = replace(done, draws=draws, chains=len(chains), next_mode_below=below, modes=list(tuned.modes))
    return Draws(values, statistics, done)
