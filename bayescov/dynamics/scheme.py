"""A user's flows, initial values and derived quantities: read, checked and made into formulas."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import sympy

from bayescov.dynamics import formulas
from bayescov.dynamics.flows import Flow, derivatives_of, parse_flow
from bayescov.dynamics.next_generation import Transmission, generic_value, infected_in
from bayescov.errors import InputError, unknown_name
from bayescov.ode.system import TIME, symbol

_RESERVED = {
    TIME.name: "time",
    "R_t": "the effective reproduction number",
    "all_infected": "the sum of the infected compartments",
    "all_infections": "the sum of the infection flows",
    **dict.fromkeys(("chain", "draw", "date", "day", "day_of_week"), "an axis of the results"),
}
_LOOKS_A_DAY = 211
_EXAMPLES = {
    "flows": "{'infection': 'S -> I: beta * S * I / N', 'recovery': 'I -> R: gamma * I'}",
    "initial": "{'I': 1}",
    "derived": "{'recovery_time': '1 / gamma'}",
}


def _put_in(expression: sympy.Expr, values: Mapping[str, sympy.Expr]) -> sympy.Expr:
    return expression.xreplace({symbol(name): value for name, value in values.items()})


def check_distinct(roles: Mapping[str, Iterable[str]]) -> None:
    """Refuse a name that stands for two things. ``roles`` has the names of each kind of thing."""
    taken = dict(_RESERVED)
    for role, names in roles.items():
        for name in names:
            if taken.setdefault(name, role) != role:
                raise InputError(f"{name!r} names both {taken[name]} and {role}. Rename the latter.")


class Scheme:
    """A flow's name stands for its running total.

    Attributes
    ----------
    flows
        With derived quantities that depend on states written out.
    rates
        The other derived quantities that the flows use. They stay names, so that scenarios can change them.
    derived
        The rest, in terms of states, parameters and ``rates``.
    initial
        In terms of parameters alone.
    inputs
        The names that stand for data, with a value for each day.
    """

    def __init__(
        self, flows: Any, initial: Any, derived: Any, infected: Sequence[str] | None, inputs: Sequence[str] = ()
    ) -> None:
        for argument, given in {"flows": flows, "initial": initial, "derived": derived}.items():
            if not isinstance(given, Mapping) or not (given or argument == "derived"):
                raise InputError(f"`{argument}` must be a dict such as {_EXAMPLES[argument]}, not {given!r}.")
        self.written = {formulas.check_name(name, "flow"): parse_flow(text) for name, text in flows.items()}
        self.compartments = list(derivatives_of(self.written.values()))
        self.states = [*self.compartments, *self.written]
        self.definitions = {
            formulas.check_name(name, "quantity"): formulas.parse(each) for name, each in derived.items()
        }
        self.roles = {"a compartment": self.compartments, "a flow": flows, "a derived quantity": derived}
        self.inputs = [formulas.check_name(name, "input") for name in inputs]
        self.roles["an input"] = self.inputs
        check_distinct({"the population": ["N"], **self.roles})

        self._expanded = self._in_order(self.definitions, "derived")
        self.rates = self._rates()
        self.derived: dict[str, sympy.Expr] = {}
        for name, formula in self.definitions.items():
            if name not in self.rates:
                self.derived[name] = _put_in(formula, self.derived)
        self.flows = {name: replace(flow, rate=_put_in(flow.rate, self.derived)) for name, flow in self.written.items()}
        for name, flow in self.flows.items():
            self._check_flow(name, flow)
        self.transmission = Transmission(tuple(self.flows.values()), self._infected(infected))
        self._starts = self._initial(initial)
        self.initial = self._in_order(self._starts, "initial")
        self._check_inputs()

    def _check_inputs(self) -> None:
        used = formulas.names_in(*(flow.rate for flow in self.written.values()), *self.definitions.values())
        for name in self.inputs:
            if name in formulas.names_in(*self.initial.values()):
                raise InputError(f"`initial` uses {name}, which is a series. Give its first value as a number.")
            if name not in used:
                raise InputError(f"No formula uses the input {name!r}. Write it into a flow, or check the spelling.")

    def _in_order(self, given: Mapping[str, sympy.Expr], argument: str) -> dict[str, sympy.Expr]:
        """Each formula with those before it written out."""
        expanded: dict[str, sympy.Expr] = {}
        for name, formula in given.items():
            expanded[name] = _put_in(formula, expanded)
            if later := [other for other in formulas.names_in(expanded[name]) if other in given]:
                raise InputError(f"{argument}[{name!r}] uses {later[0]}, which must be defined before it.")
        return expanded

    def _rates(self) -> dict[str, sympy.Expr]:
        used = set(formulas.names_in(*(flow.rate for flow in self.written.values())))
        for name in reversed(self.definitions):
            if name in used:
                used |= set(formulas.names_in(self.definitions[name]))
        stateless = (name for name in self.definitions if not self._expanded[name].has(*map(symbol, self.states)))
        return {name: self.definitions[name] for name in stateless if name in used}

    def _check_flow(self, name: str, flow: Flow) -> None:
        if flow.source and abs(generic_value(flow.rate, [flow.source])) > 1e-12:
            raise InputError(
                f"The flow {name!r} goes on when {flow.source} is empty, which would make it negative. A rate is in "
                f"people a day, not a share: multiply it by {flow.source}, or cap it with min(..., {flow.source})."
            )

    def _infected(self, given: Sequence[str] | None) -> tuple[str, ...]:
        if given is None:
            return tuple(infected_in(list(self.flows.values())))
        if not isinstance(given, list | tuple):
            raise InputError(f"`infected` must be a list of compartments, such as ['E', 'I'], not {given!r}.")
        for name in given:
            if name not in self.compartments:
                raise unknown_name("compartment in `infected`,", name, self.compartments)
        return tuple(name for name in self.compartments if name in given)

    def _initial(self, given: Mapping[str, Any]) -> dict[str, sympy.Expr]:
        for name in given:
            if name not in self.compartments:
                raise unknown_name("compartment in `initial`,", name, self.compartments)
        try:
            starts = {name: _put_in(formulas.parse(each), self._expanded) for name, each in given.items()}
        except InputError as error:
            raise InputError(f"In `initial`: {error} To estimate one, name it ('I0') and give that a prior.") from None
        for name, formula in starts.items():
            if unknown := [
                other for other in formulas.names_in(formula) if other in self.states and other not in starts
            ]:
                raise InputError(f"initial[{name!r}] uses {unknown[0]}, which must be defined before it.")
        rest = (self.transmission.susceptible or self.compartments)[0]
        starts.setdefault(rest, symbol("N") - sum(map(symbol, starts)))
        return {name: formula.xreplace({TIME: sympy.Integer(0)}) for name, formula in starts.items()}

    def check_initial(self, settings: Mapping[str, Any]) -> None:
        """Refuse a negative initial value, or a start from which nothing flows, as far as the fixed values show."""
        known = {name: sympy.Float(value) for name, value in settings.items() if isinstance(value, Real)}
        initial = {name: _put_in(formula, known) for name, formula in self.initial.items()}
        for name, value in initial.items():
            if value.is_number and not (value.is_real and value >= 0):
                raise InputError(
                    f"{name} would start at {value.evalf(6)} ({self.initial[name]}), and a compartment cannot be "
                    "negative. Check `initial` and `population`."
                )
        empty = [name for name in self.states if initial.get(name, sympy.Integer(0)).is_zero]
        if not any(generic_value(flow.rate, empty) for flow in self.flows.values()):
            raise InputError("Nothing would ever flow from this initial state. Give `initial` some infected people.")

    def check_daily_rates(self, values: Mapping[str, Any], days: int) -> None:
        """Rates are held for a day at a time. Refuse one with a pulse so short that this would miss or inflate it."""
        known = {**values, TIME.name: np.arange(max(days - 1, 1))[:, None] + np.arange(_LOOKS_A_DAY) / _LOOKS_A_DAY}
        for name in filter(self.moves, self.rates):
            if self._expanded[name].has(*map(symbol, self.inputs)):
                continue
            with np.errstate(all="ignore"):
                rate = formulas.evaluate(self._expanded[name], known.__getitem__)
            if np.ndim(rate) != 2 or not np.isfinite(rate).all():
                continue
            errors, area = rate[:, 0] - rate.mean(axis=1), abs(rate - np.median(rate)).mean(axis=1).sum()
            # Holding a monotone rate only delays it by under a day, so that much error is allowed.
            if abs(errors.sum()) > abs(rate[0, 0] - rate[-1, -1]) + 0.2 * area + 1e-9 * abs(rate).max():
                raise InputError(
                    f"derived[{name!r}] is held for a day at a time, but has a pulse near t = {abs(errors).argmax()} "
                    f"that is too narrow for that: it would total {rate[:, 0].sum():.4g} in place of "
                    f"{rate.mean(axis=1).sum():.4g}. Write its formula in the flow itself, where t is continuous."
                )

    def as_latex(self) -> list[str]:
        name_of = formulas.latex_name
        sides = {
            rf"\frac{{d{name_of(name)}}}{{dt}}": rate for name, rate in derivatives_of(self.written.values()).items()
        }
        sides |= {name_of(name): formula for name, formula in self.definitions.items()}
        sides |= {f"{name_of(name)}(0)": formula for name, formula in self._starts.items()}
        return [f"{left} &= {formulas.latex(right)}" for left, right in sides.items()]

    def as_text(self) -> list[str]:
        return [
            *(f"{name}: {flow.route} at {flow.rate}" for name, flow in self.written.items()),
            *(f"{name} = {formula}" for name, formula in self.definitions.items()),
            *(f"{name}(0) = {formula}" for name, formula in self._starts.items()),
        ]

    def moves(self, name: str) -> bool:
        """Whether a derived quantity depends on the states, on time or on an input."""
        return self._expanded[name].has(TIME, *map(symbol, (*self.states, *self.inputs, "R_t")))

    def expanded(self, expression: sympy.Expr) -> sympy.Expr:
        """With every derived quantity written out."""
        return _put_in(expression, self._expanded)

    def names_in_dynamics(self) -> list[str]:
        """Those that the flows and initial values use and that nothing here defines, in order of use."""
        parts = [*(flow.rate for flow in self.flows.values()), *self.initial.values()]
        used = (name for part in parts for name in formulas.names_in(self.expanded(part)))
        return [name for name in dict.fromkeys(used) if name not in (*self.states, *self.inputs, TIME.name)]
