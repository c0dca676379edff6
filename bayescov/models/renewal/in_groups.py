"""The renewal equation for age groups i, which meet by their contacts c:

    I_i[t] = S_i[t-1] * (1 - exp(-R_i[t-1] * scale * sum_j(c_ij / N_j * sum_s(g[s] * I_j[t-s])))),

plus each group's imports. ``scale`` is N / (N - C0) over the spectral radius of c, so that R means what it does in
one population.
"""

from collections.abc import Sequence
from functools import partial

from bayescov.core.context import Context, LazyPaths
from bayescov.dynamics import arrays
from bayescov.dynamics.arrays import Array
from bayescov.dynamics.delays import Delay
from bayescov.dynamics.grouped_renewal import infections_by_group
from bayescov.dynamics.mixing import CONTACTS, Mixing, ValueOf
from bayescov.models.renewal.terms import at_risk, day_before, earlier_pressure, generation_of

# The reproduction number, had no one been infected since the first day.
UNDEPLETED = "R among the first susceptibles"


def define_rates(context: Context, mixing: Mixing, walk: Array) -> None:
    """Each group's R is its ``R_first`` times one common ``walk``."""
    for name in mixing.each(CONTACTS):
        context.define(name, context.known("contacts_unchanged", 1.0))
    if "R" not in context.outline.by_age:
        context.define("R", context.constant("R_first") * walk)
    for name, group in zip(mixing.each("R"), mixing.groups, strict=True):
        context.define(name, context.within(group).constant("R_first") * walk)


def course(
    context: Context, mixing: Mixing, interval: Delay, imported: Sequence[Array], drawn: Sequence[Array] = ()
) -> LazyPaths:
    """Each group's series, and their totals. The rates must have been defined.

    Infections that were ``drawn`` by chance take the place of the equation's.
    """
    groups = [context.within(group) for group in mixing.groups]
    N, S0 = [each.constant("N") for each in groups], [at_risk(each) for each in groups]
    g = [generation_of(each, interval) for each in groups]
    scale = sum(N) / sum(S0) / mixing.radius

    def acting(name: str) -> Array:
        return context.constant(name) if name in mixing.each("N") else day_before(context.series(context[name]))

    def reproduction_number(value_of: ValueOf, susceptible: list[Array]) -> Array:
        caught = [value_of(R) * S * scale for R, S in zip(mixing.each("R"), susceptible, strict=True)]
        return mixing.reproduction_number(value_of, [([caught], [[1 / size for size in N]])])

    earlier = list(map(earlier_pressure, groups, g))
    factors = [acting(R) * (first * scale) for R, first in zip(mixing.each("R"), S0, strict=True)]
    masses = [each.mass for each in g]
    I = drawn or infections_by_group(mixing, acting, [imported, earlier, factors], masses, S0, g[0].same_day)
    C = list(map(arrays.cumsum, I))
    S = [first - total for first, total in zip(S0, C, strict=True)]
    # A group's share of the population need not be whole.
    S = [arrays.maximum(each.round(), 0) for each in S] if drawn else S

    deferred = {
        "R_t": partial(reproduction_number, susceptible=S),
        UNDEPLETED: partial(reproduction_number, susceptible=S0),
    }
    paths = LazyPaths(context, deferred, {})
    for name, by_group in {"infections": I, "S": S, "C": C}.items():
        paths |= {name: sum(by_group), **dict(zip(mixing.each(name), by_group, strict=True))}
    return paths
