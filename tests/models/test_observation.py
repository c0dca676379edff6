"""The observation layer, on a model whose cases grow as a known exponential."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import bayescov as bc
from bayescov.core.binding.part import Part
from bayescov.core.binding.problem import Problem
from bayescov.core.data import Data
from bayescov.core.distributions import Distribution
from bayescov.core.hints.target import target_of
from bayescov.posterior.ensemble import Ensemble

GROWTH, FIRST, MONDAY = 0.1, 200.0, "2020-06-01"
DAYS = np.arange(9)
LEVEL = FIRST * np.exp(GROWTH * DAYS)
NEW = np.diff(LEVEL)
COUNTS = np.array([25, 19, 31, 22, 35, 40, 33, 47])


def series(values, kind="daily", start=MONDAY, days=None):
    dates = pd.Timestamp(start) + pd.to_timedelta(np.arange(len(values)) if days is None else days, "D")
    return bc.read_cases(pd.Series(values, dates, name="count"), kind=kind)


def growing(likelihood, **arguments):
    arguments = {"priors": {"r": "Normal(0, 1, lower=-1, upper=1)"}, "initial": {"I": FIRST}, "rtol": 1e-10} | arguments
    return bc.Compartments({"births": "-> I: r * I"}, likelihood=likelihood, **arguments)


def log_likelihood(model, cases, **values):
    """On NumPy arrays, having checked that the sampler's density is the same."""
    data = Part.of(model, cases).data
    values = {name: np.array(value, float)[..., None] for name, value in {"r": GROWTH, **values}.items()}

    def compute(run, paths):
        return {
            name: observe.predictive(run, paths, data.reports(name)).log_density(observe.values(data))
            for name, observe in model.observations.items()
        }

    total = sum(each.sum() for each in Ensemble(model, data, values).run(compute, data.dates, seed=0).values())
    density = target_of(Problem((Part(model, data),)))
    point = density.unconstrain(values)
    slopes = (density.constrain(point + 1e-6)[name] - density.constrain(point - 1e-6)[name] for name in values)
    log_jacobian = sum(np.log(slope / 2e-6).sum() for slope in slopes)
    log_prior = sum(each.log_prior(values).sum() for each in Part(model, data).unknowns.values())
    assert density(point[0])[0] == pytest.approx(total + log_prior + log_jacobian, abs=1e-5)
    return total


def negative_binomial(mean, size):
    return stats.nbinom(size, size / (size + mean))


NOISES = {
    "poisson": ({}, lambda mean, _: stats.poisson(mean).logpmf),
    "negative-binomial": ({"phi_inv": 0.2}, lambda mean, _: negative_binomial(mean, 5).logpmf),
    "gaussian": ({"sigma": 2}, lambda mean, scale: stats.norm(mean, 2 * scale).logpdf),
    "student-t": ({"sigma": 2}, lambda mean, scale: stats.t(4, mean, 2 * scale).logpdf),
}


@pytest.mark.parametrize("noise", NOISES)
@pytest.mark.parametrize("kind", ["incidence", "prevalence", "cumulative"])
def test_each_noise_and_kind_has_its_density(noise, kind):
    totals = 50 + np.append(0, COUNTS.cumsum())
    of, cases, values, mean, scale = {
        "incidence": ("births", series(COUNTS), COUNTS, NEW, np.sqrt(NEW)),
        "prevalence": ("I", series(totals + 150, "prevalence"), totals + 150, LEVEL, np.sqrt(LEVEL)),
        "cumulative": ("births", series(totals, "cumulative"), totals[1:], 50 + NEW.cumsum(), 1),
    }[kind]
    parameters, law = NOISES[noise]
    model = growing(bc.Observe(of, noise=noise, kind=kind))
    assert log_likelihood(model, cases, **parameters) == pytest.approx(law(mean, scale)(values).sum())


def test_a_total_across_a_gap_is_one_less_dispersed_report():
    cases = series([0, 25, 97, 132], "cumulative", days=[0, 1, 4, 5])
    mean, size = np.diff(LEVEL[[0, 1, 4, 5]]), 5 * np.array([1, 3, 1])
    expected = negative_binomial(mean, size).logpmf([25, 72, 35]).sum()
    assert log_likelihood(growing(bc.Observe("births")), cases, phi_inv=0.2) == pytest.approx(expected)


def test_missing_daily_counts_are_left_out_and_are_not_zero():
    days = [0, 1, 4, 5]
    model = growing(bc.Observe("births", noise="poisson"))
    expected = stats.poisson(NEW[days]).logpmf(COUNTS[days]).sum()
    assert log_likelihood(model, series(COUNTS[days], days=days)) == pytest.approx(expected)


def test_a_delay_a_fraction_and_weekdays_act_in_that_order():
    mass, logs = [0.2, 0.5, 0.3], np.log([1, 2, 3, 4, 5, 6, 7])
    observe = bc.Observe("births", noise="poisson", delay=bc.Delay(mass=mass), fraction="Beta(2, 2)", weekday=True)
    cases = series(COUNTS, start="2020-06-03")
    mean = np.convolve(NEW, mass)[:8] * 0.6 * np.array([3, 4, 5, 6, 7, 1, 2, 3]) / 4
    found = log_likelihood(growing(observe, lead=1), cases, fraction=0.6, weekday_log=logs)
    assert found == pytest.approx(stats.poisson(mean).logpmf(COUNTS).sum())


def test_by_default_the_model_starts_early_enough_for_its_delay():
    model = growing(bc.Observe("births", noise="poisson", delay=bc.Delay(mass=[0, 0, 1])))
    assert log_likelihood(model, series(COUNTS)) == pytest.approx(stats.poisson(NEW).logpmf(COUNTS).sum())


@pytest.mark.parametrize(("kind", "undelayed"), [("incidence", NEW), ("prevalence", LEVEL[:8])])
def test_what_is_under_way_on_the_first_day_keeps_that_pace_before_it(kind, undelayed):
    observe = bc.Observe("I", noise="poisson", kind=kind, delay=bc.Delay(mass=[0, 0, 1]))
    model, cases = growing(observe, lead=int(kind == "incidence")), series(COUNTS, kind.replace("incidence", "daily"))
    mean = undelayed[[0, 0, 0, 1, 2, 3, 4, 5]]
    assert log_likelihood(model, cases) == pytest.approx(stats.poisson(mean).logpmf(COUNTS).sum())


def test_several_series_on_their_own_dates_add_their_densities():
    model = growing({"cases": bc.Observe("births", noise="poisson"), "deaths": bc.Observe("births", fraction=0.1)})
    both = {"cases": series(COUNTS[:6]), "deaths": series([2, 3, 1, 5], start="2020-06-05")}
    expected = stats.poisson(NEW[:6]).logpmf(COUNTS[:6]).sum()
    expected += negative_binomial(0.1 * NEW[4:], 2).logpmf([2, 3, 1, 5]).sum()
    assert log_likelihood(model, both, deaths_phi_inv=0.5) == pytest.approx(expected)


@pytest.mark.parametrize("start", pd.date_range(MONDAY, periods=7), ids=lambda day: day.day_name())
def test_halved_sundays_show_on_sunday_whichever_day_is_first(start, quick_fit):
    dates = pd.date_range(start, periods=28)
    mean = 500 * np.exp(0.02 * np.arange(28)) * np.where(dates.day_name() == "Sunday", 0.5, 1)
    cases = series(np.random.default_rng(1).poisson(mean), start=start)
    priors = {"r": "HalfNormal(0.1)", "I0": "LogNormal(10, 1)"}
    model = growing(bc.Observe("births", noise="poisson", weekday=True), initial={"I": "I0"}, priors=priors, rtol=1e-6)
    fit = quick_fit(model, cases, chains=1)
    factors = fit.summary()["median"].filter(like="weekday_")
    np.testing.assert_allclose(factors, np.array([1, 1, 1, 1, 1, 1, 0.5]) * 7 / 6.5, atol=0.06)
    assert factors.idxmin() == "weekday_Sun"
    assert fit.forecast(7).summary()["new_median"].idxmin().day_name() == "Sunday"


@pytest.mark.parametrize(
    ("law", "mean", "variance"),
    [
        (Distribution("Poisson", {"mu": 30.0}), 30, 30),
        (Distribution("Poisson", {"mu": 30.0}, np.array([10.0])), 20, 30),
        (Distribution("NegativeBinomial", {"mu": 30.0, "alpha": 5.0}), 30, 30 + 900 / 5),
        (Distribution("NegativeBinomial", {"mu": 1e20, "alpha": 5.0}), 1e20, 1e40 / 5),
        (Distribution("Normal", {"mu": 30.0, "sigma": 2.0}), 30, 4),
        (Distribution("StudentT", {"nu": 10.0, "mu": 30.0, "sigma": 2.0}), 30, 4 * 10 / 8),
    ],
)
def test_draws_have_their_laws_moments(law, mean, variance):
    draws = law.draw(np.random.default_rng(1), (1, 50_000))
    assert (draws.mean(), draws.var()) == pytest.approx((mean, variance), rel=0.03)


def test_an_unsolved_draw_stays_unknown():
    draws = Distribution("Poisson", {"mu": np.array([[5.0, np.nan]])}).draw(np.random.default_rng(1), (1, 2))
    assert np.isnan(draws).tolist() == [[False, True]]


@given(st.lists(st.integers(1, 9), min_size=3, max_size=12), st.integers(0, 9), st.booleans())
def test_the_reports_and_what_precedes_them_make_up_the_total(steps, lead, as_totals):
    days, counts = np.cumsum(steps), 10 + np.arange(len(steps))
    cases = series(counts.cumsum(), "cumulative", days=days) if as_totals else series(counts, days=days)
    data = Data({"cases": cases}, lead)
    reports = data.reports()
    assert reports.before + reports.counts.sum() == counts.sum()
    assert reports.after.min() >= 0
    assert data.dates[reports.through[-1]] == cases.dates[-1]


def test_an_unknown_count_so_far_is_not_taken_as_zero_in_silence():
    cases = series([5, 6, 7, 8, 9, 10, 11], days=[0, 1, 4, 5, 6, 7, 8]).between("2020-06-05")
    with pytest.warns(UserWarning, match="cases before 2020-06-05 are unknown"):
        assert Data({"cases": cases}, 1).first_total == 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"noise": "negbin"}, "Choose from: gaussian"),
        ({"kind": "daily"}, "incidence, cumulative, prevalence"),
        ({"of": ["I"]}, "by name"),
        ({"delay": 5}, "must be a Delay"),
        ({"weekday": "yes"}, "True or False"),
        ({"fraction": 0}, "above 0"),
        ({"fraction": 40}, "at most 1"),
        ({"fraction": "Uniform(2, 3)"}, "between 0 and 1"),
    ],
)
def test_a_bad_observation_is_refused_at_once(arguments, message):
    with pytest.raises(bc.InputError, match=message):
        bc.Observe(**arguments)


@pytest.mark.parametrize(
    ("cases", "message"),
    [
        (lambda: series([5, 9, 8, 12, 20], "cumulative"), "2020-06-03 is -1.*repair_falls"),
        (lambda: series([5, 9.5, 8, 12]), "2020-06-02 is 9.5.*raw counts"),
        (lambda: series([5, 9, 8, 12], "prevalence"), "was read as prevalence"),
    ],
)
def test_counts_that_the_noise_cannot_give_are_named(cases, message):
    with pytest.raises(bc.InputError, match=message):
        growing(bc.Observe("births")).build(cases())
