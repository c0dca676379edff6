"""The chains that follow a warm-up. They can be made longer, and are thinned to the draws that were asked for."""

from typing import Any

import numpy as np

from bayescov.sampling.draws import Sampling
from bayescov.sampling.nuts import Chain
from bayescov.sampling.warm_up import CANDIDATE_STARTS, Runner, Tuned, seeds_from


class Run:
    """``chains`` has ``z`` and the statistics, with axes (chain, draw). Each stretch doubles their length."""

    def __init__(self, tuned: Tuned, asked: Sampling, seeds: list[int]) -> None:
        self.tuned, self.asked, self._seeds = tuned, asked, seeds
        self.chains: Chain = {}

    def afresh(self) -> "Run":
        return Run(self.tuned, self.asked, self._seeds)

    @property
    def length(self) -> int:
        return self.chains["z"].shape[1] if self.chains else 0

    @property
    def next_iterations(self) -> int:
        return self.asked.chains * (self.tuned.tune_left + (self.length or self.asked.draws))

    def advance(self, runner: Runner, target_accept: float) -> bool:
        """False after Ctrl-C. A first stretch then keeps what it has."""
        tuned, seen, seeds = self.tuned, self.tuned.seen, self._seeds
        if self.length:
            # nutpie cannot resume, so each chain tunes its step again from where it has got to.
            seen = tuned.reparameterisation.to_free(self.chains["z"][:, -CANDIDATE_STARTS:])
            seeds = seeds_from(np.random.default_rng([*seeds, self.length]), len(seeds))
        settings: dict[str, Any] = {"tune": tuned.tune_left, "draws": self.length or self.asked.draws}
        settings |= {"maxdepth": self.asked.max_treedepth, **tuned.step_settings(target_accept)}
        chains, interrupted = runner(tuned.reparameterisation, seen, seeds, **settings)
        chains = [chain for chain in chains if len(chain["z"])]
        if chains and not (interrupted and self.length):
            # After Ctrl-C, ArviZ needs chains of one length.
            draws = min(len(chain["z"]) for chain in chains)
            new = {name: np.stack([chain[name][:draws] for chain in chains]) for name in chains[0]}
            self.chains = {name: np.hstack([self.chains[name], new[name]]) for name in self.chains} or new
        return not interrupted

    def thinned(self) -> Chain:
        """With ``point``, the target's, in place of ``z``."""
        return self.with_points(thinned(self.chains, min(self.asked.draws, self.length)))

    def with_points(self, chains: Chain) -> Chain:
        z = chains["z"]
        points = self.tuned.reparameterisation.to_free(z.reshape(-1, z.shape[-1])).reshape(z.shape)
        return {name: values for name, values in chains.items() if name != "z"} | {"point": points}


def thinned(chains: Chain, draws: int) -> Chain:
    """Evenly spaced draws. One counts as divergent if any that was dropped since the last did, so none is hidden."""
    length = chains["diverging"].shape[1]
    if draws == length:
        return chains
    ends = -(-np.arange(1, draws + 1) * length // draws)
    kept = {name: values[:, ends - 1] for name, values in chains.items()}
    so_far = np.cumsum(chains["diverging"], axis=1)[:, ends - 1]
    return kept | {"diverging": np.diff(so_far, axis=1, prepend=0) > 0}
