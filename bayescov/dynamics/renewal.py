"""The renewal equation: each day's infections from those of the days before."""

import numpy as np
import pytensor.tensor as pt

from bayescov.dynamics import arrays
from bayescov.dynamics.arrays import Array
from bayescov.dynamics.delays import Delay
from bayescov.dynamics.renewal_op import Renew
from bayescov.errors import InputError


def infections(seeding: Array, reproduction: Array, generation: Array, population: Array | None = None) -> Array:
    """``I[t] = seeding[t] + R[t] * sum(generation[s] * I[t - s] for s >= 1)``, in time linear in the days.

    Parameters
    ----------
    seeding
        A series, which sets the number of days.
    reproduction
        A series or a constant.
    generation
        The mass at lags 0, 1, 2, ..., as a series or a plain vector. Lag 0 is not read, and the total
        may be anything.
    population
        If given, each day's value x becomes ``S * (1 - exp(-x / population))``, where S is the
        population less all earlier infections.
    """
    if arrays.is_symbolic(seeding, reproduction, generation, population):
        seeds, daily, mass, size = map(
            _tensor, (seeding, reproduction, generation, 0 if population is None else population)
        )
        daily = daily if daily.ndim else daily + pt.zeros_like(seeds)
        return Renew(depletes=population is not None)(seeds, daily, mass, size)
    return _over_draws(seeding, reproduction, np.reshape(generation, (len(generation), -1)), population)


def _tensor(value: Array) -> Array:
    return value.astype("float64") if arrays.is_symbolic(value) else pt.as_tensor_variable(np.asarray(value, float))


def _over_draws(seeding: Array, reproduction: Array, generation: np.ndarray, population: Array) -> np.ndarray:
    shape = np.broadcast_shapes(np.shape(seeding), np.shape(reproduction), generation.shape[1:], np.shape(population))
    infected, reproduction = np.array(np.broadcast_to(seeding, shape), float), np.broadcast_to(reproduction, shape)
    oldest_first = np.broadcast_to(generation, (len(generation), shape[1]))[:0:-1]
    susceptible = population
    for day in range(len(infected)):
        lags = min(day, len(oldest_first))
        pressure = np.einsum("sd,sd->d", oldest_first[len(oldest_first) - lags :], infected[day - lags : day])
        infected[day] += reproduction[day] * pressure
        if population is not None:
            infected[day] = -np.expm1(-infected[day] / population) * susceptible
            susceptible = susceptible - infected[day]
    return infected


def generation_mass(delay: Delay) -> np.ndarray:
    """A delay as a generation interval, in which no one passes infection on within the day of catching it.

    What discretising a continuous delay leaves at lag 0 moves to lag 1. Mass that was given there is an error.
    """
    if not isinstance(delay, Delay):
        raise InputError(f"A generation interval must be a Delay, such as Delay(mean=5, sd=2), not {delay!r}.")
    mass = delay.pmf
    if mass[0] > 0 and (delay.mass is not None or mass[0] > 0.25):
        raise InputError(
            f"A generation interval cannot have mass at lag 0, and {delay!r} has {mass[0]:.3g} there. "
            "Start `mass` with 0, or give `shift=1`."
        )
    return np.concatenate([[0.0, mass[:2].sum()], mass[2:]])
