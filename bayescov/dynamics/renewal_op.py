"""The renewal recursion and its adjoint, compiled, as a pair of PyTensor Ops."""

import hashlib
import math
from pathlib import Path
from typing import Any

import numba
import numpy as np
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op

from bayescov import internals

_SOURCE_DIGEST = hashlib.sha256(Path(__file__).read_bytes()).hexdigest()


# If a case infects x others on its own day, that day's infections are multiplied by expm1(2 x) / (2 x). These are the
# first coefficients of that function's power series.
SAME_DAY_SERIES = (1.0, 1.0, 2 / 3, 1 / 3)


@numba.njit(cache=True, error_model="numpy")
def _within_the_day(x: float) -> tuple[float, float]:
    """The factor, and its slope."""
    a, b, c, d = SAME_DAY_SERIES
    return a + x * (b + x * (c + x * d)), b + x * (2 * c + 3 * x * d)


@numba.njit(cache=True, error_model="numpy")
def _pressure(generation: np.ndarray, infected: np.ndarray, day: int) -> float:
    total = 0.0
    for lag in range(1, min(day + 1, len(generation))):
        total += generation[lag] * infected[day - lag]
    return total


@numba.njit(cache=True, error_model="numpy")
def _forward(
    depletes: bool, same_day: bool, size: float, seeding: np.ndarray, daily: np.ndarray, generation: np.ndarray
) -> Any:
    if len(daily) != len(seeding):
        raise ValueError("The seeding and the reproduction number must cover the same days.")
    infected, susceptible = np.empty(len(seeding)), size
    for day in range(len(seeding)):
        new = seeding[day] + daily[day] * _pressure(generation, infected, day)
        if same_day:
            new *= _within_the_day(generation[0] * daily[day] * (susceptible / size if depletes else 1.0))[0]
        if depletes:
            new = -math.expm1(-new / size) * susceptible
            susceptible -= new
        infected[day] = new
    return infected


@numba.njit(cache=True, error_model="numpy")
def _backward(depletes: bool, same_day: bool, size: float, seeding: np.ndarray, daily: np.ndarray,
              generation: np.ndarray, infected: np.ndarray, cotangent: np.ndarray) -> Any:  # fmt: skip
    days = len(seeding)
    by_infected, by_seeding, by_daily = cotangent.copy(), np.empty(days), np.empty(days)
    by_generation, by_size, by_susceptible = np.zeros(len(generation)), 0.0, 0.0
    susceptible = np.empty(days)
    for day in range(days):
        susceptible[day] = susceptible[day - 1] - infected[day - 1] if day else size
    for day in range(days - 1, -1, -1):
        weight, pressure = by_infected[day] - by_susceptible, _pressure(generation, infected, day)
        plain, share = seeding[day] + daily[day] * pressure, susceptible[day] / size if depletes else 1.0
        factor, slope = _within_the_day(generation[0] * daily[day] * share) if same_day else (1.0, 0.0)
        if depletes:
            hazard = plain * factor / size
            by_susceptible -= weight * math.expm1(-hazard)
            weight *= susceptible[day] * math.exp(-hazard) / size
            by_size -= weight * hazard
        by_offspring, weight = weight * plain * slope, weight * factor
        by_seeding[day], by_daily[day] = weight, weight * pressure + by_offspring * generation[0] * share
        by_generation[0] += by_offspring * daily[day] * share
        if depletes:
            by_susceptible += by_offspring * generation[0] * daily[day] / size
            by_size -= by_offspring * generation[0] * daily[day] * share / size
        for lag in range(1, min(day + 1, len(generation))):
            by_infected[day - lag] += weight * daily[day] * generation[lag]
            by_generation[lag] += weight * daily[day] * infected[day - lag]
    return by_seeding, by_daily, by_generation, np.array(by_size + by_susceptible)


def _plain(inputs: Any) -> list[Any]:
    """The population, then the vectors, in the one layout that is compiled."""
    vectors = [np.require(each, requirements=["C", "W"]) for each in (*inputs[:3], *inputs[4:])]
    return [float(inputs[3]), *vectors]


class Renew(Op):
    """(seeding, reproduction number, generation mass, population) to daily infections."""

    __props__ = ("depletes", "same_day")
    gufunc_signature = "(t),(t),(s),()->(t)"

    def __init__(self, depletes: bool, same_day: bool) -> None:
        internals.rebuild_damaged_numba_caches()
        self.depletes, self.same_day = depletes, same_day

    def make_node(self, *inputs: Any) -> Apply:
        return Apply(self, list(inputs), [inputs[0].type()])

    def perform(self, node: Apply, inputs: Any, outputs: Any) -> None:
        outputs[0][0] = _forward(self.depletes, self.same_day, *_plain(inputs))

    def infer_shape(self, *context: Any) -> list[Any]:
        return context[-1][:1]

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        return RenewBack(self.depletes, self.same_day)(*inputs, outputs[0], cotangents[0].astype("float64"))

    if not hasattr(Op, "pullback"):
        L_op = pullback


class RenewBack(Op):
    """The inputs and output of ``Renew`` and a gradient for the output, to one for each input."""

    __props__ = ("depletes", "same_day")

    def __init__(self, depletes: bool, same_day: bool) -> None:
        self.depletes, self.same_day = depletes, same_day

    def make_node(self, *inputs: Any) -> Apply:
        return Apply(self, list(inputs), [each.type() for each in inputs[:4]])

    def perform(self, node: Apply, inputs: Any, outputs: Any) -> None:
        for output, gradient in zip(outputs, _backward(self.depletes, self.same_day, *_plain(inputs)), strict=True):
            output[0] = gradient

    def infer_shape(self, *context: Any) -> list[Any]:
        return context[-1][:4]


@internals.compiled_by_numba(Renew)
def _compile_renew(op: Renew) -> tuple[Any, str]:
    depletes, same_day = op.depletes, op.same_day

    def renew(seeding: Any, daily: Any, generation: Any, size: Any) -> Any:
        return _forward(depletes, same_day, size.item(), seeding, daily, generation)

    return renew, f"renew{depletes}{same_day}{_SOURCE_DIGEST}"


@internals.compiled_by_numba(RenewBack)
def _compile_renew_back(op: RenewBack) -> tuple[Any, str]:
    depletes, same_day = op.depletes, op.same_day

    def renew_back(seeding: Any, daily: Any, generation: Any, size: Any, infected: Any, cotangent: Any) -> Any:
        return _backward(depletes, same_day, size.item(), seeding, daily, generation, infected, cotangent)

    return renew_back, f"renew_back{depletes}{same_day}{_SOURCE_DIGEST}"
