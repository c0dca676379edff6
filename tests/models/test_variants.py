"""One flow as a share of several, against two strains that SciPy solves."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.integrate import solve_ivp
from typer.testing import CliRunner

import bayescov as bc
from bayescov.cli import app
from bayescov.sampling.graphs import evaluate

N, DAYS = 5e6, 80
DATES = pd.date_range("2021-01-01", periods=DAYS)
FLOWS = {
    "old": "S -> I1: beta * S * I1 / N",
    "new": "S -> I2: advantage * beta * S * I2 / N",
    "recovery1": "I1 -> R: 0.2 * I1",
    "recovery2": "I2 -> R: 0.2 * I2",
}
TRUTH = {"beta": 0.21, "advantage": 1.5, "first_old": 5000, "first_new": 30}
PRIORS = {
    "beta": "LogNormal(-1.4, 0.5)",
    "advantage": "LogNormal(0, 0.5)",
    "first_old": "LogNormal(8, 1.5)",
    "first_new": "LogNormal(3, 2)",
}
SHARE = {"of": "new", "share_of": "old + new", "noise": "binomial", "out_of": 200}


def two_strains(share=None, flows=FLOWS, **arguments):
    likelihood = {"cases": bc.Observe("all_infections", fraction=0.3), "variant": bc.Observe(**SHARE | (share or {}))}
    arguments = {"population": N, "likelihood": likelihood} | arguments
    return bc.Compartments(flows, initial={"I1": "first_old", "I2": "first_new"}, lead=1, **arguments)


def daily_infections():
    def slopes(_, state):
        old, new = 0.21 * state[0] / N * state[1:3] * [1, 1.5]
        return -old - new, old - 0.2 * state[1], new - 0.2 * state[2], old, new

    return np.diff(solve_ivp(slopes, (0, DAYS), [N - 5030, 5000, 30, 0, 0], t_eval=range(DAYS + 1), rtol=1e-9).y[3:])


OLD, NEW = daily_infections()


def series(values, dates=DATES):
    return bc.read_cases(pd.Series(values, dates), kind="daily")


def simulated(seed, sequenced=200):
    rng = np.random.default_rng(seed)
    cases = rng.negative_binomial(50, 50 / (50 + 0.3 * (OLD + NEW)))
    return {"cases": series(cases), "variant": series(rng.binomial(sequenced, NEW / (OLD + NEW)))}


def expected(model, data, name="variant"):
    return evaluate([model.build(data)[f"{name}_expected"]])[0]


def test_a_weeks_share_is_of_that_weeks_flows_after_the_delay():
    weeks, sequenced = DATES[6::7], np.arange(11) * 30
    data = {"cases": simulated(1)["cases"], "variant": series(0 * sequenced, weeks), "all": series(sequenced, weeks)}
    model = two_strains({"out_of": "all", "delay": bc.Delay(mass=[0, 0, 1])}, fixed=TRUTH)
    old, new = (np.append([0, 0], each)[:77].reshape(11, 7).sum(axis=1) for each in (OLD, NEW))
    np.testing.assert_allclose(expected(model, data), sequenced * new / (old + new), rtol=1e-4)


def test_preferential_sequencing_multiplies_the_odds():
    model = two_strains({"share_of": "all_infections"}, fixed=TRUTH | {"variant_odds_ratio": 3})
    np.testing.assert_allclose(expected(model, simulated(1)), 200 * 3 * NEW / (OLD + 3 * NEW), rtol=1e-4)


def test_age_groups_have_a_share_each_or_one_in_all():
    flows = {
        name: flow.replace("I1 / N", "contacts(I1 / N)").replace("I2 / N", "contacts(I2 / N)")
        for name, flow in FLOWS.items()
    }
    groups = {
        "population": {"0-64": 4e6, "65+": 1e6},
        "contacts": {at: {"0-64": 0.8, "65+": 0.2} for at in ("0-64", "65+")},
    }
    model, data = two_strains(flows=flows, fixed=TRUTH, **groups), simulated(1)
    np.testing.assert_allclose(expected(model, data), 200 * NEW / (OLD + NEW), rtol=1e-4)
    by_group = model.build(data | {"variant": dict.fromkeys(groups["population"], data["variant"])})
    np.testing.assert_allclose(evaluate([by_group["variant[65+]_expected"]])[0], 200 * NEW / (OLD + NEW), rtol=1e-4)
    of_the_old = two_strains({"of": "new[65+]", "share_of": "new[0-64] + new[65+]"}, flows, fixed=TRUTH, **groups)
    np.testing.assert_allclose(expected(of_the_old, data), 40, rtol=1e-4)


def test_a_share_is_not_divided_by_the_population():
    share = {"of": "share", "share_of": None, "kind": "prevalence"}
    data = simulated(1) | {"variant": bc.read_cases(pd.Series(50, DATES), kind="prevalence")}
    with pytest.raises(bc.InputError, match=r"'share' is a share.*share_of"):
        two_strains(share, fixed=TRUTH, derived={"share": "I2 / (I1 + I2)"}).bind(data)
    assert two_strains(share, fixed=TRUTH, derived={"share": "N * I2 / (I1 + I2)"}).bind(data)


@pytest.mark.parametrize(
    ("share", "message"),
    [
        ({"noise": "poisson", "out_of": None}, "binomial"),
        ({"of": None}, "needs what is counted"),
        ({"share_of": "old"}, r"old \+ new"),
        ({"share_of": "new"}, "larger whole"),
        ({"share_of": "old + "}, "sum of distinct names"),
        ({"share_of": ["old", "new"]}, "sum of distinct names"),
        ({"share_of": "olde + new"}, "olde"),
        ({"share_of": "I1 + new"}, "People leave I1"),
        ({"fraction": 0.5}, "cancel"),
    ],
)
def test_bad_input_is_named(share, message):
    with pytest.raises(bc.InputError, match=message):
        two_strains(share, fixed=TRUTH)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [1, 2])
def test_two_strains_are_recovered_at_default_settings(seed, tmp_path):
    fit = two_strains(priors=PRIORS).fit(data := simulated(seed), random_seed=seed, progressbar=False, cores=1)
    assert fit.diagnostics().ok
    summary = fit.summary()
    for name, truth in TRUTH.items():
        assert abs(summary.loc[name, "mean"] - truth) < 3.5 * summary.loc[name, "sd"] < truth
    fit.save(tmp_path / "fit.nc")
    again = bc.load(tmp_path / "fit.nc")
    assert (again.model, again.cases) == (fit.model, data)
    assert again.forecast(7, series="variant").draws["share"].median() > 0.95
    scored = again.idata["log_likelihood"]["variant"].mean(["chain", "draw"]).sum()
    assert scored == pytest.approx(stats.binom.logpmf(data["variant"].new, 200, NEW / (OLD + NEW)).sum(), abs=6)


@pytest.mark.slow
def test_from_a_study_file(tmp_path):
    table = pd.DataFrame({name: each.new for name, each in simulated(3).items()}, DATES.rename("date"))
    table.assign(sequenced=200).to_csv(tmp_path / "counts.csv")
    tables = {"flows": FLOWS, "priors": PRIORS, "initial": {"I1": "first_old", "I2": "first_new"}}
    tables["likelihood"] = {
        "cases": "Observe('all_infections', fraction=0.3)",
        "variant": "Observe('new', share_of='old + new', noise='beta-binomial', out_of='sequenced')",
    }
    lines = ['[model]\nname = "compartments"\npopulation = 5e6']
    lines += [f'{table}.{key} = "{value}"' for table, entries in tables.items() for key, value in entries.items()]
    lines += ['[data]\nsource = "counts.csv"\nkind = "daily"']
    lines += [f'series.{name}.column = "{name}"' for name in ("cases", "variant", "sequenced")]
    (tmp_path / "study.toml").write_text("\n".join(lines))
    result = CliRunner().invoke(app, ["fit", str(tmp_path / "study.toml"), "--seed", "1", "--out", str(tmp_path)])
    assert result.exit_code == 0, result.output
    assert pd.read_csv(tmp_path / "summary.csv", index_col=0).loc["advantage", "mean"] == pytest.approx(1.5, abs=0.04)
