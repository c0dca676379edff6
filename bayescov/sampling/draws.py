"""Draws, and the record of how they were made."""

import secrets
from collections.abc import Callable
from dataclasses import dataclass, field
from numbers import Real
from typing import Any, NotRequired, TypedDict

import numpy as np

from bayescov.errors import InputError, whole_number

# A mode with this share of the mass is sampled. At most so many are.
MATTERS, MOST_MODES = 1e-3, 8
# One that lies less than this below the highest, in log density, is told of.
NOTABLE = 30.0


def seed_from(random_seed: Any) -> int:
    """A seed that can be recorded, drawn afresh if none is given."""
    if isinstance(random_seed, np.random.Generator):
        return int(random_seed.integers(2**31))
    return secrets.randbits(31) if random_seed is None else whole_number("random_seed", random_seed, 0, 2**63 - 1)


class Mode(TypedDict):
    """Its log density ``below`` the highest, its ``share`` of the mass, and where it is.

    The share is by Laplace's approximation, unless the mode was ``weighed_by`` the chains' visits or by bridge
    sampling. The latter gives the share's standard ``error``, and the worst of three checks within the mode.
    """

    below: float
    share: float
    values: dict[str, float]
    weighed_by: NotRequired[str]
    error: NotRequired[float]
    r_hat: NotRequired[float]
    ess: NotRequired[float]
    bfmi: NotRequired[float]


@dataclass(frozen=True)
class Sampling:
    """How draws were made. ``effective_size`` is for methods that are no Markov chain, and know their own.

    ``next_mode_below`` is the gap in log density from the highest mode that was found to the next, and
    ``modes`` are those, if the search recorded several.
    ``earlier_divergences`` are those of a run that this one replaced. A NUTS fit that is asked for with
    no ``target_accept`` takes the model's own, and may raise it. Chains that were drawn on are ``thinning``
    times as long as the ``draws`` that are kept.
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
    modes: list[Mode] = field(default_factory=list)
    thinning: int = 1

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
    """``values`` have all chains end to end on their last axis. ``statistics`` have axes (chain, draw).

    ``draw_on`` gives as many draws of chains that are twice as long, while the budget allows that.
    """

    values: dict[str, np.ndarray]
    statistics: dict[str, np.ndarray]
    sampling: Sampling
    draw_on: Callable[[], "Draws"] | None = None
