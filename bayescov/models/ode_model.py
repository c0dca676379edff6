"""Models whose dynamics are ODEs, declared as formulas."""

from abc import abstractmethod
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self, TypeAlias

import sympy

from bayescov.api.model import Model
from bayescov.core.context import Context, LazyPaths
from bayescov.core.outline import Description
from bayescov.core.parameters import Parameter
from bayescov.dynamics import formulas
from bayescov.dynamics.arrays import Array
from bayescov.dynamics.flows import system_of
from bayescov.errors import unknown_name
from bayescov.names import quantity_of
from bayescov.ode.settings import check_options
from bayescov.ode.system import TIME, System

Formula: TypeAlias = str | float | sympy.Expr


def expression(formula: Formula) -> sympy.Expr:
    return formula if isinstance(formula, sympy.Expr) else formulas.parse(formula)


def constants_left_by(given: Collection[str]) -> dict[str, Parameter]:
    """``pi`` as a fixed parameter, so that a model's display shows what it was taken for."""
    return {
        name: Parameter(name, "the mathematical constant", value)
        for name, value in formulas.CONSTANTS.items()
        if name not in given
    }


def _in_order(named: Mapping[str, Formula], value_of: Callable[[str], Array]) -> dict[str, Array]:
    """The value of each formula, which may use those before it."""
    values: dict[str, Array] = {}
    for name, formula in named.items():
        values[name] = formulas.evaluate(expression(formula), lambda x: values[x] if x in values else value_of(x))
    return values


@dataclass(frozen=True)
class Dynamics:
    """Formulas in the parameters. In each group, a formula may use the names before it.

    ``rates`` are held for a day at a time, and may use the day ``t``. ``initial`` may use the states
    before it, and leaves the others at zero. ``series`` may use states and rates. ``scalars`` use
    parameters at their first values, and ``last`` names the series whose last fitted value is reported.
    Each derived quantity is a description and a formula. ``kept`` describes the states and rates
    that a fit keeps, and ``symbols`` typesets names. ``deferred`` are costly series, computed only if they are read.
    """

    derivatives: Mapping[str, sympy.Expr]
    initial: Mapping[str, Formula]
    kept: Mapping[str, str]
    rates: Mapping[str, Formula] = field(default_factory=dict)
    series: Mapping[str, tuple[str, Formula]] = field(default_factory=dict)
    scalars: Mapping[str, tuple[str, Formula]] = field(default_factory=dict)
    last: tuple[str, ...] = ()
    symbols: Mapping[str, str] = field(default_factory=dict)
    deferred: Mapping[str, Callable[[Callable[[str], Array]], Array]] = field(default_factory=dict)

    @cached_property
    def system(self) -> System:
        return system_of(self.derivatives)


@dataclass(frozen=True, kw_only=True, repr=False)
class OdeModel(Model):
    """The base of the ODE models."""

    solver: str = "auto"
    rtol: float = 1e-6
    atol: float = 1e-6
    max_steps: int | None = None

    shared_arguments = f"""{Model.shared_arguments.rstrip()}
    solver, rtol, atol, max_steps
        As in `bayescov.ode.solve`. By default the limit on steps grows with the days and the accuracy.
    """

    @property
    @abstractmethod
    def dynamics(self) -> Dynamics: ...

    def __post_init__(self) -> None:
        super().__post_init__()
        check_options(self.solver, self.rtol, self.atol, 1 if self.max_steps is None else self.max_steps)
        countable = [*self.dynamics.derivatives, *self.dynamics.series]
        for counted in (each.settings.of for each in self.observations.values()):
            if counted is not None and counted not in countable:
                raise unknown_name("quantity to observe", counted, countable)

    def for_single_runs(self) -> Self:
        return replace(self, rtol=min(self.rtol, 1e-9), atol=min(self.atol, 1e-9))

    def calendar(self, context: Context) -> dict[str, Array]:
        """Values that the dates give, for ``rates`` to use."""
        return {}

    def simulate(self, context: Context) -> dict[str, Array]:
        dynamics = self.dynamics
        paths = LazyPaths(context, dynamics.deferred, {TIME.name: context.days, **self.calendar(context)})
        value_of = paths.value_of

        for name, formula in dynamics.rates.items():
            paths[name] = context.define(name, formulas.evaluate(expression(formula), value_of))
        paths |= self.integrate(context, {name: value_of(name) for name in dynamics.system.parameters})
        for name, (_, formula) in dynamics.series.items():
            paths[name] = formulas.evaluate(expression(formula), value_of)
        return paths

    def initial_states(self, context: Context) -> dict[str, Array]:
        values = _in_order(self.dynamics.initial, context.constant)
        return context.initial({state: values.get(state, 0.0) for state in self.dynamics.derivatives})

    def integrate(self, context: Context, rates: dict[str, Array]) -> dict[str, Array]:
        breakpoints = context.days[1:] if any(map(context.varies, rates.values())) else ()
        system = self.dynamics.system
        return context.solve(
            system,
            self.initial_states(context),
            rates,
            context.days,
            breakpoints=breakpoints,
            **self.solver_options(context),
        )

    def solver_options(self, context: Context) -> dict[str, Any]:
        # Ten times what the papers' models need. The solver's own limit would let a wild proposal cost seconds.
        usual = (2000 + 25 * len(context.dates)) * max(1.0, (1e-5 / self.rtol) ** 0.2)
        max_steps = self.max_steps or int(usual if self.solver == "auto" else 20 * usual)
        return {"solver": self.solver, "rtol": self.rtol, "atol": self.atol, "max_steps": max_steps}

    def first_value(self, context: Context, paths: Mapping[str, Array], name: str) -> Array:
        """What a name stands for in a derived constant."""
        return context.constant(name)

    def derive(self, context: Context, paths: Mapping[str, Array]) -> dict[str, Array]:
        scalars = {name: formula for name, (_, formula) in self.dynamics.scalars.items()}

        def first(name: str) -> Array:
            deferred = self.dynamics.deferred.get(name)
            return deferred(first) if deferred else self.first_value(context, paths, name)

        values = _in_order(scalars, first)
        return values | {f"{name}_last": context.series(paths[name])[-1] for name in self.dynamics.last}

    def describe(self) -> Description:
        """What the formulas say. A model adds its title, and what else they cannot."""
        dynamics = self.dynamics
        kept = {**dynamics.kept, **{name: label for name, (label, _) in dynamics.series.items()}}
        constants = {name: label for name, (label, _) in dynamics.scalars.items()}
        names = formulas.names_in(*dynamics.derivatives.values(), *map(expression, dynamics.rates.values()))
        used = set(map(quantity_of, names))
        return Description(
            title=type(self).__name__,
            kept=kept,
            constants=constants | {f"{name}_last": f"{kept[name]}, last day" for name in dynamics.last},
            rates=[
                *dynamics.rates,
                *(each.name for each in self.parameters() if each.name in used and each.name != "N"),
            ],
            states=list(dynamics.derivatives),
        )

    def equations(self, typeset: bool) -> list[str]:
        dynamics = self.dynamics

        def shown(formula: Formula) -> str:
            return formulas.latex(expression(formula), dict(dynamics.symbols)) if typeset else str(formula)

        slope, equals = (r"\frac{{d{}}}{{dt}}", "&=") if typeset else ("d{}/dt", "=")
        return [
            *(f"{slope.format(shown(state))} {equals} {shown(rate)}" for state, rate in dynamics.derivatives.items()),
            *(f"{shown(name)} {equals} {shown(formula)}" for name, formula in dynamics.rates.items()),
        ]
