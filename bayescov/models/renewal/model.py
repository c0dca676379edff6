"""The recommended forecaster: a renewal equation whose reproduction number keeps moving."""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import KW_ONLY, dataclass, replace
from functools import partial
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd

from bayescov.cases import Cases
from bayescov.core import delays
from bayescov.core.context import Context, LazyPaths, NumericContext
from bayescov.core.data import Data
from bayescov.core.imports import HELD_DAYS, check_imports, daily_imports
from bayescov.core.moving.varying import RandomWalk
from bayescov.core.observation.observation import Observation, Observe
from bayescov.core.outline import Description
from bayescov.core.parameters import FromData, Parameter, fixed_value, population, population_in
from bayescov.core.priors import Prior
from bayescov.dynamics import arrays
from bayescov.dynamics.arrays import Array
from bayescov.dynamics.delays import Delay, is_uncertain
from bayescov.dynamics.grouped_renewal import infections_by_group
from bayescov.dynamics.mixing import CONTACTS, ValueOf, in_group
from bayescov.dynamics.renewal import generation_mass, infections
from bayescov.errors import InputError, unknown_name
from bayescov.models.grouped import GROUP_ARGUMENTS, Grouped
from bayescov.models.renewal.future import ASSUMED, faded, has_usual_level, pulled_down

# `_weekly_sd` was chosen by backtest, on the data that docs/backtests.md sets aside for that.
_WALK = RandomWalk(1)
_EVERYONE = 8e9
_UNDEPLETED = "R among the first susceptibles"


_IN_GROUPS = (
    "I_i[t] = S_i[t-1] * (1 - exp(-R_i[t-1] * N / (N - C0) * contacts(sum(g[s] * I[t-s]) / N) / radius))",
    r"I_{i,t} &= S_{i,t-1} \left(1 - \exp\left(-\frac{R_{i,t-1} N}{(N - C_0) \rho(c)} "
    r"\sum_j c_{ij} \sum_{s \ge 1} g_s \frac{I_{j,t-s}}{N_j}\right)\right)",
)


def _weekly_sd(data: Data) -> Prior:
    """A small epidemic is a few clusters, and less steady than a large one."""
    weekly = 7 * data.daily_rate()[-14:].mean()
    return Prior("LogNormal", math.log(max(0.19 * ((weekly + 10) / 1000) ** (-1 / 6), 0.07)), 0.4)


def _population_or_everyone(data: Data) -> float:
    with suppress(InputError):
        return population_in(data)
    return _EVERYONE


class _Lags(NamedTuple):
    """The generation interval, in whole days from 0."""

    mass: Array
    length: int
    same_day: bool
    mean: Array
    variance: Array


def _moments(mass: Array, lags: Array) -> tuple[Array, Array]:
    mean = (mass * lags).sum(axis=0)
    return mean, (mass * (lags - mean) ** 2).sum(axis=0)


@dataclass(frozen=True, repr=False)
class Renewal(Grouped):
    """New infections are R times a weighted sum of recent ones. Needs only the series.

    R is a daily random walk. A forecast goes on with half of the last week's growth, and lets that
    fade. A weekly series that stands above its recent mean is also pulled down. With no reporting
    delay in ``likelihood``, infections and R are dated by their reports.

    Parameters
    ----------
    population
        For the depletion of susceptibles. By default the one that the data give; without one, there
        is next to no depletion. Or a Series by group: ``R`` then multiplies the contacts over their spectral radius.
    generation
        The generation interval. The default suits COVID-19 in 2020. R depends on it far more than
        forecasts do. Its mean and sd may have priors.
    imports
        The key, among the data, of those cases that were infected elsewhere. The fitted series includes them.
        They infect others, and R is that of local transmission.
    likelihood
        ``"robust"`` allows for dumps and falls, and here has weekday effects too.
        The notes have the others.
    varying
        An entry for ``"R"`` replaces the default walk, and the fading with it.
    priors, fixed, contacts, by_age
        See the notes.

    Examples
    --------
    >>> influenza = Renewal(generation=Delay(mean=3, sd=1.5))
    """

    population: Any = None
    _: KW_ONLY
    generation: Delay = Delay(mean=5, sd=2)  # noqa: RUF009
    imports: str | None = None
    likelihood: str | Observe | Mapping[str, str | Observe] = "robust"

    own_likelihoods: ClassVar = {"robust": Observation(Observe(noise="robust", weekday=True))}
    shared_arguments = f"{Grouped.shared_arguments.rstrip()}{GROUP_ARGUMENTS}"

    def __post_init__(self) -> None:
        if isinstance(self.generation, Delay):
            object.__setattr__(self, "generation", delays.with_priors(self.generation))
        generation_mass(self._typical_generation)
        if not isinstance(self.imports, str | None):
            raise InputError(
                "`imports` is the key of a series among the data, as in "
                "Renewal(imports='imported').fit({'cases': cases, 'imported': imported})."
            )
        super().__post_init__()
        for observe in (each.settings for each in self.observations.values()):
            if observe.kind == "prevalence":
                raise InputError("Renewal models new cases, and has no prevalence. Use SIR or SEIR for one.")
            if observe.of not in (None, *(countable := ["C", *self.outline.each("C")])):
                raise unknown_name("quantity to observe", observe.of, countable)

    @property
    def _typical_generation(self) -> Delay:
        return delays.typical(self.generation) if isinstance(self.generation, Delay) else self.generation

    def parameters(self) -> list[Parameter]:
        size = population(self._everyone)
        if self.population is None:
            size = replace(size, setting=FromData("from the data, or else 8e9", _population_or_everyone, fixed=True))
        scaled = FromData(
            "LogNormal(log of the first daily counts, 2)",
            lambda data: Prior("LogNormal", math.log(data.daily_rate()[0]), 2),
        )
        so_far = FromData("as reported", lambda data: max(data.reports().before, 0), fixed=True)
        parameters = [
            Parameter("R_first", "reproduction number on the first day", Prior("LogNormal", 0.2, 0.6)),
            Parameter("I0", "infections on the first day", scaled),
            size,
            Parameter("C0", "no longer susceptible on the first day", so_far),
            *delays.parameters(self.generation, "generation", "the generation interval"),
            *(self.ages.factors() if self.ages else ()),
        ]
        if "R" in self.varying:
            return parameters
        sd, steps = _WALK.parameters("R")
        by_size = FromData("LogNormal(log of 0.19 at 1,000 cases a week and of less above, 0.4)", _weekly_sd)
        return [*parameters, replace(sd, setting=by_size), steps]

    def timeline(self, series: Mapping[str, Cases]) -> Data:
        return Data.covering(series, max(each.days_in_transit(0.99) for each in self.observations.values()))

    def check(self, data: Data) -> None:
        outline, size = self.outline, self.outline.parameters["N"]
        for before in (each for each in outline.parameters_of("C0") if each.is_fixed and size.is_fixed):
            share = outline.share_of(in_group("N", outline.split(before.name)[1]))
            if fixed_value(before, data) >= share * fixed_value(size, data):
                raise InputError(f"{before.name} leaves no one susceptible. Lower it, or raise the population.")
        for key, series in zip(self._import_keys, data.series, strict=False):
            check_imports(data, key, series)

    @property
    def _import_keys(self) -> list[str]:
        """Imports are by group if the first series is."""
        if self.imports is None:
            return []
        first = next(iter(self.observations.values())).stem
        by_group = self.ages and all(each in self.observations for each in self._mixing.each(first))
        return self._mixing.each(self.imports) if by_group else [self.imports]

    def simulate(self, context: Context) -> dict[str, Array]:
        if self.ages:
            return self._in_groups(context, 1.0 if "R" in self.varying else self._common_walk(context))
        first = context.constant("R_first")
        R = context.series(context.define("R", first if "R" in self.varying else self._walk(context, first)))
        infected, at_risk = self._infections(context, R)
        total = arrays.cumsum(infected)
        return {"R_t": R * (1 - total / at_risk), "infections": infected, "S": at_risk - total, "C": total}

    def _infections(self, context: Context, R: Array) -> tuple[Array, Array]:
        """Each day's, and those at risk on the first day."""
        # A rate acts from one count to the next, so each day's infections have the R of the day before.
        acting, at_risk = arrays.join([R[:1], R[:-1]]), context.constant("N") - context.constant("C0")
        lags = self._lags(context)
        seeding = acting * self._earlier_pressure(context, lags)
        if self.imports is not None:
            seeding = seeding + self._imported(context, self.imports)
        return infections(seeding, acting, lags.mass, at_risk, same_day=lags.same_day), at_risk

    def _in_groups(self, context: Context, walk: Array) -> LazyPaths:
        mixing, views = self._mixing, [context.within(group) for group in self._mixing.groups]
        for name in mixing.each(CONTACTS):
            context.define(name, context.known("contacts_unchanged", 1.0))
        if "R" not in context.outline.by_age:
            context.define("R", context.constant("R_first") * walk)
        for name, view in zip(mixing.each("R"), views, strict=True):
            context.define(name, view.constant("R_first") * walk)

        def acting(name: str) -> Array:
            if name in mixing.each("N"):
                return context.constant(name)
            daily = context.series(context[name])
            return arrays.join([daily[:1], daily[:-1]])

        at_risk, lags = [view.constant("N") - view.constant("C0") for view in views], list(map(self._lags, views))
        # As in one population, R is that among the susceptibles of the first day.
        scale = sum(view.constant("N") for view in views) / sum(at_risk) / mixing.radius
        series = [
            [self._imported_into(context, group) for group in mixing.groups],
            list(map(self._earlier_pressure, views, lags)),
            [acting(name) * (each * scale) for name, each in zip(mixing.each("R"), at_risk, strict=True)],
        ]
        masses = [each.mass for each in lags]
        infected = infections_by_group(mixing, acting, series, masses, at_risk, lags[0].same_day)

        def reproduction_number(value_of: ValueOf, susceptible: list[Array]) -> Array:
            caught = [value_of(name) * each * scale for name, each in zip(mixing.each("R"), susceptible, strict=True)]
            shed = [1 / view.constant("N") for view in views]
            return mixing.reproduction_number(value_of, [([caught], [shed])])

        totals = list(map(arrays.cumsum, infected))
        left = [first - total for first, total in zip(at_risk, totals, strict=True)]
        among = {"R_t": left, _UNDEPLETED: at_risk}
        paths = LazyPaths(context, {name: partial(reproduction_number, susceptible=among[name]) for name in among}, {})
        for name, by_group in {"infections": infected, "S": left, "C": totals}.items():
            paths |= {name: sum(by_group), **dict(zip(mixing.each(name), by_group, strict=True))}
        return paths

    def _common_walk(self, context: Context) -> Array:
        """The factor on every group's R. It fades as the R of the whole population would."""
        walk = _WALK.move(context, "R", 1.0)
        if not context.has_data or len(context.dates) <= (fitted := len(context.data.dates)):
            return walk
        assert isinstance(context, NumericContext)
        paths = self._in_groups(context.without_changes(len(context.data.dates)), walk[:fitted])
        whole = paths[_UNDEPLETED][-1]
        level = whole / walk[fitted - 1]
        return self._faded(context, level * walk, paths["infections"], paths["R_t"][-1] / whole) / level

    def _imported_into(self, context: Context, group: str) -> Array:
        if self.imports is None:
            return 0.0 * context.days
        if (key := in_group(self.imports, group)) in self._import_keys:
            return self._imported(context, key, group)
        return self._imported(context, self.imports, group, self._mixing.shares[group])

    def _lags(self, context: Context) -> _Lags:
        if is_uncertain(self.generation):
            mass, count = delays.mass_and_length(context, self.generation, "generation", "generation")
            days = context.known("generation_lag", np.arange(count))
            return _Lags(mass, count, True, *_moments(mass, days))
        mass = generation_mass(self.generation, same_day=True)
        moments = _moments(mass, np.arange(len(mass)))
        return _Lags(context.known("generation", mass), len(mass), bool(mass[0]), *moments)

    def _imported(self, context: Context, key: str, group: str | None = None, share: float = 1.0) -> Array:
        """The infections behind the imported cases, which are reported as the others are."""
        observation = next(iter(self.observations.values()))
        delay = observation.settings.delay
        reported_on = context.dates + pd.Timedelta(days=round(delays.typical(delay).mean) if delay else 0)
        name = in_group("imports", group)
        imported = context.define(name, context.known(name, share * daily_imports(context.data, key, reported_on)))
        if observation.settings.fraction is None:
            return imported
        return imported / context.within(group)[observation.named("fraction")]

    def _walk(self, context: Context, first: Array) -> Array:
        """Over the data R wanders freely, since a pull would bias it. Past them it fades, and so do its steps."""
        R = _WALK.move(context, "R", first)
        if not context.has_data or len(context.dates) <= (fitted := len(context.data.dates)):
            return R
        infected, at_risk = self._infections(context, R)
        return self._faded(context, R, infected[:fitted], 1 - infected[:fitted].sum(axis=0) / at_risk)

    def _faded(self, context: Context, R: Array, infected: Array, susceptible: Array) -> Array:
        R = faded(R, len(infected), susceptible, recovers=self.imports is None)
        return pulled_down(R, infected, self._typical_generation.mean) if has_usual_level(context.data) else R

    def _earlier_pressure(self, context: Context, lags: _Lags) -> Array:
        """What the infections before the first day add to each day, had they grown at the first day's R."""
        longest, days = lags.length - 1, len(context.dates)
        shape = lags.mean**2 / arrays.maximum(lags.variance, 1e-2)
        # The growth rate of a gamma interval with the same mean and variance.
        growth = shape / lags.mean * (context.constant("R_first") ** (1 / shape) - 1)
        history = context.constant("I0") * arrays.exp(growth * context.known("earlier_day", np.arange(-longest, 0)))
        nothing = 0.0 * context.days
        pressure = arrays.delayed(arrays.join([history, nothing[:longest]]), lags.mass)[longest:]
        return arrays.join([pressure, nothing[longest:]]) if days > longest else pressure

    def derive(self, context: Context, paths: Mapping[str, Array]) -> dict[str, Array]:
        return {"R_t_last": paths["R_t"][-1]}

    def equations(self, typeset: bool) -> list[str]:
        lines = self._as_latex() if typeset else self._as_text()
        return [_IN_GROUPS[typeset], *lines[1:]] if self.ages else lines

    def _as_latex(self) -> list[str]:
        walk = r"\log R_{t+1} &= \log R_t + \sqrt{1/7}\, R_{sd}\, N(0, 1)"
        pressure = r"R_{t-1} \sum_{s \ge 1} g_s I_{t-s}" + r" + \text{imports}_t" * (self.imports is not None)
        return [
            rf"I_t &= S_{{t-1}} \left(1 - \exp\left(-\frac{{{pressure}}}{{N - C_0}}\right)\right)",
            r"S_t &= S_{t-1} - I_t",
            *([] if "R" in self.varying else [walk]),
        ]

    def _as_text(self) -> list[str]:
        walk = "a daily random walk in log R, which fades past the data with a half-life of 7 days"
        pressure = "R[t-1] * sum(g[s] * I[t-s])"
        pressure = pressure if self.imports is None else f"({pressure} + imports[t])"
        return [
            f"I[t] = S[t-1] * (1 - exp(-{pressure} / (N - C0)))",
            "S[t] = S[t-1] - I[t]",
            f"g: {self.generation!r}",
            f"R: {self.varying.get('R', walk)}",
        ]

    def describe(self) -> Description:
        interval, imported = self._typical_generation, [] if self.imports is None else [self.imports]
        notes = [
            f"R allows for an uncertain generation interval, of about {interval.mean:.2g} days, sd {interval.sd:.2g}."
            if is_uncertain(self.generation)
            else f"R assumes a generation interval of {interval.mean:g} days, sd {interval.sd:g}."
        ]
        notes += [f"R is that of local transmission: the cases in {key!r} are taken as imported." for key in imported]
        held = f"Imports are those given, and then go on at the mean of their last {HELD_DAYS} days."
        if all(each.settings.delay is None for each in self.observations.values()):
            notes.append("No reporting delay is modelled, so infections and R are dated by their reports.")
        kept = {"infections": "infections per day", "S": "susceptible", "C": "infections since the first day"}
        by_age = []
        if self.ages:
            kept |= {each: label for name, label in kept.items() for each in self._mixing.each(name)}
            by_age = ["R"] * ("R_first" in self.ages.by_age) + ["imports"]
            notes.append("R_t comes from the next-generation matrix.")
        return Description(
            title="Renewal",
            kept={"R_t": "reproduction number", **kept},
            constants={"R_t_last": "reproduction number, last day"},
            rates=["R", "imports"] if imported else ["R"],
            inputs=self._import_keys,
            counts=["N", "I0", "C0"],
            by_age=by_age,
            assumptions=(held,) * len(imported) + (ASSUMED,) * ("R" not in self.varying),
            active="infections",
            notes=tuple(notes),
        )
