"""The dynamics of `Compartments`, for a population in groups."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np
import sympy

from bayescov.dynamics import formulas
from bayescov.dynamics.grouped_flows import SHARE, NextGeneration, for_group
from bayescov.dynamics.mixing import CONTACTS, Mixing
from bayescov.dynamics.next_generation import generic_value
from bayescov.dynamics.scheme import Scheme
from bayescov.errors import InputError
from bayescov.models.ode_model import Dynamics, Formula, expression
from bayescov.names import in_group
from bayescov.ode.system import symbol


def check_mixing(scheme: Scheme, has_groups: bool) -> None:
    written = [*(flow.rate for flow in scheme.written.values()), *scheme.definitions.values(), *scheme.initial.values()]
    sums = [each for formula in written for each in scheme.expanded(formula).atoms(formulas.contacts)]
    if sums and not has_groups:
        raise InputError("contacts(...) sums over groups. Give a `population` by group, and a matrix of `contacts`.")
    if not has_groups:
        return
    if any(each.args[0].has(formulas.contacts) for each in sums):
        raise InputError("contacts(...) cannot hold another. Write the mixing as one sum, such as contacts(I / N).")
    infections, infected = scheme.transmission.infections, scheme.transmission.infected
    mixed = (each for flow in infections or scheme.flows.values() for each in flow.rate.atoms(formulas.contacts))
    if not any(not infections or generic_value(each, infected) == 0 for each in mixed):
        raise InputError(
            "No infection uses the contacts with the infected, so the groups would never meet. Write the mixing "
            "into its flow, as in 'S -> I: beta * S * contacts(I / N)'."
        )


def growth_with_people(scheme: Scheme, formula: sympy.Expr, counts: Collection[str]) -> float:
    """The factor on a formula when all states and ``counts`` double: 2 for a number of people, and 1 for a share."""

    def value(times: float) -> np.float64:
        def value_of(name: str) -> np.float64:
            size = np.random.default_rng(list(name.encode())).uniform(0.2, 0.8)
            return np.float64(size * times if name in (*scheme.states, *counts) else size)

        return np.float64(formulas.evaluate(scheme.expanded(formula), value_of))

    with np.errstate(all="ignore"):
        return 2.0 if value(1) == value(2) == 0 else float(value(2) / value(1))


@dataclass(frozen=True)
class Expansion:
    """``counts`` are the parameters that are numbers of people, and ``by_age`` those that the user made differ."""

    scheme: Scheme
    mixing: Mixing
    counts: Sequence[str]
    by_age: Collection[str]

    def dynamics(self, plain: Dynamics, wanted: Collection[str]) -> Dynamics:
        """From those of one population. A flow has a running total only if it is ``wanted`` or a formula uses it."""
        scheme, mixing = self.scheme, self.mixing
        series = {
            name: (label, scheme.derived.get(name, formula))
            for name, (label, formula) in plain.series.items()
            if name != "R_t" and (name != "all_infections" or name in wanted)
        }
        used = formulas.names_in(*plain.derivatives.values(), *(expression(each) for _, each in series.values()))
        states = [*scheme.compartments, *(name for name in scheme.flows if name in (*wanted, *used))]
        kept = {name: label for name, label in plain.kept.items() if name in states or name in scheme.rates}
        totals = {name: (kept.get(name, name), self._total(name)) for name in states}
        for name, (label, formula) in series.items():
            if not (self.differs(expression(formula)) or expression(formula).has(*map(symbol, scheme.states))):
                totals[name] = label, expression(formula)
                continue
            totals |= {in_group(name, at): (label, self._at(formula, at)) for at in mixing.groups}
            totals |= {name: (label, self._total(name))} if self._adds_up(expression(formula)) else {}
        rates = dict.fromkeys(mixing.each(CONTACTS), sympy.Integer(1))
        for name, formula in scheme.rates.items():
            rates |= {} if self.differs(symbol(name)) else {name: formula}
            rates |= {in_group(name, at): self._at(formula, at) for at in mixing.groups}
        scalars: dict[str, tuple[str, Formula]] = {}
        for name, (label, formula) in plain.scalars.items():
            groups = mixing.groups if name != "R0" and self.differs(expression(formula)) else [None]
            scalars |= {in_group(name, at): (label, self._at(formula, at)) for at in groups if name != "R0"}
        labels = {
            each: label
            for name, label in kept.items()
            for each in (mixing.each(name) if name in states or name not in rates else [name])
        }
        numbers = self._reproduction_numbers() if "R_t" in plain.series else {}
        return Dynamics(
            derivatives={
                in_group(name, at): self._at(plain.derivatives[name], at) for name in states for at in mixing.groups
            },
            initial={
                in_group(name, at): self._start(each, at)
                for name, each in scheme.initial.items()
                for at in mixing.groups
            },
            kept=labels | ({"R_t": plain.series["R_t"][0]} if numbers else {}),
            rates=rates,
            series=totals,
            scalars=({"R0": (plain.scalars["R0"][0], symbol("R0"))} if numbers else {}) | scalars,
            last=plain.last,
            deferred=numbers,
            jumps={
                in_group(name, at): replace(
                    jump,
                    rate=self._at(jump.rate, at),
                    changes={in_group(state, at): change for state, change in jump.changes.items()},
                )
                for at in mixing.groups
                for name, jump in plain.jumps.items()
            },
        )

    def _at(self, formula: Formula, group: str | None) -> sympy.Expr:
        return expression(formula) if group is None else for_group(expression(formula), self.mixing, group)

    def _total(self, name: str) -> sympy.Expr:
        return sympy.Add(*map(symbol, self.mixing.each(name)))

    def differs(self, formula: sympy.Expr) -> bool:
        """Whether a formula in the parameters has no one value for all groups."""
        defined = (self.scheme.definitions.get(name) for name in formulas.names_in(formula))
        itself = formula.has(formulas.contacts, *map(symbol, (*self.by_age, *self.counts)))
        return itself or any(self.differs(each) for each in defined if each is not None)

    def _adds_up(self, formula: sympy.Expr) -> bool:
        """Whether it is a number of people, which doubles when they all do, and not a share or a rate."""
        return math.isclose(growth_with_people(self.scheme, formula, self.counts), 2)

    def _shared_out(self, formula: sympy.Expr) -> sympy.Expr:
        """An initial value in which any term that says nothing of groups is shared out by population."""
        flowing = formulas.names_in(*(self.scheme.expanded(flow.rate) for flow in self.scheme.flows.values()))
        own = list(map(symbol, (*self.counts, *(name for name in self.by_age if name not in flowing))))
        return sympy.Add(*(term if term.has(*own) else term * SHARE for term in sympy.Add.make_args(formula)))

    def _start(self, formula: sympy.Expr, group: str) -> sympy.Expr:
        return for_group(self._shared_out(formula), self.mixing, group, by_group=False)

    def _reproduction_numbers(self) -> dict[str, NextGeneration]:
        transmission = self.scheme.transmission
        start = {name: self._shared_out(each) for name, each in self.scheme.initial.items()}
        return {
            "R_t": NextGeneration(transmission, self.mixing, {}),
            "R0": NextGeneration(transmission, self.mixing, transmission.disease_free(start)),
        }
