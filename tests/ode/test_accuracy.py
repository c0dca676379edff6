"""The integrator against closed forms, SciPy and finite differences."""

from functools import cache

import numpy as np
import pytest
import sympy
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp
from scipy.linalg import expm
from scipy.optimize import brentq

from bayescov import InputError, SolverError
from bayescov.ode import System, calls, layout, linear
from bayescov.ode.batch import solve_batch
from bayescov.ode.settings import Settings

SOLVERS = ["auto", "dopri5", "rodas5p"]
TIGHT = {"rtol": 1e-10, "atol": 1e-12}
LOGISTIC = System(lambda t, y, p: {"x": p.r * y.x * (1 - y.x / p.K)}, ["x"], ["r", "K"])
FORCED = System(
    lambda t, y, p: {"u": p.a * y.u - p.b * y.u * y.v + sympy.sin(p.a * t), "v": p.d * y.u * y.v - p.c * y.v},
    ["u", "v"],
    ["a", "b", "c", "d"],
)
ROBERTSON = System(
    lambda t, y, p: {
        "a": -p.k1 * y.a + p.k3 * y.b * y.c,
        "b": p.k1 * y.a - p.k3 * y.b * y.c - p.k2 * y.b**2,
        "c": p.k2 * y.b**2,
    },
    ["a", "b", "c"],
    ["k1", "k2", "k3"],
)
VAN_DER_POL = System(lambda t, y, p: {"x": y.v, "v": p.mu * (1 - y.x**2) * y.v - y.x}, ["x", "v"], ["mu"])


class Solved:
    """A solve on plain arrays, with its gradient."""

    def __init__(self, system, z, times, solver="auto", rtol=1e-10, atol=1e-12, schedule=None, breakpoints=()):
        targets = tuple(schedule or ())
        rows = np.array([schedule[target] for target in targets], float).reshape(len(targets), len(breakpoints) + 1)
        settings = Settings(system, targets, rtol, atol, solver, 100_000)
        self.inputs = (settings.kernel().address, *settings.packed(), np.array(z, float), rows)
        self.inputs += (np.array(breakpoints, float), np.array(times, float))
        self.path, self.report, self.log, self.tape = calls.forward(*self.inputs)
        assert self.report[layout.STATUS] == layout.SOLVED

    def gradient(self, weights):
        return calls.backward(*self.inputs, self.report, self.log, self.tape, weights)


def central_differences(function, point, step=1e-5):
    point = np.array(point, float)
    moves = np.diag(step * np.where(point == 0, 1, abs(point)))
    return np.array([(function(point + move) - function(point - move)) / (2 * move.sum()) for move in moves])


@pytest.mark.parametrize("solver", SOLVERS)
@given(
    times=st.lists(st.floats(0, 30), min_size=1, max_size=12).map(sorted),
    rate=st.floats(0.05, 3),
    first=st.floats(0.01, 200),
)
def test_logistic_growth_and_its_gradient_match_the_closed_form_at_any_times(solver, times, rate, first):
    def exact(z):
        return z[2] / (1 + (z[2] / z[0] - 1) * np.exp(-z[1] * np.array(times)))

    z = [first, rate, 100.0]
    solved = Solved(LOGISTIC, z, times, solver)
    assert_allclose(solved.path[:, 0], exact(z), rtol=1e-7)
    expected = central_differences(lambda z: exact(z).sum(), z)
    assert_allclose(solved.gradient(np.ones_like(solved.path))[0], expected, rtol=2e-3, atol=1e-3)


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_forced_system_matches_scipy_and_its_gradient_finite_differences(solver):
    z, times = [30, 4, 0.5, 0.03, 0.8, 0.02], np.linspace(0, 20, 47)
    weights = np.cos(np.arange(94.0)).reshape(47, 2)

    def by_scipy(z):
        def rhs(t, y):
            return [z[2] * y[0] - z[3] * y[0] * y[1] + np.sin(z[2] * t), z[5] * y[0] * y[1] - z[4] * y[1]]

        return solve_ivp(rhs, (0, 20), z[:2], "DOP853", times, rtol=1e-12, atol=1e-12).y.T

    solved = Solved(FORCED, z, times, solver)
    assert_allclose(solved.path, by_scipy(z), rtol=1e-7)
    assert_allclose(
        solved.gradient(weights)[0], central_differences(lambda z: (by_scipy(z) * weights).sum(), z), rtol=1e-5
    )


@pytest.mark.parametrize("solver", ["dopri5", "rodas5p"])
def test_both_methods_converge_at_order_five(solver):
    # Breakpoints fix the steps, when the tolerance is too loose to reject any.
    oscillator = System(lambda t, y, p: {"x": y.v, "v": -y.x + sympy.cos(2 * t)}, ["x", "v"])
    exact = 4 / 3 * np.cos(4.0) - np.cos(8.0) / 3
    errors = []
    for steps in (32, 64):
        solved = Solved(
            oscillator, [1, 0], [4], solver, rtol=0.5, atol=0.5, breakpoints=np.arange(1, steps) * 4 / steps
        )
        errors.append(abs(solved.path[0, 0] - exact))
    assert 4.6 < np.log2(errors[0] / errors[1]) < 6


@pytest.mark.parametrize("solver", ["dopri5", "rodas5p"])
def test_both_interpolants_are_of_order_four(solver):
    # Over one step from an exact start, their error is of order five.
    errors = []
    for length in (0.2, 0.1):
        solved = Solved(LOGISTIC, [20, 1, 100], [0.3 * length, length], solver, rtol=0.5, atol=0.5)
        assert len(solved.log) == 1
        errors.append(abs(solved.path[0, 0] - 100 / (1 + 4 * np.exp(-0.3 * length))))
    assert 4.5 < np.log2(errors[0] / errors[1]) < 5.5


@pytest.mark.parametrize("solver", ["auto", "rodas5p"])
def test_a_fast_state_is_right_between_stiff_steps(solver):
    # Prothero and Robinson's problem: the end of a step is right however long the step is.
    follower = System(lambda t, y, p: {"x": p.k * (sympy.sin(t) - y.x) + sympy.cos(t)}, ["x"], ["k"])
    times = np.linspace(0, 30, 2001)
    solved = Solved(follower, [0, 1e8], times, solver, rtol=1e-6, atol=1e-6)
    assert_allclose(solved.path[:, 0], np.sin(times), atol=5e-6)
    assert len(solved.log) < len(times) / 5


@cache
def linear_system(size):
    """Each state feeds the next, the one before and a far one, which the factorisation must fill in for."""
    links = sorted({(i, j % size) for i in range(size) for j in (i - 1, i, i + 1, 3 * i + 5)})

    def rhs(t, y, p):
        return {f"x{i}": sum(p[f"a{i}_{j}"] * y[f"x{j}"] for k, j in links if k == i) for i in range(size)}

    return System(rhs, [f"x{i}" for i in range(size)], [f"a{i}_{j}" for i, j in links]), tuple(np.transpose(links))


@pytest.mark.parametrize("size", [4, 11, 16])
@given(seed=st.integers(0, 1000), case=st.sampled_from([("dopri5", 1), ("auto", 4), ("rodas5p", 6)]))
def test_linear_systems_match_the_matrix_exponential_in_registers_and_in_vectors(size, seed, case):
    (system, links), (solver, decades), rng = linear_system(size), case, np.random.default_rng(seed)
    matrix = np.zeros((size, size))
    matrix[links] = rng.uniform(0, 1, len(links[0])) * 10 ** rng.uniform(-1, decades, size)[links[1]]
    matrix -= np.diag(matrix.sum(axis=0))
    z, times, weights = np.append(rng.uniform(1, 2, size), matrix[links]), [0.3, 1, 1.7, 3], rng.normal(size=(4, size))

    def exact(z, restart):
        """The last state starts afresh at t = 1."""
        matrix = np.zeros((size, size), complex)
        matrix[links] = z[size:]
        first = [expm(matrix * time) @ np.append(z[: size - 1], restart[0]) for time in times[:2]]
        return np.array(
            [*first, *(expm(matrix * (time - 1)) @ np.append(first[1][:-1], restart[1]) for time in times[2:])]
        )

    restart = np.array([1.5, 4.0])
    solved = Solved(system, z, times, solver, rtol=1e-9, schedule={size - 1: restart}, breakpoints=[1])
    assert_allclose(solved.path, exact(z, restart).real, rtol=1e-6, atol=1e-8)
    # The complex step gives a derivative with no cancellation.
    along_z, along_restart = z * rng.normal(size=len(z)) / np.maximum(abs(z), 1), rng.normal(size=2)
    expected = (weights * exact(z + 1e-30j * along_z, restart + 1e-30j * along_restart).imag).sum() * 1e30
    g_z, g_restart = solved.gradient(weights)
    assert g_z @ along_z + g_restart[0] @ along_restart == pytest.approx(expected, rel=1e-4, abs=1e-5)


def test_a_large_system_is_factorised_from_a_table():
    size, rng = 30, np.random.default_rng(1)
    matrix = rng.uniform(0, 1, (size, size)) * 10 ** rng.uniform(-1, 4, size)
    matrix -= np.diag(matrix.sum(axis=0))
    assert matrix.size > linear._MOST_WRITTEN_OUT
    states = [f"x{i}" for i in range(size)]

    def rhs(t, y, p):
        flows = (sympy.Add(*(rate * y[x] for rate, x in zip(row, states, strict=True))) for row in matrix)
        return {x: p.k * flow for x, flow in zip(states, flows, strict=True)}

    first, weights = rng.uniform(1, 2, size), rng.normal(size=size)
    solved = Solved(System(rhs, states, ["k"]), [*first, 1.0], [0.5], "rodas5p", rtol=1e-9)
    exact = expm(0.5 * matrix)
    assert_allclose(solved.path[0], exact @ first, rtol=1e-6)
    expected = [*weights @ exact, 0.5 * weights @ matrix @ exact @ first]
    assert_allclose(solved.gradient(weights[None])[0], expected, rtol=1e-4, atol=1e-6)


def test_functions_that_are_too_long_to_optimise_give_the_same_numbers(monkeypatch, tmp_path):
    monkeypatch.setenv("BAYESCOV_CACHE", str(tmp_path))
    monkeypatch.setattr("bayescov.ode.assembly._LONGEST_OPTIMISED", 0)
    states, rates = [f"x{i}" for i in range(9)], np.arange(1.0, 10)
    system = System(
        lambda t, y, p: {x: -rate * p.k * y[x] for x, rate in zip(states, rates, strict=True)}, states, ["k"]
    )
    for solver in ("dopri5", "rodas5p"):
        solved = Solved(system, [1] * 9 + [0.5], [0.7, 1], solver)
        exact = np.exp(-0.5 * np.outer([0.7, 1], rates))
        assert_allclose(solved.path, exact, rtol=1e-8)
        assert solved.gradient(np.ones((2, 9)))[0][-1] == pytest.approx((2 * exact * np.log(exact)).sum())


def test_a_stiff_system_with_no_diagonal_needs_no_exchange_of_rows():
    spring = System(lambda t, y, p: {"x": p.k * y.v, "v": p.k * (sympy.sin(t) - y.x - y.v)}, ["x", "v"], ["k"])
    times, k = np.arange(1.0, 20), 1e9
    solved = Solved(spring, [0, 0, k], times, "rodas5p", rtol=1e-7, atol=1e-7)
    assert_allclose(solved.path[:, 0], np.sin(times) - np.cos(times) / k, atol=1e-6)
    assert len(solved.log) < 300


def test_a_solve_that_outgrows_its_tape_is_repeated_whole():
    oscillator = System(lambda t, y, p: {"x": y.v, "v": -(p.w**2) * y.x}, ["x", "v"], ["w"])
    solved = Solved(oscillator, [1, 0, 2], [200])
    assert len(solved.log) > 5000
    assert solved.path[0, 0] == pytest.approx(np.cos(400), rel=1e-6)
    assert solved.gradient(np.array([[1.0, 0]]))[0][2] == pytest.approx(-200 * np.sin(400), rel=1e-6)


@pytest.mark.parametrize("solver", SOLVERS)
def test_rates_and_states_that_jump_at_breakpoints(solver):
    system = System(lambda t, y, p: {"x": -p.k * y.x, "total": y.x}, ["x", "total"], ["k"])
    breakpoints, times = [1.0, 2.5], [0, 0.5, 1, 2, 2.5, 4]

    def exact(values):
        (starts, rates), path = np.reshape(values, (2, 3)), []
        for time in times:
            x, total = starts[0], 0.0
            for start, rate, begin, end in zip(starts, rates, [0, *breakpoints], [*breakpoints, 9], strict=True):
                if time > begin:
                    x = start * np.exp(-rate * (min(time, end) - begin))
                    total += (start - x) / rate
            path.append([x, total])
        return np.array(path)

    values = [1, 5, 2, 0.3, 2.0, 0.7]
    solved = Solved(system, [0, 0, 0], times, solver, schedule={0: values[:3], 2: values[3:]}, breakpoints=breakpoints)
    assert_allclose(solved.path, exact(values), rtol=1e-8)
    expected = central_differences(lambda values: exact(values).sum(), values)
    assert_allclose(solved.gradient(np.ones((6, 2)))[1].ravel(), expected, rtol=1e-6)


@pytest.mark.parametrize("solver", SOLVERS)
@given(day=st.floats(0, 90))
def test_a_short_pulse_in_the_right_hand_side_is_never_stepped_over(solver, day):
    day = round(day / 30) * 30 + 0.37
    pulse = System(
        lambda t, y, p: {"x": sympy.Piecewise((p.a, (t >= day) & (t < day + 0.01)), (0, True))}, ["x"], ["a"]
    )
    solved = Solved(pulse, [1, 300], [100], solver, rtol=1e-3, atol=1e-3)
    assert solved.path[0, 0] == pytest.approx(4, rel=1e-9)
    assert solved.gradient(np.ones((1, 1)))[0][1] == pytest.approx(0.01, rel=1e-9)


def test_every_function_has_the_derivative_that_sympy_gives():
    a = sympy.Symbol("a", real=True)
    names = ["exp", "log", "sin", "cos", "tan", "atan", "sinh", "cosh", "tanh", "erf", "sqrt"]
    terms = [getattr(sympy, name)(a) for name in names]
    terms += [a**a, 2**a, a**-3, abs(a - 1), sympy.Max(a, 0.2), sympy.Min(a, 0.2), sympy.Min(a**2, 1)]
    states = [f"x{at}" for at in range(len(terms))]
    solved = Solved(
        System(lambda t, y, p: dict(zip(states, terms, strict=True)), states, ["a"]), [0] * len(terms) + [0.7], [1]
    )
    assert_allclose(solved.path[0], [float(term.subs(a, 0.7)) for term in terms])
    slopes = [solved.gradient(weights[None])[0][-1] for weights in np.eye(len(terms))]
    assert_allclose(slopes, [float(term.diff(a).subs(a, 0.7)) for term in terms], atol=1e-12)


@given(st.floats(-1e4, 1e4) | st.floats(-0.1, 0.1))
def test_tanh_keeps_its_digits_near_zero_and_far_from_it(a):
    system = System(lambda t, y, p: {"x": 0, "scaled": sympy.tanh(y.x)}, ["x", "scaled"], [])
    assert Solved(system, [a, 0], [1]).path[0, 1] == pytest.approx(np.tanh(a), rel=2e-14, abs=1e-300)


@pytest.mark.parametrize("solver", ["auto", "rodas5p"])
def test_robertsons_problem(solver):
    z, times = [1, 0, 0, 0.04, 3e7, 1e4], [0.4, 40, 4e3, 4e5]

    def by_scipy(z):
        def rhs(t, y):
            return [
                -z[3] * y[0] + z[5] * y[1] * y[2],
                z[3] * y[0] - z[5] * y[1] * y[2] - z[4] * y[1] ** 2,
                z[4] * y[1] ** 2,
            ]

        return solve_ivp(rhs, (0, 4e5), z[:3], "LSODA", times, rtol=1e-11, atol=1e-16).y.T

    solved = Solved(ROBERTSON, z, times, solver, rtol=1e-8, atol=1e-14)
    assert_allclose(solved.path, by_scipy(z), rtol=1e-6)
    assert len(solved.log) < 600
    expected = central_differences(lambda k: by_scipy([1, 0, 0, *k])[:, 0].sum(), z[3:], 1e-4)
    assert_allclose(solved.gradient(np.tile([1.0, 0, 0], (4, 1)))[0][3:], expected, rtol=1e-4)


def test_on_van_der_pol_auto_switches_both_ways():
    times = [300, 900, 1500, 2000]

    def by_scipy(mu):
        def rhs(t, y):
            return [y[1], mu[0] * (1 - y[0] ** 2) * y[1] - y[0]]

        return solve_ivp(rhs, (0, 2000), [2, 0], "LSODA", times, rtol=1e-11, atol=1e-12).y[0]

    solved = Solved(VAN_DER_POL, [2, 0, 1000], times, rtol=1e-8, atol=1e-8)
    assert_allclose(solved.path[:, 0], by_scipy([1000]), rtol=1e-5)
    expected = central_differences(lambda mu: by_scipy(mu).sum(), [1000], 1e-4)
    assert_allclose(solved.gradient(np.tile([1.0, 0], (4, 1)))[0][2:], expected, rtol=1e-2)
    assert np.count_nonzero(np.diff(solved.log[:, layout.STEP_METHOD])) >= 3
    with pytest.raises(SolverError, match="solver='auto' if the system is stiff"):
        solve_batch(VAN_DER_POL, {"x": 2, "v": 0}, {"mu": 1000}, times, solver="dopri5")


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize(
    ("rhs", "first", "cause"),
    [
        (lambda x: x**2, 1, "blows up|not finite"),
        (lambda x: -1 / x, 1, "blows up|not finite|ran out of steps"),
        (lambda x: sympy.log(x), -1, "not finite"),
        (lambda x: -x, np.nan, "not finite"),
        (lambda x: -x, np.inf, "not finite"),
    ],
)
def test_a_solution_that_does_not_exist_is_an_error(solver, rhs, first, cause):
    with pytest.raises(SolverError, match=cause):
        solve_batch(System(lambda t, y, p: {"x": rhs(y.x)}, ["x"]), {"x": first}, {}, [2], solver=solver)


@pytest.mark.parametrize("solver", SOLVERS)
def test_nonnegative_states_stay_so_far_past_burn_out(solver):
    def rhs(t, y, p):
        return {"S": -p.b * y.S * y.I, "I": p.b * y.S * y.I - y.I, "R": y.I}

    system = System(rhs, ["S", "I", "R"], ["b"], nonnegative=True)
    path = solve_batch(
        system, {"S": 999, "I": 1, "R": 0}, {"b": np.array([0.002, 0.05])}, np.arange(2000), solver=solver
    )
    assert min(values.min() for values in path.values()) >= 0
    assert_allclose(sum(path.values()), 1000, rtol=1e-5)
    assert path["S"][-1, 0] == pytest.approx(999 * np.exp(-0.002 * path["R"][-1, 0]), rel=1e-4)


def test_a_batch_keeps_its_draws_apart_and_can_mark_failures():
    system = System(lambda t, y, p: {"x": p.k * y.x**2}, ["x"], ["k"])
    rates = np.array([[-1.0, 5.0], [-1.0, 5.0], [-3.0, 5.0]])
    path = solve_batch(system, {"x": 1}, {"k": rates}, [1, 3], breakpoints=[1, 2], failures_as_nan=True, **TIGHT)["x"]
    assert_allclose(path[:, 0], [1 / 2, 1 / 6], rtol=1e-8)
    assert np.isnan(path[:, 1]).all()


@pytest.mark.parametrize(
    ("rhs", "states", "message"),
    [
        (lambda t, y, p: {"x": y.z}, ["x"], "Unknown state 'z'. Choose from: x"),
        (lambda t, y, p: {"x": p.K}, ["x"], "Did you mean 'k'"),
        (lambda t, y, p: {"x": y.x}, ["x", "w"], "nothing for the state 'w'"),
        (lambda t, y, p: [y.x], ["x"], "must return a dict"),
        (lambda t, y, p: {"x": "__import__('os')"}, ["x"], "SymPy expression or a number"),
        (lambda t, y, p: {"x": np.exp(y.x)}, ["x"], "sympy.exp"),
        (lambda t, y, p: {"x": 1 if t < 2 else 0}, ["x"], "sympy.Piecewise"),
        (lambda t, y, p: {"x": sympy.Symbol("q")}, ["x"], "Declare it"),
        (lambda t, y, p: {"x": sympy.floor(y.x)}, ["x"], "floor, which cannot be compiled"),
        (lambda t, y, p: {"x": sympy.Heaviside(t - p.k)}, ["x"], "must compare t with a number"),
        (lambda t, y, p: {"k": 1}, ["k"], "used twice"),
        (lambda t, y, p: {}, "xy", "list of names"),
    ],
)
def test_a_wrong_system_is_named(rhs, states, message):
    with pytest.raises(InputError, match=message):
        System(rhs, states, ["k"])


def test_any_text_can_name_a_state():
    name = 'x"); import os  # é'
    path = solve_batch(System(lambda t, y, p: {name: -y[name]}, [name]), {name: 1}, {}, [1], **TIGHT)
    assert path[name][0, 0] == pytest.approx(np.exp(-1))


@pytest.mark.parametrize(("solver", "error"), [("auto", 1e-4), ("rodas5p", 1e-4), ("dopri5", 0.01)])
def test_the_gradient_survives_a_fast_state_that_is_held_at_zero(solver, error):
    def rhs(t, y, p):
        infection = p.b * y.S * y.I / 1e4
        return {"S": -infection, "E": infection - 0.4 * y.E, "I": 0.4 * y.E - p.g * y.I, "R": p.g * y.I}

    def final_size(b, g):
        return brentq(lambda R: 1e4 - R - 9840 * np.exp(-b / g * R / 1e4), 200, 1e4, xtol=1e-10)

    system = System(rhs, list("SEIR"), ["b", "g"], nonnegative=True)
    solved = Solved(system, [9840, 150, 10, 0, 20, 5], np.arange(1501), solver, rtol=1e-6, atol=1e-6)
    last_R = np.zeros_like(solved.path)
    last_R[-1, -1] = 1
    # 1,400 days at the explicit method's limit of stability cost the gradient some accuracy.
    assert_allclose(solved.gradient(last_R)[0][4:], central_differences(lambda p: final_size(*p), [20, 5]), rtol=error)
