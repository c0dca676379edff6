"""Cases before the first day stand for ``C0 / fraction`` people."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

import bayescov as bc
from bayescov.core import encoding
from bayescov.posterior.saving import migrations
from bayescov.sampling.graphs import evaluate
from bayescov.validation.calibration import frozen

N, EARLIER, FRACTION = 10e6, 922_000, 0.3
CONTACTS = {"young": {"young": 9, "old": 1}, "old": {"young": 4, "old": 2}}


def reported(earlier=EARLIER, seed=1):
    """An SIR with R0 = 2, solved by SciPy."""

    def slopes(_, state):
        infections = 0.4 * state[0] * state[1] / N
        return -infections, infections - 0.2 * state[1]

    S = solve_ivp(slopes, (0, 60), [N - EARLIER / FRACTION, 20_000], t_eval=range(61), rtol=1e-9).y[0]
    totals = earlier + np.append(0, np.random.default_rng(seed).poisson(-FRACTION * np.diff(S)).cumsum())
    return bc.read_cases(pd.Series(totals, pd.date_range("2021-01-01", periods=61)), kind="cumulative")


def prior(model, cases):
    return model.prior_predictive(cases, draws=20, random_seed=1)["prior"]


def at_the_start(model, graph, **values):
    starts = {name: each.start for name, each in model.bind(reported()).unknowns.items()} | values
    return {each: np.asarray(starts[each.name]) for each in graph.free_RVs}


@pytest.mark.parametrize("kind", [bc.SIR, bc.Renewal])
@pytest.mark.parametrize("fraction", [FRACTION, "Beta(2, 8)"])
def test_the_people_behind_them_leave_the_susceptibles(kind, fraction):
    model = kind(N, likelihood=bc.Observe(fraction=fraction), fixed={"I0": 1})
    drawn = prior(model, reported())
    share = drawn.get("fraction", FRACTION)
    np.testing.assert_allclose(drawn["S"].isel(date=0) - (N - EARLIER / share), 0, atol=100)
    graph = model.build(reported())
    assert evaluate([graph["S"]], at_the_start(model, graph, fraction=FRACTION))[0][0] == pytest.approx(
        N - EARLIER / FRACTION, abs=100
    )


@pytest.mark.parametrize("kind", [bc.SIR, bc.Renewal])
def test_they_leave_a_stochastic_models_susceptibles_too(kind):
    model = kind(N, likelihood=bc.Observe(fraction=FRACTION), fixed={"I0": 1}, stochastic=True)
    np.testing.assert_allclose(prior(model, reported())["S"].isel(date=0), N - EARLIER / FRACTION, atol=100)


def test_a_stated_count_is_taken_as_it_is():
    model = bc.SIR(N, likelihood=bc.Observe(fraction=FRACTION), fixed={"C0": 2e6, "I0": 1})
    np.testing.assert_allclose(prior(model, reported())["S"].isel(date=0), N - 2e6)


def test_each_age_group_has_its_own_fraction():
    fixed = {"fraction": {"young": 0.2, "old": 0.5}, "I0": 1}
    model = bc.SIR({"young": 8e7, "old": 2e7}, contacts=CONTACTS, likelihood=bc.Observe(fraction=1), fixed=fixed)
    apart = prior(model, {"young": reported(1e6), "old": reported(2e6)})["S"].isel(date=0)
    np.testing.assert_allclose(apart.mean(["chain", "draw"]), [8e7 - 5e6, 2e7 - 4e6])
    np.testing.assert_allclose(
        prior(model, reported(2.6e6))["S"].isel(date=0).sum("age"), 1e8 - 2.6e6 / (0.8 * 0.2 + 0.2 * 0.5)
    )


def test_a_cumulative_count_still_starts_where_it_was_reported():
    model = bc.SIHC(N, likelihood=bc.Observe(noise="gaussian", kind="cumulative", fraction=FRACTION))
    graph = model.build(reported())
    C, expected = evaluate([graph["C"], graph["cases_expected"]], at_the_start(model, graph))
    assert C[0] == pytest.approx(EARLIER / FRACTION)
    np.testing.assert_allclose(expected, FRACTION * C[1:])


@pytest.mark.parametrize("fraction", [0.09, "Beta(1, 200)"])
def test_more_than_the_population_is_refused(fraction):
    with pytest.raises(bc.InputError, match=r"922,000 cases .* would exceed the population .* above 0\.0922"):
        bc.SEIR(N, likelihood=bc.Observe(fraction=fraction)).build(reported())


def test_a_prior_is_cut_off_where_they_would_exceed_the_population():
    model = bc.SIR(N, likelihood=bc.Observe(fraction="Beta(1, 9)"))
    assert model.bind(reported()).unknowns["fraction"].prior.lower == pytest.approx(EARLIER / N)
    regions = {"North": reported(), "South": reported(2e6)}
    assert bc.Pooled(model, shared=["fraction"]).bind(regions).unknowns["fraction"].prior.lower == pytest.approx(0.2)
    drawn = prior(bc.Pooled(model, partial=["fraction"]), regions)
    assert (drawn["S"].isel(date=0) >= 0).all()


def test_calibration_keeps_the_division():
    problem = frozen(bc.SIR(N, likelihood=bc.Observe(fraction=FRACTION)).bind(reported()))
    assert problem.parts[0].model.outline.fractions_reported == {"C0": {"fraction": 1}}


def test_a_fit_of_an_older_format_keeps_its_equations():
    part = {"model": encoding.encode(bc.SIR(N, likelihood=bc.Observe(fraction=FRACTION))), "parameters": {"C0": 9e5}}
    migrations._state_earlier_cases(part := json.loads(json.dumps(part)))
    drawn = prior(encoding.decode(part["model"]), reported())
    np.testing.assert_allclose(drawn["S"].isel(date=0), N - np.maximum(9e5, drawn["I0"]))


@pytest.mark.slow
def test_R0_is_recovered(tmp_path):
    model = bc.SIR(N, likelihood=bc.Observe(noise="poisson", fraction=FRACTION), fixed={"gamma": 0.2})
    fit = model.fit(reported(), random_seed=1, progressbar=False, cores=1)
    assert fit.summary().loc["R0", "mean"] == pytest.approx(2, abs=0.005)
    fit.save(tmp_path / "fit.nc")
    assert bc.load(tmp_path / "fit.nc").trajectory("S", 5).equals(fit.trajectory("S", 5))
