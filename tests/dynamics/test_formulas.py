import math

import numpy as np
import pytensor.tensor as pt
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytensor.compile.mode import Mode

from bayescov import InputError
from bayescov.dynamics import formulas
from bayescov.dynamics.flows import derivatives_of, parse_flow

PYTHON = {name: getattr(math, name) for name in ("exp", "sin", "cos", "tanh")}
PYTHON |= {"max": max, "min": min, "logistic": lambda x: (1 + math.tanh(x / 2)) / 2}
FORMULAS = st.recursive(
    st.sampled_from(["I", "E", "gamma", "2", "0.3"]),
    lambda part: st.one_of(
        st.builds("({} {} {})".format, part, st.sampled_from("+-*"), part),
        st.builds("({} / (1 + ({})**2))".format, part, part),
        st.builds("{}({})".format, st.sampled_from(["sin", "cos", "tanh", "logistic", "-"]), part),
        st.builds("{}({}, {})".format, st.sampled_from(["max", "min"]), part, part),
    ),
    max_leaves=6,
)


@given(FORMULAS)
def test_a_formula_has_the_value_that_python_gives_it(text):
    values = {"I": 0.7, "E": -1.3, "gamma": 2.1}
    assert formulas.evaluate(formulas.parse(text), values.get) == pytest.approx(eval(text, PYTHON | values), abs=1e-12)


def test_numpy_and_pytensor_agree():
    formula = formulas.parse("sqrt(x^2) + log(2 + x) * logistic(x) / max(x, 0.5) + logistic(1)")
    x = np.array([-1.0, 0.2, 3.0])
    expected = abs(x) + np.log(2 + x) / (1 + np.exp(-x)) / np.maximum(x, 0.5) + 1 / (1 + np.exp(-1))
    np.testing.assert_allclose(formulas.evaluate(formula, lambda _: x), expected)
    np.testing.assert_allclose(
        formulas.evaluate(formula, lambda _: pt.constant(x)).eval(mode=Mode("py", None)), expected
    )


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("beta * S *", "Cannot read"),
        ("lambda * S", "keywords"),
        ("np.exp(x)", "not arithmetic"),
        ("x if y else z", "not arithmetic"),
        ("expo(x)", "Did you mean 'exp'"),
        ("sqrt(x, y)", "one argument"),
        ("x / 0", "finite real"),
        ("sqrt(-1) * x", "finite real"),
        ("9 ** 9 ** 9", "exponent"),
        ("exp(exp(exp(100)))", "finite real"),
        ("((((2 * x) ** 100) ** 100) ** 100) ** 100", "finite real"),
        (math.inf, "finite number"),
        (math.nan, "finite number"),
        (True, "text or a finite number"),
    ],
)
def test_what_is_not_arithmetic_is_refused(formula, message):
    with pytest.raises(InputError, match=message):
        formulas.parse(formula)


def test_numpy_numbers_and_several_lines_are_formulas():
    assert formulas.parse(np.int64(3)) == 3
    assert formulas.parse("a\n  + b") == formulas.parse("a + b")


def test_flows_give_derivatives_with_births_and_deaths():
    flows = map(parse_flow, ["-> S: mu * N", "S -> I: beta * S * I", "I ->: d * I"])
    expected = {"S": "mu * N - beta * S * I", "I": "beta * S * I - d * I"}
    assert derivatives_of(flows) == {name: formulas.parse(text) for name, text in expected.items()}


@pytest.mark.parametrize("text", ["S I: b", "S -> I", "S -> S: b", "->: b", "S -> E -> I: b"])
def test_a_malformed_flow_is_shown_the_form(text):
    with pytest.raises(InputError, match="S -> I: beta"):
        parse_flow(text)
