import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bayescov as bc
from bayescov.core.binding.part import Part
from bayescov.core.binding.problem import Problem
from bayescov.core.hints.coordinates import StageSplit
from bayescov.core.hints.target import target_of
from bayescov.posterior.ensemble import Ensemble

MODELS = {
    "sir": bc.SIR(3e8),
    "seir": bc.SEIR(3e8),
    "seir, kappa fixed": bc.SEIR(3e8, fixed={"kappa": 0.3}),
    "worden": bc.Worden(["2020-03-17"], priors={"R1": "LogNormal(1, 0.3)"}),
}


@pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)
def test_the_sampled_density_is_the_posterior_times_the_jacobian_of_the_way_back(us_cases, model):
    data = Part.of(model, us_cases.between(None, "2020-03-31")).data
    density = target_of(Problem((Part(model, data),)))
    point = density.start + np.random.default_rng(1).normal(0, 0.1, len(density.start))
    values = density.constrain(point[None])
    np.testing.assert_allclose(density.unconstrain(values)[0], point)

    def likelihood(run, paths):
        law = model.observations["cases"].predictive(run, paths, data.reports())
        return {"log": law.log_density(data.reports().counts).sum(axis=0)}

    steps = 1e-6 * np.eye(len(point))
    ahead, behind = (np.vstack(list(density.constrain(point + each).values())) for each in (steps, -steps))
    expected = Ensemble(model, data, values).run(likelihood, data.dates, seed=0)["log"][0]
    expected += sum(each.log_prior(values).sum() for each in Part(model, data).unknowns.values())
    assert density(point)[0] == pytest.approx(expected + np.linalg.slogdet((ahead - behind) / 2e-6)[1], abs=1e-2)


@given(beta=st.floats(-3, 1), gamma=st.floats(-3, 1), split=st.floats(-3, 3))
def test_an_seir_is_sampled_as_the_sir_with_its_r0_growth_rate_and_first_count(beta, gamma, split):
    sir = {"beta": beta, "gamma": gamma, "kappa": split, "I0": 2.0}
    seir = {name: np.exp(value) for name, value in StageSplit().back(sir, None)[0].items()}
    growth = np.linalg.eigvals([[-seir["kappa"], seir["beta"]], [seir["kappa"], -seir["gamma"]]]).max()
    assert seir["beta"] / seir["gamma"] == pytest.approx(np.exp(beta - gamma))
    assert growth == pytest.approx(np.exp(beta) - np.exp(gamma), abs=1e-9)
    assert (growth + seir["gamma"]) * seir["I0"] == pytest.approx(np.exp(beta + 2.0))
