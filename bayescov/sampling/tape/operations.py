"""The tape's elementwise operations: the value of each, and its slope in each operand."""

import math

from bayescov.ode.native import inner

# The first of each line takes its number from the line before.
ADD, SUBTRACT, MULTIPLY, DIVIDE, POWER, MAXIMUM, MINIMUM = range(7)
SWITCH, LESS, LESS_OR_EQUAL, EQUAL = range(7, 11)
EXP, EXPM1, LOG, LOG1P, SQRT, SIN, COS, TANH = range(11, 19)
SIGMOID, SOFTPLUS, LOG1MEXP, GAMMALN, ERF, ERFC, ERFCX = range(19, 26)
# Not elementwise: sums of products, and an ODE solve.
DOT, SOLVE = range(26, 28)

_ROOT_PI = math.sqrt(math.pi)


@inner
def _digamma(x: float) -> float:
    if not x > 0.0:
        return math.nan
    shifted = 0.0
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
    return _erfcx(a)


@inner
def slopes(operation: int, a: float, b: float, c: float, result: float) -> tuple[float, float]:
    """The derivatives in a and b. Only a switch reads c, its condition."""
    if operation == ADD:
        return 1.0, 1.0
    if operation == SUBTRACT:
        return 1.0, -1.0
    if operation == MULTIPLY:
        return b, a
    if operation == DIVIDE:
        return 1.0 / b, -result / b
    if operation == POWER:
        return b * a ** (b - 1.0), (result * math.log(a) if a > 0.0 else 0.0)
    if operation == MAXIMUM or operation == MINIMUM:  # noqa: SIM109
        return (1.0, 0.0) if result == a else (0.0, 1.0)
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
    return 0.0, 0.0
