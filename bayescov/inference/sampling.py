"""From a model and its data to posterior draws: the warm-up in stages, and then NUTS."""

import secrets
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from bayescov.errors import InputError, whole_number
from bayescov.inference import frames
from bayescov.inference.density import Density
from bayescov.inference.nuts import STATISTICS, Chain, fixed_step, run_chains
from bayescov.inference.tape.interpreter import Program
from bayescov.models.base import Model
from bayescov.models.data import Data
from bayescov.progress import progress_bar

_PILOT_ACCEPT, _SHORTEST_PILOT = 0.9, 40


@dataclass(frozen=True)
class _WarmUp:
    """Pilot runs take ``shares`` of the tuning, on the density to a ``power``, and each refines the frame."""

    shares: tuple[float, ...]
    power: float
    deepest_tree: int
    sets_the_step: bool


_USUAL = _WarmUp((0.25, 0.45), power=1.0, deepest_tree=20, sets_the_step=False)
# A bend learns from a flattened posterior, so that it knows the tails too. Adapting the step to a high target
# would make it collapse in the few chains that meet a fold.
_ON_A_RIDGE = _WarmUp((0.3, 0.6), power=0.75, deepest_tree=5, sets_the_step=True)


def seed_from(random_seed: Any) -> int:
    """A seed that can be recorded, drawn afresh if none is given."""
    if isinstance(random_seed, np.random.Generator):
        return int(random_seed.integers(2**31))
    return secrets.randbits(31) if random_seed is None else whole_number("random_seed", random_seed, 0, 2**63 - 1)


@dataclass(frozen=True)
class Sampling:
    """How draws were made. ``effective_size`` is for methods that are no Markov chain, and know their own.

    ``next_mode_below`` is the gap in log density from the highest mode that was found to the next.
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

    @classmethod
    def checked(cls, draws: Any, tune: Any, chains: Any, target_accept: Any, depth: Any, seed: Any) -> "Sampling":
        if not (isinstance(target_accept, Real) and 0 < float(target_accept) < 1):
            raise InputError(f"`target_accept` must lie between 0 and 1, not {target_accept!r}.")
        return cls(
            whole_number("draws", draws, 1),
            whole_number("tune", tune, 1),
            whole_number("chains", chains, 1, 256),
            float(target_accept),
            whole_number("max_treedepth", depth, 1, 20),
            seed_from(seed),
        )


@dataclass(frozen=True)
class Draws:
    """``values`` have all chains end to end on their last axis. ``statistics`` have axes (chain, draw)."""

    values: dict[str, np.ndarray]
    statistics: dict[str, np.ndarray]
    sampling: Sampling


def _step_for(target_accept: float, pilot: list[Chain]) -> float:
    """Rejections grow with the square of the step."""
    usual = np.median([chain["step_size"].mean() for chain in pilot])
    return float(usual * np.sqrt((1 - target_accept) / (1 - _PILOT_ACCEPT)))


def _typical(chain: Chain) -> np.ndarray:
    """Where the chain's next run starts. A flattened pilot can end far out, where a fixed step would only diverge."""
    return chain["z"][np.argsort(chain["lp"])[len(chain["lp"]) // 2]]


def sample(model: Model, data: Data, sampling: Sampling, cores: int | None, progressbar: bool) -> Draws:
    cores = sampling.chains if cores is None else whole_number("cores", cores, 1)
    rng = np.random.default_rng(sampling.random_seed)
    bar = progress_bar("Preparing", sampling.chains * (sampling.tune + sampling.draws), "draws", progressbar)

    def run(frame: frames.Frame, starts: np.ndarray, power: float = 1.0, **settings: Any) -> tuple[list[Chain], bool]:
        program, before = Program(density.tape.after(frame.record, power)), bar.n
        seeds = rng.integers(2**62, size=sampling.chains).tolist()
        result = run_chains(
            program, frame.from_free(starts), seeds, cores, lambda done: bar.update(before + done - bar.n), **settings
        )
        bar.update(before + sampling.chains * (settings["tune"] + settings["draws"]) - bar.n)
        return result

    # One BLAS thread: the matrices are small, and the draws must not depend on the number of cores.
    with bar, threadpool_limits(1):
        density = Density(model, data)
        ridge_points = min(sampling.tune // 2, 2000)
        frame, starts, search = frames.first_frame(density, sampling.chains, rng, ridge_points, bar.refresh)
        bar.set_description("Tuning")
        warm_up = _ON_A_RIDGE if frame.bend else _USUAL
        pilots = [length for share in warm_up.shares if (length := int(share * sampling.tune)) >= _SHORTEST_PILOT]
        final: dict[str, Any] = {"target_accept": sampling.target_accept, "maxdepth": sampling.max_treedepth}
        pilot = {"target_accept": _PILOT_ACCEPT, "maxdepth": min(warm_up.deepest_tree, final["maxdepth"])}
        for length in pilots:
            chains, interrupted = run(
                frame, starts, warm_up.power, tune=length // 4, draws=length - length // 4, **pilot
            )
            if interrupted:
                raise KeyboardInterrupt
            z, gradients = (np.stack([chain[name] for chain in chains]) for name in ("z", "gradient"))
            frame, starts = (
                frames.refined(frame, z, gradients, rng),
                frame.to_free(np.array(list(map(_typical, chains)))),
            )
        if warm_up.sets_the_step and pilots:
            final |= fixed_step(_step_for(final["target_accept"], chains))
        bar.set_description("Sampling")
        chains, interrupted = run(frame, starts, tune=sampling.tune - sum(pilots), draws=sampling.draws, **final)

        # After Ctrl-C, ArviZ needs chains of one length.
        chains = [chain for chain in chains if len(chain["z"])]
        if not chains:
            raise KeyboardInterrupt
        draws = min(len(chain["z"]) for chain in chains)
        values = density.constrain(frame.to_free(np.concatenate([chain["z"][:draws] for chain in chains])))
    statistics = {name: np.stack([chain[name][:draws] for chain in chains]) for name in STATISTICS}
    done = replace(sampling, draws=draws, chains=len(chains), interrupted=interrupted)
    return Draws(values, statistics, replace(done, next_mode_below=search.next_mode_below))
