"""The tape's elementwise operations: the value of each, and its slope in each operand."""

import math
from typing import Any

from llvmlite.binding import add_symbol
from numba import types

from bayescov import internals
from bayescov.ode.native import inner

# The first of each line takes its number from the line before.
ADD, SUBTRACT, MULTIPLY, DIVIDE, POWER, MAXIMUM, MINIMUM, LOGADDEXP = range(8)
SWITCH, LESS, LESS_OR_EQUAL, EQUAL, FLOOR = range(8, 13)
EXP, EXPM1, LOG, LOG1P, SQRT, SIN, COS, TANH, ARCTAN, ARCSINH = range(13, 23)
SIGMOID, SOFTPLUS, LOG1MEXP, GAMMALN, ERF, ERFC, ERFCX = range(23, 30)
# At a, with the known shapes b and c.
GAMMAINC, GAMMAINCC, BETAINC = range(30, 33)
# Not elementwise: sums of products, a compiled log density, a compiled routine, and an ODE solve.
DOT, CALL, ROUTINE, SOLVE = range(33, 37)

# SciPy's functions that the interpreter calls, and their numbers of arguments.
_FROM_SCIPY = {"gammainc": 2, "gammaincc": 2, "betainc": 3}


def _by_symbol(name: str) -> Any:
    """Code that holds an address cannot be cached, so it holds a symbol."""
    return types.ExternalFunction(f"bayescov_{name}", types.float64(*[types.float64] * _FROM_SCIPY[name], types.intc))


def link_special_functions() -> None:
    """Give the symbols their addresses, before the interpreter is compiled or loaded."""
    for name, arguments in _FROM_SCIPY.items():
        add_symbol(f"bayescov_{name}", internals.special_function_address(name, arguments))


_gammainc, _gammaincc, _betainc = map(_by_symbol, _FROM_SCIPY)
_ROOT_PI = math.sqrt(math.pi)


@inner
def _digamma(x: float) -> float:
    shifted = 0.0
    if x <= 0.0:
        shifted, x = -math.pi / math.tan(math.pi * x), 1.0 - x
    while x < 10.0:
        shifted -= 1.0 / x
        x += 1.0
    r = 1.0 / (x * x)
    return shifted + math.log(x) - 0.5 / x - r * (1 / 12 - r * (1 / 120 - r * (1 / 252 - r * (1 / 240 - r / 132))))


@inner
def _erfcx(x: float) -> float:
    if x < 25.0:
        return math.exp(x * x) * math.erfc(x)
    r = 0.5 / (x * x)
    return (1.0 - r * (1.0 - 3.0 * r * (1.0 - 5.0 * r * (1.0 - 7.0 * r)))) / (x * _ROOT_PI)


@inner
def _times_log(factor: float, x: float) -> float:
    return factor * math.log(x) if factor != 0.0 else 0.0


@inner
def value(operation: int, a: float, b: float, c: float) -> float:
    if operation == ADD:
        return a + b
    if operation == SUBTRACT:
        return a - b
    if operation == MULTIPLY:
        return a * b
    if operation == DIVIDE:
        return a / b
    if operation == POWER:
        return a**b
    if operation == MAXIMUM:
        return a if a >= b or math.isnan(a) else b
    if operation == MINIMUM:
        return a if a <= b or math.isnan(a) else b
    if operation == LOGADDEXP:
        return a + math.log(2.0) if a == b else max(a, b) + math.log1p(math.exp(-abs(a - b)))
    if operation == FLOOR:
        return a if math.isinf(a) else a // 1.0
    if operation == SWITCH:
        return a if c != 0.0 else b
    if operation == LESS:
        return 1.0 if a < b else 0.0
    if operation == LESS_OR_EQUAL:
        return 1.0 if a <= b else 0.0
    if operation == EQUAL:
        return 1.0 if a == b else 0.0
    if operation == EXP:
        return math.exp(a)
    if operation == EXPM1:
        return math.expm1(a)
    if operation == LOG:
        return math.log(a)
    if operation == LOG1P:
        return math.log1p(a)
    if operation == SQRT:
        return math.sqrt(a)
    if operation == SIN:
        return math.sin(a)
    if operation == COS:
        return math.cos(a)
    if operation == TANH:
        return math.tanh(a)
    if operation == SIGMOID:
        return 1.0 / (1.0 + math.exp(-a))
    if operation == SOFTPLUS:
        return max(a, 0.0) + math.log1p(math.exp(-abs(a)))
    if operation == LOG1MEXP:
        return math.log1p(-math.exp(a)) if a < -0.7 else math.log(-math.expm1(a))
    if operation == GAMMALN:
        return math.lgamma(a)
    if operation == ERF:
        return math.erf(a)
    if operation == ERFC:
        return math.erfc(a)
    if operation == ERFCX:
        return _erfcx(a)
    if operation == ARCTAN:
        return math.atan(a)
    if operation == ARCSINH:
        return math.asinh(a)
    if operation == GAMMAINC:
        return _gammainc(b, a, 0)
    if operation == GAMMAINCC:
        return _gammaincc(b, a, 0)
    return _betainc(b, c, a, 0)


@inner
def slopes(operation: int, a: float, b: float, c: float, result: float) -> tuple[float, float]:
    """The derivatives in a and b. None has one in c."""
    if operation == ADD:
        return 1.0, 1.0
    if operation == SUBTRACT:
        return 1.0, -1.0
    if operation == MULTIPLY:
        return b, a
    if operation == DIVIDE:
        return 1.0 / b, -result / b
    if operation == POWER:
        return (b * a ** (b - 1.0) if b != 0.0 else 0.0), (result * math.log(a) if a > 0.0 else 0.0)
    if operation == MAXIMUM or operation == MINIMUM:  # noqa: SIM109
        return (1.0, 0.0) if result == a else (0.0, 1.0)
    if operation == LOGADDEXP:
        return (0.5, 0.5) if a == b else (math.exp(a - result), math.exp(b - result))
    if operation == SWITCH:
        return (1.0, 0.0) if c != 0.0 else (0.0, 1.0)
    if operation == EXP:
        return result, 0.0
    if operation == EXPM1:
        return result + 1.0, 0.0
    if operation == LOG:
        return 1.0 / a, 0.0
    if operation == LOG1P:
        return 1.0 / (1.0 + a), 0.0
    if operation == SQRT:
        return 0.5 / result, 0.0
    if operation == SIN:
        return math.cos(a), 0.0
    if operation == COS:
        return -math.sin(a), 0.0
    if operation == TANH:
        return 1.0 - result * result, 0.0
    if operation == SIGMOID:
        return result * (1.0 - result), 0.0
    if operation == SOFTPLUS:
        return -math.expm1(-result), 0.0
    if operation == LOG1MEXP:
        return -1.0 / math.expm1(-a), 0.0
    if operation == GAMMALN:
        return _digamma(a), 0.0
    if operation == ERF:
        return 2.0 / _ROOT_PI * math.exp(-a * a), 0.0
    if operation == ERFC:
        return -2.0 / _ROOT_PI * math.exp(-a * a), 0.0
    if operation == ERFCX:
        return 2.0 * (a * result - 1.0 / _ROOT_PI), 0.0
    if operation == ARCTAN:
        return 1.0 / (1.0 + a * a), 0.0
    if operation == ARCSINH:
        return 1.0 / math.sqrt(1.0 + a * a), 0.0
    if operation == GAMMAINC or operation == GAMMAINCC:  # noqa: SIM109
        density = math.exp(_times_log(b - 1.0, a) - a - math.lgamma(b))
        return (density if operation == GAMMAINC else -density), 0.0
    if operation == BETAINC:
        log_beta = math.lgamma(b) + math.lgamma(c) - math.lgamma(b + c)
        return math.exp(_times_log(b - 1.0, a) + _times_log(c - 1.0, 1.0 - a) - log_beta), 0.0
    return 0.0, 0.0
