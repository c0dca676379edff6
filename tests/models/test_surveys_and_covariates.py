"""Surveys, measurements, covariates and uncertain delays, on epidemics that SciPy simulates."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate, stats

import bayescov as bc
from bayescov.core import delays, encoding
from bayescov.core.binding.part import Part
from bayescov.core.binding.problem import Problem
from bayescov.core.context import NumericContext
from bayescov.core.hints.target import target_of
from bayescov.varying import Covariates, RandomWalk

N, GAMMA, I0, DAYS = 1e5, 0.25, 50, 50
DATES = pd.date_range("2020-03-01", periods=DAYS + 1)
KNOWN = {"population": N, "lead": 0, "fixed": {"gamma": GAMMA, "I0": I0}}
SHORT = {"draws": 200, "tune": 200}


def epidemic(betas):
    """S, I and R on each day, with each day's beta held until the next."""
    states = [np.array([N - I0, I0, 0])]
    for beta in betas:

        def slopes(_, y, beta=beta):
            return [-beta * y[0] * y[1] / N, beta * y[0] * y[1] / N - GAMMA * y[1], GAMMA * y[1]]

        states.append(integrate.solve_ivp(slopes, (0, 1), states[-1], rtol=1e-9, atol=1e-9).y[:, -1])
    return np.transpose(states)


S, I, R = epidemic([0.45] * DAYS)
NEW = np.append(0, -np.diff(S))


def series(values, days=slice(None), kind="daily"):
    return bc.read_cases(pd.Series(values, DATES[days]), kind=kind)


def assert_recovered(fit, **truths):
    summary = fit.summary()
    for name, truth in truths.items():
        assert abs(summary["mean"][name] - truth) < 3.5 * summary["sd"][name] < 0.5 * abs(truth), name


class TestSurveys:
    def test_one_serosurvey_finds_the_share_reported(self, quick_fit):
        rng = np.random.default_rng(1)
        data = {"cases": series(rng.poisson(0.2 * NEW[:21]), slice(21))}
        data["sero"] = series([rng.binomial(20_000, 0.9 * R[20] / N)], [20], "prevalence")
        sero = bc.Observe("R", kind="prevalence", noise="binomial", out_of=20_000, fraction=0.9)
        likelihood = {"cases": bc.Observe(noise="poisson", fraction="Beta(1, 1)"), "sero": sero}
        fixed = {"gamma": GAMMA}
        fit = quick_fit(bc.SIR(N, lead=0, fixed=fixed, likelihood=likelihood), data, **SHORT)
        assert_recovered(fit, beta=0.45, fraction=0.2)
        share = 0.9 * fit.trajectory("R")["mean"].iloc[-1] / N
        assert fit.forecast(1, series="sero").draws["share"].mean() == pytest.approx(share * R[21] / R[20], rel=0.05)

    @pytest.fixture(scope="class")
    @classmethod
    def positivity(cls):
        """A week's infections are tested 30 times as readily. The log odds scatter with a variance of 0.02."""
        rng, weeks = np.random.default_rng(1), np.arange(7, DAYS, 7)
        share = (S[weeks - 7] - S[weeks]) / 7 / N
        p, tests = 30 * share / (1 - share + 30 * share), rng.integers(2000, 4000, len(weeks))
        positives = stats.betabinom.rvs(tests, 50 / (1 - p), 50 / p, random_state=rng)
        observe = bc.Observe(noise="beta-binomial", out_of="tests")
        return bc.SIR(likelihood=observe, **KNOWN), {"cases": series(positives, weeks), "tests": series(tests, weeks)}

    def test_a_beta_binomial_with_next_to_no_scatter_is_a_binomial(self, positivity):
        model, data = positivity
        binomial = replace(model, likelihood=bc.Observe(noise="binomial", out_of="tests"))
        densities = []
        for each, fixed in (binomial, {}), (model, {"phi_inv": 1e-30}):
            target = target_of(Problem.of(replace(each, fixed={**each.fixed, **fixed}), data))
            densities.append(target(target.start)[0])
        assert densities[1] == pytest.approx(densities[0], abs=0.05)

    def test_weekly_positivity_alone_is_fitted_saved_and_shown(self, positivity, quick_fit, tmp_path):
        model, data = positivity
        quick_fit(replace(model, lead=None), data, **SHORT).save(tmp_path / "fit.nc")
        fit = bc.load(tmp_path / "fit.nc")
        assert fit.cases == data
        assert_recovered(fit, beta=0.45)
        assert 20 < fit.summary()["median"]["odds_ratio"] < 45
        draw, tests = fit.idata.posterior.isel(chain=0, draw=0), data["tests"].new[::7]
        share = -np.diff(draw["S"][::7]) / 7 / N
        p, scatter = share / (share + (1 - share) / float(draw["odds_ratio"])), float(draw["phi_inv"])
        expected = stats.betabinom.logpmf(data["cases"].new[::7], tests, 1 / scatter / (1 - p), 1 / scatter / p)
        assert_allclose(fit.idata.log_likelihood["cases"][0, 0], expected, rtol=1e-4)
        assert f"stay at the last, {tests[-1]:,.0f}" in repr(fit.forecast(7))
        assert "share positive" in fit.plot().get_ylabel()

    def test_wastewater(self, quick_fit):
        days = np.arange(1, DAYS, 3)
        sewage = series(3e-4 * I[days] * np.random.default_rng(1).lognormal(0, 0.2, len(days)), days, "prevalence")
        model = bc.SIR(likelihood="log-normal", **KNOWN | {"lead": 1})
        assert_recovered(quick_fit(model, sewage, **SHORT), beta=0.45, scale=3e-4)
        with pytest.raises(bc.InputError, match="prior of I0 is scaled from the first series"):
            bc.SIR(N, likelihood="log-normal").build(sewage)
        with pytest.raises(bc.InputError, match="is 0 on 2020-03-03, and a log-normal"):
            model.build(series([1.5, 0], [1, 2], "prevalence"))

    @pytest.mark.parametrize(
        ("tests", "message"),
        [
            (series([9, 5], [3, 4]), "is 7 on 2020-03-05, which is more positives than tests"),
            (series([9, 9], [2, 3]), "on 2020-03-05, and 'tests' has no number"),
            (series([9, 9.5], [3, 4]), "whole numbers"),
            (None, r"\['cases', 'tests'\]"),
        ],
    )
    def test_impossible_tests_are_named(self, tests, message):
        model = bc.SIR(likelihood=bc.Observe(noise="binomial", out_of="tests"), **KNOWN | {"lead": 3})
        with pytest.raises(bc.InputError, match=message):
            model.build({"cases": series([2, 7], [3, 4])} | ({} if tests is None else {"tests": tests}))

    @pytest.mark.parametrize("settings", [{"noise": "binomial"}, {"out_of": 5}, {"noise": "binomial", "out_of": 0.5}])
    def test_the_number_tested_goes_with_its_noise(self, settings):
        with pytest.raises(bc.InputError, match="out_of"):
            bc.Observe(**settings)


MOBILITY = pd.DataFrame({"mobility %": 20 * np.sin(np.arange(DAYS + 1) / 5)}, DATES)


class TestCovariates:
    @pytest.fixture(scope="class")
    @classmethod
    def cases(cls):
        left = epidemic(0.4 * np.exp(0.01 * MOBILITY.iloc[:-1, 0]))[0]
        return series(np.append(0, np.random.default_rng(1).poisson(-np.diff(left))))

    @pytest.fixture(scope="class")
    @classmethod
    def fit(cls, cases, quick_fit):
        model = bc.SIR(likelihood="poisson", varying={"beta": Covariates(MOBILITY)}, **KNOWN)
        return quick_fit(model, cases.between(None, DATES[40]), **SHORT)

    def test_the_effect_is_recovered_and_the_given_future_is_used(self, fit, cases):
        assert_recovered(fit, beta=0.4, beta_mobility=0.01)
        ahead = fit.forecast(10)
        assert_allclose(ahead.summary()["new_median"], cases.new[41:], rtol=0.12)
        assert "future values of mobility are those given" in repr(ahead)
        assert f"holds mobility at {MOBILITY.iloc[-1, 0]:.4g} after 2020-04-20" in repr(fit.forecast(20))

    def test_a_scenario_changes_a_covariate(self, fit):
        runs = fit.scenarios(bc.Change("mobility", to=-50, start=DATES[40]), days=3, draws=20)
        beta, summary = runs.trajectory("beta")["median"].drop("baseline").iloc[-1], fit.summary()["median"]
        assert beta == pytest.approx(summary["beta"] * np.exp(-50 * summary["beta_mobility"]), rel=0.02)

    def test_with_a_walk_and_on_a_fraction(self, cases):
        varying = {"beta": (Covariates(MOBILITY), RandomWalk()), "fraction": Covariates(MOBILITY)}
        model = bc.SIR(likelihood=bc.Observe(fraction=0.5), varying=varying, **KNOWN)
        assert encoding.decode(encoding.encode(model)) == model
        problem = Part.of(model, cases)
        values = problem.draw_prior(3, np.random.default_rng(1))
        both, walk = (
            NumericContext(model.outline, problem.data, DATES, len(DATES), values | changed, 3, [1])
            for changed in ({}, {"beta_mobility": np.zeros(3)})
        )
        assert_allclose(np.log(both["beta"] / walk["beta"]), MOBILITY.to_numpy() * values["beta_mobility"], atol=1e-12)
        assert np.ptp(walk["beta"], axis=0).all()
        assert_allclose(both["fraction"], stats.logistic.cdf(MOBILITY.to_numpy() * values["fraction_mobility"]))

    def test_a_backtest_sees_no_later_covariate(self, fit, cases):
        def forecasts(frame):
            model = replace(fit.model, varying={"beta": Covariates(frame)})
            return bc.backtest(model, cases, DATES[30], workers=1, draws=20, tune=40, random_seed=1).forecasts

        pd.testing.assert_frame_equal(
            forecasts(MOBILITY), forecasts(MOBILITY.mask(MOBILITY.index.to_frame().values > DATES[30], 99))
        )

    def test_a_study_reads_them_from_a_file_beside_it(self, tmp_path):
        MOBILITY.to_csv(tmp_path / "moves.csv", index_label="Date")
        (tmp_path / "s.toml").write_text(
            """[model]\nname = "sir"\nvarying = { beta = ["Covariates('moves.csv')", "RandomWalk()"] }"""
        )
        read = bc.study(tmp_path / "s.toml").set(beta_mobility=0.1).model.varying["beta"][0]
        assert_allclose(read.frame["mobility"], MOBILITY.iloc[:, 0])

    @pytest.mark.parametrize(
        ("frame", "message"),
        [
            (MOBILITY.drop(DATES[9]), "mobility has a gap: no number for 2020-03-10"),
            (MOBILITY.replace(0.0, np.nan), "no number for 2020-03-01"),
            (MOBILITY[:30], "does not cover the reports, 2020-03-01 to 2020-04-20"),
            (MOBILITY.reset_index(drop=True), "no dates"),
            (pd.concat([MOBILITY, MOBILITY]), "several rows for 2020-03-01"),
            (MOBILITY.set_axis(["gamma"], axis=1), "covariate 'gamma' has the name of a quantity"),
            ("absent.csv", "Cannot read the covariates"),
        ],
    )
    def test_a_bad_frame_is_named(self, frame, message, cases):
        with pytest.raises(bc.InputError, match=message):
            bc.SIR(N, varying={"beta": Covariates(frame)}).build(cases)


class TestUncertainDelays:
    @given(st.floats(1, 12), st.floats(0.3, 1.2), st.sampled_from(["gamma", "lognormal"]), st.sampled_from([0, 1, 2.5]))
    def test_the_mass_is_the_exact_one(self, mean, cv, family, shift):
        tail = bc.Delay(mass=[0.3, 0.7])
        delay = bc.Delay("Uniform(1, 12.5)", "Uniform(0.3, 15)", family=family, shift=shift) + tail
        model = bc.SIR(N, likelihood=bc.Observe(delay=delay))
        values = {"delay1_mean": np.array([mean, 5]), "delay1_sd": np.array([mean * cv, 2])}
        context = NumericContext(model.outline, None, DATES, 1, values, 2, [1])
        ours = delays.mass(context, model.likelihood.delay, "delay", "known")[:, 0]
        exact = (bc.Delay(mean, mean * cv, family=family, shift=shift) + tail).pmf
        assert_allclose(ours[: len(exact)], exact[: len(ours)], atol=5e-4 if shift % 1 == 0 else 5e-3)

    def test_the_mean_and_the_sd_are_recovered(self, quick_fit):
        lags = np.random.default_rng(2).gamma(9, 2 / 3, 10**6) + np.random.default_rng(3).uniform(size=10**6)
        reports = np.convolve(4 * NEW, np.bincount(lags.astype(int)) / 1e6)[: DAYS + 1]
        observe = bc.Observe(noise="poisson", delay=bc.Delay(mean="LogNormal(1.4, 0.4)", sd="LogNormal(1, 0.4)"))
        model = bc.SIR(4 * N, likelihood=observe, lead=0, fixed={"gamma": GAMMA, "I0": 4 * I0})
        fit = quick_fit(model, series(np.random.default_rng(1).poisson(reports)), **SHORT)
        assert_recovered(fit, beta=0.45, delay_mean=6, delay_sd=2)

    def test_where_one_mass_function_is_needed_a_prior_is_refused(self):
        with pytest.raises(bc.InputError, match="has a prior"):
            bc.Worden(reporting=bc.Delay("Normal(5, 1)", 2))
