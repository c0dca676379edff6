"""A fit that is only short of R-hat or ESS makes its chains longer."""

import numpy as np
import pymc as pm
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from scipy import stats

import bayescov as bc
from bayescov.sampling import nuts, runs, warm_up

pytestmark = pytest.mark.filterwarnings("error::bayescov.ConvergenceWarning")


@pytest.fixture(scope="module")
def model():
    with pm.Model() as model:
        pm.Normal("x")
    return model


@pytest.fixture
def sticky(monkeypatch):
    """Chains that repeat each draw, as a slow sampler in effect does. Gives the lengths and targets of their runs."""

    def install(repeats, diverging=lambda calls: False, interrupted=lambda calls: False):
        def run_chains(*given, **settings):
            if "store_gradient" in settings:
                return nuts.run_chains(*given, **settings)
            calls.append((settings["draws"], settings["target_accept"]))
            chains = nuts.run_chains(*given, **settings)[0]
            for at, chain in enumerate(chains):
                # A little of each draw's own, so that no chain stands still.
                chain["z"] = chain["z"][np.arange(len(chain["z"])) // repeats * repeats] + 0.01 * chain["z"]
                chain["diverging"][0] = at == 0 and diverging(calls)
            return chains, interrupted(calls)

        calls = []
        monkeypatch.setattr(warm_up, "run_chains", run_chains)
        return calls

    return install


def test_it_draws_on_keeps_its_shape_and_says_so(model, sticky, tmp_path):
    calls = sticky(20)
    bc.sample(model, random_seed=1, cores=1).save(tmp_path / "fit.nc")
    fit = bc.load(tmp_path / "fit.nc")
    lengths = [length for length, _ in calls]
    assert lengths in ([1000, 1000, 2000], [1000, 1000, 2000, 4000])
    assert fit.diagnostics().ok
    assert fit.idata.posterior["x"].shape == fit.idata.sample_stats["lp"].shape == (4, 1000)
    told = f"went on to {sum(lengths):,}, and one draw in {sum(lengths) // 1000} was kept"
    assert told in " ".join(fit.diagnostics().notes)
    assert stats.kstest(fit.idata.posterior["x"].to_numpy().ravel()[::10], "norm").pvalue > 0.001


def test_a_fit_that_passes_is_left_as_it_is(model, sticky):
    calls = sticky(1)
    assert "went on" not in " ".join(bc.sample(model, random_seed=1, cores=1).diagnostics().notes)
    assert len(calls) == 1


@pytest.mark.parametrize("settings", [{"draws": 500}, {"tune": 500}, {"chains": 2}])
def test_a_run_that_was_meant_to_be_short_is_left_alone(model, sticky, settings):
    calls = sticky(20)
    with pytest.warns(bc.ConvergenceWarning, match="ESS"):
        bc.sample(model, random_seed=1, cores=1, **settings)
    assert len(calls) == 1


@pytest.mark.parametrize(("repeats", "draws", "most"), [(500, 1000, 1000), (100, 4000, 8000)])
def test_it_stops_where_that_is_hopeless_or_the_budget_ends(model, sticky, repeats, draws, most):
    calls = sticky(repeats)
    with pytest.warns(bc.ConvergenceWarning, match="ESS"):
        bc.sample(model, draws=draws, random_seed=1, cores=1)
    assert sum(length for length, _ in calls) <= most


def test_a_divergence_among_the_dropped_draws_still_fails_it(model, sticky):
    calls = sticky(20, diverging=lambda calls: len(calls) == 2)
    with pytest.warns(bc.ConvergenceWarning, match="1 of 4000 draws diverged"):
        bc.sample(model, random_seed=1, cores=1, target_accept=0.9)
    assert len(calls) == 2


def test_shorter_steps_after_drawing_on_give_the_draws_of_that_target(model, sticky):
    sticky(12, diverging=lambda calls: len(calls) == 2 and calls[-1][1] == 0.9)
    fit = bc.sample(model, random_seed=1, cores=1)
    assert fit._posterior.sampling.earlier_divergences == 1
    sticky(12)
    again = bc.sample(model, random_seed=1, cores=1, target_accept=0.99)
    assert_array_equal(again.idata.posterior["x"], fit.idata.posterior["x"])


def test_ctrl_c_while_drawing_on_keeps_the_first_draws(model, sticky):
    sticky(20, interrupted=lambda calls: len(calls) == 2)
    with pytest.warns(bc.ConvergenceWarning, match="interrupted: 4 chains of 1000 draws"):
        assert bc.sample(model, random_seed=1, cores=1)._posterior.sampling.thinning == 1


@given(st.lists(st.booleans(), min_size=1, max_size=40), st.integers(1, 50))
def test_thinning_hides_no_divergence_and_invents_none(diverging, draws):
    kept = runs.thinned({"diverging": np.array([diverging]), "z": np.arange(len(diverging))[None]}, draws)
    assert kept["z"].shape == (1, draws)
    assert kept["z"][0, -1] == len(diverging) - 1
    assert any(diverging) <= kept["diverging"].sum() <= sum(diverging)
