"""Reproduction numbers from the next-generation matrix F V^-1 of a model's flows.

The method is that of Diekmann, Heesterbeek and Metz (1990) and van den Driessche and Watmough (2002).
F holds the flows from uninfected into infected compartments, and V all other movement of the infected.
"""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import sympy

from bayescov.dynamics import formulas
from bayescov.dynamics.flows import Flow, derivatives_of
from bayescov.ode.system import symbol


def generic_value(expression: sympy.Expr, empty: Collection[str] = ()) -> float:
    """The value with the ``empty`` names at zero, and the others at unrelated numbers between 0.2 and 0.8.

    It tells whether a formula vanishes, which SymPy cannot always say, or not quickly.
    """

    def value_of(name: str) -> np.float64:
        return np.float64(0 if name in empty else np.random.default_rng(list(name.encode())).uniform(0.2, 0.8))

    with np.errstate(all="ignore"):
        return float(formulas.evaluate(expression, value_of))


def _reached(starts: Iterable[str], steps: Collection[tuple[str, str]]) -> set[str]:
    reached = set(starts)
    while further := {end for start, end in steps if start in reached} - reached:
        reached |= further
    return reached


def infected_in(flows: Sequence[Flow]) -> list[str]:
    """The compartments on the way from catching the infection to passing it on."""
    compartments = list(derivatives_of(flows))

    def drivers(flow: Flow) -> set[str]:
        """The compartments that infect by this flow: those that raise its rate when all but its source are empty."""
        others = set(compartments) - {flow.source}
        present = others.intersection(formulas.names_in(flow.rate))
        return {name for name in present if generic_value(flow.rate.diff(symbol(name)), others) > 0}

    contagious = {flow: found for flow in flows if flow.source and flow.target and (found := drivers(flow))}
    infectious = set().union(*contagious.values())
    caught = {str(flow.target) for flow in contagious}
    susceptible = {flow.source for flow in contagious} - infectious - caught
    # A flow with no source, such as shedding into water, counts as a step from each compartment in its rate.
    steps = [
        (start, flow.target)
        for flow in flows
        if flow.target and flow not in contagious
        for start in ([flow.source] if flow.source else formulas.names_in(flow.rate))
        if start not in susceptible
    ]
    between = _reached(caught, steps) & _reached(infectious, [(end, start) for start, end in steps])
    return [name for name in compartments if name in between - susceptible]


@dataclass(frozen=True)
class Transmission:
    """Flows, and which of their compartments are infected."""

    flows: tuple[Flow, ...]
    infected: tuple[str, ...]

    @cached_property
    def _uninfected(self) -> list[str]:
        return [name for name in derivatives_of(self.flows) if name not in self.infected]

    @cached_property
    def infections(self) -> list[Flow]:
        return [flow for flow in self.flows if flow.target in self.infected and self._drawn_from(flow)]

    def _drawn_from(self, flow: Flow) -> list[str]:
        origins = [flow.source] if flow.source else formulas.names_in(flow.rate)
        return [name for name in origins if name in self._uninfected]

    @cached_property
    def susceptible(self) -> list[str]:
        return list(dict.fromkeys(name for flow in self.infections for name in self._drawn_from(flow)))

    def slopes(self, rate: sympy.Expr, by: Sequence[sympy.Symbol] = ()) -> list[sympy.Expr]:
        """The derivative of a rate with respect to each infected compartment, where all of those are empty.

        A denominator that counts heads, such as S + I + R, is treated as a constant.
        """
        uninfected = list(map(symbol, self._uninfected))
        divisors = (power.base for power in rate.atoms(sympy.Pow) if power.exp.is_negative)
        held = {divisor: sympy.Dummy(real=True) for divisor in divisors if divisor.has(*uninfected)}
        empty = {symbol(name): sympy.Integer(0) for name in self.infected}
        released = {dummy: divisor for divisor, dummy in held.items()}
        return [rate.xreplace(held).diff(each).xreplace(empty).xreplace(released) for each in by or empty]

    @cached_property
    def entered(self) -> list[str]:
        return [name for name in self.infected if name in derivatives_of(self.infections)]

    @cached_property
    def stays(self) -> sympy.Matrix | None:
        """The columns of V^-1 for the compartments that infection enters: the days that a case spends in each."""
        moves = derivatives_of(flow for flow in self.flows if flow not in self.infections)
        V = -sympy.Matrix([self.slopes(moves.get(name, sympy.Integer(0))) for name in self.infected])
        if V.has(sympy.nan, sympy.zoo):
            return None
        trial = np.reshape([generic_value(entry) for entry in V], V.shape)
        if not np.isfinite(trial).all() or np.linalg.matrix_rank(trial) < len(trial):
            return None
        entries = sympy.Matrix([[int(name == each) for each in self.entered] for name in self.infected])
        return V.LUsolve(entries, iszerofunc=lambda entry: entry == 0)

    @cached_property
    def effective(self) -> sympy.Expr | None:
        """R_t: the spectral radius among the uninfected of the moment. None if nobody recovers, or infects."""
        if not self.entered:
            return None
        new = derivatives_of(self.infections)
        F = sympy.Matrix([self.slopes(new[name]) for name in self.entered])
        if F.has(sympy.nan, sympy.zoo) or self.stays is None:
            return None
        # The other rows of F are zero, so the eigenvalues that matter are those of this smaller matrix.
        radius = _radius(F * self.stays)
        return radius if math.isfinite(generic_value(radius)) else None

    def basic(self, initial: Mapping[str, sympy.Expr]) -> sympy.Expr | None:
        return None if self.effective is None else self.effective.xreplace(self.disease_free(initial))

    def disease_free(self, initial: Mapping[str, sympy.Expr]) -> dict[sympy.Symbol, sympy.Expr]:
        """The state without disease, at which R0 is taken.

        Everyone returns to the susceptible compartments from which their own can be reached, in proportion to those
        compartments' initial sizes.
        """
        zero = sympy.Integer(0)
        steps = [(flow.source, flow.target) for flow in self.flows if flow.source and flow.target]
        steps = [(start, end) for start, end in steps if end not in self.susceptible]
        leads_to = {name: _reached([name], steps) for name in self.susceptible if initial.get(name, zero) != 0}
        state = {name: initial.get(name, zero) for name in (*self._uninfected, *self.infected)}
        for name in [name for name in state if name not in self.susceptible]:
            origins = [origin for origin in leads_to if name in leads_to[origin]]
            for origin in origins:
                state[origin] += state[name] * initial[origin] / sum(initial[each] for each in origins)
            if origins or name in self.infected:
                state[name] = zero
        return {symbol(name): value for name, value in state.items()}


def _radius(matrix: sympy.Matrix) -> sympy.Expr:
    if matrix.rows == 1:
        return matrix[0]
    if matrix.rows == 2:
        a, b, c, d = matrix
        return (a + d + sympy.sqrt((a - d) ** 2 + 4 * b * c)) / 2
    return formulas.spectral_radius(*matrix)
