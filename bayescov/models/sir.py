"""SIR and SEIR: `Compartments` with the flows filled in, and weak priors for an acute infection."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from bayescov.dynamics import arrays
from bayescov.dynamics.arrays import Array
from bayescov.models.compartments import Compartments
from bayescov.models.data import Data
from bayescov.models.parameters import FromData, Parameter, first_count
from bayescov.models.priors import Prior

_INFECTIOUS_DAYS, _LATENT_DAYS = 5, 3
# Beyond this size of beta - gamma, per day, the sampler takes it on a log scale.
_GROWTH = 1.0
# The ratio to which SEIR settles while nearly all are susceptible: its leading eigenvector.
_EXPOSED_PER_INFECTIOUS = "(gamma - kappa + sqrt((gamma - kappa)**2 + 4 * beta * kappa)) / (2 * kappa)"


def _by_default(**entries: str) -> Any:
    return field(default_factory=lambda: entries, kw_only=True)


def _first_infectious(data: Data) -> Prior:
    days = 1 if data.cases.kind == "prevalence" else _INFECTIOUS_DAYS
    return Prior("LogNormal", math.log(days * data.daily_rate(window=3)[0]), 2)


@dataclass(frozen=True, repr=False)
class SIR(Compartments):
    """Susceptible, infectious, recovered. It counts infections, or ``I`` if the data are a prevalence.

    Parameters
    ----------
    population
        By default, the one that the data give. `Compartments` has the other arguments.

    Examples
    --------
    >>> model = SIR(763, lead=1, fixed={"I0": 1}, priors={"beta": "Normal(2, 1)", "gamma": "Normal(0.4, 0.5)"})
    """

    flows: Mapping[str, str] = _by_default(infection="S -> I: beta * S * I / N", recovery="I -> R: gamma * I")
    initial: Mapping[str, str | float] = _by_default(I="I0", R="max(C0 - I0, 0)")
    derived: Mapping[str, str] = _by_default(recovery_time="1 / gamma")
    population: float | None = None

    _title = "SIR"
    _totals_with_history = ()
    _target_accept: ClassVar = 0.95

    def _defaults(self) -> list[Parameter]:
        return [
            Parameter("beta", "transmission rate, per day", Prior("LogNormal", math.log(0.5), 1)),
            Parameter("gamma", "recovery rate, per day", Prior("LogNormal", -math.log(_INFECTIOUS_DAYS), 0.5)),
            Parameter(
                "I0",
                "infectious on the first day",
                FromData("LogNormal(log of the first prevalence or of 5 days of cases, 2)", _first_infectious),
            ),
            first_count(),
        ]

    # While growth is exponential the data fix only beta - gamma, which is a bent ridge in their logs.
    # So the sampler moves in that difference, with its tails drawn in, and in the mean of the logs.

    def _to_sampled(self, free: dict[str, Array]) -> dict[str, Array]:
        if not {"beta", "gamma"} <= set(free):
            return free
        growth = np.exp(free["beta"]) - np.exp(free["gamma"])
        return free | {"beta": np.arcsinh(growth / _GROWTH), "gamma": (free["beta"] + free["gamma"]) / 2}

    def _from_sampled(self, sampled: dict[str, Array]) -> tuple[dict[str, Array], Array]:
        if not {"beta", "gamma"} <= set(sampled):
            return sampled, 0.0
        rising, middle = arrays.exp(sampled["beta"]), sampled["gamma"]
        growth = _GROWTH * (rising - 1 / rising) / 2
        average = arrays.sqrt(growth**2 / 4 + arrays.exp(2 * middle))
        half_gap = arrays.log((average + growth / 2) / (average - growth / 2)) / 2
        log_jacobian = arrays.log(_GROWTH * (rising + 1 / rising) / 2 / average)
        return sampled | {"beta": middle + half_gap, "gamma": middle - half_gap}, log_jacobian


@dataclass(frozen=True, repr=False)
class SEIR(SIR):
    """`SIR` with a latent stage, which is left at the rate ``kappa``. It counts onsets of infectiousness."""

    flows: Mapping[str, str] = _by_default(
        infection="S -> E: beta * S * I / N", onset="E -> I: kappa * E", recovery="I -> R: gamma * I"
    )
    initial: Mapping[str, str | float] = _by_default(E=f"I0 * {_EXPOSED_PER_INFECTIOUS}", I="I0", R="max(C0 - I0, 0)")
    derived: Mapping[str, str] = _by_default(latent_time="1 / kappa", recovery_time="1 / gamma")

    _title = "SEIR"

    @property
    def _confirmed(self) -> str:
        return "onset" if "onset" in self.flows else super()._confirmed

    def _defaults(self) -> list[Parameter]:
        return [
            *super()._defaults(),
            Parameter(
                "kappa", "rate of becoming infectious, per day", Prior("LogNormal", -math.log(_LATENT_DAYS), 0.5)
            ),
        ]

    # The counts say little of how the generation time is split between the stages. So the sampler moves in
    # that split, and as in the SIR with the same R0 and generation time. The step between them keeps volume.

    def _to_sampled(self, free: dict[str, Array]) -> dict[str, Array]:
        if not {"beta", "gamma", "kappa"} <= set(free):
            return super()._to_sampled(free)
        split = free["kappa"] - free["gamma"]
        return super()._to_sampled(_sped_up(free, -np.log1p(np.exp(-split))) | {"kappa": split})

    def _from_sampled(self, sampled: dict[str, Array]) -> tuple[dict[str, Array], Array]:
        free, log_jacobian = super()._from_sampled(sampled)
        if not {"beta", "gamma", "kappa"} <= set(free):
            return free, log_jacobian
        faster = _sped_up(free, arrays.log(1 + arrays.exp(-free["kappa"])))
        return faster | {"kappa": faster["gamma"] + free["kappa"]}, log_jacobian


def _sped_up(free: dict[str, Array], log_factor: Array) -> dict[str, Array]:
    """A shorter infectious stage, with the same R0 and the same flow through it."""
    signs = {"beta": 1, "gamma": 1, "I0": -1}
    return {name: value + signs[name] * log_factor if name in signs else value for name, value in free.items()}
