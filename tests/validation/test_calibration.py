import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayescov as bc
from bayescov.api.calibration import _collected
from bayescov.core.binding.problem import Problem
from bayescov.core.hints.target import target_of
from bayescov.posterior.assembly.fitting import assemble
from bayescov.sampling.sampler import sample
from bayescov.validation import calibration
from bayescov.validation.many import Outcome
from bayescov.validation.uniformity import Uniformity

SHORT = {"draws": 50, "tune": 60, "chains": 2, "random_seed": 1, "workers": 1}


@pytest.fixture(scope="module")
def template():
    return bc.read_cases(pd.Series([4, 6, 9, 12, 20, 24], pd.date_range("2020-03-01", periods=6)), kind="daily")


def from_ranks(ranks, errors=0):
    made = (
        {"truth": {"x": float(at)}, "ranks": {"x": rank}, "statistics": {"r_hat": 1.0}, "problems": "R-hat" * (at < 3)}
        for at, rank in enumerate(ranks)
    )
    return _collected(bc.SIR(), [*map(Outcome, made), *[Outcome(error="No solution.")] * errors], 1)


def normal_ranks(rng, shift=0.0, scale=1.0):
    """Of a conjugate normal mean with one observation, in a posterior that may be wrong."""
    truths = rng.normal(size=200)
    means = (truths + rng.normal(size=200)) / 2
    draws = means[:, None] + np.sqrt(0.5) * rng.normal(shift, scale, (200, 150))
    return [calibration.rank_among(truth, each, rng) for truth, each in zip(truths, draws, strict=True)]


def test_a_right_posterior_is_seldom_rejected():
    rng, test = np.random.default_rng(1), Uniformity(200, 100)
    assert sum(test.p_value(np.array(normal_ranks(rng))) < 0.05 for _ in range(40)) <= 5


@pytest.mark.parametrize("fault", [{"shift": 0.5}, {"scale": 0.6}, {"scale": 2}])
def test_a_biased_narrow_or_wide_posterior_fails(fault):
    result = from_ranks(normal_ranks(np.random.default_rng(1), **fault))
    assert not result.ok
    assert "FAILED: the ranks of x" in result.verdict


def test_the_test_and_its_band_have_their_stated_size():
    test = Uniformity(200, 100)
    ranks = np.random.default_rng(1).integers(100, size=(2000, 200))
    rejected = np.array([test.p_value(each) < 0.05 for each in ranks])
    low, high = test.band(0.95)
    outside = np.array([((below < low) | (below > high)).any() for below in map(test.below, ranks)])
    assert rejected.mean() == pytest.approx(0.05, abs=0.015)
    assert (rejected != outside).mean() < 0.003


def test_ties_are_ranked_at_random():
    rng = np.random.default_rng(1)
    ranks = [calibration.rank_among(0.0, np.zeros(99), rng) for _ in range(1000)]
    assert stats.chisquare(np.bincount(ranks, minlength=100)).pvalue > 0.01


def test_failed_fits_are_counted_and_kept_and_errors_fail_the_check():
    result = from_ranks(range(100), errors=2)
    assert result.fits["status"].value_counts().to_dict() == {"passed": 97, "failed diagnostics": 3, "no fit": 2}
    assert result.ranks["x"].count() == 100
    assert result.summary().loc["x", ["covered_50", "covered_90"]].tolist() == [0.5, 0.9]
    assert from_ranks(range(100)).ok
    assert not result.ok
    assert "3 of 102 fits failed their diagnostics" in result.verdict
    assert "2 could not be fitted" in result._repr_html_()


@pytest.mark.parametrize("likelihood", ["gaussian", "gaussian-cumulative", "latent-poisson"])
def test_priors_that_are_scaled_from_data_stay_the_templates(us_cases, likelihood):
    model = bc.SIHC(likelihood=likelihood)
    template = model.bind(us_cases)
    _, simulated = calibration.simulate(calibration.frozen(template), seed=1)
    problems = (*template.parts, *simulated.parts)
    assert not np.allclose(*(each.data.reports().counts for each in reversed(problems)), rtol=0.5)
    (fixed, unknowns), (same, again) = ((each.fixed, each.unknowns) for each in problems)
    assert fixed == same
    assert {name: each.prior for name, each in unknowns.items()} == {name: each.prior for name, each in again.items()}


def test_a_run_resumes_and_plots(template, tmp_path, monkeypatch):
    first = bc.calibrate(bc.SIR(1000), template, replicates=2, out=tmp_path, **SHORT)
    assert list(first.ranks) == ["beta", "gamma", "I0", "phi_inv", "R0", "recovery_time", "R_t_last", "log_likelihood"]
    assert first.fits["problems"].str.contains("ESS").all()
    np.testing.assert_allclose(first.truths["R0"], first.truths["beta"] / first.truths["gamma"])

    monkeypatch.setattr(calibration, "sample_posterior", lambda *_, **__: 1 / 0)
    more = bc.calibrate(bc.SIR(1000), template, replicates=3, out=tmp_path, **SHORT)
    assert more.fits["status"].tolist() == ["failed diagnostics", "failed diagnostics", "no fit"]
    np.testing.assert_array_equal(more.ranks[:2], first.ranks)

    axes = more.plot()
    assert [ax.get_title("left") for ax in axes] == list(first.ranks)
    assert more.plot(axes=axes)[0] is axes[0]
    plt.close(axes[0].figure)


@pytest.mark.parametrize(
    ("settings", "message"), [({"replicates": 0}, "`replicates` must be"), ({"draws": 10}, "at least 99 draws")]
)
def test_bad_settings_are_refused(template, settings, message):
    with pytest.raises(bc.InputError, match=message):
        bc.calibrate(bc.SIR(1000), template, **SHORT | settings)


def test_a_method_without_a_likelihood_is_refused(template):
    with pytest.raises(bc.InputError, match="method='nuts'"):
        bc.calibrate(bc.Worden(method="resampling"), template)


@pytest.mark.slow
def test_a_sampler_that_is_given_the_wrong_data_is_caught(template, monkeypatch):
    model = bc.SIR(1000, likelihood="poisson", fixed={"gamma": 0.2, "I0": 10})
    # Ranks are uniform only among draws that are thinned to about independent ones.
    settings = SHORT | {"draws": 500, "tune": 200, "replicates": 20}
    # The verdict fails one right sampler in twenty, and a seed's draws differ between processors.
    assert bc.calibrate(model, template, **settings).summary()["p_value"].min() > 0.001

    def sampled_for_the_template(problem, *rest, **named):
        return assemble(problem, sample(target_of(Problem.of(problem.model, template)), *rest, **named))

    monkeypatch.setattr(calibration, "sample_posterior", sampled_for_the_template)
    wrong = bc.calibrate(model, template, **settings)
    assert "log_likelihood" in wrong.verdict
    assert wrong.summary().loc["log_likelihood", "p_value"] < 0.001
