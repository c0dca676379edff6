"""What the pairwise models share."""

import math
from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace

import sympy

from bayescov.core.data import Data
from bayescov.core.parameters import FromData, Parameter, fixed_value
from bayescov.core.priors import Prior
from bayescov.dynamics.formulas import latex, latex_name
from bayescov.dynamics.network import FLOOR, Network
from bayescov.models.ode_model import Dynamics, Formula, OdeModel, expression
from bayescov.ode.system import symbol


@dataclass(frozen=True, kw_only=True, repr=False)
class NetworkModel(OdeModel):
    # Small pairs set the step, so this leaves the papers' cases right to 1e-6 and their log density to 0.003.
    rtol: float = 1e-4
    # The closure divides small counts by each other, so they too need their relative accuracy.
    atol: float = FLOOR / 1000

    @property
    @abstractmethod
    def _network(self) -> Network: ...

    def _value(self, name: str, data: Data) -> float:
        """A parameter's fixed value or else its prior median, for setting the scale of another's prior."""
        parameter = self._parameters[name]
        if parameter.is_fixed:
            return fixed_value(parameter, data)
        prior = parameter.setting.compute(data) if isinstance(parameter.setting, FromData) else parameter.setting
        return float(prior._quantile(0.5))  # type: ignore[union-attr]

    def _unseen(self, state: str, description: str) -> Parameter:
        """An initial count, known to within a factor of 7 or so of the E that would give the first daily cases."""

        def prior(data: Data) -> Prior:
            exposed = data.daily_rate()[0] / (self._value("p", data) * self._value("q", data))
            return Prior("LogNormal", math.log(exposed), 1)

        text = "LogNormal(log of first daily cases / (p q), 1)"
        return Parameter(f"{state}_init", f"{description} on the first day", FromData(text, prior))

    def _links_to_susceptibles(self, state: str, degree: str) -> Parameter:
        """Any share of a state's links. With no such limit, a mode with 100 links to a person can appear."""
        flat = FromData(
            f"Uniform(0, {degree} {state}_init)",
            lambda data: Prior("Uniform", 0, self._value(degree, data) * self._value("N", data)),
        )
        return Parameter(
            f"S{state}_init",
            f"S-{state} links on the first day",
            flat,
            at_most=f"{state}_init",
            at_most_times=lambda data: self._value(degree, data),
        )

    def _equations(self) -> list[str]:
        rates = {name: rate for name, rate in self._dynamics.rates.items() if name not in self._network._rates}
        own = (f"{latex_name(name)} &= {latex(expression(rate))}" for name, rate in rates.items())
        return [*self._network._latex_lines(), *own]

    def _equations_as_text(self) -> list[str]:
        equations = (f"d{state}/dt = {rate}".replace("_M", "M") for state, rate in self._network._open.items())
        rates = (f"{name} = {rate}" for name, rate in self._dynamics.rates.items())
        return [*equations, *rates, "Triples are closed by Keeling's approximation, with clustering."]


def network_dynamics(network: Network, declared: Dynamics, order: list[str] | None = None) -> Dynamics:
    """``declared`` with the network's equations, its nodes in the given order."""
    derivatives = {state: network._closed[state] for state in dict.fromkeys([*(order or ()), *network._closed])}
    return replace(
        declared, derivatives=derivatives, rates={**declared.rates, **network._rates}, symbols=network._symbols
    )


def mixed_at_random(network: Network, degree: Formula, but: Mapping[str, Formula]) -> dict[str, sympy.Expr]:
    """Initial pairs as if links ignored states, [XY] = n [X] [Y] / N, for all those not in ``but``."""
    size = symbol("N")
    return {a + b: expression(degree) * symbol(a) * symbol(b) / size for a, b in network._pairs if a + b not in but}
