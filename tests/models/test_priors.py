import math

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytensor.compile.mode import Mode
from scipy import integrate, stats

import bayescov as bc
from bayescov.core.hints import target_of
from bayescov.core.laws import FAMILIES
from bayescov.core.priors import as_prior

EXAMPLES = {
    "Beta": {"alpha": 2.0, "beta": 5.0},
    "Exponential": {"lam": 5.0},
    "Gamma": {"alpha": 3.0, "beta": 4.0},
    "HalfCauchy": {"beta": 0.5},
    "HalfNormal": {"sigma": 2.0},
    "InverseGamma": {"alpha": 3.0, "beta": 2.0},
    "LogNormal": {"mu": -1.0, "sigma": 0.5},
    "Normal": {"mu": 0.25, "sigma": 2.0},
    "StudentT": {"nu": 4.0, "mu": 0.5, "sigma": 2.0},
    "Uniform": {"lower": 0.1, "upper": 0.7},
}


def pymc_log_density(dist, values):
    return pm.logp(dist, values).eval(mode=Mode("py", None))


@pytest.mark.parametrize("family", FAMILIES)
def test_each_family_is_pymcs_however_it_is_given(family):
    prior, dist = bc.Prior(family, **EXAMPLES[family]), getattr(pm, family).dist(**EXAMPLES[family])
    points = np.array([0.15, 0.4, 0.65])
    np.testing.assert_allclose(prior._log_density(points), pymc_log_density(dist, points), atol=1e-6)
    assert as_prior(repr(prior)) == as_prior({"family": family, **EXAMPLES[family]}) == prior
    assert as_prior(dist).family == family
    assert as_prior(dist)._values == pytest.approx(prior._values)


def test_preliz_distributions():
    try:
        import preliz as pz
    except (ImportError, AttributeError) as error:
        pytest.skip(f"PreliZ is absent, or too old for the installed Matplotlib: {error}")
    for family, arguments in EXAMPLES.items():
        assert as_prior(getattr(pz, family)(**arguments)) == bc.Prior(family, **arguments)
    assert as_prior(pz.Gamma(mu=2, sigma=1))._values == pytest.approx((4, 2))
    assert as_prior(pz.TruncatedNormal(2, 1, 0, 5)) == as_prior("Normal(2, 1, lower=0, upper=5)")
    assert as_prior(pz.Truncated(pz.Gamma(3, 4), 0.5, 2)) == as_prior("Gamma(3, 4, lower=0.5, upper=2)")
    with pytest.raises(bc.InputError, match="must be given"):
        as_prior(pz.Normal())
    with pytest.raises(bc.InputError, match="Unknown prior family 'Poisson'"):
        as_prior(pz.Poisson(3))


def test_truncated_pymc_distributions():
    assert as_prior(pm.TruncatedNormal.dist(2, 1, lower=0)) == as_prior("TruncatedNormal(2, 1, 0, inf)")
    assert as_prior(pm.Truncated.dist(pm.Gamma.dist(3, 4), upper=2)) == as_prior("Gamma(3, 4, upper=2)")
    assert as_prior(pm.Truncated.dist(pm.HalfNormal.dist(3), lower=1)) == as_prior("HalfNormal(3, lower=1)")


@pytest.mark.parametrize("family", ["Beta", "Gamma", "InverseGamma"])
def test_a_mean_and_an_sd_will_do(family):
    law = as_prior(f"{family}(mu=0.3, sigma=0.1)")._whole
    assert (law.mean(), law.std()) == pytest.approx((0.3, 0.1))


def test_text_may_hold_arithmetic():
    assert as_prior("LogNormal(log(1 / 5), 0.5)")._values == pytest.approx((math.log(0.2), 0.5))


@given(st.floats(-3, 3), st.floats(0.5, 3), st.floats(-2, 1), st.floats(0.01, 5), st.floats(0.001, 0.999))
def test_truncation_is_scipys_and_survives_its_text(mu, sigma, lower, width, probability):
    mu = min(max(mu, lower - 3 * sigma), lower + 3 * sigma)
    prior = bc.Prior("Normal", mu, sigma, lower=lower, upper=lower + width)
    law = stats.truncnorm((lower - mu) / sigma, (lower + width - mu) / sigma, mu, sigma)
    value = prior._quantile(probability)
    assert value == pytest.approx(law.ppf(probability), abs=1e-8)
    assert prior._log_density(value) == pytest.approx(law.logpdf(value), abs=1e-8)
    assert prior._log_density(lower - 0.1) == -np.inf
    assert as_prior(repr(prior)) == prior


@given(st.floats(-5, 5), st.floats(0.01, 5))
def test_a_uniform_keeps_its_exact_ends(lower, width):
    prior = bc.Prior("Uniform", lower, lower + width)
    assert (prior.lower, prior.upper) == prior._within(-math.inf, math.inf)._values == (lower, lower + width)


@pytest.mark.parametrize("family", FAMILIES)
def test_the_sampler_sees_each_truncated_prior_whole(family):
    """The parameter is only shown, so its part of the density is its prior."""
    prior = bc.Prior(family, **EXAMPLES[family])._within(0.2, 0.6)
    cases = bc.read_cases(pd.Series([3, 5, 8, 9], pd.date_range("2020-01-01", periods=4)), kind="daily")
    fixed = {"beta": 1, "gamma": 0.5, "I0": 3}
    model = bc.SIR(1000, likelihood="poisson", derived={"shown": "x"}, priors={"x": prior}, fixed=fixed)
    density = target_of(model, model._data(cases))
    grid = np.linspace(-16, 16, 641)
    mass = integrate.cumulative_trapezoid([math.exp(density(np.array([z]))[0]) for z in grid], grid, initial=0)
    median = density.constrain(np.array([[np.interp(0.5, mass / mass[-1], grid)]]))["x"]
    assert median == pytest.approx(prior._quantile(0.5), rel=1e-3)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ("Normal(0, -1)", "sigma of a Normal prior must be above 0"),
        ("Normal(0)", "takes the arguments"),
        ("Normal(0, sd=1)", "takes the arguments"),
        ("Lognormal(0, 1)", "Did you mean 'LogNormal'"),
        ("Normal(mu, 1)", "with numbers"),
        ("Uniform(2, 1)", "below its upper limit"),
        ("Gamma(2, 1, upper=-1)", "no probability"),
        ("Beta(mu=0.5, sigma=0.6)", "No Beta distribution"),
        (0.5, "a number goes in `fixed`"),
        (lambda: pm.Normal.dist(pm.Normal.dist(), 1), "not other variables"),
        (lambda: pm.Normal.dist([0, 1], 1), "single number"),
        (lambda: pm.Poisson.dist(2), "Unknown prior family 'Poisson'"),
    ],
)
def test_a_bad_prior_is_named(given, message):
    with pytest.raises(bc.InputError, match=message):
        as_prior(given() if callable(given) else given)


def test_a_log_normal_is_also_shown_on_the_scale_of_its_parameter():
    # 5 exp(-1.96) and 5 exp(1.96).
    assert "median 5, 95% in 0.704 to 35.5" in repr(bc.SIHC(priors={"D_C": "LogNormal(log(5), 1)"}))
