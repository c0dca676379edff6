"""One problem in plain SymPy, which a peer can be given without importing bayescov's solver."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np
import sympy

TIME = sympy.Symbol("t", real=True)


@dataclass(frozen=True)
class Problem:
    """``derivatives`` may use the ``steps``, which are their common subexpressions.

    The ``estimated`` quantities stand at ``values``. The result is the ``observed`` state on each day.
    """

    name: str
    states: list[sympy.Symbol]
    estimated: list[sympy.Symbol]
    fixed: dict[sympy.Symbol, float]
    steps: list[tuple[sympy.Symbol, sympy.Expr]]
    derivatives: list[sympy.Expr]
    initial: list[sympy.Expr]
    values: np.ndarray
    observed: int
    times: np.ndarray

    def with_constants(self) -> "Problem":
        """The fixed values written into the equations, which is the peers' best case."""
        steps = [(name, step.xreplace(self.fixed)) for name, step in self.steps]
        return replace(self, fixed={}, steps=steps, derivatives=[d.xreplace(self.fixed) for d in self.derivatives])

    def equations(self, names: dict[Any, Any], keep: Callable[[Any], Any] = lambda step: step) -> list[sympy.Expr]:
        """The derivatives with their steps written out, and with other ``names``."""
        known = dict(names)
        for name, step in self.steps:
            known[name] = keep(step.xreplace(known))
        return [derivative.xreplace(known) for derivative in self.derivatives]

    def rhs(self, modules: Any) -> Callable[..., list[Any]]:
        """``f(t, y, values)`` as straight-line code."""
        given = self.with_constants()
        arguments = [TIME, self.states, self.estimated]
        return _function(arguments, given.derivatives, modules, given.steps)

    def start(self, modules: Any) -> Callable[[Any], list[Any]]:
        return _function([self.estimated], self.initial, modules, [])

    def start_and_jacobian(self) -> Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]:
        """For solvers that take initial values. The last answer is kept, so timings leave this out."""
        start = self.start(SCALAR)
        slopes = [each.diff(name) for each in self.initial for name in self.estimated]
        jacobian = _function([self.estimated], slopes, SCALAR, [])

        @lru_cache(1)
        def both(content: bytes) -> tuple[np.ndarray, np.ndarray]:
            values = np.frombuffer(content).tolist()
            return np.array(start(values), float), np.array(jacobian(values), float).reshape(-1, len(values))

        return lambda values: both(values.tobytes())


SCALAR = [{"Max": max, "Min": min, "Abs": abs, "Heaviside": lambda x, *_: x > 0}, "math"]


def _function(arguments: list[Any], results: list[Any], modules: Any, steps: list[Any]) -> Any:
    """Functions are printed by SymPy's names for them, and found in ``modules``."""
    printer = sympy.printing.StrPrinter({"full_prec": True})
    return sympy.lambdify(arguments, results, modules, printer=printer, cse=lambda given: (steps, given))


def functions_of(library: Any) -> list[dict[str, Any]]:
    """The ``modules`` for JAX or PyTensor."""
    names = {"Max": "maximum", "Min": "minimum", "Abs": "abs", "tanh": "tanh", "exp": "exp", "sqrt": "sqrt"}
    return [{name: getattr(library, theirs) for name, theirs in names.items()}]
