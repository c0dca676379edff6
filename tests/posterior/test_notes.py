"""What a fit says beside its verdict: misfit, priors that decide, and the cause of a failure."""

import re
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import integrate, special, stats
from threadpoolctl import threadpool_info

import bayescov as bc
from bayescov.pairwise import Infect, Move, Network, Pairwise
from bayescov.posterior import compat
from bayescov.posterior.checks.predictive import Replicates

SHORT = {"draws": 300, "tune": 300}


def daily(counts):
    return bc.read_cases(pd.Series(counts, pd.date_range("2020-03-01", periods=len(counts))), kind="daily")


def notes(fit):
    return " ".join(fit.diagnostics().notes)


def with_factor(factor, prior="Normal(0, 1)"):
    return bc.Compartments(
        {"infection": f"S -> I: beta * {factor} * S * I / N", "recovery": "I -> R: 0.2 * I"},
        initial={"I": 20},
        population=1e6,
        lead=0,
        likelihood="poisson",
        priors={"beta": "LogNormal(-1, 1)", "b": prior},
    )


@pytest.fixture(scope="module")
def slowed():
    """R0 is 2, and falls by exp(-0.8) about day 30."""

    def slopes(t, y):
        new = 0.4 * np.exp(-0.8 * special.expit(t - 30)) * y[0] * y[1] / 1e6
        return [-new, new - 0.2 * y[1]]

    left = integrate.solve_ivp(slopes, (0, 60), [1e6 - 20, 20], t_eval=np.arange(61), rtol=1e-9, atol=1e-9).y[0]
    return daily(np.append(0, np.random.default_rng(1).poisson(-np.diff(left))))


class TestSigns:
    @pytest.mark.parametrize(
        ("factor", "lowest"),
        [
            ("exp(b * logistic(t - 30))", -np.inf),
            ("logistic(b)", -np.inf),
            ("(1 + b**2)", -np.inf),
            ("exp(b * t) / (1 + exp(b * t))", -np.inf),
            ("b", 0),
            ("(1 + b * logistic(t - 30))", 0),
            ("log(b)**2", 0),
            ("sqrt(b)", 0),
        ],
    )
    def test_a_prior_is_cut_only_if_its_sign_could_spoil_a_flow(self, factor, lowest):
        assert with_factor(factor).outline.parameters["b"].setting.lower == lowest

    def test_so_it_is_on_a_network(self):
        network = Network([Infect("S -> I", by={"I": "exp(a)"}, counted=True), Move("I -> R", "b")], linked=["S", "I"])
        priors = dict.fromkeys("ab", "Normal(0, 1)")
        parameters = Pairwise(network, initial={"I": 5}, priors=priors, fixed={"n": 4, "phi": 0}).outline.parameters
        assert [parameters[name].setting.lower for name in "ab"] == [-np.inf, 0]

    def test_a_negative_effect_is_recovered_with_no_note_on_its_prior(self, slowed, quick_fit):
        fit = quick_fit(with_factor("exp(b * logistic(t - 30))"), slowed, **SHORT)
        assert fit.summary().loc[["b", "R0"], "median"].tolist() == pytest.approx([-0.8, 2], abs=0.02)
        assert [note[:30] for note in fit.diagnostics().notes] == ["Chance in transmission matters"]

    def test_a_cut_its_limit_and_the_misfit_are_under_every_table(self, slowed, quick_fit):
        fit = quick_fit(with_factor("(1 + b * logistic(t - 30))"), slowed, **SHORT)
        for table in (fit.table(), bc.compare([fit]), fit.outcomes(5, draws=10).table()):
            text = " ".join(table.notes)
            assert "cut off for b (50%, below 0)" in text
            assert "for b (lower limit 0)" in text
            assert "The model misses the data" in text
            assert "come in runs" in text


class TestLimits:
    def test_wordens_r1_for_austria_is_not_called_robust(self, quick_fit):
        cases = bc.read_cases("jhu-global", region="Austria", end="2020-05-19")
        model = bc.Worden(["2020-03-16", "2020-04-14"])
        fit = quick_fit(model, cases, **SHORT)
        assert "R1 (upper limit 3)" in notes(fit)
        assert "limit" in fit.prior_sensitivity().loc["R1", "diagnosis"]
        assert "R2" not in notes(fit)
        assert "R1 (upper" not in notes(quick_fit(replace(model, priors={"R1": "Uniform(0.3, 8)"}), cases, **SHORT))

    @pytest.mark.filterwarnings("ignore::bayescov.ConvergenceWarning")
    def test_a_users_own_uniform_but_not_one_that_is_left_alone(self, interpreted):
        with pm.Model() as model:
            pm.Uniform("idle", 0, 1)
            pm.Normal("y", pm.Uniform("x", 0, 1), 0.3, observed=[1.4, 1.2])
        said = notes(bc.sample(model, **SHORT, random_seed=1))
        assert "for x (upper limit 1)" in said
        assert "hardly inform idle" in said


def drawn_from(fit, **draws):
    posterior = fit._posterior
    changed = posterior.draws.assign({name: (("chain", "draw"), each) for name, each in draws.items()})
    return bc.Fit(replace(posterior, groups={**posterior.groups, "posterior": changed}))


def test_a_posterior_wider_than_its_prior_is_not_said_to_repeat_it(us_fit):
    wide = drawn_from(us_fit, D_C=5.1 * 1.05 ** (2 * np.random.default_rng(1).standard_normal((4, 500))))
    assert "wider than the prior for D_C" in notes(wide)
    assert "D_C" in us_fit.diagnostics().uninformed
    assert "D_C" not in wide.diagnostics().uninformed


def test_the_first_advice_for_two_modes_is_not_a_longer_run(us_fit):
    m = 25 + np.array([[0], [20], [0], [0]]) + np.random.default_rng(1).standard_normal((4, 500))
    problems = drawn_from(us_fit, m=m).diagnostics().problems
    assert re.search(r"different modes: m is about 25 \(chain 0, 2, 3\) and 4[45]\S* \(chain 1\)", problems[0])
    assert "`draws`" not in " ".join(problems)


def test_divergences_are_traced_to_the_tail_where_they_gather(us_fit):
    posterior = us_fit._posterior
    low = posterior.draws["sigma"] < posterior.draws["sigma"].quantile(0.01).item()
    statistics = posterior.groups["sample_stats"].assign(diverging=low)
    fit = bc.Fit(replace(posterior, groups={**posterior.groups, "sample_stats": statistics}))
    assert "where sigma is low" in fit.diagnostics().problems[0]


@pytest.mark.parametrize(("sunday", "least", "most"), [(0, 0, 3), (2.5, 380, 400)])
def test_a_weekly_rhythm_is_found_and_plain_noise_is_not_taken_for_one(sunday, least, most):
    rng, dates = np.random.default_rng(1), pd.date_range("2020-03-02", periods=70)
    replicates = rng.standard_normal((70, 400))
    observed = rng.standard_normal((400, 70)) - sunday * (dates.day_of_week == 6)
    found = sum(
        Replicates("cases", "new", dates, each, replicates, each > np.inf).has_a_weekly_rhythm for each in observed
    )
    assert least <= found <= most


class TestAutocorrelatedNoise:
    def test_the_demo_is_told_of_its_runs_and_the_remedy_ends_them(self, us_fit, us_cases, quick_fit):
        assert us_fit.diagnostics().ok
        assert "Observe(noise='gaussian', weekday=True, autocorrelated=True)" in " ".join(us_fit.diagnostics().notes)
        mended = quick_fit(
            replace(us_fit.model, likelihood=bc.Observe(noise="gaussian", autocorrelated=True)), us_cases, **SHORT
        )
        assert "come in runs" not in notes(mended)
        assert mended.summary().loc["R_t_last", "sd"] > 1.3 * us_fit.summary().loc["R_t_last", "sd"]

    @pytest.fixture
    def steady(self):
        """100 cases a day, with only the autocorrelation unknown."""
        observe = bc.Observe("births", noise="poisson", autocorrelated=True)
        return bc.Compartments({"births": "-> I: 100 + 0 * I"}, initial={"I": 1}, likelihood=observe, lead=1)

    def test_the_likelihood_and_the_forecast_are_the_stated_ones(self, steady, quick_fit):
        counts = np.array([90, 95, np.nan, 104, 120, 131, 140])
        fit = quick_fit(steady, daily(counts), draws=1000)
        share, seen = fit.idata.posterior["autocorrelation"].to_numpy()[..., None], counts[np.isfinite(counts)]
        means = 100 * (1 + share ** np.array([1, 2, 1, 1, 1]) * (seen[:-1] - 100) / 101)
        np.testing.assert_allclose(
            fit.idata.log_likelihood["cases"][..., 1:], stats.poisson.logpmf(seen[1:], means), 1e-5
        )
        fading = 100 + 40 * ((share * 100 / 101) ** np.arange(1, 5)).mean(axis=(0, 1))
        np.testing.assert_allclose(fit.forecast(4).draws["new"].mean(["chain", "draw"]), fading, atol=1.5)

    def test_prior_draws_have_the_autocorrelation_and_ignore_the_data(self, steady):
        model = replace(steady, priors={"autocorrelation": "Uniform(0.59, 0.61)"})
        drawn = model.prior_predictive(daily([500] * 30), random_seed=1).prior_predictive["cases"].to_numpy()[0]
        assert drawn.mean() == pytest.approx(100, abs=1)
        assert np.corrcoef(drawn[:, 10:-1].ravel(), drawn[:, 11:].ravel())[0, 1] == pytest.approx(0.6, abs=0.03)


@pytest.mark.skipif(compat.ARVIZ_1, reason="ArviZ 1 has only the log scale")
def test_loo_ignores_arvizs_scale(us_fit):
    usual = bc.compare([us_fit]).to_frame()
    with az.rc_context({"stats.ic_scale": "deviance"}):
        pd.testing.assert_frame_equal(bc.compare([us_fit]).to_frame(), usual)


def test_one_threads_diagnostics_do_not_silence_anothers_warning(monkeypatch):
    inside, warned = threading.Event(), threading.Event()
    monkeypatch.setattr(az, "ess", lambda *_, **__: (inside.set(), warned.wait(10)))
    with warnings.catch_warnings(record=True) as caught, ThreadPoolExecutor(1) as thread:
        warnings.simplefilter("always")
        thread.submit(compat.loo, np.arange(16.0).reshape(1, 8, 2), None)
        assert inside.wait(10)
        warnings.warn("failed", bc.ConvergenceWarning, stacklevel=1)
        warned.set()
    assert [each.category for each in caught] == [bc.ConvergenceWarning]


def test_a_backtest_on_threads_leaves_the_warnings_and_blas_as_they_were(us_cases):
    def state():
        return list(warnings.filters), [each["num_threads"] for each in threadpool_info()]

    origins, settings = (
        ["2020-04-05", "2020-04-12", "2020-04-19"],
        {"draws": 30, "tune": 50, "chains": 2, "random_seed": 1},
    )
    bc.backtest(bc.SIHC(), us_cases, origins[:1], workers=1, **settings)
    before = state()
    with ThreadPoolExecutor(3) as threads:
        assert len(bc.backtest(bc.SIHC(), us_cases, origins, executor=threads, **settings).fits) == 3
    assert state() == before


@pytest.mark.parametrize(("zeros", "noted"), [(25, True), (10, False)])
def test_an_epidemic_that_has_died_out_says_that_its_last_r_is_no_estimate(zeros, noted, quick_fit):
    fit = quick_fit(bc.Renewal(), daily([5, 7, 4, 6, 3, 4, 2, 3, 1, 1, *[0] * zeros]))
    assert ("No case is reported after 2020-03-10" in " ".join(fit.table().to_markdown().split())) == noted
