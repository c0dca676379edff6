"""Models whose dynamics are ODEs, declared as formulas."""

from abc import abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self, TypeAlias

import sympy

from bayescov.api.model import Model
from bayescov.core.context import Run
from bayescov.dynamics import formulas
from bayescov.dynamics.arrays import Array
from bayescov.dynamics.flows import system_of
from bayescov.errors import unknown_name
from bayescov.ode.settings import check_options
from bayescov.ode.system import TIME, System

Formula: TypeAlias = str | float | sympy.Expr


def expression(formula: Formula) -> sympy.Expr:
    return formula if isinstance(formula, sympy.Expr) else formulas.parse(formula)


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
    that a fit keeps, and ``symbols`` typesets names.
    """

    derivatives: Mapping[str, sympy.Expr]
    initial: Mapping[str, Formula]
    kept: Mapping[str, str]
    rates: Mapping[str, Formula] = field(default_factory=dict)
    series: Mapping[str, tuple[str, Formula]] = field(default_factory=dict)
    scalars: Mapping[str, tuple[str, Formula]] = field(default_factory=dict)
    last: tuple[str, ...] = ()
    symbols: Mapping[str, str] = field(default_factory=dict)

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

    _shared_arguments = f"""{Model._shared_arguments.rstrip()}
    solver, rtol, atol, max_steps
        As in `bayescov.ode.solve`. By default the limit on steps grows with the days and the accuracy.
    """

    @property
    @abstractmethod
    def _dynamics(self) -> Dynamics: ...

    def __post_init__(self) -> None:
        super().__post_init__()
        check_options(self.solver, self.rtol, self.atol, 1 if self.max_steps is None else self.max_steps)
        for observe in self._observed.values():
            countable = [*self._dynamics.derivatives, *self._dynamics.series]
            if observe.of is not None and observe.of not in countable:
                raise unknown_name("quantity to observe", observe.of, countable)

    def _for_single_runs(self) -> Self:
        return replace(self, rtol=min(self.rtol, 1e-9), atol=min(self.atol, 1e-9))

    def _calendar(self, run: Run) -> dict[str, Array]:
        """Values that the dates give, for ``rates`` to use."""
        return {}

    def _simulate(self, run: Run) -> dict[str, Array]:
        dynamics = self._dynamics
        paths = {TIME.name: run.days, **self._calendar(run)}

        def value_of(name: str) -> Array:
            return paths[name] if name in paths else run[name]

        for name, formula in dynamics.rates.items():
            paths[name] = run.define(name, formulas.evaluate(expression(formula), value_of))
        paths |= self._integrate(run, {name: value_of(name) for name in dynamics.system.parameters})
        for name, (_, formula) in dynamics.series.items():
            paths[name] = formulas.evaluate(expression(formula), value_of)
        return paths

    def _initial(self, run: Run) -> dict[str, Array]:
        values = _in_order(self._dynamics.initial, run.constant)
        return run.initial({state: values.get(state, 0.0) for state in self._states})

    def _integrate(self, run: Run, rates: dict[str, Array]) -> dict[str, Array]:
        breakpoints = run.days[1:] if any(map(run.varies, rates.values())) else ()
        system = self._dynamics.system
        return run.solve(
            system, self._initial(run), rates, run.days, breakpoints=breakpoints, **self._solver_options(run)
        )

    def _solver_options(self, run: Run) -> dict[str, Any]:
        # Ten times what the papers' models need. The solver's own limit would let a wild proposal cost seconds.
        usual = (2000 + 25 * len(run.dates)) * max(1.0, (1e-5 / self.rtol) ** 0.2)
        max_steps = self.max_steps or int(usual if self.solver == "auto" else 20 * usual)
        return {"solver": self.solver, "rtol": self.rtol, "atol": self.atol, "max_steps": max_steps}

    def _first_value(self, run: Run, paths: Mapping[str, Array], name: str) -> Array:
        """What a name stands for in a derived constant."""
        return run.constant(name)

    def _scalars(self, run: Run, paths: Mapping[str, Array]) -> dict[str, Array]:
        scalars = {name: formula for name, (_, formula) in self._dynamics.scalars.items()}
        values = _in_order(scalars, lambda name: self._first_value(run, paths, name))
        return values | {f"{name}_last": run.series(paths[name])[-1] for name in self._dynamics.last}

    @property
    def _scalar_labels(self) -> dict[str, str]:
        labels = {name: description for name, (description, _) in self._dynamics.scalars.items()}
        return labels | {f"{name}_last": f"{self._series_labels[name]}, last day" for name in self._dynamics.last}

    @property
    def _series_labels(self) -> dict[str, str]:
        return {**self._dynamics.kept, **{name: label for name, (label, _) in self._dynamics.series.items()}}

    @property
    def _states(self) -> list[str]:
        return list(self._dynamics.derivatives)

    @property
    def _rates(self) -> list[str]:
        dynamics = self._dynamics
        used = formulas.names_in(*dynamics.derivatives.values(), *map(expression, dynamics.rates.values()))
        declared = [parameter.name for parameter in self._declare()]
        return [*dynamics.rates, *(name for name in declared if name in used and name != "N")]

    def _equations(self) -> list[str]:
        symbols = dict(self._dynamics.symbols)

        def typeset(formula: Formula) -> str:
            return formulas.latex(expression(formula), symbols)

        return [
            *(
                rf"\frac{{d{typeset(state)}}}{{dt}} &= {typeset(rate)}"
                for state, rate in self._dynamics.derivatives.items()
            ),
            *(f"{typeset(name)} &= {typeset(formula)}" for name, formula in self._dynamics.rates.items()),
        ]

    def _equations_as_text(self) -> list[str]:
        return [
            *(f"d{state}/dt = {rate}" for state, rate in self._dynamics.derivatives.items()),
            *(f"{name} = {formula}" for name, formula in self._dynamics.rates.items()),
        ]
