"""Pooled models in study files, on the command line, in backtests and in calibration."""

import numpy as np
import pandas as pd
import pytest

import bayescov as bc
from bayescov.validation.calibration import frozen, simulate

SHORT = ["--draws", 40, "--tune", 100, "--chains", 2, "--seed", 1]
STUDY = """
format = 2
[model]
name = "sir"
likelihood = "poisson"
priors = { I0 = "LogNormal(3, 1)", gamma = "LogNormal(-1.6, 0.2)" }
[data]
source = "cases.csv"
[pooling]
shared = ["gamma"]
partial = ["beta"]
priors = { beta_spread = "HalfNormal(0.3)" }
populations = "sizes.csv"
[pooling.model.North]
fixed = { I0 = 30 }
[pooling.data.East]
start = 2020-03-06
"""


@pytest.fixture
def folder(tmp_path, regions, truth):
    names = ["North", "East", "=South"]
    frames = (
        each.to_frame()[["cumulative"]].assign(region=name) for name, each in zip(names, regions.values(), strict=True)
    )
    pd.concat(frames).to_csv(tmp_path / "cases.csv")
    pd.DataFrame({"region": names, "population": [each.population for each in truth.values()]}).to_csv(
        tmp_path / "sizes.csv", index=False
    )
    (tmp_path / "study.toml").write_text(STUDY)
    return tmp_path


def test_a_study_gives_each_region_its_own_arguments_and_data(folder):
    study = bc.study(folder / "study.toml")
    gamma = {"gamma": "LogNormal(-1.6, 0.2)"}
    usual = bc.SIR(likelihood="poisson", priors={"I0": "LogNormal(3, 1)", **gamma})
    models = {"=South": usual, "East": usual, "North": bc.SIR(likelihood="poisson", priors=gamma, fixed={"I0": 30})}
    assert study.model == bc.Pooled(
        models, shared=["gamma"], partial=["beta"], priors={"beta_spread": "HalfNormal(0.3)"}
    )
    found = {name: (each.population, each.dates[0].day) for name, each in study.cases().items()}
    assert found == {"North": (40_000, 1), "East": (90_000, 6), "=South": (20_000, 1)}
    changed = study.set(beta_spread=0.1).model
    assert (changed.fixed, changed.priors) == ({"beta_spread": 0.1}, {})
    assert study.model.fixed == {}


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('shared = ["gamma"]', 'shared = ["gama"]', "Did you mean 'gamma'"),
        ("partial =", "partly =", "Did you mean 'partial'"),
        ("model.North", "model.Nort", "Did you mean 'North'"),
        ("data.East", "data.Est", "Did you mean 'East'"),
        ("fixed = { I0", "fixed = { I9", "North: Unknown parameter 'I9'"),
        ('source = "cases.csv"', 'source = "cases.csv"\nregion = "East"', "needs several regions"),
    ],
)
def test_a_mistake_in_a_pooled_study_is_named(folder, old, new, message):
    (folder / "study.toml").write_text(STUDY.replace(old, new))
    with pytest.raises(bc.InputError, match=message):
        bc.study(folder / "study.toml").cases()


@pytest.mark.slow
def test_the_command_line_pools_without_a_study(cli, folder):
    data = [
        "--data",
        folder / "cases.csv",
        "--populations",
        folder / "sizes.csv",
        "--region",
        "North",
        "--region",
        "=South",
    ]
    pooling = ["--shared", "gamma", "--partial", "beta,I0", "--set", "beta_spread=HalfNormal(0.3)"]
    result = cli("fit", "sir", *data, *pooling, *SHORT, "--days", 7, "--out", folder / "out")
    assert result.returncode == 3, result.stderr
    assert "Typical region" in result.stdout
    fit = bc.load(folder / "out/fit.nc")
    assert fit.model == bc.Pooled(
        bc.SIR(), shared=["gamma"], partial=["beta", "I0"], priors={"beta_spread": "HalfNormal(0.3)"}
    )
    total, each = (pd.read_csv(folder / f"out/{name}.csv") for name in ("forecast", "forecast_regions"))
    np.testing.assert_allclose(total["new_median"], fit.forecast(7).summary()["new_median"])
    assert each["region"].value_counts().to_dict() == {"North": 7, "'=South": 11}
    assert {"fit.png", "report.html", "summary.csv"} < {path.name for path in (folder / "out").iterdir()}


def test_a_pooled_study_is_backtested_by_one_fit_at_each_origin(cli, folder):
    how = ["--origins", "2020-03-22", "--weeks", 1, "--workers", 1, *SHORT, "--out", folder / "out"]
    result = cli("backtest", folder / "study.toml", *how)
    assert result.returncode in (0, 3), result.stderr
    fits, scores = (pd.read_csv(folder / f"out/{name}.csv") for name in ("fits", "scores"))
    assert (len(fits), fits["seed"].nunique(), fits["r_hat"].nunique()) == (3, 1, 1)
    wis = scores.groupby("model")["wis"].sum()
    assert wis["study.toml"] < wis["baseline"] / 3


def test_calibration_simulates_from_the_hierarchy_and_refits_under_the_same_prior(regions):
    pooled = bc.Pooled(bc.SIR(1e5), shared="gamma", partial=["beta", "I0"], fixed={"beta_spread": 0.1})
    template = pooled.bind(regions)
    truths, simulated = zip(*(simulate(frozen(template), seed) for seed in range(40)), strict=True)
    logs = np.log([[each[f"beta[{name}]"] / each["beta_typical"] for name in regions] for each in truths])
    assert logs.std() == pytest.approx(0.1, rel=0.2)
    assert {name: each.prior for name, each in simulated[0].unknowns.items()} == {
        name: each.prior for name, each in template.unknowns.items()
    }


def test_a_pooled_model_is_calibrated_by_region(pooled, regions):
    found = bc.calibrate(pooled, regions, replicates=2, draws=50, tune=100, chains=2, workers=1, random_seed=1)
    assert {"gamma", "beta_spread", "beta[North]", "R0[North]", "log_likelihood"} < set(found.ranks)
    assert found.ranks.notna().all(axis=None)
