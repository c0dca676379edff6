"""A system of ODEs, held as SymPy expressions."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from functools import cached_property
from typing import Any

import sympy

from bayescov.errors import InputError, unknown_name
from bayescov.ode.graph import Graph, lower

TIME = sympy.Symbol("t", real=True)


def symbol(name: str) -> sympy.Symbol:
    """The symbol that stands for a state or a parameter in every expression."""
    return sympy.Symbol(name, real=True)


class Symbols:
    """The ``y`` or ``p`` of a right-hand side: a symbol for each name, as ``y.S`` or ``y["S"]``."""

    def __init__(self, kind: str, names: Iterable[str]) -> None:
        self.__kind = kind
        self.__symbols = {name: symbol(name) for name in names}

    def __getitem__(self, name: str) -> sympy.Symbol:
        if name not in self.__symbols:
            raise unknown_name(self.__kind, name, self.__symbols)
        return self.__symbols[name]

    def __getattr__(self, name: str) -> sympy.Symbol:
        if name.startswith("_"):
            raise AttributeError(name)
        return self[name]


def as_expression(value: Any, what: str) -> sympy.Expr:
    """A SymPy expression or a number. Text is refused, since SymPy would run it as code."""
    try:
        expression = sympy.sympify(value, strict=True)
    except sympy.SympifyError:
        expression = None
    if not isinstance(expression, sympy.Expr):
        raise InputError(f"{what} must be a SymPy expression or a number, not {value!r}.")
    return expression


class System:
    """Ordinary differential equations ``dy/dt = rhs(t, y, p)``.

    Parameters
    ----------
    rhs
        Called once, with SymPy symbols: ``t``, the states as ``y.name`` and the parameters as
        ``p.name``. Returns the derivative of each state by name. Use SymPy's functions
        (``sympy.exp``), and ``sympy.Piecewise`` for a switch at a known time.
    states, parameters
        Their names. Each is a scalar.
    nonnegative
        Declare that no state can fall below zero. The solver then never returns a negative value.

    Examples
    --------
    >>> decay = System(lambda t, y, p: {"x": -p.k * y.x}, states=["x"], parameters=["k"])
    """

    def __init__(
        self,
        rhs: Callable[[Any, Any, Any], Mapping[str, Any]],
        states: Iterable[str],
        parameters: Iterable[str] = (),
        *,
        nonnegative: bool = False,
    ) -> None:
        self.states = _names("states", states)
        self.parameters = _names("parameters", parameters)
        self.nonnegative = bool(nonnegative)
        if not self.states:
            raise InputError("A system needs at least one state.")
        for name, uses in Counter([*self.states, *self.parameters, TIME.name]).items():
            if uses > 1:
                raise InputError(f"The name {name!r} is used twice ('t' is time). Rename one of them.")

        try:
            derivatives = rhs(TIME, Symbols("state", self.states), Symbols("parameter", self.parameters))
        except (TypeError, NotImplementedError) as error:
            raise InputError(
                f"The right-hand side failed on SymPy symbols: {str(error).rstrip('.')}. It takes (t, y, p), and must "
                "use sympy.exp, sympy.Max or sympy.Piecewise in place of pm.math, PyTensor, NumPy, math or `if`. "
                "A PyMC variable comes in as `p.name`: list it in `parameters`, and give it to `solve`."
            ) from error
        if not isinstance(derivatives, Mapping):
            raise InputError("The right-hand side must return a dict: the derivative of each state by name.")
        check_names("state", derivatives, self.states, "The right-hand side")
        self.derivatives = {
            name: as_expression(derivatives[name], f"The derivative of {name!r}") for name in self.states
        }
        self._graph: Graph = lower(
            list(self.derivatives.values()),
            TIME,
            [symbol(name) for name in self.states],
            [symbol(name) for name in self.parameters],
        )

    @cached_property
    def _identity(self) -> tuple[Any, ...]:
        return self.states, self.parameters, self.nonnegative, self._graph.fingerprint()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, System) and self._identity == other._identity

    def __hash__(self) -> int:
        return hash(self._identity)

    def __repr__(self) -> str:
        return f"System(states={list(self.states)}, parameters={list(self.parameters)})"


def check_names(kind: str, given: Iterable[str], expected: tuple[str, ...], where: str) -> None:
    """Refuse a mapping that does not have exactly the expected names."""
    given = list(given)
    for name in given:
        if name not in expected:
            raise unknown_name(kind, name, expected)
    if missing := [name for name in expected if name not in given]:
        raise InputError(f"{where} gives nothing for the {kind} {', '.join(map(repr, missing))}. Add it.")


def _names(argument: str, names: Iterable[str]) -> tuple[str, ...]:
    listed = () if isinstance(names, str) else tuple(names)
    if isinstance(names, str) or not all(isinstance(name, str) and name for name in listed):
        raise InputError(f"`{argument}` must be a list of names, such as ['a', 'b'], not {names!r}.")
    return listed
