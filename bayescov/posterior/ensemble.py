"""A model run for many draws at once, on all cores."""

import os
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayescov.core.changes import Change
from bayescov.core.context import NumericContext
from bayescov.core.data import Data
from bayescov.core.derived import WithDerived
from bayescov.core.spec import ModelSpec

LONGEST_HORIZON = 10_000
# Fixed, so that random numbers do not depend on the machine. It also bounds the memory of long runs.
BATCH = 250

Paths = Mapping[str, np.ndarray]


@dataclass(frozen=True)
class Ensemble:
    """``values`` give each parameter that is not fixed, with draws on the last axis.

    Ensembles with another ``stream`` have other random numbers for the same seed, as a fit's regions need.
    """

    model: ModelSpec
    data: Data | None
    values: Mapping[str, np.ndarray]
    stream: str = ""

    @property
    def size(self) -> int:
        return max((value.shape[-1] for value in self.values.values()), default=1)

    def thinned(self, draws: int) -> "Ensemble":
        """At most this many draws, evenly spaced."""
        kept = evenly_spaced(self.size, draws)
        return replace(self, values={name: value[..., kept] for name, value in self.values.items()})

    def run(
        self,
        compute: Callable[[NumericContext, Paths], Mapping[str, Any]],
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
            draws = min(BATCH, self.size - first)
            values = {name: value[..., first : first + draws] for name, value in self.values.items()}
            stream = (seed, first, *self.stream.encode())
            context = NumericContext(
                self.model.outline, self.data, dates, conditioned, values, draws, stream, changes, failures_as_nan
            )
            with np.errstate(all="ignore"):
                paths = WithDerived(
                    context, self.model.simulate(context), self.model.observations, self.model.growth_rate
                )
                results = compute(context, paths)
            return {
                name: np.array(np.broadcast_to(value, (*np.shape(value)[:-1], draws)))
                for name, value in results.items()
            }

        with ThreadPoolExecutor(os.cpu_count()) as threads:
            batches = list(threads.map(batch, range(0, self.size, BATCH)))
        return {name: np.concatenate([each.pop(name) for each in batches], axis=-1) for name in list(batches[0])}


def evenly_spaced(size: int, most: int) -> np.ndarray:
    return np.linspace(0, size - 1, min(most, size)).round().astype(int)


def timeline(data: Data, days_ahead: int) -> pd.DatetimeIndex:
    return pd.date_range(data.dates[0], periods=len(data.dates) + days_ahead, name="date")
