"""Models whose dynamics are ODEs, declared as formulas."""

from abc import abstractmethod
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self, TypeAlias

import sympy

from bayescov.core.chance.course import Course, acting
from bayescov.core.context import Context, LazyPaths, NumericContext
from bayescov.core.outline import Description
from bayescov.core.parameters import Parameter
from bayescov.dynamics import formulas
from bayescov.dynamics.arrays import Array
from bayescov.dynamics.chance.process import Jump, Process
from bayescov.dynamics.flows import system_of
from bayescov.dynamics.fluctuations import departures, leading_growth
from bayescov.errors import InputError, unknown_name
from bayescov.models.stochastic import Stochastic
from bayescov.names import quantity_of
from bayescov.ode.settings import check_options
from bayescov.ode.system import TIME, System, symbol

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
    ``jumps`` are the events whose mean the derivatives are, if they are that.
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
    jumps: Mapping[str, Jump] = field(default_factory=dict)

    @cached_property
    def system(self) -> System:
        return system_of(self.derivatives)

    def sum_behind(self, name: str) -> dict[str, int]:
        """A state or a series as a sum of states, with the weight of each."""
        formula = symbol(name)
        for other, (_, definition) in reversed(list(self.series.items())):
            formula = formula.xreplace({symbol(other): expression(definition)})
        weights = {str(term): weight for term, weight in formula.expand().as_coefficients_dict().items()}
        if not all(
            term in self.derivatives and weight > 0 and float(weight) % 1 == 0 for term, weight in weights.items()
        ):
            raise InputError(
                f"A stochastic model counts people, and {name!r} is no sum of compartments or of flows. Observe one of "
                "those, with `fraction` for a share of it."
            )
        return {term: int(weight) for term, weight in weights.items()}


@dataclass(frozen=True, kw_only=True, repr=False)
class OdeModel(Stochastic):
    """The base of the ODE models."""

    solver: str = "auto"
    rtol: float = 1e-6
    atol: float = 1e-6
    max_steps: int | None = None

    shared_arguments = f"""{Stochastic.shared_arguments.rstrip()}
    solver, rtol, atol, max_steps
        As in `bayescov.ode.solve`. By default the limit on steps grows with the days and the accuracy.
    """

    @property
    @abstractmethod
    def dynamics(self) -> Dynamics: ...

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.stochastic and not self.dynamics.jumps:
            raise InputError(f"{type(self).__name__} states no events, so it cannot run by chance. Use Compartments.")
        check_options(self.solver, self.rtol, self.atol, 1 if self.max_steps is None else self.max_steps)
        countable = [*self.dynamics.derivatives, *self.dynamics.series]
        for counted in (name for each in self.observations.values() for name in each.quantities):
            if counted not in countable:
                raise unknown_name("quantity to observe", counted, countable)
            if counted is not None and self.stochastic:
                self.dynamics.sum_behind(counted)

    def for_single_runs(self) -> Self:
        return replace(self, stochastic=False, rtol=min(self.rtol, 1e-9), atol=min(self.atol, 1e-9))

    def calendar(self, context: Context) -> dict[str, Array]:
        """Values that the dates give, for ``rates`` to use."""
        return {}

    def _rates(self, context: Context) -> LazyPaths:
        paths = LazyPaths(context, self.dynamics.deferred, {TIME.name: context.days, **self.calendar(context)})
        for name, formula in self.dynamics.rates.items():
            paths[name] = context.define(name, formulas.evaluate(expression(formula), paths.value_of))
        return paths

    def simulate(self, context: Context) -> dict[str, Array]:
        dynamics, paths = self.dynamics, self._rates(context)
        if not self.stochastic:
            paths |= self.integrate(context, {name: paths.value_of(name) for name in dynamics.system.parameters})
        elif isinstance(context, NumericContext):
            run, registers = self._run(context)
            paths |= {state: run[state] for state in dynamics.derivatives} | registers
        else:
            return dict(paths)
        return self._with_series(paths)

    def _with_series(self, paths: LazyPaths) -> LazyPaths:
        for name, (_, formula) in self.dynamics.series.items():
            paths[name] = formulas.evaluate(expression(formula), paths.value_of)
        return paths

    def course(self, context: Context) -> Course:
        process, rates = Process(self.dynamics.jumps), self._rates(context)
        values = {name: acting(context, rates.value_of(name)) for name in process.parameters}
        return Course(process, values, self.initial_states(context), self.dynamics.sum_behind)

    @property
    def _infected(self) -> list[str]:
        """The states whose people are infected."""
        return [self.outline.active]

    def growth_rate(self, context: Context, paths: Mapping[str, Array]) -> Array:
        if not self.stochastic:
            return super().growth_rate(context, paths)
        slopes = {name: self.dynamics.derivatives[name] for name in self._infected}
        return leading_growth(slopes, lambda name: context.series(paths[name] if name in paths else context[name]))

    def departures(self, context: NumericContext, paths: Mapping[str, Array], count: int) -> dict[str, Array] | None:
        dynamics, rates = self.dynamics, self._rates(context)
        if not dynamics.jumps:
            return None
        states = {name: paths[name] for name in dynamics.derivatives}
        found = departures(dynamics.jumps, states, rates.value_of, context.rng("departures"), count)
        counted = {each.counted for observation in self.observations.values() for each in observation.channels(context)}
        # A total of groups that are reported differently is not among its own channels.
        counted |= {observation.counted(context.outline) for observation in self.observations.values()}
        try:
            sums = {name: dynamics.sum_behind(name) for name in counted}
        except InputError:
            return None
        return {name: sum(weight * found[state] for state, weight in each.items()) for name, each in sums.items()}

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
        return values | {
            f"{name}_last": context.series(paths[name])[-1] for name in self.dynamics.last if name in paths
        }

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
