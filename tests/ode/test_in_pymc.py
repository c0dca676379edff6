"""The solver as a PyTensor Op: in PyMC's samplers, in worker processes and on disk."""

import os
import pickle
import subprocess
import sys
import warnings

import cloudpickle
import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from numpy.testing import assert_allclose
from pytensor.gradient import NullTypeGradError

from bayescov import InputError, SolverError
from bayescov.ode import System, solve

DECAY = System(lambda t, y, p: {"x": -p.k * y.x}, ["x"], ["k"])
BLOW_UP = System(lambda t, y, p: {"x": p.k * y.x**2}, ["x"], ["k"])
TIMES = np.array([0.5, 1.0, 2.0])


def decay_model():
    """log x is linear in k, so the posterior is normal: see ``decay_posterior``."""
    with pm.Model() as model:
        k = pm.Normal("k", 1, 1)
        pm.Normal("y", pt.log(solve(DECAY, {"x": 1}, {"k": k}, TIMES)["x"]), 0.2, observed=-0.7 * TIMES)
    return model


def decay_posterior():
    precision = 1 + TIMES @ TIMES / 0.04
    return (1 + 0.7 * TIMES @ TIMES / 0.04) / precision, precision**-0.5


def blow_up_model():
    """x = 1 / (1 - k t) reaches t = 2 only for k below 0.5. The switch would hide a NaN."""
    with pm.Model() as model:
        x = solve(BLOW_UP, {"x": 1}, {"k": pm.Normal("k", 0, 1)}, TIMES)["x"]
        pm.Deterministic("x", x)
        pm.Normal("y", pt.switch(x > 0, 1 / x, 0.0), 1, observed=np.zeros(3))
    return model


@pytest.mark.usefixtures("interpreted")
class TestInterpreted:
    def test_values_and_gradients_for_initial_values_and_scheduled_rates(self):
        first, rates = pt.dscalar(), pt.dvector()
        x = solve(DECAY, {"x": first}, {"k": rates}, [0, 1, 3], breakpoints=[2], rtol=1e-10, atol=1e-10)["x"]
        values, by_first, by_rates = pytensor.function([first, rates], [x, *pt.grad(x[-1], [first, rates])])(
            2, [0.5, 1.5]
        )
        assert_allclose(values, 2 * np.exp([0, -0.5, -2.5]), rtol=1e-8)
        assert_allclose([by_first, *by_rates], np.exp(-2.5) * np.array([1, -4, -2]), rtol=1e-8)

    def test_find_map(self):
        with decay_model():
            assert pm.find_MAP(progressbar=False)["k"] == pytest.approx(decay_posterior()[0], abs=1e-3)

    def test_a_failed_solve_has_no_density_and_is_an_error_anywhere_else(self):
        model = blow_up_model()
        log_density = model.compile_logp()
        assert np.isfinite(log_density({"k": 0.3}))
        assert log_density({"k": 0.8}) == -np.inf
        with pytest.raises(SolverError, match=r"failed at t = 1\.25"):
            model["x"].eval({"k": 0.8})
        with pytest.raises(SolverError), model:
            pm.sample_prior_predictive(30, random_seed=1)

    def test_a_model_survives_pickling_twice(self):
        twice = pickle.loads(cloudpickle.dumps(pickle.loads(cloudpickle.dumps(decay_model()))))
        mean, sd = decay_posterior()
        assert twice.compile_dlogp()({"k": 0.9})[0] == pytest.approx((mean - 0.9) / sd**2, rel=1e-4)

    def test_times_have_no_gradient_and_say_so(self):
        end = pt.dscalar()
        with pytest.raises(NullTypeGradError, match="Times are not differentiable"):
            pt.grad(solve(DECAY, {"x": 1}, {"k": 1}, pt.stack([end]))["x"].sum(), end)

    def test_symbolic_times_are_checked_when_they_are_known(self):
        times = pt.dvector()
        with pytest.raises(SolverError, match="increasing"):
            solve(DECAY, {"x": 1}, {"k": 1}, times)["x"].eval({times: [2.0, 1.0]})


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"times": [2, 1]}, "increasing"),
        ({"times": [-1, 1]}, "before the initial values"),
        ({"times": []}, "at least one time"),
        ({"times": 3.0}, "must be a vector"),
        ({"initial": {"y": 1}}, "Unknown state 'y'"),
        ({"parameters": {}}, "nothing for the parameter 'k'"),
        ({"parameters": {"k": [1, 2, 3]}, "breakpoints": [1]}, "one entry more"),
        ({"solver": "rk4"}, "Choose from: auto"),
        ({"rtol": 0}, "`rtol`"),
        ({"atol": -1}, "`atol`"),
    ],
)
def test_wrong_arguments_are_named(arguments, message):
    with pytest.raises(InputError, match=message):
        solve(DECAY, **{"initial": {"x": 1}, "parameters": {"k": 1}, "times": [1], **arguments})


@pytest.mark.slow
def test_kernels_are_cached_safely_when_two_processes_start_at_once_and_when_damaged(tmp_path):
    program = (
        "from bayescov.ode import System; from bayescov.ode.batch import solve_batch;"
        "print(solve_batch(System(lambda t, y, p: {'x': -y.x}, ['x']), {'x': 1}, {}, [1])['x'][0, 0])"
    )

    def start():
        environment = os.environ | {"BAYESCOV_CACHE": str(tmp_path)}
        return subprocess.Popen([sys.executable, "-c", program], env=environment, stdout=subprocess.PIPE)

    def result(process):
        return float(process.communicate(timeout=600)[0])

    assert_allclose(list(map(result, [start(), start()])), np.exp(-1), rtol=1e-5)
    (kernel,) = (tmp_path / "kernels").iterdir()
    whole = kernel.read_bytes()
    kernel.write_bytes(whole[:200])
    assert result(start()) == pytest.approx(np.exp(-1), rel=1e-5)
    assert kernel.read_bytes() == whole


@pytest.mark.slow
def test_pymcs_own_sampler_in_spawned_workers_and_posterior_prediction():
    with decay_model():
        step = pm.NUTS()
        idata = pm.sample(500, tune=300, chains=2, cores=2, step=step, mp_ctx="spawn", random_seed=1, progressbar=False)
        predicted = pm.sample_posterior_predictive(idata, random_seed=1, progressbar=False).posterior_predictive["y"]
    mean, sd = decay_posterior()
    assert float(idata.posterior["k"].mean()) == pytest.approx(mean, abs=4 * sd / 300**0.5)
    assert float(idata.posterior["k"].std()) == pytest.approx(sd, rel=0.15)
    assert_allclose(predicted.mean(["chain", "draw"]), -mean * TIMES, atol=0.05)


@pytest.mark.slow
def test_nutpie_rejects_failed_solves():
    import nutpie

    with warnings.catch_warnings():
        warnings.filterwarnings("error", message=".*object mode.*")
        compiled = nutpie.compile_pymc_model(blow_up_model())
    k = nutpie.sample(compiled, draws=300, tune=200, chains=2, seed=1, progress_bar=False).posterior["k"]
    assert 0.4 < float(k.max()) < 0.5


# Thousands of pelts a year, 1900 to 1920, from the Hudson's Bay Company.
# fmt: off
HARE = [
    30, 47.2, 70.2, 77.4, 36.3, 20.6, 18.1, 21.4, 22, 25.4, 27.1, 40.3, 57, 76.6, 52.3, 19.5, 11.2, 7.6, 14.6,
    16.2, 24.7,
]
LYNX = [4, 6.1, 9.8, 35.2, 59.4, 41.7, 19, 13, 8.3, 9.1, 7.4, 8, 12.3, 19.5, 45.7, 51.1, 29.7, 15.8, 9.7, 10.1, 8.6]
# fmt: on
# posteriordb's hudson_lynx_hare-lotka_volterra: the mean, its Monte Carlo error, and the sd.
LOTKA_VOLTERRA = {
    "theta[1]": (0.546864, 0.000626, 0.06305),
    "theta[2]": (0.0277473, 4.12e-05, 0.004155),
    "theta[3]": (0.800095, 0.000885, 0.08937),
    "theta[4]": (0.0240859, 3.5e-05, 0.003528),
    "z_init[1]": (34.0352, 0.0293, 2.917),
    "z_init[2]": (5.9359, 0.00534, 0.5306),
    "sigma[1]": (0.248057, 0.000439, 0.04326),
    "sigma[2]": (0.251017, 0.00044, 0.04359),
}


@pytest.mark.slow
def test_the_lotka_volterra_reference_posterior():
    import arviz as az
    import nutpie

    system = System(
        lambda t, y, p: {"u": p.a * y.u - p.b * y.u * y.v, "v": p.d * y.u * y.v - p.c * y.v}, ["u", "v"], list("abcd")
    )
    with pm.Model() as model:
        centres, spreads = np.array([1, 0.05, 1, 0.05]), np.array([0.5, 0.05, 0.5, 0.05])
        theta = pm.TruncatedNormal("theta", centres, spreads, lower=0)
        first, sigma = pm.LogNormal("z_init", np.log(10), 1, shape=2), pm.LogNormal("sigma", -1, 1, shape=2)
        path = solve(system, {"u": first[0], "v": first[1]}, dict(zip("abcd", theta, strict=True)), np.arange(21))
        pm.LogNormal("y", pt.log(pt.stack([path["u"], path["v"]], axis=1)), sigma, observed=np.c_[HARE, LYNX])
    # This posterior has minor modes at other periods, so chains start from the first counts and the prior's scale.
    start = {"z_init": np.array([HARE[0], LYNX[0]], float), "theta": centres / 2}
    compiled = nutpie.compile_pymc_model(model, initial_points=start, jitter_rvs={sigma})
    idata = nutpie.sample(compiled, draws=1500, chains=4, seed=1, target_accept=0.9, progress_bar=False)
    errors = az.mcse(idata)
    for label, (mean, their_error, sd) in LOTKA_VOLTERRA.items():
        name, at = label[:-3], int(label[-2]) - 1
        draws = idata.posterior[name].to_numpy()[..., at]
        error = np.hypot(errors[name].to_numpy()[at], their_error)
        assert draws.mean() == pytest.approx(mean, abs=4 * error), label
        assert draws.std() == pytest.approx(sd, rel=0.1), label
