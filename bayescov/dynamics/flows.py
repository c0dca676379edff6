"""Compartment models as flows: ``"S -> I: beta * S * I / N"``."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass

import sympy

from bayescov.dynamics import formulas
from bayescov.dynamics.chance.process import Jump
from bayescov.errors import InputError
from bayescov.ode.system import TIME, System


@dataclass(frozen=True)
class Flow:
    """People a day from one compartment to another. Births have no source, and deaths no target."""

    source: str | None
    target: str | None
    rate: sympy.Expr

    @property
    def route(self) -> str:
        return f"{self.source or ''} -> {self.target or ''}".strip()


def parse_flow(text: str) -> Flow:
    route, colon, rate = str(text).partition(":")
    source, arrow, target = (part.strip() for part in route.partition("->"))
    if not (colon and arrow and source != target and "->" not in target):
        raise InputError(f"Cannot read the flow {text!r}. Write one arrow, as 'S -> I: beta * S * I / N'.")
    ends = [formulas.check_name(end, "compartment") if end else None for end in (source, target)]
    return Flow(ends[0], ends[1], formulas.parse(rate))


def derivatives_of(flows: Iterable[Flow]) -> dict[str, sympy.Expr]:
    """What comes in less what goes out, for each compartment in the order of its first mention."""
    derivatives: dict[str, sympy.Expr] = {}
    for flow in flows:
        for compartment, sign in ((flow.source, -1), (flow.target, 1)):
            if compartment:
                derivatives[compartment] = derivatives.get(compartment, sympy.Integer(0)) + sign * flow.rate
    return derivatives


def jumps_of(flows: Mapping[str, Flow], infections: Collection[str]) -> dict[str, Jump]:
    """Each flow as an event that moves one person, and adds one to the flow's running total."""
    return {
        name: Jump(
            flow.rate,
            {state: change for state, change in ((flow.source, -1), (flow.target, 1), (name, 1)) if state},
            name in infections,
        )
        for name, flow in flows.items()
    }


def system_of(derivatives: Mapping[str, sympy.Expr]) -> System:
    """The system of counts with these derivatives. Any name but a state or time is a parameter."""
    names = formulas.names_in(*derivatives.values())
    parameters = [name for name in names if name not in derivatives and name != TIME.name]
    compilable = {state: rate.rewrite(formulas.logistic, sympy.tanh) for state, rate in derivatives.items()}
    return System(lambda t, y, p: compilable, list(derivatives), parameters, nonnegative=True)
