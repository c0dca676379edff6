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
from bayescov.core import encoding
from bayescov.core.binding.problem import Problem
from bayescov.core.hints.target import target_of
from bayescov.core.priors import as_prior, log_density, own_arguments, quantile, truncated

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


CASES = bc.read_cases(pd.Series([3, 5, 8, 9], pd.date_range("2020-01-01", periods=4)), kind="daily")


def only_shown(prior):
    """The parameter x is only shown, so its part of the density is its prior."""
    fixed = {"beta": 1, "gamma": 0.5, "I0": 3}
    return bc.SIR(1000, likelihood="poisson", derived={"shown": "x"}, priors={"x": prior}, fixed=fixed)


def numbers_of(prior):
    return tuple(own_arguments(prior).values())


def pymc_log_density(dist, values):
    return pm.logp(dist, values).eval(mode=Mode("py", None))


@pytest.mark.parametrize("family", EXAMPLES)
def test_each_family_is_pymcs_however_it_is_given(family):
    prior, dist = bc.Prior(family, **EXAMPLES[family]), getattr(pm, family).dist(**EXAMPLES[family])
    points = np.array([0.15, 0.4, 0.65])
    np.testing.assert_allclose(log_density(prior, points), pymc_log_density(dist, points), atol=1e-6)
    assert as_prior(repr(prior)) == as_prior({"family": family, **EXAMPLES[family]}) == prior
    assert as_prior(dist).family == family
    assert numbers_of(as_prior(dist)) == pytest.approx(numbers_of(prior))


OTHERS = {
    "Weibull(2, 0.5)": stats.weibull_min(2, scale=0.5),
    "Laplace(mu=0.4, b=0.2)": stats.laplace(0.4, 0.2),
    "Cauchy(0.3, 0.1)": stats.cauchy(0.3, 0.1),
    "Gumbel(0.3, 0.1)": stats.gumbel_r(0.3, 0.1),
    "Triangular(lower=0.1, c=0.3, upper=0.9)": stats.triang(0.25, 0.1, 0.8),
    "Pareto(3, 0.15)": stats.pareto(3, scale=0.15),
    "ChiSquared(3)": stats.chi2(3),
    "Normal(mu=0.3, tau=25)": stats.norm(0.3, 0.2),
    # PyMC has no quantile function for these, and for the last three no distribution function either.
    "Wald(0.5, 2)": stats.invgauss(0.25, scale=2),
    "SkewNormal(alpha=4, mu=0.2, sigma=0.3)": stats.skewnorm(4, 0.2, 0.3),
    "Rice(0.4, 0.2)": stats.rice(2, scale=0.2),
    "VonMises(0, 8)": stats.vonmises_line(8),
}


@pytest.mark.parametrize("text", OTHERS)
def test_any_other_family_is_scipys_whole_and_truncated(text):
    prior, theirs, levels = as_prior(text), OTHERS[text], np.array([0.01, 0.3, 0.9])
    np.testing.assert_allclose(theirs.cdf(quantile(prior, levels)), levels, atol=1e-5)
    cut, (low, high) = truncated(prior, 0.2, 0.6), theirs.cdf([0.2, 0.6])
    np.testing.assert_allclose(theirs.cdf(quantile(cut, levels)), low + levels * (high - low), atol=1e-5)
    assert log_density(cut, 0.5) == pytest.approx(theirs.logpdf(0.5) - np.log(high - low), abs=1e-4)
    assert as_prior(repr(cut)) == encoding.decode(encoding.encode(cut)) == cut


@pytest.mark.parametrize(
    ("dist", "text"),
    [
        (lambda: pm.SkewNormal.dist(4, 0.2, 0.3), "SkewNormal(alpha=4, mu=0.2, sigma=0.3)"),
        (lambda: pm.Triangular.dist(0.1, 0.9, 0.3), "Triangular(lower=0.1, upper=0.9, c=0.3)"),
        (lambda: pm.Truncated.dist(pm.Weibull.dist(2, 0.5), upper=1), "Weibull(alpha=2, beta=0.5, upper=1)"),
    ],
)
def test_a_pymc_distribution_keeps_its_own_arguments(dist, text):
    assert repr(as_prior(dist())) == text


def test_a_mixture_is_fitted_exactly_and_saved_as_a_table(quick_fit, tmp_path):
    def below(x):
        return 0.3 * stats.norm.cdf(x, 1, 0.5) + 0.7 * stats.norm.cdf(x, 2, 0.5)

    fit = quick_fit(only_shown(pm.NormalMixture.dist([0.3, 0.7], [1, 2], 0.5)), CASES, draws=1000)
    draws = fit.idata.posterior["x"].to_numpy().ravel()[::8]
    lowest = below(fit.model.outline.parameters["x"].bounds[0])
    assert stats.kstest(draws, lambda x: (below(x) - lowest) / (1 - lowest)).pvalue > 0.001
    fit.save(tmp_path / "fit.nc")
    reopened = bc.load(tmp_path / "fit.nc").model.priors["x"]
    assert below(quantile(reopened, 0.4)) == pytest.approx(0.4, abs=1e-3)


def test_preliz_distributions():
    try:
        import preliz as pz
    except (ImportError, AttributeError) as error:
        pytest.skip(f"PreliZ is absent, or too old for the installed Matplotlib: {error}")
    for family, arguments in EXAMPLES.items():
        assert as_prior(getattr(pz, family)(**arguments)) == bc.Prior(family, **arguments)
    assert numbers_of(as_prior(pz.Gamma(mu=2, sigma=1))) == pytest.approx((4, 2))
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
    a, b = numbers_of(as_prior(f"{family}(mu=0.3, sigma=0.1)"))
    law = {"Beta": stats.beta(a, b), "Gamma": stats.gamma(a, scale=1 / b), "InverseGamma": stats.invgamma(a, scale=b)}[
        family
    ]
    assert (law.mean(), law.std()) == pytest.approx((0.3, 0.1))


def test_text_may_hold_arithmetic():
    assert numbers_of(as_prior("LogNormal(log(1 / 5), 0.5)")) == pytest.approx((math.log(0.2), 0.5))


@given(st.floats(-3, 3), st.floats(0.5, 3), st.floats(-2, 1), st.floats(0.01, 5), st.floats(0.001, 0.999))
def test_truncation_is_scipys_and_survives_its_text(mu, sigma, lower, width, probability):
    mu = min(max(mu, lower - 3 * sigma), lower + 3 * sigma)
    prior = bc.Prior("Normal", mu, sigma, lower=lower, upper=lower + width)
    law = stats.truncnorm((lower - mu) / sigma, (lower + width - mu) / sigma, mu, sigma)
    value = quantile(prior, probability)
    assert value == pytest.approx(law.ppf(probability), abs=1e-8)
    assert log_density(prior, value) == pytest.approx(law.logpdf(value), abs=1e-8)
    assert log_density(prior, lower - 0.1) == -np.inf
    assert as_prior(repr(prior)) == prior


@given(st.floats(-5, 5), st.floats(0.01, 5))
def test_a_uniform_keeps_its_exact_ends(lower, width):
    prior = bc.Prior("Uniform", lower, lower + width)
    assert (prior.lower, prior.upper) == numbers_of(truncated(prior, -math.inf, math.inf)) == (lower, lower + width)


@pytest.mark.parametrize("given", [*({"family": family, **EXAMPLES[family]} for family in EXAMPLES), *OTHERS], ids=str)
def test_the_sampler_sees_each_truncated_prior_whole(given):
    prior = truncated(as_prior(given), 0.2, 0.6)
    density = target_of(Problem.of(only_shown(prior), CASES))
    grid = np.linspace(-16, 16, 641)
    mass = integrate.cumulative_trapezoid([math.exp(density(np.array([z]))[0]) for z in grid], grid, initial=0)
    median = density.constrain(np.array([[np.interp(0.5, mass / mass[-1], grid)]]))["x"]
    assert median == pytest.approx(quantile(prior, 0.5), rel=1e-3)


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
        ("Flat()", "improper"),
        ("Gamma(2, 1, 3, 4)", "takes the arguments"),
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
