"""What is fixed about a solve before any number is known."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np

from bayescov.errors import InputError, SolverError, unknown_name
from bayescov.ode import layout
from bayescov.ode.cvodes.equations import import_sunode
from bayescov.ode.kernel import Kernel, kernel_for
from bayescov.ode.system import System, check_names

SOLVERS = (*layout.METHODS, "sunode")


@dataclass(frozen=True)
class Settings:
    """``targets`` are the positions, among the states and then the parameters, that change at breakpoints."""

    system: System
    targets: tuple[int, ...]
    rtol: float
    atol: float
    solver: str
    max_steps: int

    def __post_init__(self) -> None:
        check_options(self.solver, self.rtol, self.atol, self.max_steps)
        if self.solver == "sunode":
            import_sunode()

    def kernel(self) -> Kernel:
        return kernel_for(self.system, self.solver == "sunode")

    def packed(self) -> tuple[tuple[Any, ...], np.ndarray]:
        """The ``settings`` and ``targets`` that compiled calls take."""
        states, method = len(self.system.states), layout.METHODS.get(self.solver, layout.AUTO)
        integers = (states, method, int(self.max_steps), int(self.system.nonnegative))
        return (*integers, float(self.rtol), float(self.atol)), np.array(self.targets, np.int64)


def check_options(solver: Any, rtol: Any, atol: Any, max_steps: Any) -> None:
    if solver not in SOLVERS:
        raise unknown_name("solver", solver, SOLVERS)
    if not (isinstance(rtol, Real) and 1e-14 <= float(rtol) < 1):
        raise InputError(f"`rtol` must be a number from 1e-14 to below 1, not {rtol!r}.")
    if not (isinstance(atol, Real) and 1e-100 <= float(atol) < math.inf):
        raise InputError(f"`atol` must be a finite number of at least 1e-100, not {atol!r}.")
    if not (isinstance(max_steps, Integral) and int(max_steps) > 0):
        raise InputError(f"`max_steps` must be a positive whole number, not {max_steps!r}.")


def ordered_values(
    system: System, initial: Mapping[str, Any], parameters: Mapping[str, Any], convert: Callable[[Any], Any]
) -> dict[str, Any]:
    """The initial values and then the parameters, in the system's order."""
    check_names("state", initial, system.states, "`initial`")
    check_names("parameter", parameters, system.parameters, "`parameters`")
    given = {**initial, **parameters}
    return {name: convert(given[name]) for name in (*system.states, *system.parameters)}


def failure(report: np.ndarray) -> SolverError:
    cause = layout.FAILURES[int(report[layout.STATUS])]
    return SolverError(f"The ODE solve failed at t = {report[layout.TIME_REACHED]:.6g}. {cause}")
