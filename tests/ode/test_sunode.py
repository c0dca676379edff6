import importlib.util
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
import sympy

import bayescov as bc
from bayescov.errors import InputError
from bayescov.ode import SolverError, System, solve
from bayescov.ode.batch import solve_batch
from bayescov.ode.graph import shared

needs_sunode = pytest.mark.skipif(
    importlib.util.find_spec("sunode") is None,
    reason="needs sunode, which is not on PyPI: conda install -c conda-forge sunode",
)
pytestmark = pytest.mark.filterwarnings("ignore:.*(ast.Num|Constant.__init__|Attribute n):DeprecationWarning")
TIGHT = {"rtol": 1e-10, "atol": 1e-10}
HOSTILE = "k); raise SystemExit #"


def awkward_rhs(t, y, p):
    window = sympy.Piecewise((p["time"], (t > 1) & (t < 2.5)), (0.3, (t < 0.5) | (t > 4)), (0, True))
    bounded = shared(sympy.Min(y["lambda"], 0.8, 2 * p["time"])) + sympy.Max(y["x y"], 0) - abs(y["x y"] + 0.2) / 3
    return {
        "lambda": -p[HOSTILE] * y["lambda"] + window + sympy.Heaviside(t - 3),
        "x y": bounded * sympy.cos(t * sympy.log(3)) - y["x y"],
    }


AWKWARD = System(awkward_rhs, ["lambda", "x y"], [HOSTILE, "time"])
POWER = System(lambda t, y, p: {"x": -p.k * y.x**p.a}, ["x"], ["k", "a"])


def evaluate(outputs, inputs):
    with pytensor.config.change_flags(cxx=""):
        return pytensor.function(list(inputs), outputs, mode="FAST_COMPILE")(*inputs.values())


def test_without_sunode_the_install_line_is_given(monkeypatch, us_cases):
    monkeypatch.setitem(sys.modules, "sunode", None)
    with pytest.raises(InputError, match="conda install -c conda-forge sunode"):
        solve(POWER, {"x": 1}, {"k": 1, "a": 1}, [1.0], solver="sunode")
    with pytest.raises(InputError, match="conda install -c conda-forge sunode"):
        bc.SIHC(solver="sunode").fit(us_cases, progressbar=False)


@needs_sunode
def test_scheduled_decay_matches_its_closed_form():
    start, k = pt.dscalar(), pt.dvector()
    x = solve(POWER, {"x": start}, {"k": k, "a": 1}, [0, 1, 3], breakpoints=[2], solver="sunode", **TIGHT)["x"]
    path, by_start, by_k = evaluate([x, *pt.grad(x[-1], [start, k])], {start: 5.0, k: [0.5, 0.2]})
    np.testing.assert_allclose(path, 5 * np.exp([0, -0.5, -1.2]), rtol=1e-7)
    np.testing.assert_allclose([by_start, *by_k], np.exp(-1.2) * np.array([1, -10, -5]), rtol=1e-6)


@needs_sunode
@pytest.mark.parametrize("restarted", [False, True])
@pytest.mark.parametrize(
    ("times", "breakpoints"),
    [
        ([0, 0, 0.1 * 3, 1, 2, 2, 3.3, 5], [0.3, 2, 4.5]),
        ([0.7, 4.2], [-1, 0, 9]),
        ([1, 5], [2, 2, 5]),
        ([0], [1, 2, 3]),
    ],
)
def test_paths_agree_with_our_own_and_gradients_with_its_differences(times, breakpoints, restarted):
    point = np.array([1.0, 0.35, 0.5, 1, 0.2, 0.7, -0.5, 0.4, 1, -1])
    weights = np.random.default_rng(1).normal(size=(2, len(times)))

    def states(solving, x, **options):
        values = {"lambda": x[0], "x y": x[6:] if restarted else x[6]}, {"time": x[1], HOSTILE: x[2:6]}
        return list(solving(AWKWARD, *values, times, breakpoints=breakpoints, **options).values())

    def ours(x):
        return np.array(states(solve_batch, x, rtol=1e-13, atol=1e-13))

    x = pt.dvector()
    path = pt.stack(states(solve, x, solver="sunode", **TIGHT))
    path, gradient = evaluate([path, pt.grad((weights * path).sum(), x)], {x: point})
    steps = 1e-5 * np.eye(len(point))
    differences = (ours(point[:, None] + steps) - ours(point[:, None] - steps)) / 2e-5
    np.testing.assert_allclose(path, ours(point[:, None])[..., 0], atol=1e-7, equal_nan=False)
    np.testing.assert_allclose(gradient, np.tensordot(weights, differences), atol=2e-6, equal_nan=False)


@needs_sunode
def test_threads_do_not_disturb_each_other():
    def decayed(k):
        return solve_batch(POWER, {"x": 1}, {"k": np.full(40, k), "a": 1}, [1, 2], solver="sunode", **TIGHT)["x"][-1]

    rates = np.linspace(0.1, 2, 8)
    with ThreadPoolExecutor(4) as pool:
        np.testing.assert_allclose(list(pool.map(decayed, rates)), np.exp(-2 * rates)[:, None] * np.ones(40), rtol=1e-6)


@needs_sunode
@pytest.mark.parametrize(
    ("k", "times", "max_steps", "message"),
    [
        (np.nan, [1], 1000, "not finite"),
        (-1, [2], 10_000, r"failed at t = (1|0\.99)"),
        (1, [100], 3, "ran out of steps"),
        (1, [2, 1], 1000, "increasing"),
    ],
)
def test_failures_are_named_and_print_nothing(k, times, max_steps, message, capfd):
    with pytest.raises(SolverError, match=message):
        solve_batch(POWER, {"x": 1}, {"k": k, "a": 2}, times, solver="sunode", max_steps=max_steps)
    assert capfd.readouterr() == ("", "")


@needs_sunode
def test_erf_is_refused():
    system = System(lambda t, y, p: {"x": sympy.erf(y.x)}, ["x"])
    with pytest.raises(InputError, match="erf"):
        solve_batch(system, {"x": 1}, {}, [1], solver="sunode")


@needs_sunode
@pytest.mark.slow
def test_the_sihc_posterior_and_forecast_agree_with_our_own(quick_fit):
    cases = bc.read_cases("jhu-global", region="US", start="2020-03-13", end="2020-03-31")
    models = (bc.SIHC(intervention="2020-03-20", solver=solver) for solver in ("sunode", "auto"))
    theirs, ours = (quick_fit(model, cases, draws=150, progressbar=False) for model in models)
    a, b = (fit.summary().loc[["alpha0", "eta", "m", "D_C", "I0", "sigma"]] for fit in (theirs, ours))
    error = np.sqrt(a["sd"] ** 2 / a["ess_bulk"] + b["sd"] ** 2 / b["ess_bulk"])
    assert (abs(a["mean"] - b["mean"]) < 4 * error).all()
    np.testing.assert_allclose(a["sd"], b["sd"], rtol=0.35)
    # From the same draws, so that Monte Carlo error hides no difference between the solvers.
    same_draws = type(ours)(replace(theirs._posterior, problem=ours._posterior.problem))
    forecasts = (fit.forecast(days=7).summary()["new_median"] for fit in (theirs, same_draws))
    np.testing.assert_allclose(*forecasts, rtol=1e-3)
