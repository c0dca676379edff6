"""Study files are a promise: those that open today must open, and mean the same, in every later version."""

import shutil
import tomllib
import zipfile
from pathlib import Path

import numpy as np
import pytest

import bayescov as bc
from bayescov.studies import schema
from bayescov.studies.definition import hub_of

FROZEN = Path(__file__).parent / "format-1.toml"
SECOND = FROZEN.with_name("format-2.toml")
THIRD = FROZEN.with_name("format-3.toml")
POOLED = FROZEN.with_name("format-2-pooled.toml")


@pytest.fixture
def study(tmp_path):
    ill, dead = {5: "-4", 9: "1.010,0"}, {10: 8}
    rows = [f"{day:02}/03/2020;Süd;{ill.get(day, 10)};{dead.get(day, 1)}" for day in range(1, 13) if day != 3]
    rows += [f"{day:02}/03/2020;Nord;1;0" for day in (*range(1, 13), 2) if day != 3]
    with zipfile.ZipFile(tmp_path / "counts.zip", "w") as archive:
        archive.writestr("counts.csv", "\n".join(["reported;district;ill;dead", *rows, ""]).encode("cp1252"))
        archive.writestr("other.csv", "")
    return bc.study(shutil.copy(FROZEN, tmp_path))


def test_the_frozen_files_have_every_key():
    content = tomllib.loads(FROZEN.read_text("utf-8"))
    content["data"] |= content["data"]["series"]["cases"]
    for table, added in (item for each in (SECOND, THIRD) for item in tomllib.loads(each.read_text("utf-8")).items()):
        content[table] = content.get(table, {}) | added if isinstance(added, dict) else added
    content["pooling"] = tomllib.loads(POOLED.read_text("utf-8"))["pooling"]
    assert set(content) == set(schema._STUDY)
    for table in ("data", "sampling", "hub", "published", "pooling"):
        assert set(content[table]) == set(schema._STUDY[table])


def test_a_pooled_study_means_what_it_did(tmp_path):
    (tmp_path / "populations.csv").write_text("country,population\nItaly,60000000\nSpain,47000000\n")
    study = bc.study(shutil.copy(POOLED, tmp_path))
    models = {"Italy": bc.SIHC(intervention="2020-03-09"), "Spain": bc.SIHC(intervention="2020-03-14")}
    above = {"priors": {"eta_typical": "Beta(2, 2)"}, "fixed": {"eta_spread": 0.5}}
    assert study.model == bc.Pooled(models, shared=["m"], partial=["eta"], **above)
    assert [(each.population, each.dates[0].day) for each in study.cases().values()] == [(6e7, 1), (4.7e7, 5)]


def test_a_study_states_how_its_reports_add_up_and_when_its_hubs_weeks_end(tmp_path):
    rows = [f"2024-01-0{day},2024-01-0{day + lag},{n}\n" for day in (1, 2, 3) for lag, n in enumerate([10, 30])]
    (tmp_path / "triangle.csv").write_text("onset,seen,new\n" + "".join(rows))
    study = bc.study(shutil.copy(THIRD, tmp_path))
    assert list(study.cases().new) == [40, 40, 40]
    assert hub_of(study).days_to_horizon_0 == -10


def test_values_that_no_paper_gives_are_simulated_at_and_marked(tmp_path):
    study = bc.study(SECOND)
    assert study.published["values"] == {"beta": 0.5, "gamma": 0.2, "I0": 20, "C0": 20}
    assert study.simulate(5)["I"].to_numpy() == pytest.approx(20 * np.exp(0.3 * np.arange(6)), rel=1e-3)
    assert study.outcomes(5).table().notes[-1].endswith("not given by the paper: I0, C0.")
    assert list(bc.study("worden2020/san-francisco").published["ours"]) == ["R3", "R4", "p", "I0"]
    for wrong, message in (("beta = 1", "in both"), ("I9 = 1", r"published\.ours")):
        (tmp_path / "study.toml").write_text(f"{SECOND.read_text()}{wrong}\n")
        with pytest.raises(bc.InputError, match=message):
            bc.study(tmp_path / "study.toml")


def test_its_data_are_read_and_repaired_as_it_says(study):
    cases, deaths = study.cases().values()
    # In turn: a duplicate summed, a zero filled, a fall netted against the day before, and a dump spread.
    np.testing.assert_array_equal(cases.new, [12, 0, 4, 4, 11, 511, 511, 11, 11])
    assert (cases.title, cases.region, deaths.region) == ("Both districts", "Süd + Nord", "Süd")
    assert (deaths.new[-1], deaths.new.sum()) == (1, 15)
    assert len(study.validation()["cases"]) == 11


def test_it_runs_at_its_published_values(study):
    assert study.simulate(5)["I"].to_numpy() == pytest.approx(20 * np.exp(0.3 * np.arange(6)), rel=1e-3)
    assert study.published["results"]["R0"] == [2.5, 2.1, 2.9]


def test_it_fits_with_its_settings_and_keeps_its_title(study, tmp_path):
    with pytest.warns(bc.ConvergenceWarning):
        study.fit().save(tmp_path / "fit.nc")
    fit = bc.load(tmp_path / "fit.nc")
    assert (fit.random_seed, fit.idata.posterior["beta"].shape) == (3, (2, 20))
    assert "fitted to Both districts" in fit.table().caption


@pytest.mark.parametrize(
    ("opening", "message"),
    [
        ("format = 4\nnew_key = 1", "has format 4.*Upgrade bayescov"),
        ("format = 0", "no format 0"),
        ('format = "1"', "`format` must be a whole number"),
    ],
)
def test_another_format_is_refused_before_its_keys_are_read(tmp_path, opening, message):
    (tmp_path / "study.toml").write_text(f'{opening}\n[model]\nname = "sihc"\n')
    with pytest.raises(bc.InputError, match=message):
        bc.study(tmp_path / "study.toml")
