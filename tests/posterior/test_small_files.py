"""Saved series are rounded, and come back exact."""

import copy
import pickle

import arviz as az
import numpy as np
import pymc as pm
import pytest
import xarray as xr

import bayescov as bc
from bayescov.posterior.saving import rounded


def assert_same_draws(one, other):
    assert one._posterior.groups.keys() == other._posterior.groups.keys()
    for name, group in one._posterior.groups.items():
        xr.testing.assert_identical(other._posterior.groups[name], group)


@pytest.fixture(scope="module")
def saved(us_fit, tmp_path_factory):
    path = tmp_path_factory.mktemp("saved") / "fit.nc"
    us_fit.save(path)
    return path


def test_a_file_is_under_half_its_draws_and_arviz_reads_every_series(us_fit, saved):
    assert saved.stat().st_size < 0.4 * sum(group.nbytes for group in us_fit._posterior.groups.values())
    theirs, ours = az.from_netcdf(saved).posterior, us_fit._posterior.draws
    np.testing.assert_array_equal(theirs["eta"], ours["eta"])
    np.testing.assert_allclose(theirs["R_t"], ours["R_t"], rtol=1e-7)


def test_a_reopened_fit_can_be_copied_and_saved_again(us_fit, saved, tmp_path):
    bc.load(saved).save(tmp_path / "again.nc")
    for other in (
        bc.load(tmp_path / "again.nc"),
        copy.deepcopy(bc.load(saved)),
        pickle.loads(pickle.dumps(bc.load(saved))),
    ):
        assert_same_draws(us_fit, other)
    assert bc.load(saved).idata.posterior["I"][1, -3, 5] == us_fit.idata.posterior["I"][1, -3, 5]


def test_opening_a_fit_and_its_table_simulate_nothing(us_fit, saved, monkeypatch):
    monkeypatch.delattr(rounded, "_simulated")
    assert bc.load(saved).table().to_csv() == us_fit.table().to_csv()


def test_where_a_later_release_computes_other_series_the_saved_ones_stand(us_fit, saved, monkeypatch):
    simulated = rounded._simulated
    monkeypatch.setattr(rounded, "_simulated", lambda *given: {at: 1.01 * x for at, x in simulated(*given).items()})
    np.testing.assert_allclose(bc.load(saved).idata.posterior["I"], us_fit.idata.posterior["I"], rtol=1e-7)


@pytest.mark.slow
def test_submodels_with_a_walk_come_back_exact(us_cases, tmp_path):
    with pm.Model() as joint:
        for name in ("a", "b"):
            with pm.Model(name):
                bc.Renewal().build(us_cases.between("2020-04-01"))
    with pytest.warns(bc.ConvergenceWarning):
        fit = bc.sample(joint, draws=150, tune=60, chains=2, max_treedepth=5, random_seed=1)
    fit.save(tmp_path / "fit.nc")
    assert az.from_netcdf(tmp_path / "fit.nc").posterior["b::R_t"].dtype == np.float32
    assert_same_draws(fit, bc.load(tmp_path / "fit.nc"))
