"""``bayescov reproduce``: its files, its refits and its exit status."""

import re
import shutil

import numpy as np
import pandas as pd
import pytest

import bayescov as bc
from bayescov.cases import datasets
from bayescov.reproduce.audit import PAPERS, reproduce
from bayescov.reproduce.subject import Subject

TINY = {"draws": 10, "tune": 20, "chains": 1, "max_treedepth": 3, "random_seed": 1}


def comparison(folder):
    return pd.read_csv(folder / "comparison.csv", dtype=str, keep_default_na=False)


def test_it_writes_a_comparison_and_a_report_with_no_data(cli, tmp_path):
    done = cli("reproduce", "worden2020", "--out", tmp_path / "out")
    table, report = comparison(tmp_path / "out"), (tmp_path / "out/report.html").read_text()
    assert done.returncode == 0
    assert list(table) == ["quantity", "published", "recomputed", "agrees", "note"]
    assert f"{sum(table['agrees'] == 'no')} disagree" in done.stdout
    waiting = table.set_index("quantity").loc["R before 17 March (R1)"]
    assert (waiting["published"], waiting["recomputed"]) == ("1.87", "")
    assert "--refit" in waiting["note"]
    assert all(quantity in re.sub("<.*?>", "", report) for quantity in table["quantity"])
    assert {link[:5] for link in re.findall(r'(?:src|href)="([^"]*)"', report)} == {"data:", "#part"}
    assert "<script" not in report


@pytest.mark.parametrize(
    ("arguments", "message"),
    [(["tian2020"], "tian2021"), (["luo2020", "--draws", 10], "--refit"), (["tian2021", "--refit"], "us-states.csv")],
)
def test_bad_input_names_the_remedy(cli, tmp_path, arguments, message):
    done = cli("reproduce", *arguments, "--out", tmp_path / "out")
    assert done.returncode == 2
    assert message in done.stderr
    assert not list(tmp_path.glob("out/*"))


def test_without_refit_no_remote_data_set_is_read(monkeypatch):
    subject = PAPERS["feng2022"].subjects("feng2022")[0]
    assert not datasets()[subject.study._data["source"]].bundled
    monkeypatch.setattr(type(subject.study), "cases", lambda *_, **__: pytest.fail("data were asked for"))
    monkeypatch.setenv("BAYESCOV_DATA", "")
    assert subject.reported is None


def test_the_validation_error_is_the_mean_over_the_days_held_out():
    study = bc.study("luo2021/hubei")
    reported, predicted = study.cases(end="2020-02-22").cumulative[10:], study.simulate(19)["C"][10:]
    found = Subject("Hubei", study).validation("fit", "error")
    assert found.value == pytest.approx(100 * np.mean(abs(predicted - reported) / reported))


@pytest.mark.slow
def test_a_refit_is_saved_reused_and_flagged_if_it_fails(cli, tmp_path):
    dates = pd.date_range("2020-02-15", "2020-05-19")
    new = np.random.default_rng(0).poisson(np.interp(np.arange(len(dates)), [15, 50, 94], [0, 45, 25]))
    pd.DataFrame({"date": dates, "cases": new.cumsum()}).to_csv(tmp_path / "san-francisco-spliced.csv", index=False)
    out = tmp_path / "out"
    command = ["reproduce", "worden2020", "--out", out, "--refit", "--draws", 20, "--tune", 30, "--chains", 2]

    first = cli(*command, "--seed", 1)
    table, saved = comparison(out).set_index("quantity"), (out / "san-francisco.nc").read_bytes()
    row = table.loc["R before 17 March (R1) (refit)"]
    assert first.returncode == 3
    assert float(row["recomputed"]) == pytest.approx(bc.load(out / "san-francisco.nc").summary()["mean"]["R1"], 1e-4)
    assert "Diagnostics failed" in row["note"]
    assert "Do not rely on" in (out / "report.html").read_text()
    assert not table["note"].str.contains("--refit").any()

    again = cli(*command)
    assert (again.returncode, again.stdout) == (3, first.stdout)
    assert "reusing" in again.stderr
    assert comparison(out).set_index("quantity").equals(table)

    assert "reusing" not in cli(*command, "--seed", 2).stderr
    assert (out / "san-francisco.previous.nc").read_bytes() == saved
    assert bc.load(out / "san-francisco.nc").random_seed == 2


@pytest.mark.slow
def test_tians_refit_matches_an_independent_posterior(shared, monkeypatch, tmp_path):
    monkeypatch.setenv("BAYESCOV_DATA", str(shared / "data"))
    table = reproduce("tian2021", tmp_path, refit=True, draws=300, tune=400, random_seed=1).to_frame()
    recomputed = table.set_index("quantity")["recomputed"]
    for quantity, value, accuracy in [
        ("New York: alpha0", 0.660, 0.01),
        ("New York: D_C", 2.79, 0.05),
        ("Connecticut: D_C read as the infectious period", 3.30, 0.05),
        ("Connecticut: infected and not confirmed on 24 May, %", 36.9, 0.5),
        ("New York: I per 100,000 on 1 June", 18.7, 1),
        ("New York: forecast error, 2020-05-25 to 2020-06-06, %", 0.46, 0.15),
    ]:
        assert float(recomputed[f"{quantity} (refit)"]) == pytest.approx(value, abs=accuracy)


@pytest.mark.slow
@pytest.mark.parametrize("paper", ["luo2021", "feng2022"])
def test_a_pairwise_refit_repeats_the_scenarios(paper, request, tmp_path):
    if paper == "feng2022":
        shutil.copy(request.getfixturevalue("shared") / "data/us-counties.csv", tmp_path)
    audit = reproduce(paper, tmp_path, refit=True, **TINY)
    published, refitted = ({each.quantity for each in part.findings} for part in audit.parts)
    scenarios = {f"{quantity} (refit)" for quantity in published if "final size" in quantity}
    assert scenarios
    assert scenarios <= refitted
    assert not audit.ok
    assert (tmp_path / "report.html").read_text().count("<figure>") == sum(len(part.pictures) for part in audit.parts)
