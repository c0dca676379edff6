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
from bayescov.varying import ChangePoints

MODELS = {
    "sir": bc.SIR(3e8),
    "seir": bc.SEIR(3e8),
    "seir, kappa fixed": bc.SEIR(3e8, fixed={"kappa": 0.3}),
    "sir, two changes": bc.SIR(3e8, varying={"beta": ChangePoints(["2020-03-18", "2020-03-24"])}),
    "seir, a change of unknown date": bc.SEIR(3e8, varying={"beta": ChangePoints("2020-03-20", date_sd=2)}),
    "seir, a change in recovery": bc.SEIR(3e8, varying={"gamma": ChangePoints("2020-03-20")}),
    "renewal": bc.Renewal(),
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


@pytest.mark.parametrize("model", [bc.SIR, bc.SEIR])
def test_a_change_keeps_its_coordinate_while_the_growth_rates_before_and_after_it_stay(us_cases, model):
    changing = model(
        3e8, varying={"beta": ChangePoints("2020-03-20")}, fixed={"kappa": 0.5} if model is bc.SEIR else {}
    )
    target, gamma = target_of(Problem((Part.of(changing, us_cases),))), np.array([0.5, 1.0, 2.0])
    before, after = ((growth + gamma) * (1 + growth / 0.5 * (model is bc.SEIR)) for growth in (0.2, -0.05))
    values = {"beta": before, "gamma": gamma, "beta_factor1": after / before, "I0": 9 + 0 * gamma, "phi_inv": gamma}
    (at,) = target.variables.positions["beta_factor1"]
    coordinate, log_factor = target.unconstrain(values)[:, at], np.log(after / before)
    assert coordinate == pytest.approx(coordinate.mean(), rel=0.05)
    assert log_factor[0] / log_factor[-1] > 1.4


@pytest.mark.slow
@pytest.mark.parametrize("seed", [1, 2])
def test_two_change_points_need_no_second_run(seed):
    cases = bc.read_cases("jhu-global", region="Switzerland", start="2020-03-01", end="2020-04-29").repair_falls()
    fit = bc.SEIR(8.6e6, varying={"beta": ChangePoints(["2020-03-16", "2020-03-30"])}).fit(cases, random_seed=seed)
    assert fit.diagnostics().ok
    assert fit.idata.sample_stats["n_steps"].mean() < 12
