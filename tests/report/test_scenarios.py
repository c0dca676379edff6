import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from scipy.optimize import brentq
from scipy.special import expit

import bayescov as bc
from bayescov import Change
from bayescov.scenarios.outcomes import day_below

WEEK = Change("alpha", to="alpha0", start="2020-06-01", days=7)


@pytest.fixture(scope="module")
def new_york():
    return bc.study("tian2021/new-york")


def test_a_week_of_reopening_matches_scipy(new_york):
    size, state = 19_798_228, np.array([19_798_228 - 548 - 421, 548, 421.0])
    for day in range(140):
        alpha = 0.67 if 80 <= day < 87 else 0.67 * (0.33 * expit(2 * np.log(99) * (7 + 8.42 - day) / 16.84) + 0.67)

        def rates(_, y, alpha=alpha):
            return [-alpha * y[0] * y[1] / size, (alpha * y[0] / size - 1 / 9.5 - 1 / 2.897) * y[1], y[1] / 2.897]

        state = solve_ivp(rates, (0, 1), state, rtol=1e-10, atol=1e-8).y[:, -1]
    found = new_york.scenarios({"week": WEEK}, until="2020-07-31", outcomes=["final_size", "I"]).draws
    assert found.sel(scenario="week").to_dataarray().to_numpy().ravel() == pytest.approx(state[[2, 1]], rel=1e-6)


def test_outcomes_match_the_closed_forms_of_sir(new_york):
    size, r0 = 19_798_228, 0.67 / (1 / 9.5 + 1 / 2.897)
    start = size - 548 - 421
    left = brentq(lambda s: np.log(start / s) - r0 * (start + 548 - s) / size, 1, size / r0)
    found = new_york.set(eta=0).outcomes().summary().loc["baseline"]
    assert found["median"]["final_size"] == pytest.approx(421 + (start + 548 - left) * 9.5 / (9.5 + 2.897), rel=1e-6)
    peak = 548 + start - size / r0 * (1 + np.log(r0 * start / size))
    assert found["median"]["peak_size"] == pytest.approx(peak, rel=5e-3)
    assert (found["over"] == 1).all()


def test_duration_of_pure_decay(new_york):
    runs = new_york.set(alpha0=0).outcomes(100, threshold=2)
    days = np.ceil(np.log(548 / 2) / (1 / 9.5 + 1 / 2.897))
    assert runs.draws["duration"].item() == days
    assert runs.date_below("I", 2)["median"].item() == pd.Timestamp("2020-03-13") + pd.Timedelta(days=days)


@given(st.lists(st.integers(0, 3), min_size=1, max_size=9))
def test_day_below_is_the_first_of_a_run_to_the_end(path):
    first = next((day for day in range(len(path)) if max(path[day:]) < 2), np.inf)
    assert day_below(np.array(path)[:, None], 2).item() == first


def test_an_epidemic_that_is_not_over_says_so(new_york):
    runs = new_york.set(eta=0).outcomes(10, threshold=1e9)
    assert runs.over.item() == 0
    assert np.isinf([runs.draws["duration"].item(), runs.draws["peak_day"].item()]).all()
    assert "not over by 2020-03-23" in runs.table().to_markdown()
    assert "> 10" in repr(runs)
    assert pd.isna(runs.date_below("I", 1)["median"].item())


def test_draws_are_paired_with_their_baseline(us_fit):
    runs = us_fit.scenarios({"week": WEEK, "same": Change("eta", scale=1)}, 60, draws=200)
    sizes = runs.draws["final_size"]
    ratio = np.quantile(sizes.sel(scenario="week") / sizes.sel(scenario="baseline"), [0.025, 0.5, 0.975])
    columns = ["lower", "median", "upper"]
    assert runs.summary("ratio").loc[("week", "final_size"), columns].tolist() == pytest.approx(ratio)
    assert runs.summary("difference").loc[("same", "final_size"), columns].tolist() == [0, 0, 0]
    path = runs.trajectory("C", "percent").loc["week"]
    assert path.iloc[-1][columns].tolist() == pytest.approx(100 * (ratio - 1))
    assert path.index[path["median"] > 1e-3][0] == pd.Timestamp("2020-06-02")
    assert runs.prior_sensitivity("ratio").loc[("week", "final_size"), "likelihood"] > 0


def test_outcomes_may_be_derived_quantities_and_functions(us_fit):
    wanted = {"R": "R0", "last week": lambda series: series["C"][-1] - series["C"][-8]}
    draws, posterior = us_fit.outcomes(0, outcomes=wanted, draws=10**6).draws, us_fit._posterior.draws
    np.testing.assert_allclose(draws["R"][0], posterior["R0"].to_numpy().ravel())
    np.testing.assert_allclose(
        draws["last week"][0], (posterior["C"][..., -1] - posterior["C"][..., -8]).values.ravel()
    )


def test_latent_states_hold_only_up_to_the_change(made_fit, us_cases):
    latent = np.tile(5.1 * us_cases.new[1:, None], 50)
    fit = made_fit(bc.SIHC(likelihood="latent-poisson"), draws=50, I_latent=latent)
    changes = {name: Change("alpha", scale=scale, start="2020-05-01") for name, scale in (("same", 1), ("less", 0.8))}
    runs = fit.scenarios(changes, 0)
    confirmed = runs.trajectory("C")
    for scenario in ("baseline", "less"):
        known = confirmed.loc[scenario][:"2020-05-01"]
        np.testing.assert_allclose(known["lower"], us_cases.cumulative[: len(known)])
        assert confirmed.loc[(scenario, "2020-05-02"), "sd"] > 0
    assert not runs.trajectory("C", "difference").loc["same"].any(axis=None)
    assert runs.summary("ratio").loc[("less", "final_size"), "upper"] < 1
    assert "as fitted up to 2020-05-01" in " ".join(runs.notes)
    assert fit.outcomes(0).draws["final_size"].std() == 0


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (Change("eta", scale=4), {}, "takes eta to 1.32, but it lies between 0 and 1"),
        (Change("eta", to=2, start="2020-04-01"), {}, "between 0 and 1"),
        (Change("alpha", to="alpha0 - 1", start="2020-04-01"), {}, "takes alpha to -0.33"),
        (Change("I", to=-1), {}, "takes I to -1"),
        (Change("alfa", to=1), {}, "Did you mean 'alpha'"),
        (Change("I", to=1, start="2020-04-01"), {}, "cannot change from a date"),
        (WEEK, {"days": 30}, "no effect"),
        (Change("alpha", to=1, start="2020-01-01", days=7), {}, "no effect"),
        (WEEK, {"days": 100, "until": "2020-07-01"}, "not both"),
        (WEEK, {"until": "2019-07-01"}, "after 2020-03-13"),
        (WEEK, {"threshold": 0}, "above 0"),
        (WEEK, {"outcomes": ["size"]}, "final_size"),
        (WEEK, {"outcomes": {"whole": lambda series: series["I"]}}, "one number for each draw"),
        ({"baseline": WEEK}, {}, "another name"),
        ({"none": []}, {}, "empty"),
        ("eta", {}, "made of Change"),
    ],
)
def test_bad_scenarios_are_refused(new_york, change, options, message):
    with pytest.raises(bc.InputError, match=message):
        new_york.scenarios(change, **options)


def test_luos_sweep_matches_an_independent_solution():
    """The figures are from LSODA at rtol 1e-11."""
    study = bc.study("luo2020/outside-hubei")
    found = study.sweep({"q": [1 / 4, 1 / 8]}, threshold=370).draws.to_dataarray().to_numpy()[:, 1:, 0].T
    np.testing.assert_allclose(found, [[4, 6872, 13_485, 42], [2, 5903, 13_983, 48]], atol=0.5)


def test_fengs_scenarios_match_an_independent_solution_and_carry_the_label():
    factor = 1 / 15.95
    density = [Change("N", scale=factor), Change("S", to=f"S + ({factor} - 1) * N")]
    density += [Change(links, scale=factor) for links in ("SS", "SE", "SA", "SRA")]
    scenarios = {"never": Change("alpha", to=0), "earlier": Change("t_i", to="t_i - 7"), "density": density}
    runs = bc.study("feng2022/new-york").set(closure="reconstructed").scenarios(scenarios)
    assert runs.summary("difference")["median"].xs("duration", level=1).tolist() == [-147, 6, -145]
    sizes = runs.summary("percent")["median"].xs("final_size", level=1)
    assert sizes.tolist() == pytest.approx([-5.4, 2.2, -52], abs=0.05)
    assert "is a reconstruction" in runs.table().to_latex()
    assert "reconstructed" in runs.plot().get_title("left")


def test_simulate_reads_a_formula_on_the_published_initial_states():
    study = bc.study("feng2022/new-york")
    doubled = study.simulate(1, Change("SRA", to="2 * SRA"))["SRA"][0]
    assert doubled == pytest.approx(2 * study.published["initial"]["SRA"])
