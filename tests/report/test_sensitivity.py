import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import bayescov as bc
from bayescov.scenarios.sensitivity import partial_rank_correlations


@given(st.integers(0, 1000), st.integers(1, 5))
def test_prcc_is_the_correlation_of_residual_ranks(seed, count):
    rng = np.random.default_rng(seed)
    x = rng.uniform(size=(count, 40))
    y = np.round(np.exp(rng.normal(size=count) @ x) + rng.normal(size=40), 1)
    prcc, p_values = partial_rank_correlations(x, y[None])
    others = np.column_stack([np.ones(40), *stats.rankdata(x[1:], axis=1)])
    residuals = [each - others @ np.linalg.lstsq(others, each)[0] for each in stats.rankdata([x[0], y], axis=1)]
    expected = np.corrcoef(residuals)[0, 1]
    assert prcc[0, 0] == pytest.approx(expected, abs=1e-9)
    half = (40 - count - 1) / 2
    assert p_values[0, 0] == pytest.approx(2 * stats.beta.sf(abs(expected), half, half, -1, 2), abs=1e-9)


def test_p_values_are_uniform_without_an_effect():
    rng = np.random.default_rng(0)
    _, p_values = partial_rank_correlations(rng.uniform(size=(3, 50)), rng.uniform(size=(2000, 50)))
    assert stats.kstest(p_values[:, 0], "uniform").pvalue > 0.01


def test_one_parameter_may_explain_everything_or_nothing_may_vary():
    x = np.random.default_rng(0).uniform(size=(2, 100))
    prcc, _ = partial_rank_correlations(x, np.array([-(x[0] ** 3), np.ones(100)]))
    np.testing.assert_allclose(prcc, [[-1, 0], [np.nan, np.nan]], atol=1e-4)


def test_a_study_is_sampled_once_in_each_stratum():
    study = bc.study("tian2021/new-york")
    found = study.sensitivity(["R0", "final_size"], {"alpha0": (0.5, 0.7), "D_H": None, "eta": None}, runs=200, days=60)
    assert sorted((found.samples["alpha0"] - 0.5) // 0.001) == list(range(200))
    assert found.samples["D_H"].agg(["min", "max"]).tolist() == pytest.approx([8.55, 10.45], abs=0.01)
    np.testing.assert_allclose(found.values["R0"], found.samples["alpha0"] / (1 / 2.897 + 1 / found.samples["D_H"]))
    assert found.p_values.loc["R0", "eta"] > 0.01
    assert np.sign(found.prcc.loc["final_size"]).tolist() == [1, 1, -1]
    assert "not over" in found.table().to_markdown()
    assert len(found.plot().containers) == 2


def test_over_time_from_a_posterior(us_fit):
    found = us_fit.sensitivity("R_t", runs=300, days=0)
    assert list(found.prcc) == ["alpha0", "eta", "m", "D_C", "I0"]
    assert abs(found.prcc["eta"].iloc[0]) < 0.2
    assert found.prcc["eta"].iloc[-1] < -0.8
    assert found.samples["m"].median() == pytest.approx(us_fit.summary()["median"]["m"], rel=1e-3)
    assert found.prcc.equals(us_fit.sensitivity("R_t", runs=300, days=0).prcc)
    assert "2020-05-24" in repr(found)
    assert len(found.plot().lines) == 5


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"vary": {"eta": (0, 2)}}, "between 0 and 1"),
        ({"vary": ["beta"]}, "Unknown parameter"),
        ({"vary": []}, "nothing to vary"),
        ({"runs": 4}, "`runs`"),
        ({"spread": -1}, "`spread`"),
        ({"outcomes": ["R_t", "R0"]}, "call of its own"),
    ],
)
def test_bad_requests_are_refused(us_fit, options, message):
    with pytest.raises(bc.InputError, match=message):
        us_fit.sensitivity(**options)


def test_a_posterior_of_one_draw_gives_no_range(made_fit):
    with pytest.raises(bc.InputError, match="too few values"):
        made_fit(draws=1).sensitivity("R0")
