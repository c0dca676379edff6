import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, special, stats

import bayescov as bc
from bayescov.core import encoding
from bayescov.core.binding.part import Part
from bayescov.core.binding.problem import Problem
from bayescov.core.context import NumericContext
from bayescov.core.hints.target import target_of
from bayescov.posterior.ensemble import Ensemble, timeline

MOVEMENTS = [
    bc.varying.RandomWalk(),
    bc.varying.RandomWalk(3, nu=4, half_life=10, toward=0.4),
    bc.varying.DampedTrend(),
    bc.varying.ChangePoints(["2020-03-25", "2020-04-02"]),
    bc.varying.ChangePoints("2020-03-25", date_sd=2),
]


@pytest.fixture(scope="module")
def month(us_cases):
    """Day 28 is the last."""
    return us_cases.between(None, "2020-04-10")


def paths(cases, rate, movement, ahead=0, draws=4, **fixed):
    """The rate by day and prior draw. The ODEs are not solved."""
    model = bc.SIHC(varying={rate: movement}, fixed=fixed)
    data = Part.of(model, cases).data
    ensemble = Ensemble(model, data, Part(model, data).draw_prior(draws, np.random.default_rng(1)))
    run = NumericContext(model.outline, data, timeline(data, ahead), len(data.dates), ensemble.values, draws, [1])
    return run.series(run[rate]) + np.zeros(draws)


@pytest.mark.parametrize("every", [1, 7, 14])
def test_a_walks_variance_grows_by_its_sd_squared_each_week_in_the_fit_and_after_it(month, every):
    moved = np.log(paths(month, "D_H", bc.varying.RandomWalk(every, sd=0.1), ahead=28, draws=8000) / 9.5)
    assert moved[0] == pytest.approx(0)
    assert moved[[14, 28, 56]].var(axis=1) == pytest.approx(0.01 * np.array([2, 4, 8]), rel=0.06)


def test_a_shorter_first_step_has_a_smaller_variance(month):
    moved = np.log(paths(month, "D_H", bc.varying.RandomWalk(10, sd=0.1), draws=8000))
    assert moved[8].var() == pytest.approx(0.01 * 8 / 7, rel=0.06)


def test_future_steps_have_the_tails_of_the_fitted_ones(month):
    moved = np.log(paths(month, "D_H", bc.varying.RandomWalk(sd=0.1, nu=3), ahead=7, draws=4000))
    assert stats.kstest((moved[35] - moved[28]) / 0.1, stats.t(3).cdf).pvalue > 0.01


def test_a_pull_halves_the_distance_each_half_life(month):
    moved = paths(month, "D_H", bc.varying.RandomWalk(sd=0, half_life=14, toward=1), D_H=16)
    assert moved[[0, 14, 28], 0] == pytest.approx([16, 4, 2])


def test_a_damped_trend_is_an_autoregression_of_the_weekly_changes(month):
    moved = np.log(paths(month, "D_H", bc.varying.DampedTrend(sd=0.1, damping=0.6), ahead=7, draws=8000))
    last, following = np.diff(moved[[21, 28, 35]], axis=0)
    assert stats.linregress(last, following).slope == pytest.approx(0.6, abs=0.03)
    assert np.std(following - 0.6 * last) == pytest.approx(0.1, rel=0.03)


def test_change_points_multiply_a_rate_and_the_odds_of_a_share(month):
    changes = bc.varying.ChangePoints(["2020-03-20", "2020-04-15"])
    moved = paths(month, "D_H", changes, ahead=7, D_H=8, D_H_factor1=0.5, D_H_factor2=3)[:, 0]
    assert moved == pytest.approx([8] * 7 + [4] * 26 + [12] * 3)
    share = paths(month, "eta", changes, eta=0.5, eta_factor1=3, eta_factor2=1)[:, 0]
    assert share[[6, 7]] == pytest.approx([0.5, 0.75])


@given(st.sampled_from(MOVEMENTS), st.integers(0, 30), st.integers(1, 30))
def test_a_longer_horizon_changes_no_earlier_day(month, movement, ahead, further):
    short = paths(month, "eta", movement, ahead)
    assert paths(month, "eta", movement, ahead + further)[: len(short)] == pytest.approx(short, rel=1e-12)


def test_a_share_walks_on_the_logit_scale(month):
    moved = paths(month, "eta", bc.varying.RandomWalk(sd=2), ahead=35, draws=4000, eta=0.9)
    assert ((moved >= 0) & (moved <= 1)).all()
    assert stats.kstest(special.logit(moved[-1]), stats.norm(special.logit(0.9), 6).cdf).pvalue > 0.01


@pytest.mark.parametrize(
    "model",
    [
        *(bc.SIHC(varying={"eta": movement}) for movement in MOVEMENTS),
        bc.SIHC(varying={"alpha": bc.varying.RandomWalk(half_life=20)}),
        bc.SIR(3e8, varying={"beta": bc.varying.DampedTrend(5)}),
        bc.SEIR(3e8, varying={"beta": bc.varying.RandomWalk(), "gamma": bc.varying.RandomWalk(10, sd=0.1)}),
    ],
    ids=lambda model: f"{type(model).__name__}{model.varying}",
)
def test_the_sampled_density_is_that_of_the_simulation(month, model):
    data = Part.of(model, month).data
    density = target_of(Problem((Part(model, data),)))
    points = density.start + np.random.default_rng(1).normal(0, 0.1, (3, len(density.start)))
    values = density.constrain(points)

    def likelihood(run, paths):
        law = model.observations["cases"].predictive(run, paths, data.reports())
        return {"log": law.log_density(data.reports().counts).sum(axis=0)}

    expected = Ensemble(model, data, values).run(likelihood, data.dates, seed=0)["log"]
    for unknown in Part(model, data).unknowns.values():
        expected += np.atleast_2d(unknown.log_prior(values)).sum(axis=0)
    for at, point in enumerate(points):
        nudged = np.vstack(list(density.constrain(point + 1e-7 * np.eye(len(point) + 1, len(point))).values()))
        expected[at] += np.linalg.slogdet((nudged[:, :-1] - nudged[:, -1:]) / 1e-7)[1]
    assert density.unconstrain(values) == pytest.approx(points)
    assert [density(point)[0] for point in points] == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("movement", MOVEMENTS, ids=repr)
def test_a_movement_survives_saving_and_the_command_line(movement):
    assert encoding.decode(encoding.encode(movement)) == movement
    assert encoding.from_text(encoding.to_text(movement)) == movement


def test_a_fitted_walk_widens_past_the_data(month, quick_fit):
    fit = quick_fit(bc.SIHC(varying={"alpha": bc.varying.RandomWalk(sd=0.1)}), month)
    alpha = fit.trajectory("alpha", days=28)
    pd.testing.assert_frame_equal(alpha[:29], fit.trajectory("alpha"))
    width = np.log(alpha["upper"] / alpha["lower"])
    assert width.iloc[-1] > 2 * width.iloc[20]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: bc.varying.RandomWalk(0), "whole number of days"),
        (lambda: bc.varying.RandomWalk(sd=-1), "at least 0"),
        (lambda: bc.varying.RandomWalk(sd="wide"), "Cannot read the prior"),
        (lambda: bc.varying.RandomWalk(nu=0), "degrees of freedom"),
        (lambda: bc.varying.RandomWalk(toward=1), "needs a `half_life`"),
        (lambda: bc.varying.DampedTrend(damping=1.5), "from 0 to 1"),
        (lambda: bc.varying.ChangePoints([]), "one or more"),
        (lambda: bc.varying.ChangePoints(["2020-04-02", "2020-03-25"]), "in order"),
    ],
)
def test_bad_settings_are_refused(make, message):
    with pytest.raises(bc.InputError, match=message):
        make()


def test_settings_that_cannot_suit_the_model_are_refused(month):
    with pytest.raises(bc.InputError, match="no data come before it"):
        paths(month, "eta", bc.varying.ChangePoints("2019-03-25"))
    with pytest.raises(bc.InputError, match="between the limits of eta"):
        paths(month, "eta", bc.varying.RandomWalk(half_life=7, toward=1))


@pytest.mark.slow
@pytest.mark.parametrize(
    "movement", [bc.varying.ChangePoints("2020-03-24", date_sd=3), bc.varying.RandomWalk()], ids=repr
)
def test_an_sir_recovers_a_fall_in_transmission(movement):
    def flows(day, states):
        S, I = states
        infections = (0.4 if day < 21 else 0.16) * S * I / 1e6
        return [-infections, infections - 0.2 * I]

    solved = integrate.solve_ivp(flows, (0, 49), [1e6 - 30, 30], t_eval=np.arange(50), rtol=1e-9).y[0]
    daily = np.random.default_rng(1).negative_binomial(30, 30 / (30 - np.diff(solved)))
    cases = bc.read_cases(pd.Series(daily, pd.date_range("2020-03-02", periods=49)), kind="daily")
    fit = bc.SIR(1e6, fixed={"gamma": 0.2}, varying={"beta": movement}).fit(cases, random_seed=1)
    assert fit.diagnostics().ok
    beta = fit.trajectory("beta")["median"]
    assert [beta[:"2020-03-15"].mean(), beta["2020-03-30":].mean()] == pytest.approx([0.4, 0.16], rel=0.15)


@pytest.mark.slow
def test_an_sir_with_all_defaults_follows_half_a_year_in_few_steps():
    cases = bc.read_cases("jhu-global", region="Japan", start="2020-01-28").repair_falls()
    fit = bc.SIR(126e6, varying={"beta": bc.varying.RandomWalk()}).fit(cases, random_seed=1)
    assert fit.diagnostics().ok
    assert fit.idata.sample_stats["n_steps"].mean() < 64
