import numpy as np
import pandas as pd
import pytest

import bayescov as bc
from bayescov.api import forecasting
from bayescov.report import hub_page

from .hub_data import POPULATIONS, REFERENCE, SHORT, final_counts, releases

FLAGS = ["--draws", 150, "--tune", 150, "--chains", 2, "--seed", 1, "--workers", 1]
# The hubs' tasks.json lists these.
LEVELS = "0.01 0.025 0.05 0.1 0.15 0.2 0.25 0.3 0.35 0.4 0.45 0.5 0.55 0.6 0.65 0.7 0.75 0.8 0.85 0.9 0.95 0.975 0.99"
COLUMNS = "reference_date target horizon location target_end_date output_type output_type_id value"


@pytest.fixture
def job(cli, tmp_path, monkeypatch):
    """Runs the command on a table, and gives its result and its forecasts as text. Plots are drawn only if asked."""
    sizes = pd.concat([POPULATIONS, pd.Series({"US": POPULATIONS.sum()})]).rename_axis("location")
    names = ["<b>Alabama", "Alaska", "Arizona", "Arkansas", "California", "Colorado", "US"]
    sizes.to_frame("population").assign(location_name=names).to_csv(tmp_path / "locations.csv")

    def run(table, *flags, study="hubs/flusight", day=REFERENCE, plots=False):
        table.to_csv(tmp_path / "series.csv", index=False)
        files = ["--data", tmp_path / "series.csv", "--populations", tmp_path / "locations.csv", "--out", tmp_path]
        with monkeypatch.context() as patch:
            if not plots:
                patch.setattr(hub_page, "page", lambda *_: "")
            done = cli("forecast", study, *files, "--reference-date", day, *FLAGS, *flags)
        return done, pd.read_csv(tmp_path / "forecasts.csv", dtype=str) if done.returncode != 2 else None

    return run


def medians(forecasts):
    return forecasts.query("horizon == '0' and output_type_id == '0.5'").set_index("location")["value"].astype(int)


def test_the_file_is_one_that_the_hub_accepts(job, tmp_path):
    done, forecasts = job(releases(), plots=True)
    assert list(forecasts) == COLUMNS.split()
    assert set(forecasts["reference_date"]) == {REFERENCE}
    assert set(forecasts["target"] + forecasts["output_type"]) == {"wk inc flu hosp" + "quantile"}
    assert forecasts.groupby("horizon")["target_end_date"].agg(set).to_dict() == {
        "0": {"2024-11-02"}, "1": {"2024-11-09"}, "2": {"2024-11-16"}, "3": {"2024-11-23"},
    }  # fmt: skip
    assert forecasts["value"].str.fullmatch(r"\d+").all()
    for _, rows in forecasts.groupby(["location", "horizon"]):
        assert rows["output_type_id"].tolist() == LEVELS.split()
        assert rows["value"].astype(int).is_monotonic_increasing
    truth = final_counts().loc[REFERENCE]
    assert medians(forecasts).to_dict() == pytest.approx({**truth, "US": truth.sum()}, rel=0.25)
    assert medians(forecasts)["US"] == pytest.approx(truth.sum(), rel=0.08)
    report = (tmp_path / "report.html").read_text()
    assert report.count("<img") == 7
    assert "<b>" not in report
    assert "no rows for 09, 10" in done.stdout


def test_later_releases_other_targets_and_spelling_change_nothing(job):
    table = releases()
    known = job(table[table["as_of"] <= REFERENCE])[1]
    table.loc[table["as_of"] > REFERENCE, "observation"] *= 3
    table["location"] = table["location"].str.lstrip("0")
    both = pd.concat([table.assign(target="wk inc flu hosp"), table.assign(target="ed visits", observation=0.012)])
    both = both.rename(columns={"date": "target_end_date"}).assign(
        location_name="in " + both["location"], weekly_rate=2
    )
    pd.testing.assert_frame_equal(job(both)[1], known)
    assert "the data hold 'ed visits'" in job(both, study="hubs/covid")[0].stderr


def test_a_broken_location_is_reported_and_loses_no_other(job, tmp_path):
    table = releases().astype({"observation": object})
    table.loc[(table["location"] == "04") & (table["date"] == "2024-10-19"), "observation"] = "oops"
    table = pd.concat([table, table[table["location"] == "02"].assign(location="78")])
    done, forecasts = job(table, plots=True)
    assert done.returncode == 3
    assert "NO FORECAST of 04: Row" in done.stdout
    assert "the hub does not take them: 78" in done.stdout
    assert "No forecast of 04" in (tmp_path / "report.html").read_text()
    assert set(forecasts["location"]) == {"US", *POPULATIONS.index} - {"04"}
    assert medians(forecasts)["US"] == pytest.approx(final_counts().loc[REFERENCE].sum(), rel=0.08)


def test_a_missed_release_is_bridged(job):
    table = releases()
    done, forecasts = job(table[table["as_of"] != "2024-10-30"])
    assert "end on 2024-10-19, which is earlier than usual" in done.stdout
    assert forecasts["target_end_date"].agg(["min", "max"]).tolist() == [REFERENCE, "2024-11-23"]


def test_a_nation_alone_and_without_releases_is_fitted_by_itself(job):
    done, forecasts = job(final_counts().sum(axis=1).rename("observation").reset_index().assign(location="US"))
    assert "may hold revisions from after" in done.stdout
    assert medians(forecasts).to_dict() == pytest.approx({"US": final_counts().loc[REFERENCE].sum()}, rel=0.1)


def test_any_model_can_do_the_job(job):
    table = releases(1.0)
    forecasts = job(table[table["location"] == "06"], "--start", "2024-08-01", study="renewal")[1]
    assert medians(forecasts).to_dict() == pytest.approx({"06": final_counts().loc[REFERENCE, "06"]}, rel=0.2)


@pytest.mark.parametrize(
    ("day", "message"),
    [
        ("2024-10-30", "is a Wednesday. The next is 2024-11-02"),
        ("2024-01-06", "Nothing was known on 2024-01-06"),
        ("2025-06-07", "over 8 weeks before the reference date"),
    ],
)
def test_a_wrong_reference_date_is_refused(job, day, message):
    done, _ = job(releases(), day=day)
    assert done.returncode == 2
    assert message in done.stderr


def test_the_settings_of_a_hub_are_not_for_one_series(cli, tmp_path):
    assert "Use `bayescov forecast`" in cli("fit", "hubs/flusight", "--out", tmp_path).stderr
    assert "hubs/covid" in cli("list").stdout


@pytest.mark.parametrize(("origin", "first_target"), [("2024-10-30", "2024-11-02"), ("2024-11-02", "2024-11-09")])
def test_a_backtest_fits_what_was_known_and_scores_what_is_known_now(monkeypatch, origin, first_target):
    seen = []

    def stand_in(model, known, weeks, sampling, after):
        seen.append(known["cases"])
        return {"totals": [[700.0] * 5] * weeks, "fit": {"status": "passed"}}

    monkeypatch.setattr(forecasting, "fit_and_forecast", stand_in)
    tested = bc.backtest(bc.Renewal(), bc.read_cases(releases(), region="06"), origin)
    truth = final_counts()["06"]
    assert (seen[0].dates[-1], seen[0].new[-1]) == (pd.Timestamp("2024-10-26"), round(0.8 * truth["2024-10-26"]))
    model, baseline = (tested.scores[tested.scores["model"] == name] for name in ("renewal", "baseline"))
    assert model["observed"].tolist() == truth[first_target:][:2].tolist()
    assert model["log_wis"].to_numpy() == pytest.approx(np.log((model["observed"] + 1) / 701))
    assert baseline["median"].to_numpy() == pytest.approx(seen[0].new[-1], rel=0.01)
    assert tested.forecasts["target_end_date"].min() == pd.Timestamp(first_target)
    assert tested.summary().loc["renewal", "relative_log_wis"] == pytest.approx(
        model["log_wis"].sum() / baseline["log_wis"].sum()
    )


@pytest.mark.slow
def test_a_joint_backtest_resumes_and_gives_the_jobs_forecasts(job, cli, tmp_path):
    submitted = job(releases())[1].query("location != 'US' and horizon < '2'")
    files = ["--data", tmp_path / "series.csv", "--populations", tmp_path / "locations.csv", "--out", tmp_path / "test"]
    command = ["backtest", "hubs/flusight", *files, "--origins", "2024-10-23,2024-10-30", *FLAGS]
    assert "taken from an earlier run" not in cli(*command).stdout
    assert "12 of the fits were taken from an earlier run" in cli(*command).stdout
    assert len(list((tmp_path / "test/saved").glob("?" * 32 + ".json"))) == 2
    assert (tmp_path / "test/coverage.png").is_file()
    tested = pd.read_csv(tmp_path / "test/forecasts.csv").query("reference_date == '2024-10-26'")
    assert tested["value"].to_numpy() == pytest.approx(submitted["value"].astype(int).to_numpy(), abs=0.51)


def test_the_plot_of_coverage_agrees_with_the_summary():
    cases = bc.read_regions(releases(), populations=POPULATIONS, regions=list(POPULATIONS.index))
    tested = bc.backtest(bc.study("hubs/covid").model, cases, "2024-10-30", **SHORT)
    curves = {line.get_label(): dict(line.get_xydata().round(6)) for line in tested.plot_coverage().lines}
    summary = tested.summary("horizon").loc[2, "autoregression"]
    assert curves["autoregression, horizon 2"][50] == pytest.approx(100 * summary["coverage_50"])
    assert curves["baseline"][95] == pytest.approx(100 * tested.summary().loc["baseline", "coverage_95"])


@pytest.mark.slow
def test_a_joint_backtest_gives_the_same_on_dask():
    distributed = pytest.importorskip("distributed")
    cases = bc.read_regions(releases(), populations=POPULATIONS, regions=list(POPULATIONS.index))
    given = bc.study("hubs/covid").set(pull="Normal(0.05, 0.01)").model, cases, ["2024-10-23", "2024-10-30"]
    private = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    with (
        distributed.LocalCluster(n_workers=1, threads_per_worker=1, **private) as cluster,
        cluster.get_client() as client,
    ):
        there = bc.backtest(*given, executor=client, **SHORT)
    assert len(there.forecasts) == 2 * 6 * 2 * 23
    pd.testing.assert_frame_equal(there.forecasts, bc.backtest(*given, workers=1, **SHORT).forecasts)
