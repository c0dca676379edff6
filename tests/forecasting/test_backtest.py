import os
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import bayescov as bc
from bayescov.api import forecasting

SHORT = {"draws": 50, "tune": 60, "chains": 1, "random_seed": 1}
FLAGS = ["--draws", 50, "--tune", 60, "--chains", 1, "--workers", 1]
DATES = pd.date_range("2020-03-01", periods=43, name="date")
ORIGIN = "2020-03-29"


def table():
    """Running totals of two regions with cases, one of them with a fall, and of one with none."""
    daily = np.random.default_rng(1).poisson([[100], [20], [0]], (3, len(DATES)))
    daily[1, 10] = -5
    totals = pd.DataFrame(daily.cumsum(axis=1).T, DATES, pd.Index(["Georgia", "Ohio", "Utah"], name="state"))
    return totals.stack().rename("cases").reset_index()


def region(name, frame=None):
    return bc.read_cases(table() if frame is None else frame, region=name, kind="cumulative")


@pytest.fixture
def file(tmp_path):
    table().to_csv(tmp_path / "cases.csv", index=False)
    return tmp_path / "cases.csv"


@pytest.fixture
def fitted(monkeypatch):
    """Records the data of each fit, and forecasts 700 a week in its place."""
    seen = []

    def stand_in(model, known, weeks, sampling, after):
        seen.append(known["cases"])
        return {"totals": [[700.0] * 5] * weeks, "fit": {"status": "passed"}}

    monkeypatch.setattr(forecasting, "fit_and_forecast", stand_in)
    return seen


@pytest.fixture(scope="module")
def tested():
    return bc.backtest(bc.Renewal(), [region(name) for name in ("Georgia", "Ohio", "Utah")], ORIGIN, workers=1, **SHORT)


def test_each_week_after_the_origin_is_scored_and_failures_are_reported(tested):
    scores = tested.scores.set_index(["model", "region", "horizon"]).sort_index()
    totals = region("Georgia").to_frame()["cumulative"]
    assert scores.loc["renewal", "Georgia"]["observed"].tolist() == np.diff(totals[ORIGIN::7]).tolist()
    assert scores.loc["renewal", "Georgia"]["median"].to_numpy() == pytest.approx(700, rel=0.3)
    assert tested.fits["status"].tolist() == ["failed diagnostics", "failed diagnostics", "no fit"]
    assert not tested.ok
    assert "NO FIT of Utah at 2020-03-29: The series is all zero" in repr(tested)


def test_the_summary_compares_means_over_shared_targets(tested):
    shared = tested.scores[tested.scores["region"] != "Utah"]
    means = shared.groupby("model")["wis"].mean()
    assert tested.summary()["relative_wis"].to_dict() == pytest.approx(
        {"renewal": means["renewal"] / means["baseline"], "baseline": 1}
    )
    crps = shared.pivot_table("crps", "horizon", "model")
    by_horizon = tested.summary("horizon").xs("renewal", level="model")
    assert by_horizon["relative_crps"].tolist() == pytest.approx((crps["renewal"] / crps["baseline"]).tolist())


def test_a_forecast_depends_on_neither_later_reports_nor_other_regions(tested):
    altered = table()
    altered.loc[altered["date"] > ORIGIN, "cases"] *= 3
    alone = bc.backtest(bc.Renewal(), region("Ohio", altered), ORIGIN, **SHORT)
    assert alone.forecasts["value"].tolist() == tested.forecasts.query("location == 'Ohio'")["value"].tolist()
    assert alone.summary().loc["renewal", "wis"] > 5 * tested.summary("region").loc[("Ohio", "renewal"), "wis"]


def test_a_pooled_model_is_fitted_once_and_a_broken_region_loses_no_other(tmp_path):
    cases = {name: region(name).repair_falls() for name in ("Georgia", "Ohio", "Utah")}
    given = bc.Pooled(bc.SIR(1e6), shared=["gamma"]), cases, ORIGIN
    result = bc.backtest(*given, out=tmp_path, **SHORT)
    assert result.fits["status"].tolist() == ["failed diagnostics", "failed diagnostics", "no fit"]
    known = {name: cases[name].between(None, ORIGIN) for name in ("Georgia", "Ohio")}
    with pytest.warns(bc.ConvergenceWarning):
        fit = given[0].fit(known, **SHORT | {"random_seed": int(result.fits["seed"][0])})
    expected = fit.region("Ohio").forecast(14).to_hubverse("Ohio")["value"]
    assert result.forecasts.query("location == 'Ohio'")["value"].tolist() == expected.tolist()
    assert "taken from an earlier run" in repr(bc.backtest(*given, out=tmp_path, **SHORT))


def test_falls_are_repaired_from_the_past_alone(fitted):
    revised = table()
    revised.loc[revised["date"] > "2020-04-01", "cases"] -= 300
    cases = region("Ohio", revised[revised["state"] == "Ohio"])
    result = bc.backtest(bc.Renewal(), cases, ORIGIN, repair_falls=True)
    assert fitted == [cases.between(None, ORIGIN).repair_falls()]
    assert result.scores["observed"].min() < 0
    assert "perhaps with reports from after" in repr(bc.backtest(bc.Renewal(), cases.repair_falls(), ORIGIN))


def test_a_run_reuses_only_the_fits_that_would_be_the_same(fitted, tmp_path):
    def fits(model, cases, origins, **settings):
        fitted.clear()
        bc.backtest(model, cases, origins, out=tmp_path, workers=1, **settings)
        return len(fitted)

    ohio, model = region("Ohio"), bc.Renewal()
    assert fits(model, ohio.between(None, "2020-04-05"), ORIGIN) == 1
    assert fits(model, ohio, [ORIGIN, "2020-03-22"]) == 1
    assert fits(bc.Renewal(5000), ohio, ORIGIN) == 1
    assert fits(model, ohio.between("2020-03-05"), ORIGIN) == 1
    assert fits(model, ohio, ORIGIN, draws=10) == 1
    assert fits(model, ohio, ORIGIN) == 0


def test_what_cannot_be_scored_is_noted(fitted):
    result = bc.backtest(bc.Renewal(), {"mine": region("Ohio")}, ["2020-03-08", "2020-04-05"], workers=1)
    assert len(result.forecasts) == 4 * 23
    assert result.summary()["targets"].tolist() == [1, 1]
    assert "mine to 2020-04-19" in result.notes[0]
    assert "mine at 2020-03-08" in result.notes[1]
    assert "Nothing to compare" in repr(bc.backtest(bc.Renewal(), region("Ohio"), DATES[-1]))


def test_names_stay_text(fitted, tmp_path):
    result = bc.backtest(bc.Renewal(), {"=1+1": region("Ohio"), "<b>": region("Utah")}, ORIGIN, out=tmp_path)
    assert "<b>" not in result._repr_html_()
    assert pd.read_csv(tmp_path / "scores.csv")["region"][0] == "'=1+1"


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"origins": "2021-01-01"}, "outside the data"),
        ({"origins": []}, "one or more `origins`"),
        ({"weeks": 0}, "`weeks` must be"),
        ({"model": "renewal"}, "needs a model"),
        ({"name": "baseline"}, "another `name`"),
        ({"cases": [region("Ohio")] * 2}, "each of its own region"),
        ({"cases": region("Utah")}, "Nothing can be fitted.*all zero"),
        ({"cases": region("Ohio", table()[1::21]), "origins": "2020-03-30"}, "last report by then is of 2020-03-29"),
        ({"cases": region("Ohio", table()[1::6])}, "come every 2 days"),
        ({"cases": bc.read_cases(table(), region="Ohio", kind="prevalence")}, "is a prevalence"),
    ],
)
def test_bad_input_is_refused_before_any_fit(change, message):
    with pytest.raises(bc.InputError, match=message):
        bc.backtest(**{"model": bc.Renewal(), "cases": region("Ohio"), "origins": ORIGIN, **change})


def test_the_command_tests_every_region_and_resumes(cli, file, tmp_path):
    command = ["backtest", "sihc", "--data", file, "--origins", ORIGIN, "--out", tmp_path / "out", *FLAGS]
    first = cli(*command)
    assert first.returncode == 3
    written = (tmp_path / "out/scores.csv").read_text()
    assert written.splitlines()[0] == "model,region,origin,horizon,wis,covered_50,covered_95"
    assert [line.split(",")[:4] for line in written.splitlines()[1:3]] == [
        [model, "Georgia", ORIGIN, "1"] for model in ("sihc", "baseline")
    ]
    assert pd.read_csv(tmp_path / "out/forecasts.csv")["location"].value_counts().to_dict() == {
        "Georgia": 46,
        "Ohio": 46,
    }
    assert "2 of the fits were taken from an earlier run" in cli(*command).stdout
    assert (tmp_path / "out/scores.csv").read_text() == written


def test_the_command_keeps_regions_apart_and_names_a_wrong_one(cli, fitted, file, tmp_path):
    command = ["backtest", "renewal", "--data", file, "--origins", f"2020-03-22, {ORIGIN}", "--out", tmp_path, *FLAGS]
    assert cli(*command, "--region", "ohio", "--region", "Georgia", "--start", "2020-03-03").returncode == 0
    assert [(each.region, len(each)) for each in fitted] == [
        ("Ohio", 20),
        ("Ohio", 27),
        ("Georgia", 20),
        ("Georgia", 27),
    ]
    wrong = cli(*command, "--region", "Ohoi")
    assert wrong.returncode == 2
    assert "Did you mean 'Ohio'" in wrong.stderr


def test_a_study_is_tested_past_its_own_end(cli, fitted, file, tmp_path):
    study = tmp_path / "mine.toml"
    study.write_text('[model]\nname = "renewal"\n[data]\nsource = "cases.csv"\nregion = "Ohio"\nend = "2020-03-20"\n')
    assert cli("backtest", study, "--origins", ORIGIN, "--out", tmp_path).returncode == 0
    assert pd.read_csv(tmp_path / "scores.csv")["horizon"].tolist() == [1, 1, 2, 2]


@pytest.mark.slow
def test_a_script_with_two_processes_gives_the_results_of_one(tested, file, tmp_path):
    script = tmp_path / "no_main_guard.py"
    script.write_text(
        "import bayescov as bc\n"
        f"cases = [bc.read_cases({str(file)!r}, region=name) for name in ('Georgia', 'Ohio')]\n"
        f"bc.backtest(bc.Renewal(), cases, {ORIGIN!r}, workers=2, out={str(tmp_path)!r}, **{SHORT})\n"
    )
    subprocess.run([sys.executable, script], check=True, env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)})
    assert pd.read_csv(tmp_path / "forecasts.csv")["value"].tolist() == tested.forecasts["value"].tolist()


@pytest.mark.slow
def test_a_dask_cluster_that_loses_a_worker_gives_the_same_results(
    tested, cli, file, tmp_path, cluster_losing_a_worker
):
    flags = [*FLAGS[:-2], "--seed", 1, "--scheduler", cluster_losing_a_worker]
    done = cli("backtest", "renewal", "--data", file, "--origins", ORIGIN, "--out", tmp_path, *flags)
    assert "2 FAILED them" in done.stdout
    ohio = pd.read_csv(tmp_path / "forecasts.csv").query("location == 'Ohio'")
    assert ohio["value"].tolist() == tested.forecasts.query("location == 'Ohio'")["value"].tolist()
    assert pd.read_csv(tmp_path / "fits.csv")["status"].tolist() == tested.fits["status"].tolist()
