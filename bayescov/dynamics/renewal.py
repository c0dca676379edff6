"""The renewal equation: each day's infections from those of the days before."""

from collections.abc import Sequence

import numpy as np
import pytensor.tensor as pt
import scipy.signal

from bayescov.dynamics import arrays
from bayescov.dynamics.arrays import Array
from bayescov.dynamics.delays import Delay
from bayescov.dynamics.renewal_op import SAME_DAY_SERIES, Renew
from bayescov.errors import InputError

# Moving this much mass from lag 0 to lag 1 changes R by under 1%, even if cases double every day.
_NEGLIGIBLE = 0.005


def infections(
    seeding: Array, reproduction: Array, generation: Array, population: Array | None = None, same_day: bool = False
) -> Array:
    """``I[t] = seeding[t] + R[t] * sum(generation[s] * I[t - s] for s >= 1)``, in time linear in the days.

    Parameters
    ----------
    seeding
        A series, which sets the number of days.
    reproduction
        A series or a constant.
    generation
        The mass at lags 0, 1, 2, ..., as a series or a plain vector. The total may be anything.
    population
        If given, each day's value x becomes ``S * (1 - exp(-x / population))``, where S is the
        population less all earlier infections.
    same_day
        Read the mass at lag 0 too: a day's infections then multiply within it.
    """
    if arrays.is_symbolic(seeding, reproduction, generation, population):
        seeds, daily, mass, size = map(
            _tensor, (seeding, reproduction, generation, 0 if population is None else population)
        )
        daily = daily if daily.ndim else daily + pt.zeros_like(seeds)
        return Renew(population is not None, same_day)(seeds, daily, mass, size)
    return _over_draws(seeding, reproduction, np.reshape(generation, (len(generation), -1)), population, same_day)


def autoregression(shocks: Array, weights: Sequence[float]) -> Array:
    """``x[t] = shocks[t] + weights[0] * x[t - 1] + weights[1] * x[t - 2] + ...``, with nothing before the series."""
    if arrays.is_symbolic(shocks):
        return infections(shocks, 1.0, [0.0, *weights])
    return scipy.signal.lfilter([1.0], [1.0, *np.negative(weights)], shocks, axis=0)


def _tensor(value: Array) -> Array:
    return value.astype("float64") if arrays.is_symbolic(value) else pt.as_tensor_variable(np.asarray(value, float))


def _over_draws(
    seeding: Array, reproduction: Array, generation: np.ndarray, population: Array, same_day: bool
) -> np.ndarray:
    shape = np.broadcast_shapes(np.shape(seeding), np.shape(reproduction), generation.shape[1:], np.shape(population))
    infected, reproduction = np.array(np.broadcast_to(seeding, shape), float), np.broadcast_to(reproduction, shape)
    oldest_first = np.broadcast_to(generation, (len(generation), shape[1]))[:0:-1]
    susceptible = population
    for day in range(len(infected)):
        lags = min(day, len(oldest_first))
        pressure = np.einsum("sd,sd->d", oldest_first[len(oldest_first) - lags :], infected[day - lags : day])
        infected[day] += reproduction[day] * pressure
        if same_day:
            offspring = generation[0] * reproduction[day] * (1.0 if population is None else susceptible / population)
            infected[day] *= np.polynomial.polynomial.polyval(offspring, SAME_DAY_SERIES)
        if population is not None:
            infected[day] = -np.expm1(-infected[day] / population) * susceptible
            susceptible = susceptible - infected[day]
    return infected


def generation_mass(delay: Delay, same_day: bool = False) -> np.ndarray:
    """A delay as a generation interval. Mass that was given at lag 0 is an error.

    What discretising a continuous delay leaves there moves to lag 1, unless it is enough to bias R and is kept
    for ``same_day`` infections.
    """
    if not isinstance(delay, Delay):
        raise InputError(f"A generation interval must be a Delay, such as Delay(mean=5, sd=2), not {delay!r}.")
    mass = delay.pmf
    if mass[0] > 0 and (delay.mass is not None or mass[0] > 0.25):
        raise InputError(
            f"A generation interval cannot have mass at lag 0, and {delay!r} has {mass[0]:.3g} there. "
            "Start `mass` with 0, or give `shift=1`."
        )
    if same_day and mass[0] > _NEGLIGIBLE:
        return mass
    return np.concatenate([[0.0, mass[:2].sum()], mass[2:]])


def implied_growth(reproduction: np.ndarray, generation: np.ndarray) -> np.ndarray:
    """The rate r at which infections grow under a steady R: ``R * sum(generation[s] * exp(-r s)) = 1``.

    That is the Euler-Lotka equation (Wallinga and Lipsitch 2007). Both arrays have draws on their last axis.
    """
    # Tabulated for each generation interval, finely near 0 and with 0 itself, so that the sign is exact.
    rates = np.sinh(np.linspace(-6, 6, 601)) / 50
    discounts = np.exp(np.minimum(-np.outer(rates, np.arange(len(generation))), 700))
    needed = -np.log(discounts @ (generation / generation.sum(axis=0)))
    logs, needed = np.log(reproduction), np.broadcast_to(needed, (len(rates), reproduction.shape[-1]))
    return np.column_stack([np.interp(*pair, rates) for pair in zip(logs.T, needed.T, strict=True)])
