"""The terms of the renewal equation, for one population or for one age group of it.

    I[t] = S[t-1] * (1 - exp(-(R[t-1] * sum(g[s] * I[t-s]) + imports[t]) / (N - C0)))

The sum reaches back before the first day, where `earlier_pressure` stands in for the infections.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from bayescov.core import delays
from bayescov.core.context import Context
from bayescov.core.imports import daily_imports
from bayescov.core.observation.observation import Observation
from bayescov.dynamics import arrays
from bayescov.dynamics.arrays import Array
from bayescov.dynamics.delays import Delay, is_uncertain
from bayescov.dynamics.renewal import generation_mass
from bayescov.names import in_group


class Generation(NamedTuple):
    """g: the generation interval, as masses on whole days from 0. ``same_day`` says whether that of day 0 counts."""

    mass: Array
    length: int
    same_day: bool
    mean: Array
    variance: Array


def generation_of(context: Context, interval: Delay) -> Generation:
    if is_uncertain(interval):
        mass, count = delays.mass_and_length(context, interval, "generation", "generation")
        return Generation(mass, count, True, *_moments(mass, context.known("generation_lag", np.arange(count))))
    mass = generation_mass(interval, same_day=True)
    return Generation(
        context.known("generation", mass), len(mass), bool(mass[0]), *_moments(mass, np.arange(len(mass)))
    )


def _moments(mass: Array, lags: Array) -> tuple[Array, Array]:
    mean = (mass * lags).sum(axis=0)
    return mean, (mass * (lags - mean) ** 2).sum(axis=0)


def at_risk(context: Context) -> Array:
    """N - C0: those who are susceptible before the first day."""
    return context.constant("N") - context.constant("C0")


def day_before(rate: Array) -> Array:
    """R[t-1]. A rate acts from one count to the next, so each day's infections have the rate of the day before."""
    return arrays.join([rate[:1], rate[:-1]])


def earlier_pressure(context: Context, g: Generation) -> Array:
    """The part of ``sum(g[s] * I[t-s])`` that lies before the first day.

    Those infections are ``I0 * exp(r t)`` for t < 0, where r is the growth rate that goes with ``R_first``.
    """
    longest, days = g.length - 1, len(context.dates)
    shape = g.mean**2 / arrays.maximum(g.variance, 1e-2)
    # The growth rate of a gamma interval with the same mean and variance.
    r = shape / g.mean * (context.constant("R_first") ** (1 / shape) - 1)
    history = context.constant("I0") * arrays.exp(r * context.known("earlier_day", np.arange(-longest, 0)))
    nothing = 0.0 * context.days
    pressure = arrays.delayed(arrays.join([history, nothing[:longest]]), g.mass)[longest:]
    return arrays.join([pressure, nothing[longest:]]) if days > longest else pressure


def imports(
    context: Context, observation: Observation, key: str, group: str | None = None, share: float = 1.0
) -> Array:
    """The infections behind a ``share`` of the imported cases in ``key``, which are reported as the others are."""
    delay = observation.settings.delay
    reported_on = context.dates + pd.Timedelta(days=round(delays.typical(delay).mean) if delay else 0)
    name = in_group("imports", group)
    reported = context.define(name, context.known(name, share * daily_imports(context.data, key, reported_on)))
    if observation.settings.fraction is None:
        return reported
    return reported / context.within(group)[observation.named("fraction")]
