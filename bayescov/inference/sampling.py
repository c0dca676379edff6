"""From a model and its data to posterior draws: the warm-up, and then NUTS."""

import secrets
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from bayescov.errors import InputError, whole_number
from bayescov.inference.density import Density
from bayescov.inference.nuts import STATISTICS, Chain
from bayescov.inference.warm_up import Runner, Tuned, seeds_from, warm_up
from bayescov.models.base import Model
from bayescov.models.data import Data
from bayescov.progress import progress_bar

# If no more than this share of its draws diverge, a shorter step is likely to mend a run.
_MENDABLE = 0.02


def seed_from(random_seed: Any) -> int:
    """A seed that can be recorded, drawn afresh if none is given."""
    if isinstance(random_seed, np.random.Generator):
        return int(random_seed.integers(2**31))
    return secrets.randbits(31) if random_seed is None else whole_number("random_seed", random_seed, 0, 2**63 - 1)


@dataclass(frozen=True)
class Sampling:
    """How draws were made. ``effective_size`` is for methods that are no Markov chain, and know their own.

    ``next_mode_below`` is the gap in log density from the highest mode that was found to the next.
    ``earlier_divergences`` are those of a run that this one replaced. A NUTS fit that is asked for with
    no ``target_accept`` takes the model's own, and may raise it.
    """

    draws: int
    tune: int
    chains: int
    target_accept: float | None
    max_treedepth: int | None
    random_seed: int
    method: str = "nuts"
    interrupted: bool = False
    effective_size: float | None = None
    next_mode_below: float | None = None
    earlier_divergences: int = 0

    @classmethod
    def checked(cls, draws: Any, tune: Any, chains: Any, target_accept: Any, depth: Any, seed: Any) -> "Sampling":
        if target_accept is not None and not (isinstance(target_accept, Real) and 0 < float(target_accept) < 1):
            raise InputError(f"`target_accept` must lie between 0 and 1, not {target_accept!r}.")
        return cls(
            whole_number("draws", draws, 1),
            whole_number("tune", tune, 1),
            whole_number("chains", chains, 1, 256),
            None if target_accept is None else float(target_accept),
            whole_number("max_treedepth", depth, 1, 20),
            seed_from(seed),
        )


@dataclass(frozen=True)
class Draws:
    """``values`` have all chains end to end on their last axis. ``statistics`` have axes (chain, draw)."""

    values: dict[str, np.ndarray]
    statistics: dict[str, np.ndarray]
    sampling: Sampling


def _last_run(
    run: Runner, tuned: Tuned, sampling: Sampling, seeds: list[int], target_accept: float
) -> tuple[list[Chain], Sampling]:
    lengths: dict[str, Any] = {"tune": tuned.tune_left, "draws": sampling.draws, "maxdepth": sampling.max_treedepth}
    chains, interrupted = run(tuned.frame, tuned.seen, seeds, **lengths, **tuned.step_settings(target_accept))
    return chains, replace(sampling, target_accept=target_accept, interrupted=interrupted)


def sample(model: Model, data: Data, sampling: Sampling, cores: int | None, progressbar: bool) -> Draws:
    cores = sampling.chains if cores is None else whole_number("cores", cores, 1)
    rng = np.random.default_rng(sampling.random_seed)
    bar = progress_bar("Preparing", sampling.chains * (sampling.tune + sampling.draws), "draws", progressbar)
    # One BLAS thread: the matrices are small, and the draws must not depend on the number of cores.
    with bar, threadpool_limits(1):
        run = Runner(Density(model, data), cores, bar)
        tuned = warm_up(run, sampling.chains, sampling.tune, sampling.max_treedepth or 10, rng)
        bar.set_description("Sampling")
        seeds, accept = seeds_from(rng, sampling.chains), sampling.target_accept or model._target_accept
        chains, done = _last_run(run, tuned, sampling, seeds, accept)

        divergences = sum(int(chain["diverging"].sum()) for chain in chains)
        may_repeat = sampling.target_accept is None and not done.interrupted
        if may_repeat and 0 < divergences <= _MENDABLE * sampling.chains * sampling.draws:
            bar.total += sampling.chains * (tuned.tune_left + sampling.draws)
            bar.set_description("Sampling with shorter steps")
            # With the same seeds, so that asking for the higher target gives these very draws.
            again, repeated = _last_run(run, tuned, sampling, seeds, round(1 - (1 - accept) / 10, 6))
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
        values = run.density.constrain(tuned.frame.to_free(np.concatenate([chain["z"][:draws] for chain in chains])))
    statistics = {name: np.stack([chain[name][:draws] for chain in chains]) for name in STATISTICS}
    done = replace(done, draws=draws, chains=len(chains), next_mode_below=tuned.next_mode_below)
    return Draws(values, statistics, done)
