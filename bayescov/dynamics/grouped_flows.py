"""One population's formulas written out for each group, and their next-generation matrix."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import sympy

from bayescov.dynamics import formulas
from bayescov.dynamics.arrays import Array
from bayescov.dynamics.flows import derivatives_of
from bayescov.dynamics.mixing import Mixing, ValueOf
from bayescov.dynamics.next_generation import Transmission, generic_value
from bayescov.names import in_group
from bayescov.ode.system import TIME, symbol

# These names have one value for the whole population, and none by group.
_COMMON = (TIME.name, "R_t", "R0")
# Stands for a group's share of the population. No user's name has a space.
SHARE = symbol("its share")


@lru_cache(maxsize=4096)
def for_group(formula: sympy.Expr, mixing: Mixing, group: str, by_group: bool = True) -> sympy.Expr:
    """Each name becomes the group's, and ``contacts(x)`` a sum over all groups. See `Mixing.formula`."""
    names = {each: symbol(in_group(each.name, group)) for each in formula.free_symbols if each.name not in _COMMON}
    sums = {
        each: mixing.formula(group, [for_group(each.args[0], mixing, other) for other in mixing.groups], by_group)
        for each in formula.atoms(formulas.contacts)
    }
    return formula.xreplace(names | sums | {SHARE: sympy.Float(mixing.shares[group])})


@dataclass(frozen=True, eq=False)
class NextGeneration:
    """The next-generation matrix over groups, at the ``state`` given or else at the current one.

    V, the movement of the infected, has the same form of block for each group, so one symbolic inverse serves them all.
    """

    transmission: Transmission
    mixing: Mixing
    state: Mapping[sympy.Symbol, sympy.Expr]

    @cached_property
    def _formulas(self) -> tuple[Any, Any]:
        """The arguments of `Mixing.reproduction_number`."""
        transmission = self.transmission
        new, stays = derivatives_of(transmission.infections), transmission.stays
        assert stays is not None
        rates = [new[name] for name in transmission.entered]
        infected = list(map(symbol, transmission.infected))
        sums = dict.fromkeys(each for rate in rates for each in sympy.ordered(rate.atoms(formulas.contacts)))
        held = {each: sympy.Dummy(real=True) for each in sums if each.has(*infected)}
        # A sum that is not zero without disease counts heads, as a denominator does. It is not differentiated, as in
        # `Transmission.slopes`.
        heads = {dummy: each for each, dummy in held.items() if generic_value(each, transmission.infected)}
        back = {dummy: heads.get(dummy, sympy.Integer(0)) for dummy in held.values()}

        def by_group(row: Any) -> list[list[sympy.Expr]]:
            return [
                [for_group(each.xreplace(self.state), self.mixing, at) for at in self.mixing.groups] for each in row
            ]

        routes = [
            (
                by_group(transmission.slopes(rate.xreplace(held), [dummy])[0].xreplace(back) for rate in rates),
                by_group(sympy.Matrix([transmission.slopes(each.args[0])]) * stays),
            )
            for each, dummy in held.items()
            if dummy not in heads
        ]
        within = sympy.Matrix([transmission.slopes(rate.xreplace(held)) for rate in rates]).xreplace(back) * stays
        return routes, [] if within.is_zero_matrix else [by_group(within.col(at)) for at in range(within.cols)]

    def __call__(self, value_of: ValueOf) -> Array:
        def values(nested: Any) -> Any:
            return formulas.evaluate(nested, value_of) if isinstance(nested, sympy.Expr) else list(map(values, nested))

        return self.mixing.reproduction_number(value_of, *values(self._formulas))
