"""SIR and SEIR: `Compartments` with the flows filled in, and weak priors for an acute infection."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from bayescov.core.data import Data
from bayescov.core.hints.coordinates import GrowthRate, OverGroups, StageSplit
from bayescov.core.outline import Description
from bayescov.core.parameters import FromData, Parameter, first_count
from bayescov.core.priors import Prior
from bayescov.dynamics import arrays
from bayescov.dynamics.arrays import Array
from bayescov.models.compartments import Compartments
from bayescov.sampling.coordinates import Coordinates

_INFECTIOUS_DAYS, _LATENT_DAYS = 5, 3
# The ratio to which SEIR settles while nearly all are susceptible: its leading eigenvector.
_EXPOSED_PER_INFECTIOUS = "(gamma - kappa + sqrt((gamma - kappa)**2 + 4 * beta * kappa)) / (2 * kappa)"
_WITH_CONTACTS = {
    "S -> I: beta * S * I / N": "S -> I: beta * S * contacts(I / N)",
    "S -> E: beta * S * I / N": "S -> E: beta * S * contacts(I / N)",
    f"I0 * {_EXPOSED_PER_INFECTIOUS}": f"I0 * {_EXPOSED_PER_INFECTIOUS.replace('beta', 'beta * contacts(1)')}",
}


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
        A number, or a Series by group. By default, the one that the data give. With groups, ``beta`` is the
        transmission for each contact. `Compartments` has the other arguments.

    Examples
    --------
    >>> model = SIR(763, lead=1, fixed={"I0": 1}, priors={"beta": "Normal(2, 1)", "gamma": "Normal(0.4, 0.5)"})
    """

    flows: Mapping[str, str] = _by_default(infection="S -> I: beta * S * I / N", recovery="I -> R: gamma * I")
    initial: Mapping[str, str | float] = _by_default(I="I0", R="max(C0 - I0, 0)")
    derived: Mapping[str, str] = _by_default(recovery_time="1 / gamma")
    population: Any = None

    def __post_init__(self) -> None:
        for argument in ("flows", "initial") if self.contacts is not None else ():
            if isinstance(given := getattr(self, argument), Mapping):
                mixed = {name: _WITH_CONTACTS.get(str(each), each) for name, each in given.items()}
                object.__setattr__(self, argument, mixed)
        super().__post_init__()

    @property
    def _daily_contacts(self) -> float:
        return self.ages.mixing.radius if self.ages else 1.0

    def describe(self) -> Description:
        return replace(super().describe(), title="SIR", totals_with_history=(), target_accept=0.95)

    def default_parameters(self) -> list[Parameter]:
        meaning = "transmission for each contact" if self.ages else "transmission rate, per day"
        return [
            Parameter("beta", meaning, Prior("LogNormal", math.log(0.5 / self._daily_contacts), 1)),
            Parameter("gamma", "recovery rate, per day", Prior("LogNormal", -math.log(_INFECTIOUS_DAYS), 0.5)),
            Parameter(
                "I0",
                "infectious on the first day",
                FromData("LogNormal(log of the first prevalence or of 5 days of cases, 2)", _first_infectious),
            ),
            first_count(),
        ]

    def coordinates(self, data: Data) -> list[Coordinates]:
        return self._over_groups([GrowthRate()])

    def _over_groups(self, plain: list[Coordinates]) -> list[Coordinates]:
        if self.ages is None:
            return plain
        behind = {name: self.outline.parameters_of(name) for name in ("beta", "gamma", "kappa", "I0")}
        members = {name: [each.name for each in found] for name, found in behind.items()}
        return [OverGroups(each, members, {"beta": math.log(self._daily_contacts)}) for each in plain]


@dataclass(frozen=True, repr=False)
class SEIR(SIR):
    """`SIR` with a latent stage, which is left at the rate ``kappa``. It counts onsets of infectiousness."""

    flows: Mapping[str, str] = _by_default(
        infection="S -> E: beta * S * I / N", onset="E -> I: kappa * E", recovery="I -> R: gamma * I"
    )
    initial: Mapping[str, str | float] = _by_default(E=f"I0 * {_EXPOSED_PER_INFECTIOUS}", I="I0", R="max(C0 - I0, 0)")
    derived: Mapping[str, str] = _by_default(latent_time="1 / kappa", recovery_time="1 / gamma")

    def describe(self) -> Description:
        return replace(super().describe(), title="SEIR")

    @property
    def _confirmed(self) -> str:
        return "onset" if "onset" in self.flows else super()._confirmed

    def default_parameters(self) -> list[Parameter]:
        return [
            *super().default_parameters(),
            Parameter(
                "kappa", "rate of becoming infectious, per day", Prior("LogNormal", -math.log(_LATENT_DAYS), 0.5)
            ),
        ]

    def coordinates(self, data: Data) -> list[Coordinates]:
        return self._over_groups([StageSplit(), GrowthRate()])

    def growth_response(self, rate: str, value_of: Callable[[str], Array]) -> tuple[Array, Array]:
        if rate != "beta":
            return super().growth_response(rate, value_of)
        # At the growth rate r, beta is (r + gamma) (r + kappa) / kappa. This has the same slope and curvature.
        behind = ([each.name for each in self.outline.parameters_of(name)] for name in ("beta", "gamma", "kappa"))
        beta, gamma, kappa = (sum(map(value_of, names)) / len(names) if names else 1.0 for names in behind)
        beta = beta * self._daily_contacts
        squared_sum = (gamma - kappa) ** 2 + 4 * beta * kappa
        power = squared_sum / (squared_sum - 2 * beta * kappa)
        return power * beta * kappa / arrays.sqrt(squared_sum), power
