"""The renewal equation for groups that infect each other. One day's step serves NumPy, PyTensor and the tape."""

import operator
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.compile.builders import OpFromGraph

from bayescov.dynamics import arrays
from bayescov.dynamics.arrays import Array
from bayescov.dynamics.mixing import CONTACTS, Mixing, ValueOf
from bayescov.dynamics.renewal_op import SAME_DAY_SERIES


class Arithmetic(NamedTuple):
    """``dot`` sums products over the last axis."""

    dot: Callable[..., Array]
    expm1: Callable[..., Array]
    add: Callable[..., Array] = operator.add
    multiply: Callable[..., Array] = operator.mul
    divide: Callable[..., Array] = operator.truediv
    number: Callable[..., Array] = np.float64


def step(
    ops: Arithmetic,
    same_day: bool,
    today: Sequence[Array],
    recent: Array,
    susceptible: Array,
    constants: Sequence[Array],
) -> tuple[Array, Array]:
    """A day's infections, and the susceptibles that are left. Groups lie on the last axis, or the last before lags.

    ``today`` has the imports, the pressure from before the first day, each group's factor on its contacts, and
    those. ``recent`` has the infections of 1, 2, ... days before.
    """
    (imports, earlier, factors, contacts), (generation, at_risk), minus = today, constants, ops.number(-1.0)

    def caused_by(infectious: Array) -> Array:
        return ops.multiply(factors, ops.dot(contacts, infectious[..., None, :]))

    new = ops.add(imports, caused_by(ops.add(earlier, ops.dot(generation[..., 1:], recent))))
    if same_day:
        term, passed_on = new, ops.multiply(generation[..., 0], ops.divide(susceptible, at_risk))
        for weight in SAME_DAY_SERIES[1:]:
            term = caused_by(ops.multiply(passed_on, term))
            new = ops.add(new, ops.multiply(ops.number(weight), term))
    lost = ops.multiply(susceptible, ops.expm1(ops.multiply(minus, ops.divide(new, at_risk))))
    return ops.multiply(minus, lost), ops.add(susceptible, lost)


class RenewGroups(OpFromGraph):
    """The four series of `step`, the generation masses and those at risk, to infections by day and group."""

    same_day = False


class RenewGroupsWithinTheDay(RenewGroups):
    same_day = True


@cache
def _renewal(same_day: bool) -> RenewGroups:
    series, generation, at_risk = [pt.dmatrix(), pt.dmatrix(), pt.dmatrix(), pt.dtensor3()], pt.dmatrix(), pt.dvector()
    ops = Arithmetic(lambda a, b: (a * b).sum(axis=-1), pt.expm1)

    def day(*values: Array) -> tuple[Array, Array]:
        new, left = step(ops, same_day, values[:4], values[4], values[5], values[6:])
        return pt.concatenate([new[:, None], values[4][:, :-1]], axis=1), left

    start = [pt.zeros_like(generation[:, 1:]), at_risk]
    recent, _ = pytensor.scan(day, series, start, [generation, at_risk], return_updates=False)
    kind = RenewGroupsWithinTheDay if same_day else RenewGroups
    return kind([*series, generation, at_risk], [recent[:, :, 0]], inline=True)


def infections_by_group(
    mixing: Mixing,
    value_of: ValueOf,
    series: Sequence[Sequence[Array]],
    generation: Sequence[Array],
    at_risk: Sequence[Array],
    same_day: bool,
) -> list[Array]:
    """``I_i = imports_i + factors_i * sum_j(contacts_ij / N_j * (earlier_j + sum_s(generation_j[s] * I_j[t - s])))``.

    ``series`` are the imports, the earlier pressure and the factors, each by group. ``value_of`` gives ``N[group]``
    and, as series, the factors on the contacts. Susceptibles are used up as in one population.
    """
    by_group = [*series, mixing.weights(value_of), list(map(value_of, mixing.each(CONTACTS))), generation, at_risk]
    *daily, weights, factors, masses, at_first, sizes = map(
        arrays.stacked, [*by_group, map(value_of, mixing.each("N"))]
    )
    if arrays.is_symbolic(*daily):
        contacts = mixing.matrices_at(weights, factors) / sizes
        infected: Any = _renewal(same_day)(*daily, contacts, masses.T, at_first)
        return [infected[:, at] for at in range(len(at_risk))]
    ops, masses = Arithmetic(lambda a, b: np.einsum("...i,...i", a, b), np.expm1), np.moveaxis(masses, 0, -1)
    shape = np.broadcast_shapes(*(each.shape[1:-1] for each in (*daily, weights, factors)), masses.shape[:1])
    days, lags, susceptible = len(daily[0]), masses.shape[-1] - 1, at_first
    # The latest day comes first, so that the recent days are a slice.
    infected = np.zeros((*np.broadcast_shapes(shape, at_first.shape[:1], sizes.shape[:1]), len(at_risk), days + lags))
    for day, at in enumerate(range(days - 1, -1, -1)):
        today = [*(each[day] for each in daily), mixing.matrices_at(weights[day], factors[day]) / sizes[:, None]]
        recent = infected[..., at + 1 : at + 1 + lags]
        infected[..., at], susceptible = step(ops, same_day, today, recent, susceptible, (masses, at_first))
    return list(infected[..., days - 1 :: -1].transpose(1, 2, 0))
