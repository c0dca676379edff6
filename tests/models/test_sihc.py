import numpy as np
import pandas as pd
import pymc as pm
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats
from scipy.integrate import solve_ivp

import bayescov as bc
from bayescov.core.binding.problem import Problem
from bayescov.core.hints.target import target_of
from bayescov.posterior.forecasts.trajectory import trajectory

LIKELIHOODS = ["gaussian", "gaussian-cumulative", "negative-binomial", "latent-poisson"]
N, VALUES = 5e5, {"alpha0": 0.7, "eta": 0.4, "m": 12.0, "D_C": 4.0}


def one_day(state, day):
    """The paper's equations 1 and 2, where 13 March is day 1 and d = 8."""
    alpha0, eta, m, D_C = VALUES.values()
    alpha = alpha0 * (eta / (1 + np.exp(2 * np.log(99) / m * (day - 8 - m / 2))) + 1 - eta)

    def rhs(t, y):
        S, I, _, _ = y
        return [-alpha * S * I / N, alpha * S * I / N - I / D_C - I / 9.5, I / 9.5, I / D_C]

    return solve_ivp(rhs, (0, 1), state, rtol=1e-11, atol=1e-9).y[:, -1]


def series(cumulative):
    return bc.read_cases(pd.Series(cumulative, pd.date_range("2020-03-13", periods=len(cumulative))), kind="cumulative")


@pytest.fixture(scope="module")
def path():
    states = [np.array([N - 140, 100, 0, 40])]
    for day in range(1, 25):
        states.append(one_day(states[-1], day))
    return np.array(states)


@pytest.fixture(scope="module")
def cases(path):
    return series(40 + np.append(0, np.random.default_rng(1).poisson(np.diff(path[:, 3])).cumsum()))


@pytest.mark.usefixtures("interpreted")
class TestThePymcModel:
    @pytest.mark.parametrize("likelihood", LIKELIHOODS[:3])
    def test_states_derived_quantities_and_likelihood_follow_the_paper(self, likelihood, path, cases):
        noise = {"phi_inv": 0.1} if likelihood == "negative-binomial" else {"sigma": 3.0}
        graph = bc.SIHC(N, "2020-03-20", likelihood=likelihood, fixed={**VALUES, "I0": 100, **noise}, rtol=1e-9).build(
            cases
        )
        S, I, H, C = path.T
        assert_allclose(graph["I_per_100k"].eval(), I / 5, rtol=1e-5)
        assert_allclose(graph["never_confirmed"].eval(), (I + H) / (N - S), rtol=1e-5)
        assert graph["R0"].eval() == pytest.approx(0.7 * 4 * 9.5 / 13.5)
        # By the paper's choice of steepness, 1% of the fall has happened on day d.
        assert graph["R_t"].eval()[7] == pytest.approx(graph["R0"].eval() * (1 - 0.004))
        new, mean = cases.new[1:], np.diff(C)
        expected = {
            "gaussian": stats.norm.logpdf(new, mean, 3 * np.sqrt(mean)),
            "gaussian-cumulative": stats.norm.logpdf(cases.cumulative[1:], C[1:], 3),
            "negative-binomial": stats.nbinom.logpmf(new, 10, 10 / (10 + mean)),
        }
        assert graph.observedlogp.eval() == pytest.approx(expected[likelihood].sum(), rel=1e-4)

    def test_the_latent_chain_has_the_papers_posterior(self, path, cases):
        latent, C = path[:, 1] * np.random.default_rng(2).uniform(0.9, 1.1, 25), cases.cumulative
        expected, H = 0.0, 0.0
        for day in range(24):
            _, mean_I, H, mean_C = one_day([N - latent[day] - H - C[day], latent[day], H, C[day]], day + 1)
            expected += latent[day + 1] * np.log(mean_I) - mean_I - special.gammaln(latent[day + 1] + 1)
            expected += stats.poisson.logpmf(C[day + 1], mean_C)
        graph = bc.SIHC(N, "2020-03-20", likelihood="latent-poisson", fixed={**VALUES, "I0": latent[0]}).build(cases)
        value = graph.datalogp.eval({graph.value_vars[0]: special.logit(latent[1:] / (N - 40))})
        assert value == pytest.approx(expected, rel=1e-6)

    def test_the_priors_are_the_papers_and_can_be_replaced(self, cases):
        graph = bc.SIHC(N, priors={"D_H": "Gamma(9, 1)"}, fixed={"eta": 0.5}).build(cases)
        expected = {"D_C": stats.lognorm(np.log(1.05), scale=5.1), "m": stats.lognorm(np.log(1.05), scale=30)}
        for name, law in (expected | {"alpha0": stats.uniform(0, 3), "D_H": stats.gamma(9)}).items():
            assert pm.logp(graph[name], law.ppf(0.3)).eval() == pytest.approx(law.logpdf(law.ppf(0.3)))
        assert "eta" not in [variable.name for variable in graph.free_RVs]

    @pytest.mark.parametrize("likelihood", ["gaussian", "latent-poisson"])
    def test_do_and_the_graph_work(self, likelihood, cases):
        graph = bc.SIHC(N, likelihood=likelihood).build(cases)
        unchecked = pm.do(graph, {"eta": 0.0, "alpha0": 0.6, "D_C": 9.5})
        assert_allclose(pm.draw(unchecked["R_t"], random_seed=1), 0.6 * 9.5 / 2)
        assert "alpha0 --> alpha" in pm.model_to_mermaid(graph)

    def test_pymcs_own_starting_point_comes_from_the_data(self, cases):
        model = bc.SIHC(N, likelihood="latent-poisson")
        start = np.hstack(list(model.build(cases).initial_point().values()))
        assert_allclose(start, target_of(Problem.of(model, cases)).start, atol=0.01)


@pytest.mark.parametrize("likelihood", LIKELIHOODS)
@pytest.mark.parametrize("population", [1e3, 1e6, 1e9])
def test_density_and_gradient_are_finite_at_100_jittered_starts(likelihood, population):
    model = bc.SIHC(population, likelihood=likelihood)
    density = target_of(Problem.of(model, series(np.round(0.3 * population * special.expit((np.arange(60) - 30) / 5)))))
    jitter = np.random.default_rng(1).uniform(-1, 1, (100, len(density.start)))
    assert np.isfinite([density(point)[0] for point in density.start + jitter]).all()


def test_the_chain_forecasts_with_poisson_process_noise(cases, quick_fit):
    fit = quick_fit(bc.SIHC(N, "2020-03-20", likelihood="latent-poisson", fixed=VALUES), cases, draws=200)
    last = np.stack([fit.idata.posterior[state].to_numpy()[..., -1].ravel() for state in "SIHC"], axis=1)
    mean = np.array([one_day(state, 25) for state in last])
    I = trajectory(fit._posterior, "I", 3)
    assert_allclose(I[..., :25], fit.idata.posterior["I"])
    drawn = {1: I[..., 25], 3: fit.forecast(3).draws["cumulative"][..., 0]}
    for state, values in drawn.items():
        assert (
            stats.kstest((values.to_numpy().ravel() - mean[:, state]) / np.sqrt(mean[:, state]), "norm").pvalue > 0.001
        )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"fixed": {"alpha": 1}}, "Did you mean 'alpha0'.*Choose from: alpha0, eta, m, D_C"),
        ({"priors": {"d_c": "Normal(5, 1)"}}, "Did you mean 'D_C'"),
        ({"fixed": {"eta": 1.5}}, "eta lies between 0 and 1"),
        ({"priors": {"m": "Normal(-50, 1)"}}, "impossible"),
        ({"priors": {"m": 3}}, "a number goes in `fixed`"),
        ({"priors": {"m": "Normal(5, 1)"}, "fixed": {"m": 3}}, "cannot both"),
        ({"likelihood": "normal"}, "latent-poisson"),
        ({"population": -5}, "`population`"),
        ({"intervention": "soon"}, "intervention"),
    ],
)
def test_wrong_arguments_are_named(arguments, message):
    with pytest.raises(bc.InputError, match=message):
        bc.SIHC(**arguments)


def test_data_that_cannot_be_fitted_are_refused(cases):
    for model, data, message in [
        (bc.SIHC(), cases, "population="),
        (bc.SIHC(100), cases, "above the population"),
        (bc.SIHC(N), series([0] * 9), "all zero"),
        (bc.SIHC(N), series([1, 2]), "Too few"),
        (bc.SIHC(N, likelihood="poisson"), series([1, 5, 9, 8, 12]), "2020-03-16 is -1.*repair_falls"),
        (bc.SIHC(N), "cases.csv", "read_cases"),
    ]:
        with pytest.raises(bc.InputError, match=message):
            model.fit(data)


def test_a_model_shows_its_equations_and_priors():
    model = bc.SIHC(N, priors={"m": "Gamma(20, 1)"})
    assert "dC/dt = I/D_C" in repr(model)
    for shown in (repr(model), model._repr_markdown_()):
        assert "Gamma(alpha=20, beta=1)" in shown
    assert r"\frac{dC}{dt} &= \frac{I}{D_{C}}" in model._repr_markdown_()


# Medians and 95% intervals of an independent NUTS fit of the paper's posterior, from 4 chains of 1,000.
RECOMPUTED = {
    "new-york": {
        "alpha0": (0.660, 0.625, 0.699),
        "eta": (0.335, 0.307, 0.362),
        "m": (16.29, 14.96, 17.65),
        "D_C": (2.79, 2.49, 3.12),
    },
    "connecticut": {
        "alpha0": (0.496, 0.469, 0.527),
        "eta": (0.424, 0.390, 0.458),
        "m": (28.41, 26.34, 30.56),
        "D_C": (5.05, 4.59, 5.58),
    },
    "new-jersey": {},
    "california": {},
}


@pytest.mark.slow
@pytest.mark.parametrize("state", RECOMPUTED)
def test_the_studies_converge_and_match_the_recomputed_posterior(state, shared, monkeypatch):
    monkeypatch.setenv("BAYESCOV_DATA", str(shared / "data"))
    fit = bc.study(f"tian2021/{state}").fit(random_seed=1)
    assert fit.diagnostics().ok
    summary = fit.summary()
    for name, expected in RECOMPUTED[state].items():
        assert_allclose(summary.loc[name, ["median", "lower", "upper"]], expected, atol=0.35 * summary.loc[name, "sd"])
