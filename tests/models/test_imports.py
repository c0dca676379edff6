"""Imported cases and an uncertain generation interval, on a branching process that NumPy simulates."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayescov as bc
from bayescov.varying import ChangePoints

DATES = pd.date_range("2022-01-03", periods=70)
GENERATION = bc.Delay(mean=5, sd=2)
SHORT = {"draws": 200, "tune": 200}


def series(values, dates=DATES, kind="daily"):
    return bc.read_cases(pd.Series(values, dates), kind=kind)


def outbreak(R, imported, seed=1):
    rng, cases, mass = np.random.default_rng(seed), [], GENERATION.pmf[1:]
    for count in imported:
        earlier = cases[::-1][: len(mass)]
        cases.append(count + rng.poisson(R * np.dot(earlier, mass[: len(earlier)])))
    return np.array(cases)


IMPORTED = np.random.default_rng(0).poisson(60 + 40 * np.sin(np.arange(100) / 6))
TOTAL = outbreak(0.5, IMPORTED)
DATA = {"cases": series(TOTAL[30:]), "imported": series(IMPORTED[30:])}


@pytest.fixture(scope="module")
def fit(quick_fit):
    return quick_fit(bc.Renewal(imports="imported"), DATA, **SHORT)


def test_R_is_the_local_one(fit):
    R = fit.trajectory("R_t")
    assert np.abs(R["median"] - 0.5).mean() < 0.05
    assert np.mean((R["lower"] < 0.5) & (R["upper"] > 0.5)) > 0.9


def test_a_forecast_holds_the_recent_imports_and_says_so(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    forecast = bc.load(tmp_path / "fit.nc").forecast(days=7)
    assert "mean of their last 14 days" in forecast.notes[0]
    held = np.append(IMPORTED, np.full(7, round(IMPORTED[-14:].mean())))
    expected = np.mean([outbreak(0.5, held, seed)[-7:].mean() for seed in range(20)])
    assert_allclose(forecast.draws["new"].median(), expected, rtol=0.15)


def test_without_imports_an_epidemic_below_one_dies_out(fit):
    runs = fit.scenarios({"closed": bc.Change("imports", scale=0, start=DATES[20])}, days=7)
    last = runs.trajectory("infections")["median"].xs(DATES[-1], level="date")
    assert last["closed"] < 1 < 50 < last["baseline"]


@pytest.mark.parametrize(
    ("imported", "message"),
    [
        (series(IMPORTED[30:60], DATES[:30]), "no count for 2022-02-02"),
        (series(3 * IMPORTED[30:]), "must include the imported"),
        (series(IMPORTED[30:], kind="prevalence"), "imports are new cases"),
    ],
)
def test_imports_that_cannot_be_are_refused(imported, message):
    with pytest.raises(bc.InputError, match=message):
        bc.Renewal(imports="imported").build({**DATA, "imported": imported})


def test_imports_are_named_by_their_key():
    with pytest.raises(bc.InputError, match="key of a series"):
        bc.Renewal(imports=DATA["imported"])


def test_the_prior_of_a_generation_interval_is_carried_into_R(quick_fit):
    growth, sd = 0.1, 2
    cases = series(np.random.default_rng(1).poisson(200 * np.exp(growth * np.arange(40))), DATES[:40])
    steady = {"varying": {"R": ChangePoints(["2030-01-01"])}, "likelihood": "poisson"}
    fit = quick_fit(bc.Renewal(generation=bc.Delay("Normal(5, 0.7)", sd), **steady), cases, **SHORT)
    mean, R = (fit.idata.posterior[name].values.ravel() for name in ("generation_mean", "R_first"))
    # Wallinga and Lipsitch's relation for a gamma interval, draw by draw.
    assert_allclose(R, (1 + growth * sd**2 / mean) ** (mean**2 / sd**2), rtol=0.015)
    assert_allclose(mean.std(), 0.7, rtol=0.25)
