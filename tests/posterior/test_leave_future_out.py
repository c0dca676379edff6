"""Leaving the future out, against the closed form of Poisson counts with a gamma prior on their rate."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import bayescov as bc
from bayescov.posterior import compat
from bayescov.posterior.checks.leave_future_out import score_future, scored_dates

# The rate rises for the last twelve days, so that reweighting alone cannot follow it.
COUNTS = np.random.default_rng(3).poisson(np.repeat([20, 26], [20, 12]))
DATES = pd.date_range("2020-03-01", periods=len(COUNTS))
CASES = bc.read_cases(pd.Series(COUNTS, DATES), kind="daily")


def arrivals(shape, rate):
    return bc.Compartments(
        {"arrival": "-> I: pace"},
        initial={"I": 1},
        priors={"pace": f"Gamma({shape}, {rate})"},
        likelihood=bc.Observe("arrival", noise="poisson"),
    )


def exact(shape, rate, first):
    so_far, days = shape + np.cumsum(COUNTS) - COUNTS, rate + np.arange(len(COUNTS))
    return stats.nbinom.logpmf(COUNTS, so_far, days / (days + 1))[first:]


@pytest.fixture(scope="module")
def fits(quick_fit):
    priors = {"wide": (2, 0.1), "too low": (300, 20)}
    return {name: quick_fit(arrivals(*prior), CASES, draws=4000, tune=300) for name, prior in priors.items()}


def test_each_date_is_scored_given_only_those_before_it(fits):
    posterior = fits["wide"]._posterior
    found = score_future(posterior, scored_dates(posterior, DATES[12]))
    assert list(found.elpd.index) == list(DATES[12:])
    assert found.elpd.to_numpy() == pytest.approx(exact(2, 0.1, 12), abs=0.08)
    assert 1 < found.refits < 8


def test_the_better_forecaster_comes_first_with_a_paired_error(fits):
    table = bc.compare(fits, by="lfo")
    frame, gaps = table.to_frame(), exact(300, 20, 24) - exact(2, 0.1, 24)
    assert list(frame.index) == ["wide", "too low"]
    assert frame.loc["too low", ["elpd_diff", "dse"]].tolist() == pytest.approx(
        [gaps.sum(), gaps.std() * 8**0.5], abs=0.3
    )
    assert "8 dates, 2020-03-25 to 2020-04-01" in table.caption


def test_a_walk_runs_on_with_steps_of_its_own_and_refits_that_fail_are_named(quick_fit, us_cases):
    fit = quick_fit(bc.Renewal(), us_cases.between("2020-04-01", "2020-05-10"))
    table = bc.compare([fit], by="lfo", start="2020-05-08")
    in_sample = fit._posterior.groups["log_likelihood"]["cases"][..., -3:].sum("date").mean()
    assert in_sample - 15 < table.to_frame()["elpd"].item() < in_sample + 2
    assert any("refits FAILED" in note for note in table.notes)


def test_regions_that_share_their_rate_are_scored_together(quick_fit):
    """The second region starts later and ends earlier."""
    regions = {"A": CASES, "B": CASES.between(DATES[4], DATES[-3])}
    posterior = quick_fit(bc.Pooled(arrivals(2, 0.1), shared="pace"), regions, draws=2000, tune=300)._posterior
    reports = 1 + np.isin(DATES, regions["B"].dates)
    shape, rate = 2 + np.cumsum(reports * COUNTS) - reports * COUNTS, 0.1 + np.cumsum(reports) - reports
    # The day's first count, and then the second given the first.
    expected = stats.nbinom.logpmf(COUNTS, shape, rate / (rate + 1))
    expected += (reports - 1) * stats.nbinom.logpmf(COUNTS, shape + COUNTS, (rate + 1) / (rate + 2))
    found = score_future(posterior, scored_dates(posterior, DATES[-5]))
    assert found.elpd.to_numpy() == pytest.approx(expected[-5:], abs=0.08)


@pytest.mark.parametrize("noise", ["binomial", "log-normal"])
def test_a_survey_and_a_measurement_are_scored_as_quadrature_does(quick_fit, noise):
    pace = np.linspace(10, 35, 2000)
    if noise == "binomial":
        observe, fixed = bc.Observe("arrival", noise=noise, out_of=1000), {"odds_ratio": 1}
        log_likelihood = stats.binom.logpmf(COUNTS[:, None], 1000, pace / 1000)
    else:
        observe, fixed = bc.Observe("arrival", noise=noise), {"scale": 1, "sigma": 0.25}
        log_likelihood = stats.lognorm.logpdf(COUNTS[:, None], 0.25, scale=pace)
    model = replace(arrivals(2, 0.1), likelihood=observe, fixed=fixed, population=1000)
    evidence = special.logsumexp(stats.gamma.logpdf(pace, 2, scale=10) + log_likelihood.cumsum(axis=0), axis=1)
    table = bc.compare([quick_fit(model, CASES, draws=2000, tune=300)], by="lfo", start=DATES[-3])
    assert table.to_frame()["elpd"].item() == pytest.approx(evidence[-1] - evidence[-4], abs=0.15)


def test_what_cannot_be_left_out_is_refused(fits, quick_fit):
    fit = fits["wide"]
    incomplete = quick_fit(replace(fit.model, nowcast=[0.5, 1.0]), CASES)
    for call, message in [
        (lambda: bc.compare([incomplete], by="lfo"), "still coming in"),
        (lambda: bc.compare([fit], by="lfo", start="2021-01-01"), "by 2020-04-01"),
        (lambda: bc.compare([fit], by="lfo", start="2020-03-03"), "later `start`"),
        (lambda: bc.compare([fit], start="2020-03-20"), "by='lfo'"),
        (lambda: bc.compare([bc.from_draws(fit.idata, fit.model.build(CASES))], by="lfo"), "own `fit`"),
    ]:
        with pytest.raises(bc.InputError, match=message):
            call()


@pytest.mark.parametrize("shape", [0.2, 0.9])
def test_smoothing_finds_the_shape_of_a_pareto_tail_and_keeps_the_order(shape):
    log_weights = -shape * np.log((np.arange(4000) + 0.5) / 4000)
    smoothed, found = compat.smoothed_weights(log_weights)
    assert found == pytest.approx(shape, abs=0.06)
    assert (np.diff(smoothed) <= 0).all()
