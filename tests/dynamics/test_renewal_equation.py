import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
import scipy.linalg

from bayescov.dynamics.renewal import infections
from bayescov.sampling.tape.interpreter import Program
from bayescov.sampling.tape.lowering import lower
from bayescov.sampling.tape.recording import Tape

DAYS = 12
POINT = np.append(np.random.default_rng(1).uniform(0.2, 1.5, 2 * DAYS + 5), 30.0)
WEIGHTS = np.cos(np.arange(DAYS))


def path(x, depletes, same_day=False):
    return infections(
        x[:DAYS], x[DAYS : 2 * DAYS], x[2 * DAYS : -1] * (0.3 if same_day else 1), x[-1] if depletes else None, same_day
    )


def assert_matches_the_numeric_path(value, gradient, depletes, same_day):
    steps = 1e-6 * np.eye(len(POINT))
    up, down = (WEIGHTS @ path(POINT[:, None] + sign * steps, depletes, same_day) for sign in (1, -1))
    assert value == pytest.approx(WEIGHTS @ path(POINT[:, None], depletes, same_day)[:, 0])
    np.testing.assert_allclose(gradient, (up - down) / 2e-6, rtol=1e-5, atol=1e-6)


def test_the_recursion_solves_the_triangular_system():
    seeding, daily, generation = np.split(POINT[:-1], [DAYS, 2 * DAYS])
    lagged = scipy.linalg.toeplitz(np.pad(generation[1:], (1, DAYS - 5)), np.zeros(DAYS))
    expected = np.linalg.solve(np.eye(DAYS) - daily[:, None] * lagged, seeding)
    np.testing.assert_allclose(path(POINT[:, None], False)[:, 0], expected)


def test_depletion_gives_the_final_size():
    total = infections(np.eye(300, 1), np.array([1.5, 3.0]), [0, 0.3, 0.7], 1e7).sum(axis=0) / 1e7
    np.testing.assert_allclose(total, 1 - np.exp(-np.array([1.5, 3.0]) * total), rtol=1e-5)
    assert total.min() > 0.5


@pytest.mark.parametrize(
    ("depletes", "mode"),
    [(False, "FAST_COMPILE"), (True, "FAST_COMPILE"), pytest.param(True, "NUMBA", marks=pytest.mark.slow)],
)
@pytest.mark.parametrize("same_day", [False, True])
def test_the_op_and_its_gradient(depletes, mode, same_day):
    x = pt.dvector()
    total = (path(x, depletes, same_day) * WEIGHTS).sum()
    with pytensor.config.change_flags(cxx=""):
        function = pytensor.function([x], [total, pt.grad(total, x)], mode=mode)
    assert_matches_the_numeric_path(*function(POINT), depletes, same_day)


@pytest.mark.parametrize("depletes", [False, True])
@pytest.mark.parametrize("same_day", [False, True])
def test_the_tape_and_its_gradient(depletes, same_day):
    x, tape = pt.dvector(), Tape(len(POINT))
    tape.output = lower(tape, (path(x, depletes, same_day) * WEIGHTS).sum(), {x: tape.inputs})
    assert_matches_the_numeric_path(*Program(tape)(POINT), depletes, same_day)
