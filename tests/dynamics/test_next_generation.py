import numpy as np
import pytensor.tensor as pt
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytensor.compile.mode import Mode

from bayescov.dynamics import formulas
from bayescov.dynamics.scheme import Scheme

INFECTION, RECOVERY = "S -> I: b * S * I / N", "I -> R: g * I"
VALUES = {"b": 0.9, "g": 0.25, "k": 0.4, "m": 0.02, "p": 0.3, "w": 0.1, "N": 1000.0}

# The flows, the initial state, the infected compartments, and R0 as textbooks give it.
TEXTBOOK = {
    "SIR": ([INFECTION, RECOVERY], {"I": 5, "R": 100}, "I", "b / g"),
    "head count": (["S -> I: b * S * I / (S + I + R)", RECOVERY], {"I": 5}, "I", "b / g"),
    "SIS": ([INFECTION, "I -> S: g * I"], {"I": 1}, "I", "b / g"),
    "SIRS with imports": (["S -> I: b * S * (I + m) / N", RECOVERY, "R -> S: w * R"], {"I": 0}, "I", "b / g"),
    "saturating": (["S -> I: b * S * I / (1 + k * I)", "I -> R: min(g * I, 7)"], {"I": 1}, "I", "b * N / g"),
    "relapse": ([INFECTION, RECOVERY, "R -> I: w * R", "R ->: m * R"], {"I": 1}, "I R", "b * (w + m) / (g * m)"),
    "SEIR with births": (
        ["-> S: m * N", "S -> E: b * S * I / N", "E -> I: k * E", RECOVERY, *(f"{x} ->: m * {x}" for x in "SEIR")],
        {"E": 1},
        "E I",
        "b * k / ((k + m) * (g + m))",
    ),
    "asymptomatic": (
        ["S -> E: b * S * (I + w * A) / N", "E -> I: p * k * E", "E -> A: (1 - p) * k * E", RECOVERY, "A -> R: m * A"],
        {"I": 1},
        "E I A",
        "b * (p / g + w * (1 - p) / m)",
    ),
    "water": (
        ["S -> I: S * (b * I + p * W) / N", RECOVERY, "-> W: k * I", "W ->: w * W"],
        {"I": 1},
        "I W",
        "b / g + p * k / (g * w)",
    ),
    "Ross-Macdonald": (
        ["S -> I: b * S * Y / N", "I -> S: g * I", "X -> Y: p * X * I / N", "Y -> X: w * Y"],
        {"I": 1, "S": "N - 1", "X": 4990, "Y": 10},
        "I Y",
        "sqrt(b * p * 5000 / N / (g * w))",
    ),
}


def scheme_of(flows, initial, infected=None):
    return Scheme({f"flow{number}": flow for number, flow in enumerate(flows)}, initial, {}, infected)


def value(expression, **values):
    return formulas.evaluate(expression, (VALUES | values).__getitem__)


@pytest.mark.parametrize(("flows", "initial", "infected", "R0"), TEXTBOOK.values(), ids=TEXTBOOK)
def test_textbook_reproduction_numbers(flows, initial, infected, R0):
    scheme = scheme_of(flows, initial)
    assert scheme.transmission.infected == tuple(infected.split())
    assert value(scheme.transmission.basic(scheme.initial)) == pytest.approx(value(formulas.parse(R0)))


@pytest.mark.parametrize("name", ["SIR", "head count"])
def test_the_effective_number_falls_with_the_susceptible_share(name):
    effective = scheme_of(*TEXTBOOK[name][:2]).transmission.effective
    assert value(effective, S=500.0, I=300.0, R=200.0) == pytest.approx(0.9 / 0.25 * 0.5)


@pytest.fixture(scope="module")
def three_groups():
    groups = range(3)
    force = [" + ".join(f"c{i}{j} * I{j} / N{j}" for j in groups) for i in groups]
    flows = [flow for i in groups for flow in (f"S{i} -> I{i}: S{i} * ({force[i]})", f"I{i} -> R: g * I{i}")]
    scheme = scheme_of(flows, {"I1": 20, "S0": "N0", "S1": "N1 - 20", "S2": "N2"})
    return scheme.transmission.basic(scheme.initial)


@given(contacts=st.lists(st.floats(0.01, 2), min_size=9, max_size=9))
def test_groups_give_the_leading_eigenvalue(three_groups, contacts):
    sizes, matrix = np.array([100.0, 300.0, 600.0]), np.reshape(contacts, (3, 3))
    values = {f"c{i}{j}": matrix[i, j] for i, j in np.ndindex(3, 3)} | {f"N{i}": sizes[i] for i in range(3)}
    vector = np.linalg.matrix_power(matrix / matrix.max(), 64)
    vector = np.linalg.matrix_power(vector / vector.max(), 64) @ np.ones(3)
    assert value(three_groups, **values) == pytest.approx((matrix @ vector).sum() / vector.sum() / 0.25, rel=1e-6)


def test_the_spectral_radius_of_a_cycle_is_the_same_in_pytensor_and_keeps_nan():
    radius = formulas.spectral_radius(*map(formulas.parse, [0, "x", 0, 0, 0, 1, 1, 0, 0]))
    x = np.array([8.0, 27.0])
    np.testing.assert_allclose(value(radius, x=pt.constant(x)).eval(mode=Mode("py", None)), [2, 3])
    np.testing.assert_allclose(value(radius, x=np.array([[8.0, np.nan]])), [[2, np.nan]])


@pytest.mark.parametrize("flows", [[INFECTION], ["S -> I: b * S", RECOVERY], ["S -> I: b * S * I**p", RECOVERY]])
def test_there_is_no_number_without_recovery_or_without_linear_contagion(flows):
    assert scheme_of(flows, {"I": 1}).transmission.effective is None


def test_the_infected_can_be_named_when_each_side_is_written_apart():
    scheme = scheme_of(["S ->: b * S * I / N", "-> I: b * S * I / N", RECOVERY], {"I": 1, "S": "N"}, ["I"])
    assert value(scheme.transmission.basic(scheme.initial)) == pytest.approx(0.9 / 0.25)
