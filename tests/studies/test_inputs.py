"""Covariates, surveys, measurements, uncertain delays and imports, from study files and from the command line."""

import numpy as np
import pandas as pd
import pytest

import bayescov as bc
from bayescov.varying import Covariates

SHORT = ["--draws", 20, "--tune", 60, "--chains", 2, "--max-treedepth", 5, "--seed", 1, "--days", 3]
STUDY = """
format = 2
[model]
name = "sir"
population = 100_000
varying = { beta = "Covariates('mobility.csv')" }
[model.likelihood]
cases = "Observe(delay=Delay(mean='Normal(2, 0.3)', sd=1))"
positive = "Observe('R', kind='prevalence', noise='binomial', out_of='tested')"
sewage = "Observe('I', kind='prevalence', noise='log-normal')"
[data]
source = "counts.csv"
[data.series]
cases = { column = "new_cases" }
sewage = { column = "copies", kind = "prevalence" }
positive = { source = "survey.csv", column = "positive", kind = "prevalence" }
tested = { source = "survey.csv", column = "tested", kind = "prevalence" }
"""


@pytest.fixture
def counts(tmp_path):
    rng, dates = np.random.default_rng(1), pd.date_range("2020-03-01", periods=24, name="date")
    curve = 20 * np.exp(0.1 * np.arange(24))
    columns = {
        "new_cases": rng.poisson(curve) + 5,
        "new_imported": 5,
        "new_tests": 2000,
        "copies": curve * rng.lognormal(-4, 0.2, 24),
    }
    (frame := pd.DataFrame(columns, dates)).to_csv(tmp_path / "counts.csv")
    pd.DataFrame({"mobility": np.linspace(0, -1, 24)}, dates).to_csv(tmp_path / "mobility.csv")
    (tmp_path / "survey.csv").write_text("date,positive,tested\n2020-03-20,9,800\n")
    (tmp_path / "study.toml").write_text(STUDY)
    return frame


def test_a_study_has_covariates_a_survey_a_measurement_and_an_uncertain_delay(cli, counts, tmp_path):
    result = cli("fit", tmp_path / "study.toml", *SHORT, "--out", tmp_path / "out")
    assert result.returncode == 3, result.stderr
    fit = bc.load(tmp_path / "out/fit.nc")
    assert fit.model.varying == {"beta": Covariates(tmp_path / "mobility.csv")}
    assert {"beta_mobility", "delay_mean"} < {name.removeprefix("cases_") for name in fit.summary().index}
    np.testing.assert_allclose(fit.cases["sewage"].level, counts["copies"])
    assert (fit.cases["positive"].level.tolist(), fit.cases["tested"].level.tolist()) == ([9], [800])
    assert "share_median" in pd.read_csv(tmp_path / "out/forecast_positive.csv")
    assert "level_median" in pd.read_csv(tmp_path / "out/forecast_sewage.csv")


@pytest.mark.slow
def test_imports_and_an_uncertain_generation_interval_need_no_study(cli, counts, tmp_path):
    series = ["--data", tmp_path / "counts.csv", "--series", "cases=new_cases", "--series", "abroad=new_imported"]
    series += ["--kind", "daily"]
    settings = ["--set", "imports=abroad", "--set", "generation=Delay(mean='Normal(5, 0.5)', sd=2)"]
    result = cli("fit", "renewal", *series, *settings, *SHORT, "--out", tmp_path / "out")
    assert result.returncode == 3, result.stderr
    fit = bc.load(tmp_path / "out/fit.nc")
    assert fit.model == bc.Renewal(imports="abroad", generation=bc.Delay(mean="Normal(5, 0.5)", sd=2))
    assert set(fit.cases["abroad"].new) == {5}
    how = ["--origins", "2020-03-17", "--weeks", 1, "--workers", 1, *SHORT[:-2], "--out", tmp_path / "tested"]
    assert cli("backtest", "renewal", *series, *settings, *how).returncode == 3
    assert "renewal" in set(pd.read_csv(tmp_path / "tested/scores.csv")["model"])


@pytest.mark.parametrize(
    ("series", "message"),
    [
        (["positive=new_tests", "tests=new_cases"], "positive"),
        (["positive=new_cases"], "tests"),
        (["positive"], "NAME=COLUMN"),
        (["positive={'colum': 'new_cases'}"], "Did you mean 'column'"),
    ],
)
def test_wrong_series_are_refused_before_fitting(cli, counts, tmp_path, series, message):
    likelihood = "likelihood={'positive': Observe(noise='binomial', out_of='tests')}"
    settings = ["--set", likelihood, "--set", "population=1e5", "--set", "I0=LogNormal(3, 1)"]
    given = [word for each in series for word in ("--series", each)]
    result = cli("fit", "sir", "--data", tmp_path / "counts.csv", *given, *settings, "--out", tmp_path / "out")
    assert result.returncode == 2
    assert message in result.stderr
    assert not (tmp_path / "out").exists()
