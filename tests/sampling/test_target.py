"""Any PyMC model as a target, against PyMC's own density."""

import threading

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from threadpoolctl import threadpool_info, threadpool_limits

import bayescov as bc
from bayescov.sampling.coordinates import Product
from bayescov.sampling.draws import Sampling
from bayescov.sampling.hints import Hints
from bayescov.sampling.process_state import interpreted, one_blas_thread
from bayescov.sampling.sampler import sample
from bayescov.sampling.target import Target

pytestmark = pytest.mark.filterwarnings("error:.*slower", "ignore:RandomVariables", "ignore:Scan return")

# By PyMC's name: its arguments, and SciPy's twin.
FAMILIES = {
    "Gamma": ((2, 20), stats.gamma(2, scale=1 / 20)),
    "Beta": ((2, 5), stats.beta(2, 5)),
    "StudentT": ((4, 0.2), stats.t(4, 0.2)),
    "InverseGamma": ((3, 0.5), stats.invgamma(3, scale=0.5)),
    "HalfCauchy": ((0.3,), stats.halfcauchy(scale=0.3)),
    "Cauchy": ((0.2, 0.3), stats.cauchy(0.2, 0.3)),
    "HalfNormal": ((0.3,), stats.halfnorm(scale=0.3)),
    "Normal": ((0.3, 0.5), stats.norm(0.3, 0.5)),
    "LogNormal": ((-1, 0.5), stats.lognorm(0.5, scale=np.exp(-1))),
    "Exponential": ((3,), stats.expon(scale=1 / 3)),
    "Weibull": ((2, 0.3), stats.weibull_min(2, scale=0.3)),
    "Laplace": ((0.2, 0.3), stats.laplace(0.2, 0.3)),
    "Logistic": ((0.2, 0.3), stats.logistic(0.2, 0.3)),
    "Gumbel": ((0.2, 0.3), stats.gumbel_r(0.2, 0.3)),
    "ChiSquared": ((3,), stats.chi2(3)),
    "Wald": ((0.5, 1.0), stats.invgauss(0.5)),
    "Triangular": ((0, 1, 0.3), stats.triang(0.3)),
}


def gradient_is_the_slope(target, point):
    steps = 1e-6 * np.eye(len(point))
    slopes = [(target(point + step)[0] - target(point - step)[0]) / 2e-6 for step in steps]
    assert_allclose(target(point)[1], slopes, rtol=1e-4, atol=1e-5)


@pytest.mark.parametrize("family", FAMILIES)
def test_a_prior_cut_off_at_another_parameter_is_on_the_tape(family):
    arguments, twin = FAMILIES[family]
    with interpreted(), pm.Model() as model:
        limit = pm.Uniform("limit", 0, 1)
        pm.Truncated("x", getattr(pm, family).dist(*map(np.float64, arguments)), lower=0, upper=limit)
    target = Target(model, Hints(start={"x": np.array(0.1)}))
    (point,) = target.unconstrain({"limit": np.array([0.6]), "x": np.array([0.25])})
    expected = twin.logpdf(0.25) - np.log(twin.cdf(0.6) - twin.cdf(0)) + np.log(0.6 * 0.4 * 0.25 * 0.35 / 0.6)
    assert target(point)[0] == pytest.approx(expected, abs=1e-6)
    gradient_is_the_slope(target, point)


Y = np.array([0.3, -1.2, 2.0, 0.7])
TERMS = {
    "dirichlet": lambda: pm.Multinomial("y", 9, pm.Dirichlet("p", np.ones(3)), observed=[2, 3, 4]),
    "logistic": lambda: pm.Bernoulli("y", logit_p=pm.Normal("b") * Y, observed=Y > 0.5),
    "binomial": lambda: pm.Binomial("y", 775, pm.Beta("p", 2, 2), observed=83),
    "mixture": lambda: pm.NormalMixture("y", pm.Dirichlet("w", np.ones(2)), pm.Normal("m", [0, 1]), observed=Y),
    "ordered": lambda: pm.Normal("x", [0, 1, 2], transform=pm.distributions.transforms.ordered),
    "zero sum": lambda: pm.Normal("y", pm.ZeroSumNormal("x", shape=4), observed=Y),
    "walk": lambda: pm.GaussianRandomWalk("x", sigma=pm.HalfNormal("s"), init_dist=pm.Normal.dist(), shape=5),
    "censored": lambda: pm.Censored("y", pm.Normal.dist(pm.Normal("m")), None, 2.0, observed=Y),
    "flat": lambda: pm.Normal("y", pm.Flat("m"), pm.HalfFlat("s"), observed=Y),
    "missing": lambda: pm.Normal("y", pm.Normal("m"), observed=np.append(Y, np.nan)),
    "potential": lambda: pm.Potential("y", -(pm.Gamma("x", 2, 1, shape=(2, 3))[0].set(1.0) ** 2)),
    "observed parent": lambda: pm.Uniform("x", 0, pm.Exponential("y", 1, observed=2.5)),
}


@pytest.mark.filterwarnings("ignore:Data in y contains missing")
@pytest.mark.parametrize("name", TERMS)
def test_common_models_are_on_the_tape_with_pymcs_density_and_start(name):
    with interpreted(), pm.Model() as model:
        TERMS[name]()
        start, logp = model.initial_point(), model.compile_logp()
    target, rng = Target(model), np.random.default_rng(1)
    assert_allclose(target.start, np.concatenate([np.ravel(each) for each in start.values()]), atol=1e-6)
    point = target.start + rng.normal(0, 0.3, len(target.start))
    values = {variable.name: value for variable, value in target.variables.pymc_values(point).items()}
    assert target(point)[0] == pytest.approx(logp(values))
    gradient_is_the_slope(target, point)
    assert_allclose(target.unconstrain(target.constrain(point[None]))[0], point)
    assert target.draws_from_prior(20, rng).std(axis=0).min() > 0.01


def test_lp_is_pymcs_log_density_whatever_the_coordinates():
    class Doubled(Product):
        def there(self, free, natural):
            return free | {"a": pt.arcsinh(free["a"])}

        def back(self, sampled, natural):
            return sampled | {"a": pt.sinh(sampled["a"])}, pt.log(pt.cosh(sampled["a"]))

    with pm.Model() as model, pm.Model("NY"):
        pm.Normal("y", pm.Gamma("a", 2, 1) * pm.Beta("b", 2, 2), observed=1.0)
    changes = [("NY::", Product("a", {"b": 1, "absent": 2})), ("NY::", Doubled("a", {})), ("", Product("a", {}))]
    target = Target(model, Hints(coordinates=changes))
    assert target.start[0] == pytest.approx(np.arcsinh(np.log(2 * 0.5)))
    draws = sample(target, Sampling.checked(50, 300, 2, None, 10, 1), None, False)
    a, b = draws.values["NY::a"], draws.values["NY::b"]
    expected = stats.gamma.logpdf(a, 2) + stats.beta.logpdf(b, 2, 2) + stats.norm.logpdf(1, a * b)
    assert_allclose(draws.statistics["lp"].ravel(), expected + np.log(a * b * (1 - b)), atol=1e-6)


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        (lambda: pm.Poisson("n", 3), "discrete free variables n.*Marginalise.*from_draws"),
        (lambda: pm.Normal("y", observed=1.0), "nothing to fit"),
        (lambda: pm.Gamma("y", pm.HalfNormal("a"), 1, observed=[1.0, -1.0]), "density of y is not finite"),
        (lambda: pm.Normal("y", 0, pm.Normal("s", -9), observed=1.0), "density of y is not finite"),
    ],
)
def test_a_model_that_nuts_cannot_sample_is_refused_with_the_cause(terms, message):
    with pm.Model() as model:
        terms()
    with pytest.raises(bc.InputError, match=message):
        Target(model)


def test_fits_that_overlap_on_threads_leave_the_process_as_it_was():
    def blas_threads():
        return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}

    inside, first_left, seen = threading.Event(), threading.Event(), []

    def second_fit():
        with one_blas_thread:
            inside.set()
            first_left.wait()
            with interpreted():
                seen.append(blas_threads())

    flags, second = (pytensor.config.mode, pytensor.config.cxx), threading.Thread(target=second_fit)
    with threadpool_limits(2):
        before = blas_threads()
        with one_blas_thread, interpreted():
            second.start()
            inside.wait()
        first_left.set()
        second.join()
        assert (seen, blas_threads()) == ([{1}], before)
    assert (pytensor.config.mode, pytensor.config.cxx) == flags
