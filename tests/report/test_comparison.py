import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayescov as bc
from bayescov.posterior import compat


def test_loo_matches_the_exact_one_of_a_normal_mean():
    rng = np.random.default_rng(1)
    y = rng.normal(size=30)
    means = rng.normal(y.mean(), 30**-0.5, (4, 1000, 1))
    pointwise, pareto_k, parameters = compat.loo(stats.norm.logpdf(y, means), None)
    assert pointwise == pytest.approx(stats.norm.logpdf(y, (y.sum() - y) / 29, np.sqrt(1 + 1 / 29)), abs=0.03)
    assert pareto_k.max() < 0.7
    assert parameters == pytest.approx(y.var(), abs=0.1)


def test_the_better_fit_comes_first_with_a_paired_error(us_fit, made_fit):
    table = bc.compare({"guessed": made_fit(), "fitted": us_fit})
    frame = table.to_frame()
    assert list(frame.index) == ["fitted", "guessed"]
    assert frame["elpd_diff"].tolist() == pytest.approx([0, frame["elpd"].diff().iloc[1]])
    assert frame.loc["fitted", "dse"] == 0 < frame.loc["guessed", "dse"]
    within_sample = us_fit._posterior.groups["log_likelihood"]["cases"].sum("date").mean()
    assert frame.loc["fitted", "elpd"] == pytest.approx(within_sample, abs=frame.loc["fitted", "p_loo"])
    assert "unreliable for guessed" in " ".join(table.notes)


def test_loo_is_refused_where_the_observations_differ(us_fit, us_cases, made_fit):
    for other, cause in [
        (made_fit(bc.SIHC(likelihood="gaussian-cumulative")), "incidence counts and the other cumulative"),
        (made_fit(cases=us_cases.between(None, "2020-05-01")), "different dates"),
        (made_fit(cases=us_cases.spread("2020-04-24", excess=700)), "counts differ, first on 2020-04-17"),
        (made_fit(draws=20), "at least 100 draws"),
    ]:
        with pytest.raises(bc.InputError, match=cause):
            bc.compare([us_fit, other])


def test_diagnostics_side_by_side(us_fit, made_fit):
    table = bc.compare({"nuts": us_fit, "resampled": made_fit()}, by="diagnostics")
    assert "Verdict,passed,FAILED" in table.to_csv()
    assert "Divergences,0,n/a" in table.to_csv()
    pd.testing.assert_series_equal(
        table.to_frame().loc["nuts"].drop("ok").astype(float), us_fit.diagnostics().statistics, check_names=False
    )


def test_power_scaling_tells_a_prior_that_decides_from_one_that_does_not(made_fit):
    # The prior of D_H is drawn from as it is, and sigma's is flat where its draws lie.
    fit = made_fit(
        bc.SIHC(priors={"D_H": "Normal(9.5, 0.001)", "m": "Uniform(1, 99)", "D_C": "Uniform(1, 9)"}), draws=1000
    )
    found = fit.prior_sensitivity()["prior"]
    assert found["D_H"] > 0.05 > 2 * found["sigma"]


def test_power_scaling_splits_as_the_precisions_do():
    """For a normal mean, a power on either factor changes the precision by that factor's share."""
    draws = stats.norm.ppf((np.random.default_rng(0).permutation(4000) + 0.5) / 4000)
    weak, strong, flat = (compat.power_scale(draws[None], -share * draws**2 / 2)[0] for share in (0.2, 0.8, 0))
    assert strong / weak == pytest.approx(4, rel=0.02)
    assert flat == 0


def test_repeated_draws_can_be_scaled_and_cross_validated():
    draws = np.repeat(np.random.default_rng(0).normal(size=8), 50)
    assert 0 < compat.power_scale(draws[None], -(draws**2) / 2)[0] < 1
    pointwise, _, _ = compat.loo(stats.norm.logpdf([0.0, 0.1], draws[None, :, None] / 5), 1.0)
    assert pointwise == pytest.approx(stats.norm.logpdf([0.0, 0.1]), abs=0.05)
