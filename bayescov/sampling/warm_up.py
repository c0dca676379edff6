"""The warm-up in stages: pilot runs of NUTS, each of which improves the frame for the next."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayescov.sampling import frames
from bayescov.sampling.bend import Bend
from bayescov.sampling.nuts import Chain, fixed_step, run_chains, safest_start
from bayescov.sampling.tape.interpreter import Program
from bayescov.sampling.target import Target

_PILOT_ACCEPT, _SHORTEST_PILOT = 0.9, 40
# A chain goes on from the safest of so many draws of its last run.
_CANDIDATE_STARTS = 60


@dataclass(frozen=True)
class _Plan:
    """Pilot runs take ``shares`` of the tuning, on the density to a ``power``, and each refines the frame."""

    shares: tuple[float, ...]
    power: float
    deepest_tree: int


_USUAL = _Plan((0.25, 0.45), power=1.0, deepest_tree=20)
# A bend learns from a flattened posterior, so that it knows the tails too.
_ON_A_RIDGE = _Plan((0.3, 0.6), power=0.75, deepest_tree=5)


class Runner:
    """Runs all chains in a frame, and moves the progress bar."""

    def __init__(self, target: Target, cores: int, bar: Any) -> None:
        self.target, self.cores, self.bar = target, cores, bar

    def __call__(
        self, frame: frames.Frame, seen: np.ndarray, seeds: list[int], power: float = 1.0, **settings: Any
    ) -> tuple[list[Chain], bool]:
        """``seen`` has the points at which each chain has been."""
        bar, before = self.bar, self.bar.n
        program = Program(self.target.tape.after(frame.record, power))
        starts = np.array([safest_start(program, frame.from_free(own[-_CANDIDATE_STARTS:])) for own in seen])
        result = run_chains(
            program, starts, seeds, self.cores, lambda done: bar.update(before + done - bar.n), **settings
        )
        bar.update(before + len(seeds) * (settings["tune"] + settings["draws"]) - bar.n)
        return result


@dataclass(frozen=True)
class Tuned:
    """What the pilots leave for the last run. ``step`` is theirs, where that run is not to adapt its own."""

    frame: frames.Frame
    seen: np.ndarray
    tune_left: int
    step: float | None
    next_mode_below: float | None

    def step_settings(self, target_accept: float) -> dict[str, Any]:
        if self.step is None:
            return {"target_accept": target_accept}
        # Rejections grow with the square of the step.
        return fixed_step(self.step * math.sqrt((1 - target_accept) / (1 - _PILOT_ACCEPT)))


def seeds_from(rng: np.random.Generator, count: int) -> list[int]:
    return rng.integers(2**62, size=count).tolist()


def warm_up(run: Runner, count: int, tune: int, deepest_tree: int, rng: np.random.Generator) -> Tuned:
    """For ``count`` chains, within ``tune`` iterations of each."""
    ridge_points = min(tune // 2, 2000)
    frame, starts, search = frames.first_frame(run.target, count, rng, ridge_points, run.bar.refresh)
    run.bar.set_description("Tuning")
    plan, seen = _ON_A_RIDGE if isinstance(frame, Bend) else _USUAL, starts[:, None]
    pilots = [length for share in plan.shares if (length := int(share * tune)) >= _SHORTEST_PILOT]
    settings = {"target_accept": _PILOT_ACCEPT, "maxdepth": min(plan.deepest_tree, deepest_tree)}
    for length in pilots:
        lengths = {"tune": length // 4, "draws": length - length // 4}
        chains, interrupted = run(frame, seen, seeds_from(rng, count), plan.power, **lengths, **settings)
        if interrupted:
            raise KeyboardInterrupt
        z, gradients = (np.stack([chain[name] for chain in chains]) for name in ("z", "gradient"))
        seen, frame = np.hstack([seen, frame.to_free(z)]), frames.refined(frame, z, gradients, rng)
    tuned = Tuned(frame, seen, tune - sum(pilots), None, search.next_mode_below)
    if not pilots:
        return tuned
    if isinstance(frame, Bend):
        # Adapting the step to a high target would make it collapse in the few chains that meet a fold.
        return replace(tuned, step=float(np.median([chain["step_size"].mean() for chain in chains])))
    return replace(tuned, frame=frames.warped(frame, seen[:, 1:], search.prior_sd))
