"""Series that a fit can compute again are saved in single precision, and get their last digits back when read.

The file stays whole for ArviZ and for any later release: where a value is not computed the same, the saved one stands.
"""

import threading
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, cast

import numpy as np
import xarray as xr

from bayescov import internals
from bayescov.core.binding.part import Part
from bayescov.errors import InputError, SolverError
from bayescov.posterior.ensemble import BATCH
from bayescov.posterior.groups import Groups, draws_last, posterior_groups, prior_groups
from bayescov.posterior.posterior import Posterior

# For each group of parameters, the groups that are simulated from it. Every table reads the posterior's
# replicates, for its notes, so those are saved whole.
_SIMULATED = {
    "posterior": ("posterior", "log_likelihood"),
    "prior": ("prior", "prior_predictive"),
}
# Below this many bytes of draws, rounding would save less than it costs.
_WORTH_ROUNDING = 1_000_000


def rounded(posterior: Posterior) -> tuple[Groups, dict[str, list[str]]]:
    """The groups to save, and by group the variables that were rounded: those whose first draws come out the same."""
    groups, names = dict(posterior.groups), {}
    if sum(group.nbytes for group in groups.values()) < _WORTH_ROUNDING:
        return groups, {}
    singles: dict[str, dict[str, xr.Variable]] = {}
    for part in posterior.parts:
        # The saved series of such a fit are what shows whether its seeds still work, and random
        # paths may come out otherwise under another version of Numba.
        for source in () if part.model.outline.is_seeded or part.model.outline.by_chance else _SIMULATED:
            for (group, name), again in _simulated(posterior, part, source, BATCH).items():
                variable = groups[group].variables[name]
                values = variable.to_numpy()
                with np.errstate(over="ignore"):
                    single = values.astype(np.float32)
                same = np.array_equal(values.reshape(-1, *values.shape[2:])[: again.shape[1]], again[0], equal_nan=True)
                if same and np.isinf(single).sum() == np.isinf(values).sum():
                    singles.setdefault(group, {})[name] = variable.copy(deep=False, data=single)
    for group, variables in singles.items():
        groups[group], names[group] = groups[group].assign(variables), list(variables)
    return groups, names


def restored(posterior: Posterior, names: Mapping[str, Sequence[str]]) -> Posterior:
    """Nothing is simulated until a rounded series is asked for, so opening a fit and its tables compile nothing."""
    groups, exact = dict(posterior.groups), _Exact(posterior)
    for group, rounded_names in names.items():
        saved = groups[group].variables
        lazy = {name: internals.lazy_array(_Series(exact, group, name)) for name in rounded_names}
        groups[group] = groups[group].assign({name: xr.Variable(saved[name].dims, lazy[name]) for name in lazy})
    return replace(posterior, groups=groups)


def _simulated(posterior: Posterior, part: Part, source: str, most: int | None) -> dict[tuple[str, str], np.ndarray]:
    """One model's series by group and name, from the first draws of its parameters, as one chain. Or nothing."""
    prefix, seed = part.prefix, posterior.sampling.random_seed
    groups: Groups = {}
    with suppress(KeyError, InputError, SolverError):
        values = {name: draws_last(posterior.groups[source][prefix + name])[..., :most] for name in part.drawn}
        groups = prior_groups(part, values, seed) if source == "prior" else posterior_groups(part, values, 1, seed)
    return {
        (group, f"{prefix}{name}"): series.to_numpy()
        for group in _SIMULATED[source]
        for name, series in groups.get(group, {}).items()
        if series.ndim > 2 and series.dtype == np.float64 and name not in part.drawn
        if f"{prefix}{name}" in posterior.groups.get(group, ())
    }


class _Exact:
    """Simulates each model of a saved posterior at most once."""

    def __init__(self, saved: Posterior) -> None:
        self.saved, self._turn = saved, threading.Lock()
        self._simulations: dict[tuple[str, str], dict[tuple[str, str], np.ndarray]] = {}
        self._series: dict[tuple[str, str], np.ndarray] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return _Exact, (self.saved,)

    def __deepcopy__(self, memo: Any) -> "_Exact":
        return self

    def of(self, group: str, name: str) -> np.ndarray:
        prefix = self.saved.problem.names[name].prefix
        part = next(each for each in self.saved.parts if each.prefix == prefix)
        source = next(each for each, simulated in _SIMULATED.items() if group in simulated)
        with self._turn:
            if (prefix, source) not in self._simulations:
                self._simulations[prefix, source] = _simulated(self.saved, part, source, None)
            if (group, name) not in self._series:
                single = self.saved.groups[group].variables[name].to_numpy()
                again = self._simulations[prefix, source].pop((group, name), single)
                again = again.reshape(single.shape) if again.size == single.size else single
                with np.errstate(over="ignore"):
                    self._series[group, name] = np.where(again.astype(np.float32) == single, again, single).astype(
                        float
                    )
            return self._series[group, name]


class _Series(xr.backends.BackendArray):
    def __init__(self, exact: _Exact, group: str, name: str) -> None:
        self._exact, self._key = exact, (group, name)
        self.shape, self.dtype = exact.saved.groups[group].variables[name].shape, np.dtype(float)

    def read(self) -> np.ndarray:
        return self._exact.of(*self._key)

    def __getitem__(self, key: Any) -> np.ndarray:
        return cast(np.ndarray, internals.part_of_lazy_array(self, key))
