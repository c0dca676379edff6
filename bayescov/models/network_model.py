"""What the pairwise models share."""

import math
from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace

import sympy

from bayescov.core.data import Data
from bayescov.core.parameters import FromData, Parameter, fixed_value
from bayescov.core.priors import Prior, as_prior, quantile
from bayescov.dynamics.formulas import latex, latex_name
from bayescov.dynamics.network import FLOOR, PairEquations
from bayescov.errors import InputError
from bayescov.models.ode_model import Dynamics, Formula, OdeModel, expression
from bayescov.ode.system import symbol


@dataclass(frozen=True, kw_only=True, repr=False)
class NetworkModel(OdeModel):
    # Small pairs set the step, so this leaves the papers' cases right to 1e-6 and their log density to 0.003.
    rtol: float = 1e-4
    # The closure divides small counts by each other, so they too need their relative accuracy.
    atol: float = FLOOR / 1000

    def __post_init__(self) -> None:
        if self.stochastic:
            raise InputError(
                "A pairwise model has no stochastic version: its equations are a closure for the mean numbers of pairs "
                "on a network, and no events that happen to people. Use SEIR or Compartments with stochastic=True."
            )
        super().__post_init__()

    @property
    @abstractmethod
    def pair_equations(self) -> PairEquations: ...

    def typical(self, name: str, data: Data) -> float:
        """A parameter's fixed value or else its prior median, for setting the scale of another's prior."""
        parameter = self.outline.parameters[name]
        if parameter.is_fixed:
            return fixed_value(parameter, data)
        prior = parameter.setting.compute(data) if isinstance(parameter.setting, FromData) else parameter.setting
        return float(quantile(as_prior(prior), 0.5))

    def unseen(self, state: str, description: str) -> Parameter:
        """An initial count, known to within a factor of 7 or so of the E that would give the first daily cases."""

        def prior(data: Data) -> Prior:
            exposed = data.daily_rate()[0] / (self.typical("p", data) * self.typical("q", data))
            return Prior("LogNormal", math.log(exposed), 1)

        text = "LogNormal(log of first daily cases / (p q), 1)"
        return Parameter(f"{state}_init", f"{description} on the first day", FromData(text, prior))

    def links_to_susceptibles(self, state: str, degree: str) -> Parameter:
        """Any share of a state's links. With no such limit, a mode with 100 links to a person can appear."""
        flat = FromData(
            f"Uniform(0, {degree} {state}_init)",
            lambda data: Prior("Uniform", 0, self.typical(degree, data) * self.typical("N", data)),
        )
        return Parameter(
            f"S{state}_init",
            f"S-{state} links on the first day",
            flat,
            at_most=f"{state}_init",
            at_most_times=lambda data: self.typical(degree, data),
        )

    def equations(self, typeset: bool) -> list[str]:
        pairs, rates = self.pair_equations, self.dynamics.rates
        if typeset:
            own = (name for name in rates if name not in pairs.rates)
            return [*pairs.latex_lines(), *(f"{latex_name(name)} &= {latex(expression(rates[name]))}" for name in own)]
        return [
            *(f"d{state}/dt = {rate}".replace("_M", "M") for state, rate in pairs.unclosed.items()),
            *(f"{name} = {rate}" for name, rate in rates.items()),
            "Triples are closed by Keeling's approximation, with clustering.",
        ]


def network_dynamics(network: PairEquations, declared: Dynamics, order: list[str] | None = None) -> Dynamics:
    """``declared`` with the network's equations, its nodes in the given order."""
    derivatives = {state: network.closed[state] for state in dict.fromkeys([*(order or ()), *network.closed])}
    return replace(
        declared, derivatives=derivatives, rates={**declared.rates, **network.rates}, symbols=network.symbols
    )


def mixed_at_random(network: PairEquations, degree: Formula, but: Mapping[str, Formula]) -> dict[str, sympy.Expr]:
    """Initial pairs as if links ignored states, [XY] = n [X] [Y] / N, for all those not in ``but``."""
    size = symbol("N")
    return {a + b: expression(degree) * symbol(a) * symbol(b) / size for a, b in network.pairs if a + b not in but}
