"""What a model's ``simulate`` is given: a timeline, and the parameters' values.

The PyMC model is written in a symbolic context (``pymc_model``). Everything after sampling is simulated in a
``NumericContext``, for many draws at once. ``dynamics.arrays`` has the shapes of both.
"""

import hashlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any, Self, cast

import numpy as np
import pandas as pd

from bayescov.cases.dates import Day
from bayescov.core.changes import Change
from bayescov.core.data import Data
from bayescov.core.outline import Outline
from bayescov.core.parameters import POSITIVE, REAL, fixed_value
from bayescov.dynamics import arrays, formulas
from bayescov.dynamics.arrays import Array
from bayescov.errors import InputError, unknown_name
from bayescov.names import in_group
from bayescov.ode.batch import solve_batch
from bayescov.ode.system import System

_NEARLY_ALL = np.float64(1 - 1e-9)


class Context(ABC):
    """Entry i of a series is a state at the count of ``dates[i]``, or a rate from then until the next count.

    Latent states are known for the first ``conditioned`` days. A model with process noise draws the rest.
    """

    def __init__(self, outline: Outline, data: Data | None, dates: pd.DatetimeIndex, conditioned: int) -> None:
        self.outline, self.dates, self.conditioned = outline, dates, conditioned
        self._data = data
        self._daily: dict[str, Array] = {}

    @property
    def has_data(self) -> bool:
        """A run at a study's stated values has none."""
        return self._data is not None

    @property
    def data(self) -> Data:
        if self._data is None:
            raise InputError(f"{self.outline.title} cannot run without data.")
        return self._data

    @abstractmethod
    def constant(self, name: str) -> Array:
        """A parameter as drawn or fixed, before it moves with time."""

    @abstractmethod
    def known(self, name: str, value: Any) -> Array:
        """A number or a series that depends on the data or the dates. Its name is a label, and hides no other."""

    @abstractmethod
    def index(self, name: str, positions: np.ndarray) -> Array:
        """As ``known``, for positions that index a series."""

    @abstractmethod
    def varies(self, value: Array) -> bool:
        """Whether a value is a series."""

    @abstractmethod
    def solve(self, system: System, initial: Mapping[str, Array], parameters: Mapping[str, Array],
              times: Array, **options: Any) -> dict[str, Array]:  # fmt: skip
        """See ``bayescov.ode.solve``."""

    @abstractmethod
    def factor(self, name: str, log_density: Callable[[], Array]) -> None:
        """Add the log density of latent states to the posterior."""

    @abstractmethod
    def standard_normals(self, name: str, count: int) -> np.ndarray:
        """Process noise for ``count`` steps past the conditioned days, the same in every scenario."""

    @cached_property
    def days(self) -> Array:
        return self.known("day", np.arange(len(self.dates)))

    def day_of(self, date: Day) -> int:
        return int((pd.Timestamp(date) - self.dates[0]).days)

    def __getitem__(self, name: str) -> Array:
        """A parameter or a defined rate as it stands each day: a series if it moves, else a constant."""
        return self._daily[name] if name in self._daily else self.define(name, self.constant(name))

    def define(self, name: str, value: Array) -> Array:
        """Name a rate, so that it can be made to vary and scenarios can change it."""
        stem, group = self.outline.split(name)
        if group and stem in self.outline.varying:
            value = self.outline.varying[stem].move(self.within(group), stem, value)
        if name in self.outline.varying:
            value = self.outline.varying[name].move(self, name, value)
        self._daily[name] = self._named_rate(name, value)
        return self._daily[name]

    def _named_rate(self, name: str, value: Array) -> Array:
        return value

    def expected(self, series: str, mean: Array) -> Array:
        """Name what a series' reports are expected to be, so that a user's PyMC terms can use or replace it."""
        return mean

    def _shared_out(self, name: str, value_of: Callable[[str], Array]) -> Array | None:
        """A group's value of a parameter that all groups share. None for any other name."""
        stem, group = self.outline.split(name)
        if group is None or stem not in self.outline.parameters:
            return None
        share = self.outline.share_of(name)
        return value_of(stem) if share == 1 else np.float64(share) * value_of(stem)

    def _with_unreported(self, name: str, value: Array, value_of: Callable[[str], Array]) -> Array:
        """A count of earlier cases as the people behind it. Any other parameter is left as it is."""
        if not (behind := self.outline.fractions_reported.get(name)):
            return value
        fraction = sum(np.float64(weight) * value_of(each) for each, weight in behind.items())
        # A fraction that is set from outside, as by pooling, has no prior here that could be cut off.
        return arrays.minimum(value / fraction, _NEARLY_ALL * value_of(in_group("N", self.outline.split(name)[1])))

    def within(self, group: str | None) -> Self:
        """The same run, in which the plain name of a parameter or a rate stands for this group's."""
        return self if group is None else cast(Self, _Within(self, group))

    def initial(self, states: dict[str, Array]) -> dict[str, Array]:
        """The initial states, as scenarios leave them."""
        return states

    def conditioned_part(self, series: Array, skip: int = 0) -> Array:
        """A series that starts on day ``skip``, cut at the last conditioned day."""
        return series

    def series(self, value: Array) -> Array:
        """A value for each day, whether or not it varies."""
        return value if self.varies(value) else value + 0.0 * self.days


class LazyPaths(dict[str, Array]):
    """A run's series, of which the ``deferred`` are computed from the others when they are first read."""

    def __init__(self, context: Context, deferred: Mapping[str, Any], known: Mapping[str, Array]) -> None:
        super().__init__(known)
        self._context, self._deferred = context, deferred

    def __contains__(self, name: object) -> bool:
        return name in self._deferred or super().__contains__(name)

    def __missing__(self, name: str) -> Array:
        return self.setdefault(name, self._deferred[name](self.value_of))

    def value_of(self, name: str) -> Array:
        return self[name] if name in self else self._context[name]


class _Within:
    def __init__(self, context: Context, group: str) -> None:
        self._context, self._group = context, group

    def constant(self, name: str) -> Array:
        return self._context.constant(in_group(name, self._group))

    def __getitem__(self, name: str) -> Array:
        return self._context[in_group(name, self._group)]

    def __getattr__(self, name: str) -> Any:
        return getattr(self._context, name)


class NumericContext(Context):
    def __init__(
        self,
        outline: Outline,
        data: Data | None,
        dates: pd.DatetimeIndex,
        conditioned: int,
        values: Mapping[str, np.ndarray],
        draws: int,
        seed: Sequence[int],
        changes: Sequence[Change] = (),
        failures_as_nan: bool = False,
    ) -> None:
        super().__init__(outline, data, dates, conditioned)
        self.draws, self.failures_as_nan = draws, failures_as_nan
        self._values, self._seed, self._changes = dict(values), seed, changes

    def _unchanged(self, name: str) -> Array:
        if (shared := self._shared_out(name, self._unchanged)) is not None:
            return shared
        if name not in self._values:
            parameter = self.outline.parameters.get(name)
            if parameter is None:
                raise unknown_name("parameter", name, self.outline.parameters)
            if not parameter.is_fixed:
                raise InputError(f"{name} ({parameter.description}) has no value. Give it one.")
            self._values[name] = np.array([fixed_value(parameter, self._data, self.dates)])
        return self._with_unreported(name, self._values[name], self._unchanged)

    def _changed(self, name: str, value: Array, dated: bool, value_of: Callable[[str], Array]) -> Array:
        """A change to a plain name acts in each group, and its formula is then in that group's values."""
        stem, group = self.outline.split(name)
        # A lasting change to a parameter that the groups share has been made before it is shared out.
        names = (name,) if not dated and stem in self.outline.parameters else (name, stem)
        for change in self._changes:
            if change.name not in names or (change.start is not None) != dated:
                continue
            if change.to is None:
                new = value * change.scale
            else:
                given = change.to if isinstance(change.to, str) else float(change.to)
                new = np.atleast_1d(formulas.evaluate(formulas.parse(given), lambda x: value_of(in_group(x, group))))
            acts: Array = True
            if change.start is not None:
                since = self.days - self.day_of(change.start)
                acts = (since >= 0) & (since < (change.days or np.inf))
            behind = self.outline.parameters_of(name)
            bounds = behind[0].bounds if behind else REAL if name in self.outline.covariates else POSITIVE
            change._check_bounds(np.where(acts, new, np.nan), bounds)
            value = new if change.start is None else arrays.where(acts, new, value)
        return value

    def constant(self, name: str) -> Array:
        shared = self._shared_out(name, self.constant)
        return self._changed(name, self._unchanged(name) if shared is None else shared, False, self._unchanged)

    def _named_rate(self, name: str, value: Array) -> Array:
        if not {name, self.outline.split(name)[0]} & self.outline.parameters.keys():
            value = self._changed(name, value, False, self._unchanged)
        return self._changed(name, value, True, self._unchanged)

    def without_changes(self, days: int | None = None) -> "NumericContext":
        return NumericContext(
            self.outline, self._data, self.dates[:days], self.conditioned, self._values, self.draws, self._seed
        )

    def initial(self, states: dict[str, Array]) -> dict[str, Array]:
        def value_of(name: str) -> Array:
            return states[name] if name in states else self._unchanged(name)

        return {name: self._changed(name, value, False, value_of) for name, value in states.items()}

    def conditioned_part(self, series: Array, skip: int = 0) -> Array:
        return series[: self.conditioned - skip]

    def known(self, name: str, value: Any) -> Array:
        return np.asarray(value, float)[..., None]

    def index(self, name: str, positions: np.ndarray) -> Array:
        return positions

    def varies(self, value: Array) -> bool:
        return np.ndim(value) == 2

    def solve(self, system: System, initial: Mapping[str, Array], parameters: Mapping[str, Array],
              times: Array, **options: Any) -> dict[str, Array]:  # fmt: skip
        return solve_batch(system, initial, parameters, times, failures_as_nan=self.failures_as_nan, **options)

    def factor(self, name: str, log_density: Callable[[], Array]) -> None:
        """Draws need no density."""

    def rng(self, name: str) -> np.random.Generator:
        """A stream of its own for each use, so that one use does not shift another's numbers."""
        return np.random.default_rng([*self._seed, *hashlib.sha256(name.encode()).digest()[:8]])

    def for_all_regions(self) -> "NumericContext":
        """With the random numbers that every region of a fit has for these draws."""
        return NumericContext(self.outline, self._data, self.dates, self.conditioned, {}, self.draws, self._seed[:2])

    def standard_normals(self, name: str, count: int) -> np.ndarray:
        return self.rng(name).standard_normal((count, self.draws))
