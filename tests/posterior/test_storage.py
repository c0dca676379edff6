"""Saving and loading. tests/saved has the files that every release must open."""

import dataclasses
import json
import subprocess
import sys
from fractions import Fraction

import arviz as az
import h5py
import pytest
import xarray as xr

import bayescov as bc
from bayescov.core import encoding
from bayescov.posterior.saving import netcdf, storage


@pytest.fixture
def saved(us_fit, tmp_path):
    us_fit.save(tmp_path / "fit.nc")
    return tmp_path / "fit.nc"


@pytest.mark.slow
def test_a_saved_fit_opens_whole_and_forecasts_in_a_new_process(us_fit, saved):
    loaded = bc.load(saved)
    assert (loaded.model, loaded.cases, loaded.random_seed) == (us_fit.model, us_fit.cases, 1)
    assert "pymc" in loaded._posterior.versions
    for name, group in us_fit._posterior.groups.items():
        xr.testing.assert_equal(loaded._posterior.groups[name], group)
    assert az.from_netcdf(saved).posterior["eta"].shape == (4, 500)
    program = "import sys, bayescov; print(bayescov.load(sys.argv[1]).forecast(5).quantiles().to_numpy().tolist())"
    printed = subprocess.run([sys.executable, "-c", program, saved], capture_output=True, check=True, text=True)
    assert json.loads(printed.stdout) == us_fit.forecast(5).quantiles().to_numpy().tolist()


def test_a_failed_save_leaves_the_old_file(us_fit, saved, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    before = saved.read_bytes()
    monkeypatch.setattr("os.fsync", full)
    with pytest.raises(bc.InputError, match="No space left"):
        us_fit.save(saved)
    assert saved.read_bytes() == before
    assert list(saved.parent.iterdir()) == [saved]


def rewrite(path, change):
    """Changes the records as a program could that also renews the checksums."""
    contents = netcdf.read(path, storage.format_version())
    change(contents.records)
    netcdf.write(contents, path)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda records: records["model"].update({"$type": "os.system"}), "Unknown class 'os.system'"),
        (lambda records: records["model"].update(priors={"m": "__import__('os').getcwd()"}), "Cannot read the prior"),
        (lambda records: records.update(model=encoding.encode(bc.Luo())), "do not match"),
        (lambda records: records["model"].pop("rtol"), "its SIHC lacks rtol"),
        (lambda records: records.pop("sampling"), "it lacks 'sampling'"),
    ],
)
def test_records_that_make_no_fit_are_refused(saved, change, message):
    rewrite(saved, change)
    with pytest.raises(bc.InputError, match=f"is damaged: .*{message}"):
        bc.load(saved)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda file: file.attrs.create("bayescov_format", 99), "has format 99.*Upgrade bayescov"),
        (lambda file: file.attrs.create("bayescov_format", "one"), "damaged: 'one' is no version"),
        (lambda file: file.attrs.create("bayescov_data", "{"), "damaged: its data changed"),
        (lambda file: file["posterior/eta"].__setitem__((2, 7), 0.5), "damaged: its posterior changed"),
        (lambda file: file.pop("log_likelihood"), "damaged: it lacks 'log_likelihood'"),
    ],
)
def test_a_newer_or_changed_file_is_refused(saved, change, message):
    with h5py.File(saved, "r+") as file:
        change(file)
    with pytest.raises(bc.InputError, match=message):
        bc.load(saved)


def test_other_files_are_refused(saved, tmp_path):
    saved.write_bytes(saved.read_bytes()[:5000])
    xr.Dataset({"x": ("i", [1])}).to_netcdf(tmp_path / "other.nc", engine="h5netcdf")
    for name, message in [("fit.nc", "damaged"), ("other.nc", "not saved by bayescov"), ("absent.nc", "no file")]:
        with pytest.raises(bc.InputError, match=message):
            bc.load(tmp_path / name)


def test_later_defaults_do_not_change_a_saved_fit(us_fit, saved, monkeypatch):
    later = {"D_H": bc.Prior("LogNormal", 2, 1), "m": 20.0, "eta": bc.Prior("Beta", 2, 2), "C0": 1.0}
    forecast, contraction = us_fit.forecast(5), us_fit.diagnostics().contraction
    declare = bc.SIHC.parameters

    def with_later_defaults(model):
        return [dataclasses.replace(each, setting=later.get(each.name, each.setting)) for each in declare(model)]

    monkeypatch.setattr(bc.SIHC, "parameters", with_later_defaults)
    loaded = bc.load(saved)
    assert loaded.model.fixed == {"D_H": 9.5, "C0": us_fit.cases.cumulative[0]}
    assert set(loaded.model.priors) == {"m", "eta"}
    assert loaded.forecast(5).draws.equals(forecast.draws)
    assert loaded.diagnostics().contraction.equals(contraction)


def test_migrations_bring_an_older_file_up_to_date_and_leave_a_current_one(us_fit, saved, monkeypatch):
    def add_the_solver(contents):
        assert "solver" not in contents.records["model"]
        contents.records["model"]["solver"] = "auto"
        return contents

    rewrite(saved, lambda records: records["model"].pop("solver"))
    monkeypatch.setattr(storage, "MIGRATIONS", [*storage.MIGRATIONS, add_the_solver])
    bc.load(saved).save(saved)
    assert bc.load(saved).model == us_fit.model


def test_a_specification_is_plain_json_under_public_names():
    model = bc.SIR(1000, fixed={"gamma": Fraction(1, 4)}, priors={"beta": "Gamma(2, 3, upper=5)"})
    record = json.loads(json.dumps(encoding.encode(model)))
    assert record["$type"] == "SIR"
    assert record["priors"] == {"beta": {"$type": "Prior", "family": "Gamma", "alpha": 2, "beta": 3, "upper": 5}}
    assert encoding.decode(record) == model
