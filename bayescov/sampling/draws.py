"""Draws, and the record of how they were made."""

import secrets
from dataclasses import dataclass, field
from numbers import Real
from typing import Any, TypedDict

import numpy as np

from bayescov.errors import InputError, whole_number


def seed_from(random_seed: Any) -> int:
    """A seed that can be recorded, drawn afresh if none is given."""
    if isinstance(random_seed, np.random.Generator):
        return int(random_seed.integers(2**31))
    return secrets.randbits(31) if random_seed is None else whole_number("random_seed", random_seed, 0, 2**63 - 1)


class Mode(TypedDict):
    """Its log density ``below`` the highest, its ``share`` of the mass by Laplace's approximation, and where it is."""

    below: float
    share: float
    values: dict[str, float]


@dataclass(frozen=True)
class Sampling:
    """How draws were made. ``effective_size`` is for methods that are no Markov chain, and know their own.

    ``next_mode_below`` is the gap in log density from the highest mode that was found to the next, and
    ``modes`` are those, if the search recorded several.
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
    modes: list[Mode] = field(default_factory=list)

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
