"""Fits with groups: known values from counts that SciPy simulates, and all that follows a fit."""

import html
import re
from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import bayescov as bc
from bayescov.cases import first_series, history_of, known_on
from bayescov.core.binding.part import Part
from bayescov.core.hints.target import target_of
from bayescov.posterior.ensemble import Ensemble
from bayescov.sampling.target import interpreted
from bayescov.varying import RandomWalk

BETA, I0, E0 = np.array([0.03, 0.05, 0.07]), np.array([20.0, 60, 15]), np.array([20.0, 60, 15])
KNOWN = {"initial": {"E": "I0", "I": "I0"}, "lead": 1, "likelihood": "poisson"}
RATES = {"gamma": 0.25, "kappa": 0.4}
SHORT = {"draws": 150, "tune": 200}


def near(fit, truths):
    """Each truth is within four posterior sds, and those are under a tenth of it."""
    for name, truth in truths.items():
        mean, sd = fit.summary().loc[name, ["mean", "sd"]]
        assert abs(mean - truth) < 4 * sd < 0.4 * truth, name


@pytest.fixture(scope="module")
def onsets(town):
    return np.diff(town.seir(lambda _: BETA, I0, E0)[3])


@pytest.fixture(scope="module")
def cases(town, onsets):
    return {
        group: town.counts(each[:45], seed) for seed, (group, each) in enumerate(zip(town.groups, onsets, strict=True))
    }


@pytest.fixture(scope="module")
def model(town):
    return bc.SEIR(town.population, contacts=town.settings, by_age=["beta"], fixed=RATES, **KNOWN)


@pytest.fixture(scope="module")
def fit(model, cases, quick_fit):
    return quick_fit(model, cases, **SHORT)


def test_counts_by_group_give_each_groups_rate_and_r0(town, fit):
    R0 = abs(np.linalg.eigvals(BETA[:, None] * town.matrix / 0.25)).max()
    near(fit, {"R0": R0, **{f"beta[{group}]": each for group, each in zip(town.groups, BETA, strict=True)}})


def test_a_total_of_groups_that_are_reported_differently(town, quick_fit):
    shares, start = np.array([0.1, 0.4, 0.9]), 100 * town.shares
    onsets = np.diff(town.seir(lambda _: 0.05, start, start)[3])
    likelihood = bc.Observe(noise="poisson", fraction=1.0)
    fixed = {**RATES, "fraction": pd.Series(shares, town.groups)}
    model = bc.SEIR(town.population, contacts=town.settings, fixed=fixed, **KNOWN | {"likelihood": likelihood})
    near(quick_fit(model, town.counts(shares @ onsets), **SHORT), {"beta": 0.05, "I0": 100})


def test_renewal_recovers_each_groups_r(town, quick_fit):
    R, mass, N = np.array([1.1, 1.4, 1.8]), [0, 0.2, 0.5, 0.3], town.sizes
    infected, S, mixing = [np.array([40.0, 100, 30])] * 3, N, town.matrix / abs(np.linalg.eigvals(town.matrix)).max()
    for _ in range(50):
        infected.append(-S * np.expm1(-R * (mixing @ (np.dot(mass[:0:-1], infected[-3:]) / N))))
        S = S - infected[-1]
    cases = {
        group: town.counts(each[12:], at)
        for at, (group, each) in enumerate(zip(town.groups, np.transpose(infected), strict=True))
    }
    model = bc.Renewal(
        town.population,
        contacts=town.contacts,
        generation=bc.Delay(mass=mass),
        likelihood="poisson",
        by_age=["R_first"],
        varying={"R": RandomWalk(60, sd=0)},
        fixed={"C0": 0},
    )
    near(
        quick_fit(model, cases, **SHORT),
        {f"R_first[{group}]": each for group, each in zip(town.groups, R, strict=True)},
    )


def test_idata_has_a_dimension_of_ages(town, fit, cases):
    posterior = fit.idata.posterior
    assert posterior["beta"].dims == fit.to_arviz().posterior["beta"].dims == ("chain", "draw", "age")
    assert list(posterior["age"]) == town.groups
    assert float(posterior["beta"].sel(age="65+").mean()) == pytest.approx(fit.summary().loc["beta[65+]", "mean"])
    assert_allclose(posterior["I"].sum("age").mean(["chain", "draw"]), fit.trajectory("I")["mean"])
    assert_array_equal(fit.idata.observed_data["cases"], [each.new for each in cases.values()])
    assert fit.idata.log_likelihood["cases"].dims == ("chain", "draw", "age", "date")
    assert list(fit.summary(var_names="beta").index) == [f"beta[{group}]" for group in town.groups]
    with pytest.raises(bc.InputError, match=r"beta differs by group. Name one, as in 'beta\[0-14\]'"):
        fit.trajectory("beta")


def test_forecasts_are_of_a_group_or_the_total(town, fit, onsets):
    each = [fit.forecast(7, series=group).draws for group in town.groups]
    assert_array_equal(fit.forecast(7).draws["cumulative"], sum(draws["cumulative"] for draws in each))
    assert_allclose([draws["new"].mean(["chain", "draw"]) for draws in each], onsets[:, 45:52], rtol=0.03)
    assert [ax.get_title("left") for ax in fit.plot(7)] == town.groups
    plt.close("all")


def test_closing_schools_is_what_scipy_gives(town, fit):
    closed = town.seir(lambda _: BETA, I0, E0, matrix=lambda day: town.other + town.school * (day < 20))[3]
    change = bc.Change("contacts_school", to=0, start="2020-03-21")
    result = fit.scenarios({"closed": change}, until=town.dates[-1], outcomes=["onset[0-14]", "final_size"], draws=50)
    assert_allclose(result.summary().loc["closed", "median"], [closed[0, -1], closed[:, -1].sum()], rtol=0.03)


@pytest.mark.filterwarnings("error::numpy.exceptions.ComplexWarning")
def test_a_users_own_term_may_use_r0(town, model, cases):
    with model.build(cases) as built:
        pm.Normal("earlier", built["R0"], 0.1, observed=2.0)
    target = target_of(built)
    assert target.fallback is None
    point = {built[f"beta[{group}]"]: each for group, each in zip(town.groups, BETA, strict=True)}
    point |= {built[f"I0[{group}]"]: 10.0 for group in town.groups}
    with interpreted():
        R0 = built["R0"].eval(point, on_unused_input="ignore")
    assert pytest.approx(abs(np.linalg.eigvals(BETA[:, None] * town.matrix / 0.25)).max(), rel=1e-9) == R0


def test_it_saves_and_reopens(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    again = bc.load(tmp_path / "fit.nc")
    assert (again.model, again.cases) == (fit.model, fit.cases)
    assert again.summary().equals(fit.summary())
    assert again.forecast(3).draws.equals(fit.forecast(3).draws)


@pytest.mark.slow
def test_labels_stay_text_in_a_report(town, cases, quick_fit, tmp_path):
    labels = ["<b>0 & $x_{", "[15, 65)", "=65+ 100%\\"]
    contacts = pd.DataFrame(town.matrix, labels, labels)
    model = bc.SIR(pd.Series(town.sizes, labels), contacts=contacts, by_age=["beta"], likelihood="poisson")
    fit = quick_fit(
        model, {label: each.between(end="2020-03-12") for label, each in zip(labels, cases.values(), strict=True)}
    )
    fit.save(tmp_path / "fit.nc")
    bc.write_report(bc.load(tmp_path / "fit.nc"), tmp_path / "report.html", days=7)
    page = (tmp_path / "report.html").read_text()
    assert "<b>0" not in page
    assert html.escape(labels[0]) in page
    assert "The total of" in page
    assert r"\& \$x\_\{" in fit.table().to_latex()
    written = re.search("^model = (.*)$", html.unescape(page), re.MULTILINE)[1]
    assert bc.core.encoding.from_text(written) == fit.model


def test_a_backtest_scores_the_total(model, cases):
    quick = {"draws": 50, "tune": 100, "chains": 1, "random_seed": 1, "workers": 1, "progressbar": False}
    scores = bc.backtest(model, cases, "2020-04-05", weeks=1, **quick).scores.set_index("model")
    total = sum(each.to_frame()["new"]["2020-04-06":"2020-04-12"].sum() for each in cases.values())
    assert scores.loc["seir", "observed"] == total
    assert scores.loc["seir", "wis"] < 0.05 * total


def test_calibration_ranks_each_groups_values(model, cases):
    tight = replace(model, priors={"beta": "LogNormal(-3, 0.1)"})
    short = {group: each.between(end="2020-03-15") for group, each in cases.items()}
    result = bc.calibrate(tight, short, replicates=2, draws=100, tune=100, chains=1, workers=1, random_seed=1)
    assert result.ranks[["beta[65+]", "I0[0-14]", "R0"]].notna().all(axis=None)


def test_regions_share_each_groups_rate(town, model, cases, onsets, quick_fit):
    other = {
        group: town.counts(each[:30], 7 + at) for at, (group, each) in enumerate(zip(town.groups, onsets, strict=True))
    }
    fit = quick_fit(bc.Pooled(model, shared=["beta"]), {"North": cases, "South": other}, **SHORT)
    near(fit, {f"beta[{group}]": each for group, each in zip(town.groups, BETA, strict=True)})
    assert fit.idata.posterior["I0"].dims == ("chain", "draw", "region", "age")
    assert fit.idata.posterior["beta"].dims == ("chain", "draw", "age")
    assert "n/a" not in str(fit.table())
    assert "South, 65+" in [label.get_text() for ax in bc.plot_forest(fit) for label in ax.get_yticklabels()]
    plt.close("all")
    assert_allclose(fit.forecast(3).summary()["new_median"], 2 * onsets.sum(axis=0)[45:48], rtol=0.05)


def test_a_survey_of_one_group_is_a_share_of_that_group(town, cases):
    survey = bc.Observe("R[65+]", kind="prevalence", noise="binomial", out_of=1000)
    fixed = {**RATES, "beta": 0.05, "I0": 100}
    model = bc.SEIR(town.population, contacts=town.contacts, fixed=fixed, **KNOWN | {"likelihood": {"sero": survey}})
    problem = Part.of(model, {"sero": bc.read_cases(pd.Series([1, 70], town.dates[[1, 50]]), kind="prevalence")})
    observation, data = problem.model.observations["sero"], problem.data
    mean = Ensemble(problem.model, data, {}).run(
        lambda context, paths: {"mean": observation.mean(context, paths, data.reports())}, data.dates, seed=0
    )
    S, E, I, _ = town.seir(lambda _: 0.05, 100 * town.shares, 100 * town.shares)[:, 2, 50]
    assert mean["mean"][-1, 0] == pytest.approx(1000 * (1 - (S + E + I) / town.sizes[2]), rel=1e-4)


def test_releases_by_group_add_up_and_are_nowcast(town, quick_fit):
    rng, dates = np.random.default_rng(1), town.dates[:25]
    rows = [
        (group, date, date + pd.Timedelta(days=delay), rng.poisson(size / 2000 * share))
        for group, size in town.population.items()
        for date in dates
        for delay, share in enumerate([0.5, 0.3, 0.2])
    ]
    frame = pd.DataFrame(rows, columns=["age", "reference_date", "report_date", "count"])

    def read(rows):
        return bc.read_cases(
            rows.groupby(["reference_date", "report_date"], as_index=False)["count"].sum(), as_of=dates[-1]
        )

    cases, whole = {group: read(rows) for group, rows in frame.groupby("age")}, read(frame)
    total = first_series({f"cases[{group}]": each for group, each in cases.items()})
    assert history_of(total).equals(history_of(whole))
    assert_array_equal(known_on(total, dates[10]).new, known_on(whole, dates[10]).new)
    model = bc.Renewal(town.population, contacts=town.contacts, likelihood="poisson", varying={"R": RandomWalk(30)})
    nowcast = quick_fit(model, cases).nowcast()
    assert nowcast.reported.iloc[-1] == whole.new[-1]
    final = frame.loc[frame["reference_date"] == dates[-1], "count"].sum()
    assert nowcast.summary()["new_median"].iloc[-1] == pytest.approx(final, rel=0.15)


@pytest.mark.slow
def test_a_study_and_the_command_line(town, cases, cli, tmp_path):
    counts = {group: each.to_frame()["new"][:20].rename("cases") for group, each in cases.items()}
    pd.concat(counts, names=["age_group"]).to_csv(tmp_path / "counts.csv")
    town.population.to_csv(tmp_path / "people.csv")
    for name, frame in town.settings.items():
        frame.to_csv(tmp_path / f"{name}.csv")
    (tmp_path / "study.toml").write_text(
        """
        [model]
        name = "sir"
        population = "people.csv"
        contacts = {school = "school.csv", other = "other.csv"}
        by_age = ["beta"]
        fixed.gamma = {"0-14" = 0.3, "15-64" = 0.25, "65+" = 0.2}
        [data]
        source = "counts.csv"
        kind = "daily"
        """
    )
    quick = ["--draws", 20, "--tune", 60, "--chains", 1, "--seed", 1, "--days", 7, "--set", "beta[65+]=0.07"]
    ran = cli("fit", tmp_path / "study.toml", "--by-age", "--out", tmp_path / "out", *quick)
    assert "SIR fitted to counts.csv" in ran.stdout, ran.stderr
    fit = bc.load(tmp_path / "out/fit.nc")
    assert_array_equal(fit.cases["cases[65+]"].new, counts["65+"])
    assert (fit.model.fixed["gamma[0-14]"], fit.model.fixed["beta[65+]"]) == (0.3, 0.07)
    assert list(pd.read_csv(tmp_path / "out/forecast_ages.csv")["age"].unique()) == town.groups
    assert_allclose(pd.read_csv(tmp_path / "out/forecast.csv")["new_median"], fit.forecast(7).summary()["new_median"])

    places = {"North": pd.concat(counts, names=["age_group"]), "South": 2 * pd.concat(counts, names=["age_group"])}
    pd.concat(places, names=["region"]).to_csv(tmp_path / "places.csv")
    read = bc.study(tmp_path / "study.toml").cases(tmp_path / "places.csv", by_age=True, region="South")
    assert_array_equal(read["0-14"].new, 2 * counts["0-14"])
    assert read["0-14"].region == "South"
    with pytest.raises(bc.InputError, match=r"counts of the group '0-14'.*Unknown region"):
        bc.study(tmp_path / "study.toml").cases("jhu-global", by_age=True, region="Italy")
