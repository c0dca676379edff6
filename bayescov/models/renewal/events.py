"""The renewal equation as infections that happen by chance, for one population or for its age groups.

Each susceptible is infected at a steady rate through the day, which the infections of the days before set. With the
dispersion k, each case has a gamma infectiousness, and so a negative binomial number of offspring.
"""

from collections.abc import Mapping

import numpy as np
import sympy

from bayescov.core.chance.course import Course, acting
from bayescov.core.chance.runs import Run
from bayescov.core.context import Context
from bayescov.dynamics import formulas
from bayescov.dynamics.arrays import Array
from bayescov.dynamics.chance.process import ONE, Jump, Law, Process, Sum
from bayescov.dynamics.delays import Delay
from bayescov.models.renewal.terms import at_risk, earlier_pressure, generation_of
from bayescov.names import in_group
from bayescov.ode.system import symbol

DISPERSION = "k"


def infections_in(run: Run, group: str | None = None) -> np.ndarray:
    return np.diff(run[in_group("C", group)], axis=0, prepend=0)


def course(context: Context, interval: Delay, imported: Mapping[str | None, Array], has_dispersion: bool) -> Course:
    """``imported`` has an entry for each group, or for None if there are no groups. The rates must be defined."""
    mixing, values = context.outline.mixing, dict[str, Array]()
    jumps, sums, memories, infectious = {}, [], [], {}

    def given(role: str, group: str | None, value: Array) -> sympy.Expr:
        values[name := in_group(f"its {role}", group)] = value
        return symbol(name)

    for group in imported:
        own, today, pressure = context.within(group), in_group("new today", group), in_group("the pressure", group)
        g = generation_of(own, interval)
        memories.append(memory := [in_group(f"cases of {lag} days before", group) for lag in range(1, g.length)])
        masses = {state: given(f"mass {lag}", group, g.mass[lag]) for lag, state in enumerate(memory, 1)}
        spread = 1 / given("dispersion", group, own.constant(DISPERSION)) if has_dispersion else sympy.Integer(0)
        sums += [Sum(memory[0], {today: ONE}, Law.GAMMA, spread), Sum(pressure, masses), Sum(today, {})]
        infectious[group] = symbol(pressure) + given("earlier pressure", group, earlier_pressure(own, g))
        if g.same_day:
            # An infection has on average half of its own day left in which to infect.
            infectious[group] += 2 * given("mass 0", group, g.mass[0]) * symbol(today)

    first = {group: given("first susceptibles", group, at_risk(context.within(group))) for group in imported}
    sizes = {group: symbol(in_group("N", group)) for group in imported}
    for group, imports in imported.items():
        S, C, today, R = (in_group(name, group) for name in ("S", "C", "new today", "R"))
        if mixing and group:
            scale = sum(sizes.values()) / sum(first.values()) / mixing.radius
            met = scale * mixing.formula(group, [infectious[other] / sizes[other] for other in imported])
        else:
            met = infectious[group] / first[group]
        hazard = symbol(R) * met + (0 if imports is None else given("imports", group, imports) / first[group])
        jumps[C] = Jump(symbol(S) * hazard, {S: -1, C: 1, today: 1}, infects=True)

    process = Process(jumps, sums, memories, starts_with_a_day=True)
    for name in formulas.names_in(*(each.rate for each in jumps.values())):
        if name not in (*values, *process.states):
            values[name] = acting(context, context[name])
    susceptible = {in_group("S", group): values[each.name] for group, each in first.items()}
    return Course(process, values, susceptible, lambda name: {name: 1} if name in jumps else dict.fromkeys(jumps, 1))
