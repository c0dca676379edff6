"""Pulses far narrower than the solver's steps, against the closed forms of their areas."""

import math

import numpy as np
import pymc as pm
import pytest
import sympy
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import i0e

from bayescov import InputError
from bayescov.ode import System, calls, layout
from bayescov.ode.batch import solve_batch
from bayescov.ode.landmarks import Landmarks, landmarks
from bayescov.ode.settings import Settings

# Each is a function of the time since the centre and of the width, and has this area in widths.
SHAPES = {
    "gaussian": (lambda x, w: sympy.exp(-((x / w) ** 2)), math.sqrt(math.pi)),
    "zero at its centre": (lambda x, w: (x / w) ** 2 * sympy.exp(-((x / w) ** 2)), math.sqrt(math.pi) / 2),
    "box": (lambda x, w: sympy.tanh(20 * x / w) - sympy.tanh(20 * (x - w) / w), 2),
    "triangle": (lambda x, w: sympy.Max(0, 1 - abs(x) / w), 1),
    "cap": (lambda x, w: sympy.Max(0, 1 - (x / w) ** 2), 4 / 3),
    "rise and decay": (lambda x, w: sympy.Max(x, 0) / w * sympy.exp(-abs(x) / w), 1),
}
SYSTEMS = {
    name: System(lambda t, y, p, shape=shape: {"x": shape(t - p.centre, p.width) / p.width}, ["x"], ["centre", "width"])
    for name, (shape, _) in SHAPES.items()
}


@pytest.mark.parametrize("solver", ["auto", "rodas5p"])
@pytest.mark.parametrize("shape", SHAPES)
@given(centre=st.floats(10, 90), width=st.floats(0.001, 0.3))
def test_a_pulse_that_parameters_place_delivers_its_area(shape, solver, centre, width):
    values = {"centre": centre, "width": width}
    path = solve_batch(SYSTEMS[shape], {"x": 0.0}, values, [100.0], solver=solver, rtol=1e-8, atol=1e-8)
    assert path["x"].item() == pytest.approx(SHAPES[shape][1], rel=1e-4)


def test_a_pulse_of_people_arrives():
    system = System(lambda t, y, p: {"I": 100 * sympy.exp(-(((t - 40.5) / 0.1) ** 2)) / 0.17725}, ["I"])
    path = solve_batch(system, {"I": 1.0}, {}, np.arange(81))["I"][:, 0]
    assert path[[40, 41, 80]] == pytest.approx([1, 101, 101], rel=1e-4)


def test_every_pulse_of_a_periodic_train_arrives():
    system = System(lambda t, y, p: {"x": sympy.exp(1e4 * (sympy.cos(p.speed * (t - 3)) - 1))}, ["x"], ["speed"])
    path = solve_batch(system, {"x": 0.0}, {"speed": np.array([1, -1, 0]) * 2 * np.pi / 7}, [70.0], atol=1e-9)
    assert path["x"][0] == pytest.approx([70 * i0e(1e4), 70 * i0e(1e4), 70], rel=1e-4)


def test_the_gradient_follows_a_pulse_that_moves():
    system = System(
        lambda t, y, p: {"x": sympy.exp(-(((t - p.centre) / p.width) ** 2)) - 0.1 * y.x}, ["x"], ["centre", "width"]
    )
    settings, centre, width = Settings(system, (), 1e-9, 1e-12, "auto", 10_000), 40.5, 0.1
    inputs = (settings.kernel().address, *settings.packed(), np.array([0, centre, width]), np.empty((0, 1)))
    inputs += (np.empty(0), np.array([50.0]))
    path, report, log, tape = calls.forward(*inputs)
    exact = math.sqrt(math.pi) * width * math.exp(0.1 * (centre - 50) + (0.1 * width) ** 2 / 4)
    assert (report[layout.STATUS], path.item()) == (layout.SOLVED, pytest.approx(exact, rel=1e-6))
    gradient = calls.backward(*inputs, report, log, tape, np.ones((1, 1)))[0]
    assert gradient[1:] == pytest.approx([0.1 * exact, (1 / width + 0.005 * width) * exact], rel=1e-5)


def test_a_single_ramp_costs_no_stop_and_a_slope_that_cancels_is_no_error():
    ramp = System(lambda t, y, p: {"x": -y.x * sympy.tanh(p.a * (t - 30))}, ["x"], ["a"])
    assert landmarks(ramp._graph) == Landmarks()
    parallel = System(lambda t, y, p: {"x": sympy.Max(t + p.a, t + p.b)}, ["x"], ["a", "b"])
    assert solve_batch(parallel, {"x": 0.0}, {"a": 1.0, "b": 2.0}, [2.0])["x"].item() == pytest.approx(6)


@pytest.mark.parametrize("rate", [lambda x: pm.math.exp(x), lambda x: pm.Normal.dist() * x])
def test_pymc_in_a_right_hand_side_is_refused_with_the_remedy(rate):
    with pytest.raises(InputError, match=r"sympy\.exp.*pm\.math.*`parameters`"):
        System(lambda t, y, p: {"x": rate(y.x)}, ["x"])
