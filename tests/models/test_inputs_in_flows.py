"""Data inside a flow, against an epidemic with vaccination that SciPy solves."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp
from typer.testing import CliRunner

import bayescov as bc
from bayescov.cli import app

N, DAYS = 1e6, 70
DATES = pd.date_range("2021-01-01", periods=DAYS + 30)
DOSES = np.where(np.arange(len(DATES)) < 15, 0, 9000) * np.where(DATES.day_of_week < 5, 1.2, 0.5)
FLOWS = {
    "infection": "S -> I: beta * S * I / N",
    "recovery": "I -> R: 0.2 * I",
    "vaccination": "S -> V: efficacy * doses * S / N",
}
TRUTH = {"beta": 0.32, "efficacy": 0.7}
MODEL = {"initial": {"I": 200}, "population": N, "inputs": ["doses"], "likelihood": bc.Observe(noise="poisson")}
PRIORS = {"beta": "LogNormal(-1, 0.5)", "efficacy": "Beta(2, 2)"}
SHORT = {"draws": 20, "tune": 60, "chains": 1, "random_seed": 1, "progressbar": False}


def solved(doses):
    """S, I, V and the infections so far, from the day before the first date. A date's doses precede its count."""

    def slopes(_, state, given):
        caught, protected = 0.32 * state[0] * state[1] / N, 0.7 * given * state[0] / N
        return -caught - protected, caught - 0.2 * state[1], protected, caught

    states = [np.array([N - 200, 200, 0, 0])]
    for given in doses:
        states.append(solve_ivp(slopes, (0, 1), states[-1], args=(given,), rtol=1e-9).y[:, -1])
    return pd.DataFrame(states[1:], DATES[: len(doses)], ["S", "I", "V", "C"])


def series(values, kind="daily"):
    return bc.read_cases(pd.Series(values, DATES[: len(values)]), kind=kind)


CASES = series(np.random.default_rng(1).poisson(np.diff(solved(DOSES[:DAYS])["C"], prepend=0)))
DATA = {"cases": CASES, "doses": series(DOSES[: DAYS + 10])}


def course(model, data, name):
    return model.prior_predictive(data, draws=2, random_seed=1)["prior"][name][0, 0]


@pytest.fixture(scope="module")
def known():
    model = bc.Compartments(FLOWS, **MODEL | {"likelihood": "negative-binomial"}, fixed=TRUTH)
    with pytest.warns(bc.ConvergenceWarning):
        return model.fit(DATA, **SHORT)


def test_later_doses_are_those_given_and_then_the_last_weeks_mean(known):
    doses = np.append(DOSES[: DAYS + 10], [DOSES[DAYS + 3 : DAYS + 10].mean()] * 20)
    np.testing.assert_allclose(known.trajectory("V", 30)["mean"][1:], solved(doses)["V"], rtol=1e-4)
    assert any("doses" in note and "last 7 days" in note for note in known.forecast(7).notes)


def test_a_scenario_changes_them(known):
    changes = {"none": bc.Change("doses", to=0), "more": bc.Change("doses", scale=2, start=DATES[29])}
    found = known.scenarios(changes, days=10)
    for name, doses in {"none": 0 * DOSES, "more": DOSES * np.where(DATES[29] < DATES, 2, 1)}.items():
        S = found.trajectory("S").loc[name]["median"]
        assert S[DATES[DAYS - 1]] == pytest.approx(solved(doses[:DAYS])["S"].iloc[-1], rel=1e-4)


def test_it_saves_and_reopens(known, tmp_path):
    known.save(tmp_path / "fit.nc")
    again = bc.load(tmp_path / "fit.nc")
    assert (again.model, again.cases) == (known.model, DATA)
    assert again.trajectory("doses", 20).equals(known.trajectory("doses", 20))


def test_weekly_totals_levels_and_derived_rates():
    flows = FLOWS | {"vaccination": "S -> V: protected * S / N"}
    model = bc.Compartments(flows, **MODEL, fixed=TRUTH, derived={"protected": "efficacy * doses"})
    weekly = bc.read_cases(pd.Series(7000.0, DATES[6::7]), kind="daily")
    for doses in (weekly, series([1000.0], "prevalence"), series(1000.0 * np.arange(DAYS), "cumulative")):
        V = course(model, {"cases": CASES, "doses": doses}, "V")
        np.testing.assert_allclose(V[1:], solved([1000] * DAYS)["V"], rtol=1e-4)


def test_age_groups_have_their_own_or_share_a_total():
    flows = FLOWS | {"infection": "S -> I: beta * S * contacts(I / N)"}
    contacts = {"young": {"young": 0.8, "old": 0.2}, "old": {"young": 0.8, "old": 0.2}}
    model = bc.Compartments(flows, **MODEL | {"population": {"young": 8e5, "old": 2e5}}, contacts=contacts, fixed=TRUTH)
    shared = course(model, DATA, "V")
    np.testing.assert_allclose(shared.sel(age="old")[1:], 0.2 * solved(DOSES[:DAYS])["V"], rtol=1e-4)
    model = replace(model, fixed=TRUTH | {"beta": 0})
    own = course(model, {"cases": CASES, "doses": {"young": series(0 * DOSES), "old": series(DOSES)}}, "V")
    assert own.sel(age="young").max() == 0
    assert float(own.sel(age="old")[-1]) == pytest.approx(-199_960 * np.expm1(-0.7 * DOSES[:DAYS].sum() / 2e5), 1e-4)


def test_a_stochastic_model_gives_them_to_whole_people():
    model = bc.Compartments(FLOWS, **MODEL, fixed=TRUTH | {"beta": 0}, stochastic=True)
    V = course(model, DATA, "V")
    assert (V % 1 == 0).all()
    assert float(V[-1]) == pytest.approx(-N * np.expm1(-0.7 * DOSES[:DAYS].sum() / N), rel=0.01)


def test_each_region_has_its_own():
    pooled = bc.Pooled(bc.Compartments(FLOWS, **MODEL, priors=PRIORS), shared=["efficacy"])
    V = course(pooled, {"North": DATA, "South": DATA | {"doses": series(0 * DOSES)}}, "V")
    assert V.sel(region="South").max() == 0 < V.sel(region="North").max()


@pytest.mark.parametrize(
    ("arguments", "data", "message"),
    [
        ({"inputs": {"doses": DOSES}}, DATA, "list of names"),
        ({"inputs": ["doses", "boosters"]}, DATA, "No formula uses the input 'boosters'"),
        ({"inputs": ["doses", "V"]}, DATA, "names both"),
        ({"inputs": []}, DATA, "`inputs` if it is a series"),
        ({"initial": {"I": "doses"}}, DATA, "`initial` uses doses"),
        ({}, CASES, "doses"),
        ({}, DATA | {"doses": pd.Series(np.arange(100) * 50, DATES)}, "each day's count or a running total"),
        ({}, DATA | {"doses": series(DOSES[:50])}, "no count for 2021-02-20"),
        ({}, DATA | {"doses": series(DOSES, "prevalence").between("2021-01-09")}, "begins after"),
    ],
)
def test_bad_input_is_named(arguments, data, message):
    with pytest.raises(bc.InputError, match=message):
        bc.Compartments(FLOWS, **MODEL | arguments, fixed=TRUTH).bind(data)


@pytest.mark.slow
def test_efficacy_is_recovered_from_the_command_line(tmp_path):
    table = pd.DataFrame({"cases": CASES.new, "doses": DOSES[:DAYS]}, DATES[:DAYS].rename("date"))
    table.to_csv(tmp_path / "counts.csv")
    flows = "\n".join(f'{name} = "{flow}"' for name, flow in FLOWS.items())
    (tmp_path / "study.toml").write_text(f"""
        [model]
        name = "compartments"
        population = 1e6
        inputs = ["doses"]
        initial = {{ I = 200 }}
        likelihood = "poisson"
        priors = {{ beta = "LogNormal(-1, 0.5)", efficacy = "Beta(2, 2)" }}
        [model.flows]
        {flows}
        [data]
        source = "counts.csv"
        kind = "daily"
        series = {{ cases = {{ column = "cases" }}, doses = {{ column = "doses" }} }}
    """)
    result = CliRunner().invoke(app, ["fit", str(tmp_path / "study.toml"), "--seed", "1", "--out", str(tmp_path)])
    assert result.exit_code == 0, result.output
    summary = pd.read_csv(tmp_path / "summary.csv", index_col=0)
    for name, truth in TRUTH.items():
        assert abs(summary.loc[name, "mean"] - truth) < 3.5 * summary.loc[name, "sd"] < 0.05 * truth
