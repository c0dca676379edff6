"""Rates that move with time: the entries of a model's ``varying``. See docs/varying-rates.md."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import KW_ONLY, dataclass
from numbers import Integral, Real
from typing import Any, ClassVar

import numpy as np
from scipy.special import ndtr

from bayescov.cases.dates import Day
from bayescov.core.changes import as_date
from bayescov.core.context import Context
from bayescov.core.data import Data
from bayescov.core.outline import Outline
from bayescov.core.parameters import POSITIVE, REAL, Parameter
from bayescov.core.priors import Prior, as_prior, quantile
from bayescov.dynamics import arrays
from bayescov.dynamics.arrays import Array
from bayescov.dynamics.renewal import autoregression
from bayescov.errors import InputError, is_number

_WEEK = 7


class Movement(ABC):
    """How a rate moves with time."""

    @abstractmethod
    def parameters(self, rate: str) -> list[Parameter]:
        """Those that it adds to the model."""

    @abstractmethod
    def move(self, context: Context, rate: str, value: Array) -> Array:
        """The rate on each day, from the value that it would otherwise have."""

    def check(self, data: Data) -> None:  # noqa: B027
        """Refuse data that it cannot serve."""


@dataclass(frozen=True)
class Scale:
    """The scale on which a rate is free to move: the log above one limit, and the logit between two."""

    low: float
    high: float

    @classmethod
    def of(cls, outline: Outline, rate: str) -> "Scale":
        """Of a rate that differs by group, it spans every group's."""
        limits = []
        for parameter in outline.parameters_of(rate):
            (low, high), prior = parameter.bounds, parameter.setting
            limits.append((max(low, prior.lower), min(high, prior.upper)) if isinstance(prior, Prior) else (low, high))
        lows, highs = zip(*limits or [POSITIVE], strict=True)
        return cls(min(lows), max(highs))

    def free(self, value: Array) -> Array:
        if (self.low, self.high) == REAL:
            return value
        above = arrays.log(value - self.low) if math.isfinite(self.low) else 0.0
        return above - (arrays.log(self.high - value) if math.isfinite(self.high) else 0.0)

    def shifted(self, value: Array, shift: Array) -> Array:
        """Takes no logarithm of the value, which may lie on a limit."""
        if math.isinf(self.high):
            return value + shift if math.isinf(self.low) else self.low + (value - self.low) * arrays.exp(shift)
        if math.isinf(self.low):
            return self.high - (self.high - value) * arrays.exp(-shift)
        above, below = (value - self.low) * arrays.logistic(shift), (self.high - value) * arrays.logistic(-shift)
        return self.low + (self.high - self.low) * above / (above + below)


def _require(name: str, value: Any, what: str, low: float, high: float = math.inf) -> None:
    if not is_number(value, low, high):
        raise InputError(f"`{name}` must be {what}, not {value!r}.")


@dataclass(frozen=True)
class ChangePoints(Movement):
    """A rate that changes on given dates, each time by an estimated factor, and holds in between.

    For the rate ``beta`` the factors are ``beta_factor1``, ``beta_factor2``, ... They multiply the
    odds of a rate that has an upper limit.

    Parameters
    ----------
    dates
        Each change acts from the count of its date on, so it first shows in the next day's count.
    date_sd
        Above 0, each date is estimated, with a normal prior of this many days about the one given.
        ``beta_lag1`` is then the days by which the first change comes later.

    Examples
    --------
    >>> lockdown_and_release = ChangePoints(["2020-03-23", "2020-06-01"])
    """

    dates: Sequence[Day]
    _: KW_ONLY
    date_sd: float = 0.0

    def __post_init__(self) -> None:
        given: Any = (
            self.dates if isinstance(self.dates, Iterable) and not isinstance(self.dates, str) else [self.dates]
        )
        dates = tuple(as_date(date, "dates") for date in given)
        if not dates or list(dates) != sorted(set(dates)):
            raise InputError("ChangePoints needs one or more `dates`, in order and each once.")
        _require("date_sd", self.date_sd, "a number of days, at least 0", 0)
        object.__setattr__(self, "dates", dates)

    def parameters(self, rate: str) -> list[Parameter]:
        parameters = []
        for number, date in enumerate(self.dates, 1):
            factor = Prior("LogNormal", 0, 0.75)
            parameters.append(Parameter(f"{rate}_factor{number}", f"factor on {rate} from {date}", factor))
            if self.date_sd:
                lag = Prior("Normal", 0, self.date_sd)
                parameters.append(Parameter(f"{rate}_lag{number}", f"days from {date} to that change", lag, REAL))
        return parameters

    def move(self, context: Context, rate: str, value: Array) -> Array:
        if context.has_data and context.day_of(self.dates[0]) <= 0:
            raise InputError(
                f"The change of {rate} on {self.dates[0]} is not after the model's first day, "
                f"{context.dates[0].date()}, so no data come before it. Leave it out, or start the series earlier."
            )
        shift = 0.0
        for number, date in enumerate(self.dates, 1):
            since = np.arange(len(context.dates)) - context.day_of(date)
            if self.date_sd:
                # A smooth step, since NUTS needs a gradient in the date.
                middays = context.known(f"{rate}_since{number}", since + 0.5)
                done = arrays.logistic(2 * (middays - context.constant(f"{rate}_lag{number}")))
            else:
                done = context.known(f"{rate}_changed{number}", since >= 0)
            shift = shift + done * arrays.log(context.constant(f"{rate}_factor{number}"))
        return Scale.of(context.outline, rate).shifted(value, shift)


@dataclass(frozen=True)
class _Walk(Movement):
    """Straight lines between knots, which are an autoregression of the steps.

    Knots are counted back from the last fitted day, so that no step is partly fitted and partly future.
    """

    every: int = _WEEK
    _: KW_ONLY
    sd: Prior | str | float = Prior("HalfNormal", 0.2)  # noqa: RUF009
    nu: float | None = None

    _sd_of: ClassVar[str]

    def __post_init__(self) -> None:
        if isinstance(self.every, bool) or not isinstance(self.every, Integral) or self.every < 1:
            raise InputError(f"`every` must be a whole number of days, at least 1, not {self.every!r}.")
        if isinstance(self.sd, Real):
            _require("sd", self.sd, "a prior, or a number of at least 0", 0)
        else:
            object.__setattr__(self, "sd", as_prior(self.sd))
        if self.nu is not None:
            _require("nu", self.nu, "degrees of freedom of at least 1, or None for normal steps", 1)

    @property
    @abstractmethod
    def weights(self) -> tuple[float, ...]:
        """A knot is its step plus the knots before it, times these."""

    @property
    @abstractmethod
    def _step_size(self) -> float:
        """What a standard step adds, for an sd of 1."""

    def knots(self, data: Data, future: int = 0) -> np.ndarray:
        """Their days, from day 0 on."""
        last = len(data.dates) - 1
        return np.maximum(last + self.every * np.arange(-max(1, math.ceil(last / self.every)), future + 1), 0)

    def sizes(self, knots: np.ndarray) -> np.ndarray:
        """Of the steps between knots. The first may span fewer days than the others."""
        return self._step_size * np.sqrt(np.diff(knots) / self.every)

    def parameters(self, rate: str) -> list[Parameter]:
        sd: Any = self.sd
        step = Prior("Normal", 0, 1) if self.nu is None else Prior("StudentT", self.nu, 0, 1)
        apart = "a day" if self.every == 1 else f"{self.every} days"
        return [
            Parameter(f"{rate}_sd", self._sd_of.format(rate), 0.0).set_to(sd),
            Steps(f"{rate}_steps", f"standard steps of {rate}, {apart} apart", step, REAL,
                  size=lambda data: len(self.knots(data)) - 1, latent=True, rate=rate, walk=self),
        ]  # fmt: skip

    def _shift(self, context: Context, rate: str) -> Array:
        if not context.has_data:
            # A run at stated values has no process noise.
            return 0.0 * context.days
        future = max(0, math.ceil((len(context.dates) - len(context.data.dates)) / self.every))
        steps, knots = context.constant(f"{rate}_steps"), self.knots(context.data, future)
        if future:
            prior = as_prior(context.outline.parameters[f"{rate}_steps"].setting)
            steps = arrays.join([steps, quantile(prior, ndtr(context.standard_normals(f"{rate}_steps", future)))])
        sizes = context.known(f"{rate}_step_sizes", self.sizes(knots))
        levels = autoregression(steps * sizes * context.constant(f"{rate}_sd"), self.weights)
        levels = arrays.join([0.0 * levels[:1], levels])
        if self.every == 1:
            return levels[: len(context.dates)]
        # A day on a knot reads no later one, so that the sampler sees which steps each day depends on.
        position = np.interp(np.arange(len(context.dates)), knots, np.arange(len(knots)))
        left = levels[context.index(f"{rate}_knot", np.floor(position).astype(int))]
        right = levels[context.index(f"{rate}_next_knot", np.ceil(position).astype(int))]
        return left + context.known(f"{rate}_past_knot", position % 1) * (right - left)

    def move(self, context: Context, rate: str, value: Array) -> Array:
        return Scale.of(context.outline, rate).shifted(value, self._shift(context, rate))


@dataclass(frozen=True, kw_only=True)
class Steps(Parameter):
    """The standard steps of a rate's walk."""

    rate: str
    walk: _Walk


@dataclass(frozen=True)
class RandomWalk(_Walk):
    """A rate whose logarithm (or logit, if it has an upper limit) wanders, and goes on doing so in forecasts.

    For the rate ``beta`` it adds the parameters ``beta_sd`` and ``beta_steps``. ``beta`` itself is
    then the value on the first day.

    Parameters
    ----------
    every
        The days between steps. The walk runs straight between them.
    sd
        The scale of a week's change, whatever ``every`` is: a prior, or a number to fix it.
    nu
        Gives Student-t steps with these degrees of freedom, so that a rare jump does not roughen the rest.
    half_life
        Pulls the walk back: in this many days half of any departure fades.
    toward
        The value that it is pulled to. By default, the one that the rate would have without the walk.

    Examples
    --------
    >>> drifting = RandomWalk(sd="HalfNormal(0.1)")
    """

    _: KW_ONLY
    half_life: float | None = None
    toward: float | None = None

    _sd_of = "scale of a week's change in {}"

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.half_life is not None:
            _require("half_life", self.half_life, "a number of days, at least 1", 1)
        if self.toward is not None:
            _require("toward", self.toward, "a finite number", -math.inf)
            if self.half_life is None:
                raise InputError("`toward` needs a `half_life`, which says how fast the walk is pulled there.")

    def _left_after(self, days: np.ndarray) -> np.ndarray:
        return 0.5 ** (days / (self.half_life or math.inf))

    @property
    def weights(self) -> tuple[float, ...]:
        return (float(self._left_after(np.array(self.every))),)

    @property
    def _step_size(self) -> float:
        return math.sqrt(self.every / _WEEK)

    def move(self, context: Context, rate: str, value: Array) -> Array:
        scale, shift = Scale.of(context.outline, rate), self._shift(context, rate)
        if self.toward is None:
            return scale.shifted(value, shift)
        if not scale.low < self.toward < scale.high:
            raise InputError(f"`toward` must lie strictly between the limits of {rate}, {scale.low} and {scale.high}.")
        left = context.known(f"{rate}_left", self._left_after(np.arange(len(context.dates))))
        return scale.shifted(self.toward, shift + left * (scale.free(value) - scale.free(self.toward)))


@dataclass(frozen=True)
class DampedTrend(_Walk):
    """A rate whose trend wanders and fades, so that a forecast continues the recent trend and then levels off.

    Parameters
    ----------
    every, nu
        As in `RandomWalk`, whose scale and parameters it shares.
    sd
        The scale of a week's change in the weekly trend: a prior, or a number to fix it.
    damping
        The share of the trend that is left a week later.
    """

    _: KW_ONLY
    sd: Prior | str | float = Prior("HalfNormal", 0.1)  # noqa: RUF009
    damping: float = 0.7

    _sd_of = "scale of a week's change in the trend of {}"

    def __post_init__(self) -> None:
        super().__post_init__()
        _require("damping", self.damping, "a share from 0 to 1", 0, 1)

    @property
    def weights(self) -> tuple[float, ...]:
        left = self.damping ** (self.every / _WEEK)
        return 1 + left, -left

    @property
    def _step_size(self) -> float:
        return (self.every / _WEEK) ** 1.5
