"""Fits that were saved by earlier versions open whole. If one fails, add a migration: never save it again."""

import json
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr

import bayescov as bc
from bayescov.posterior.assembly.fitting import assemble
from bayescov.posterior.groups import draws_last
from bayescov.posterior.saving import storage
from bayescov.registry import SAVED_CLASSES
from bayescov.sampling.draws import Draws

from . import write_fits

HERE = Path(__file__).parent
FILES = sorted(HERE.glob("format-*/*.nc"))
CURRENT = HERE / f"format-{storage.format_version()}"
SOLVED = 1e-4


@pytest.fixture(scope="module", params=FILES, ids=lambda path: f"{path.parent.name}/{path.stem}")
def path(request):
    return request.param


@pytest.fixture(scope="module")
def fit(path):
    return bc.load(path)


@pytest.fixture(scope="module")
def recorded(path):
    return json.loads(path.with_suffix(".json").read_text())


def assert_holds(now, then, where=""):
    """All that was recorded is still there. A later version may show more."""
    if isinstance(then, dict):
        assert set(then) <= set(now), where
        for name in then:
            assert_holds(now[name], then[name], f"{where}/{name}")
    elif isinstance(then, list):
        assert len(now) == len(then), where
        for one, other in zip(now, then, strict=True):
            assert_holds(one, other, where)
    else:
        assert now == (pytest.approx(then, rel=1e-6, nan_ok=True) if isinstance(then, float) else then), where


def test_it_opens_as_it_was_saved(fit, recorded):
    assert_holds(write_fits.described(fit), recorded["seen"])


def assembled_again(fit):
    saved, sharing = fit._posterior, fit._posterior.problem.sharing
    if saved.problem.model is None:
        pytest.skip("the file of a user's own PyMC model does not hold that model")
    values = {name: draws_last(each) for name, each in saved.draws.items()}
    for name, effects in sharing.effects.items():
        values[effects] = sharing.links[name].there(np.array([values[part.prefix + name] for part in saved.parts]))
    problem = fit.model.bind(fit.cases) if fit.model.is_joint else saved.problem
    return assemble(problem, Draws(values, {}, saved.sampling))


def test_its_model_still_gives_its_series_and_densities(fit, recorded):
    saved, again = fit._posterior, assembled_again(fit).groups
    is_seeded = any(part.model.outline.is_seeded for part in saved.parts)
    # The realised reproduction numbers trace each infection to a cohort at random.
    for name in set(saved.draws) - {"R_inst", "R_case"} if is_seeded else saved.draws:
        if not name.endswith("_realised"):
            values = saved.draws[name]
            xr.testing.assert_allclose(again["posterior"][name], values, SOLVED, 1e-6 * float(abs(values).max()))
    xr.testing.assert_allclose(again["log_prior"], saved.groups["log_prior"], rtol=1e-6)
    # A density magnifies the solver's error.
    xr.testing.assert_allclose(again["log_likelihood"], saved.groups["log_likelihood"], rtol=1e-2, atol=1e-2)
    xr.testing.assert_equal(again["observed_data"], saved.groups["observed_data"])
    for name, means in recorded["ahead"].items():
        ahead = fit.trajectory(name, len(means))["mean"][-len(means) :]
        np.testing.assert_allclose(ahead, means, SOLVED, err_msg=name)


def test_it_forecasts_and_goes_into_a_report(fit, recorded):
    if hasattr(fit, "delay"):
        assert bc.Observe(delay=fit.delay).delay.family == recorded["seen"]["model"]["family"]
        return
    whole, fit = fit, fit.region(next(iter(fit.model))) if isinstance(fit.model, dict) else fit
    parts = fit._posterior.parts
    for series, cases in (parts[0].data.series if parts else {None: fit.cases["North"]}).items():
        forecast = fit.forecast(7, series=series)
        assert (forecast.dates[-1] - cases.dates[-1]).days == 7
        assert (forecast.quantiles() >= 0).all(axis=None)
    assert bc.table(whole).to_markdown().count("\n|") > len(recorded["seen"]["summary"])
    assert all(ax.has_data() for ax in np.ravel(fit.plot(7)))
    plt.close("all")


@pytest.mark.slow
def test_it_can_be_saved_again(fit, tmp_path):
    fit.save(tmp_path / "again.nc")
    again = bc.load(tmp_path / "again.nc")
    assert (again.model, again.cases) == (fit.model, fit.cases)
    assert (again._posterior.sampling, again._posterior.versions) == (fit._posterior.sampling, fit._posterior.versions)
    for name, group in fit._posterior.groups.items():
        xr.testing.assert_identical(again._posterior.groups[name], group)


def test_every_format_has_fits_and_the_current_ones_use_every_saved_class():
    assert {path.parent.name for path in FILES} == {f"format-{n + 1}" for n in range(storage.format_version())}
    records = "".join(path.read_text() for path in CURRENT.glob("*.json"))
    assert [name for name in SAVED_CLASSES if f'"$type": "{name}"' not in records] == []


def test_the_script_replaces_no_file(tmp_path):
    (tmp_path / "luo.nc").write_text("kept")
    with pytest.raises(SystemExit, match="has luo already"):
        write_fits.main([], tmp_path)
    assert [each.read_text() for each in tmp_path.iterdir()] == ["kept"]
