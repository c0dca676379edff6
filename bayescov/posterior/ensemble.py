"""A model run for many draws at once, on all cores."""

import os
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayescov.api.model import Model
from bayescov.core.changes import Change
from bayescov.core.context import NumericRun
from bayescov.core.data import Data

LONGEST_HORIZON = 10_000
# Fixed, so that random numbers do not depend on the machine. It also bounds the memory of long runs.
_BATCH = 250

Paths = Mapping[str, np.ndarray]


@dataclass(frozen=True)
class Ensemble:
    """``values`` give each parameter that is not fixed, with draws on the last axis."""

    model: Model
    data: Data | None
    values: Mapping[str, np.ndarray]

    @classmethod
    def from_prior(cls, model: Model, data: Data, draws: int, rng: np.random.Generator) -> "Ensemble":
        values: dict[str, np.ndarray] = {}
        for name, unknown in model._resolve(data).unknowns.items():
            values[name] = unknown.draw(rng, draws, values)
        return cls(model, data, values)

    @property
    def size(self) -> int:
        return max((value.shape[-1] for value in self.values.values()), default=1)

    def thinned(self, draws: int) -> "Ensemble":
        """At most this many draws, evenly spaced."""
        kept = np.linspace(0, self.size - 1, min(draws, self.size)).round().astype(int)
        return Ensemble(self.model, self.data, {name: value[..., kept] for name, value in self.values.items()})

    def run(
        self,
        compute: Callable[[NumericRun, Paths], Mapping[str, Any]],
        dates: pd.DatetimeIndex,
        *,
        seed: int,
        changes: Sequence[Change] = (),
        conditioned: int | None = None,
        failures_as_nan: bool = False,
    ) -> dict[str, np.ndarray]:
        """What ``compute`` makes of the simulation over ``dates``, with draws on the last axis.

        Latent states hold for the first ``conditioned`` days: by default, all that were fitted.
        """
        if conditioned is None:
            conditioned = 1 if self.data is None else min(len(self.data.dates), len(dates))

        def batch(first: int) -> dict[str, np.ndarray]:
            draws = min(_BATCH, self.size - first)
            values = {name: value[..., first : first + draws] for name, value in self.values.items()}
            run = NumericRun(
                self.model, self.data, dates, conditioned, values, draws, (seed, first), changes, failures_as_nan
            )
            with np.errstate(all="ignore"):
                results = compute(run, self.model._simulate(run))
            return {
                name: np.array(np.broadcast_to(value, (*np.shape(value)[:-1], draws)))
                for name, value in results.items()
            }

        with ThreadPoolExecutor(os.cpu_count()) as threads:
            batches = list(threads.map(batch, range(0, self.size, _BATCH)))
        return {name: np.concatenate([each.pop(name) for each in batches], axis=-1) for name in list(batches[0])}


def timeline(data: Data, days_ahead: int) -> pd.DatetimeIndex:
    return pd.date_range(data.dates[0], periods=len(data.dates) + days_ahead, name="date")
