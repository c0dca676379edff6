"""LOO of autocorrelated reports, against sums over every count that a report could have had."""

import arviz as az
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bayescov as bc
from bayescov.posterior.checks.leave_one_out import leave_one_out_terms


def density(noise, values, mean, draw):
    if noise == "gaussian":
        return stats.norm.pdf(values, mean, draw["sigma"] * np.sqrt(np.maximum(mean, 1)))
    mean = np.maximum(mean, 0) + 1e-6
    regular = stats.nbinom.pmf(values, 1 / draw["phi_inv"], 1 / (1 + draw["phi_inv"] * mean))
    share = draw.get("irregular", 0)
    return (1 - share) * regular + share * stats.t.pdf(values, 2, mean, mean + 1)


def fitted(quick_fit, noise, first, spread):
    rng, days = np.random.default_rng(1), pd.date_range("2020-03-01", periods=14)
    runs = np.convolve(rng.normal(0, spread, 14), 0.7 ** np.arange(14))[:14]
    counts = rng.poisson(first * np.exp(0.1 * np.arange(14) + runs))
    model = bc.SIR(1e8, fixed={"gamma": 0.2}, likelihood=bc.Observe(noise=noise, autocorrelated=True))
    return quick_fit(model, bc.read_cases(pd.Series(counts, days), kind="daily"), cores=1), counts


@pytest.mark.parametrize(
    ("noise", "first", "spread"),
    [("negative-binomial", 2, 0.3), ("negative-binomial", 300, 0.9), ("robust", 300, 0.1), ("gaussian", 300, 0.1)],
)
def test_a_report_is_scored_given_both_its_neighbours(quick_fit, noise, first, spread):
    fit, counts = fitted(quick_fit, noise, first, spread)
    terms = leave_one_out_terms(fit._posterior)["cases"].to_numpy()
    for at in (0, 40):
        draw = fit._posterior.draws.isel(chain=1, draw=at)
        mu, draw = np.diff(draw["infection"]), {name: float(each) for name, each in draw.items() if not each.ndim}

        def given(day, value, before, mu=mu, draw=draw):
            lasting = draw["autocorrelation"] * (before - mu[day - 1]) / (mu[day - 1] + 1) if day else 0
            return density(noise, value, mu[day] * (1 + lasting), draw)

        possible, exact = np.arange(-5 * counts.max(), 20 * counts.max()), []
        for day, count in enumerate(counts):
            joint = given(day, possible, counts[day - 1])
            exact.append(joint[possible == count][0])
            if day + 1 < len(counts):
                joint = joint * given(day + 1, counts[day + 1], possible)
                exact[-1] = joint[possible == count][0] / joint.sum()
        assert_allclose(terms[1, at], np.log(exact), atol=0.02)


@pytest.mark.filterwarnings("ignore")
def test_compare_and_arviz_use_those_terms_and_the_likelihood_stays(quick_fit):
    fit = fitted(quick_fit, "negative-binomial", 300, 0.3)[0]
    terms, theirs = leave_one_out_terms(fit._posterior)["cases"], az.loo(fit.to_arviz(), reff=1.0)
    assert_allclose(fit.to_arviz().log_likelihood["cases"], terms)
    assert np.abs(fit.idata.log_likelihood["cases"] - terms).mean() > 0.05
    elpd = theirs.elpd if hasattr(theirs, "elpd") else theirs.elpd_loo
    assert bc.compare([fit]).to_frame()["elpd"].item() == pytest.approx(elpd, abs=0.3)
