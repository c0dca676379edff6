"""A user's own pairwise model."""

import math
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property

import sympy

from bayescov.core.outline import Description
from bayescov.core.parameters import REAL, SHARE, Parameter, bounds_of, population
from bayescov.dynamics import formulas
from bayescov.dynamics.network import CONFIRMED, POPULATION, PULSE_RATE, Network, PairEquations, equations_of
from bayescov.errors import InputError, unknown_name
from bayescov.models.network_model import NetworkModel, mixed_at_random, network_dynamics
from bayescov.models.ode_model import Dynamics, constants_left_by, expression
from bayescov.ode.system import TIME, symbol


@dataclass(frozen=True, repr=False)
class Pairwise(NetworkModel):
    """A model on a `Network` of your own. Each name in its formulas needs a prior or a fixed value.

    Parameters
    ----------
    network
        The rules. Those that are ``counted`` give the cases.
    initial
        A number or a formula for each state that does not start empty. The first state holds the rest
        of the population, and pairs start mixed at random: ``[XY] = n [X] [Y] / N``. If the network's
        degree changes, that ``n`` is a parameter named ``n0``.
    population
        By default, the one that the data give.
    derived
        Formulas in the parameters, to report beside them.
    likelihood, priors, fixed, varying, solver, rtol, atol
        See the notes.
    """

    network: Network
    _: KW_ONLY
    initial: Mapping[str, str | float]
    population: float | None = None
    derived: Mapping[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if not isinstance(self.network, Network):
            raise InputError(f"`network` must be a Network, not {self.network!r}.")
        if CONFIRMED not in self.pair_equations.closed:
            raise InputError("No rule gives the cases. Set counted=True on the one that makes them.")
        for state in self.initial:
            if state not in self.pair_equations.closed:
                raise unknown_name("state", state, self.pair_equations.closed)
        for argument in ("initial", "derived"):
            object.__setattr__(self, argument, dict(getattr(self, argument)))
        super().__post_init__()

    @property
    def pair_equations(self) -> PairEquations:
        return equations_of(self.network)

    @cached_property
    def dynamics(self) -> Dynamics:
        network, (first, *others) = self.pair_equations, self.pair_equations.nodes
        nodes = {state: expression(self.initial.get(state, 0)) for state in others}
        nodes[first] = expression(self.initial.get(first, symbol(POPULATION) - sympy.Add(*map(symbol, others))))
        pairs = mixed_at_random(network, "n0" if self.network.degree is None else self.network.degree, but=self.initial)
        declared = Dynamics(
            derivatives={},
            initial={**nodes, **pairs, **{name: each for name, each in self.initial.items() if name not in nodes}},
            kept={state: state for state in network.nodes} | {CONFIRMED: "cases counted"},
            scalars={formulas.check_name(name, "quantity"): (name, each) for name, each in self.derived.items()},
        )
        return network_dynamics(network, declared)

    def describe(self) -> Description:
        return replace(super().describe(), title="Pairwise model", active=self.pair_equations.first_counted)

    def parameters(self) -> list[Parameter]:
        dynamics, network = self.dynamics, self.network
        used = [
            *dynamics.derivatives.values(),
            *dynamics.initial.values(),
            *dynamics.rates.values(),
            *self.derived.values(),
        ]
        defined = {*dynamics.derivatives, *self.derived, POPULATION, PULSE_RATE, TIME.name}
        bounds = dict.fromkeys(formulas.names_in(*self.pair_equations.rates.values()), REAL)
        bounds |= {str(network.clustering): SHARE, str(network.degree or "n0"): (1, math.inf)}
        amounts = [*self.pair_equations.amounts, *map(expression, self.initial.values())]
        parameters = [population(self.population)]
        for name in formulas.names_in(*map(expression, used)):
            if name in defined:
                continue
            if constant := constants_left_by({*self.priors, *self.fixed}).get(name):
                parameters.append(constant)
                continue
            if name not in {*self.priors, *self.fixed}:
                raise InputError(f"{name} has neither a prior nor a fixed value. Add it to `priors` or `fixed`.")
            limits = bounds.get(name) or bounds_of(name, {**self.fixed, **self.priors}[name], amounts)
            parameters.append(Parameter(name, name, 0.0, limits))
        return parameters
