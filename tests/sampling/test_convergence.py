"""R-hat and ESS against ArviZ's."""

import arviz as az
import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import signal

from bayescov.sampling.convergence import convergence


@pytest.mark.filterwarnings("ignore")
@given(
    st.integers(2, 4),
    st.sampled_from([20, 51, 200, 333]),
    st.sampled_from([-0.6, 0.0, 0.7, 0.98]),
    st.sampled_from([1, 12]),
    st.integers(0, 1000),
)
def test_they_are_arvizs(chains, length, correlation, decimals, seed):
    noise = np.random.default_rng(seed).standard_t(4, (chains, length, 2, 3))
    draws = signal.lfilter([1], [1, -correlation], noise, axis=1).round(decimals)
    named, ours = xr.Dataset({"x": (("chain", "draw", "a", "b"), draws)}), convergence(draws)
    assert_allclose(ours["r_hat"], az.rhat(named)["x"], rtol=1e-9)
    assert_allclose(ours["ess_bulk"], az.ess(named, method="bulk")["x"], rtol=1e-9)
    # Among tied draws, a quantile's last digit decides which side of it they are on.
    if decimals > 1:
        assert_allclose(ours["ess_tail"], az.ess(named, method="tail", prob=(0.05, 0.95))["x"], rtol=1e-9)


def test_batches_change_nothing_and_a_nan_spoils_only_its_own_quantity():
    draws = np.random.default_rng(1).normal(size=(4, 1000, 60))
    draws[0, 5, 30] = np.nan
    for name, together in convergence(draws).items():
        assert np.flatnonzero(np.isnan(together)).tolist() == [30]
        assert together[59] == pytest.approx(convergence(draws[..., 59])[name])


def test_what_cannot_be_known_is_nan():
    draws = np.random.default_rng(1).normal(size=(2, 100))
    assert np.isnan(list(convergence(draws[:, :3]).values())).all()
    assert np.isnan(convergence(draws[:1])["r_hat"])
    assert convergence(draws[:1])["ess_bulk"] > 30
    assert np.isnan(convergence(0 * draws)["r_hat"])
