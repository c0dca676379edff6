"""What a PyTensor variable becomes on the way to a tape: an array if it is known, and otherwise slots."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bayescov.sampling.tape.recording import Slots, Tape


class NotOnTape(NotImplementedError):
    """The graph has an operation that the interpreter does not."""


@dataclass(frozen=True, eq=False)
class Varying:
    """``logs`` has those of its logarithms that are better taken from what it was made of, as `logarithms` tells.

    A whole number is at most ``largest`` in size.
    """

    slots: Slots
    logs: Any = None
    largest: float = np.inf


def slots_of(tape: Tape, value: Any) -> Slots:
    return value.slots if isinstance(value, Varying) else tape.constant(value)


def shape_of(value: Any) -> tuple[int, ...]:
    return np.shape(value.slots if isinstance(value, Varying) else value)


def is_all(value: Any, number: float) -> bool:
    return not isinstance(value, Varying) and bool(np.all(value == number))
