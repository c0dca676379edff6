import numpy as np
import pandas as pd
import pytest
import scoringrules
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import bayescov as bc
from bayescov.posterior.forecasts.hubverse import LEVELS
from bayescov.validation.scoring import baseline, observed_total, score

NORMAL = stats.norm(100, 20).ppf((np.arange(4000) + 0.5) / 4000)


def counts(values, freq="D", kind="daily"):
    dates = pd.date_range("2020-03-01", periods=len(values), freq=freq)
    return bc.read_cases(pd.Series(values, dates, name="count").dropna(), kind=kind)


@given(st.floats(-100, 400))
def test_the_wis_is_the_weighted_sum_of_interval_scores(observed):
    """Equation 1 of Bracher, Ray, Gneiting and Reich (2021), with scoringrules' interval score."""
    alphas = np.array([0.02, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9])
    lower, upper = np.quantile(NORMAL, [alphas / 2, 1 - alphas / 2])
    intervals = scoringrules.interval_score(np.array(observed), lower, upper, alphas, backend="numpy")
    expected = (abs(observed - 100) / 2 + (alphas / 2 * intervals).sum()) / 11.5
    assert score(NORMAL, observed)["wis"] == pytest.approx(expected)


@pytest.mark.parametrize(("observed", "covered"), [(100, (1, 1)), (115, (0, 1)), (62, (0, 1)), (60, (0, 0))])
def test_crps_and_coverage_of_a_normal_forecast(observed, covered):
    scores, z = score(NORMAL, observed), (observed - 100) / 20
    closed_form = 20 * (z * (2 * stats.norm.cdf(z) - 1) + 2 * stats.norm.pdf(z) - 1 / np.sqrt(np.pi))
    assert scores["crps"] == pytest.approx(closed_form, rel=1e-3)
    assert (scores["covered_50"], scores["covered_95"]) == covered


def test_a_certain_forecast_scores_its_absolute_error():
    assert score(np.zeros(10), 0) == pytest.approx(
        {**dict.fromkeys(score(NORMAL, 0), 0), "covered_50": 1, "covered_95": 1}
    )
    assert score(np.full(10, 3.0), 8)["wis"] == pytest.approx(5)


@pytest.mark.parametrize("cases", [counts([5, 5] + [10] * 7 + [20] * 7 + [15] * 7), counts([70, 140, 105], "7D")])
def test_the_baseline_adds_past_changes_of_both_signs_to_last_week(cases):
    first, second = baseline(cases, 2)
    assert dict(zip(*np.unique(first, return_counts=True), strict=True)) == {35: 1000, 70: 1000, 140: 1000, 175: 1000}
    pairs = [max(105 + a + b, 0) for a in (-70, -35, 35, 70) for b in (-70, -35, 35, 70)]
    assert second[::250].tolist() == sorted(pairs)


@given(st.lists(st.integers(-20, 1000), min_size=15, max_size=90))
def test_the_baselines_quantiles_are_symmetric_about_last_week_above_zero(daily):
    lower, upper = np.quantile(baseline(counts(daily), 5), [0.01, 0.99], axis=1)
    assert (lower >= 0).all()
    assert ((lower + upper) / 2)[lower > 0] == pytest.approx(sum(daily[-7:]), abs=0.02 * upper.max())


def test_the_baseline_needs_two_weeks_and_bridges_missing_days():
    assert baseline(counts([10] * 13), 1) is None
    assert np.unique(baseline(counts([10] * 12 + [np.nan] + [10] * 9), 1)) == [70]


def test_a_week_is_known_only_if_reports_cover_it_exactly():
    totals = np.arange(0.0, 220, 10)
    totals[[3, 14]] = np.nan
    cases = counts(totals, kind="cumulative")
    weeks = [observed_total(cases, cases.dates[0] + pd.Timedelta(days=day)) for day in (7, 14, 15, 21, 22)]
    assert weeks == pytest.approx([70, np.nan, 70, np.nan, np.nan], nan_ok=True)


def test_the_baseline_covers_86_percent_on_the_states(shared):
    table = pd.read_csv(shared / "data/us-states.csv", parse_dates=["date"]).set_index("date")
    covered = []
    for state in sorted(set(table.loc["2020-03-13", "region"]) - {"Puerto Rico"}):
        cases = bc.read_cases(table.loc[table["region"] == state, "cases"], kind="cumulative", start="2020-03-13")
        for origin in pd.date_range("2020-05-03", periods=4, freq="21D"):
            for horizon, draws in enumerate(baseline(cases.between(None, origin), 2), 1):
                low, high = np.quantile(draws, LEVELS[[1, -2]])
                covered.append(low <= observed_total(cases, origin + pd.Timedelta(weeks=horizon)) <= high)
    assert len(covered) == 400
    assert np.mean(covered) == pytest.approx(0.86, abs=0.01)
