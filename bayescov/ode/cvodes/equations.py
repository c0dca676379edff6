"""A system as sunode's problem. Only this package imports sunode."""

from functools import cache
from types import ModuleType
from typing import Any

import sympy

from bayescov.errors import InputError
from bayescov.ode.graph import shared
from bayescov.ode.system import TIME, System, symbol


def import_sunode() -> ModuleType:
    try:
        import sunode
    except ImportError as error:
        raise InputError(
            f"solver='sunode' needs sunode, which is not on PyPI ({error}). Run "
            "`conda install -c conda-forge sunode`, or use solver='auto'."
        ) from error
    return sunode


class _Choice(sympy.Function):
    """``_Choice(x, a, b)`` is a where x > 0, and else b.

    sunode prints SymPy's Max, Min and Piecewise, and their derivatives, as code that Numba cannot compile.
    """

    is_real = True

    @classmethod
    def eval(cls, x: Any, then: Any, otherwise: Any) -> Any:
        return then if then == otherwise else None

    def _eval_derivative(self, by: Any) -> Any:
        x, then, otherwise = self.args
        return _Choice(x, then.diff(by), otherwise.diff(by))

    def _numpycode(self, printer: Any) -> str:
        x, then, otherwise = map(printer._print, self.args)
        return f"(({then}) if ({x}) > 0 else ({otherwise}))"


def _branch(condition: Any, then: Any, otherwise: Any, clock: Any) -> Any:
    if isinstance(condition, sympy.And | sympy.Or):
        first, rest = condition.args[0], condition.func(*condition.args[1:])
        inner = _branch(rest, then, otherwise, clock)
        return _branch(first, *((inner, otherwise) if isinstance(condition, sympy.And) else (then, inner)), clock)
    return _Choice((condition.gts - condition.lts).subs(TIME, clock), then, otherwise)


def rewritten(expressions: Any, names: dict[Any, Any], clock: Any) -> list[Any]:
    """The expressions in sunode's symbols and in what it can compile. Conditions on time read ``clock``."""

    @cache
    def convert(expression: Any) -> Any:
        if expression.is_Symbol:
            return names[expression]
        if isinstance(expression, shared):
            return convert(expression.args[0])
        if expression.is_number:
            return expression if expression.is_Integer else expression.evalf(17)
        if isinstance(expression, sympy.Heaviside):
            return _branch(expression.args[0] > 0, 1, 0, clock)
        if isinstance(expression, sympy.Piecewise):
            result = convert(expression.args[-1].expr)
            for value, condition in reversed(expression.args[:-1]):
                result = _branch(condition, convert(value), result, clock)
            return result
        if isinstance(expression, sympy.erf):
            raise InputError("sunode cannot compile erf. Use tanh for a smooth step, or solver='auto'.")
        result, *others = map(convert, expression.args)
        if isinstance(expression, sympy.Abs):
            return _Choice(-result, -result, result)
        if isinstance(expression, sympy.Max | sympy.Min):
            sign = 1 if isinstance(expression, sympy.Max) else -1
            for other in others:
                result = _Choice(sign * (other - result), other, result)
            return result
        return expression.func(result, *others)

    return list(map(convert, expressions))


def problem_of(system: System) -> Any:
    """States and parameters are the vectors ``y`` and ``p``, so that no name of the user's becomes code.

    The last entry of ``p`` is a time within the stretch being solved, and picks the branch of each switch:
    CVODES steps past the end of a stretch, and must not see the jump there.
    """

    def rhs(t: Any, states: Any, parameters: Any) -> dict[str, Any]:
        *values, clock = parameters.p
        ours = [TIME, *map(symbol, (*system.states, *system.parameters))]
        names = dict(zip(ours, [t, *states.y, *values], strict=True))
        return {"y": rewritten(system.derivatives.values(), names, clock)}

    shapes = {"p": (len(system.parameters) + 1,)}, {"y": (len(system.states),)}
    return import_sunode().SympyProblem(*shapes, rhs, [("p",)])
