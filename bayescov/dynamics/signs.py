"""Whether a parameter must be positive for a model's flows and counts to be."""

from collections.abc import Iterable

import numpy as np
import sympy

from bayescov.dynamics import formulas

_TRIALS = 400


def must_be_positive(name: str, amounts: Iterable[sympy.Expr]) -> bool:
    """Whether a negative value can make any amount negative or undefined where the positive one does not.

    SymPy seldom knows a formula's sign, so this tries it, with all else positive and of many sizes.
    """
    used = [each for each in amounts if name in formulas.names_in(each)]
    # Among very large or small values a NaN may be mere overflow, so it counts only in the trials near 1.
    return any(_spoils(name, each, decades) for each in used for decades in (1, 4))


def _spoils(name: str, amount: sympy.Expr, decades: int) -> bool:
    def with_sign(sign: int) -> np.ndarray:
        def value_of(other: str) -> np.ndarray:
            size = 10 ** np.random.default_rng(list(other.encode())).uniform(-decades, decades, _TRIALS)
            return sign * size if other == name else size

        return formulas.evaluate(amount, value_of)

    with np.errstate(all="ignore"):
        positive, negative = with_sign(1), with_sign(-1)
    return bool(np.any((positive >= 0) & ((negative < 0) | (np.isnan(negative) & (decades == 1)))))
