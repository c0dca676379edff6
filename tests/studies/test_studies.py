import pandas as pd
import pytest

import bayescov as bc
from bayescov.core.binding.part import Part
from bayescov.studies import bundled_studies

OWN = """
title = "A&B"
[model]
name = "sihc"
population = 60e6
intervention = 2020-03-09
likelihood = "Observe(noise='negative-binomial', delay=Delay(mass=[0.5, 0.5]))"
priors = { m = "LogNormal(3, 0.3)", eta = { family = "Beta", alpha = 2, beta = 2 } }
fixed = { D_H = 8 }
[data]
source = ["absent.csv", "italy.csv"]
start = 2020-03-01
end = 2020-04-10
[sampling]
draws = 30
tune = 60
chains = 2
"""


@pytest.fixture
def written(tmp_path):
    bc.read_cases("jhu-global", region="Italy").to_frame()[["cumulative"]].to_csv(tmp_path / "italy.csv")

    def write(text):
        (tmp_path / "study.toml").write_text(text)
        return tmp_path / "study.toml"

    return write


def test_a_users_study_finds_its_data_beside_it_and_fits(written):
    with pytest.warns(bc.ConvergenceWarning):
        fit = bc.study(written(OWN)).fit(random_seed=1)
    assert fit.model == bc.SIHC(
        60e6,
        "2020-03-09",
        likelihood=bc.Observe(delay=bc.Delay(mass=[0.5, 0.5])),
        priors={"m": bc.Prior("LogNormal", 3, 0.3), "eta": "Beta(2, 2)"},
        fixed={"D_H": 8},
    )
    assert fit.idata.posterior.sizes["draw"] == 30
    assert (fit.cases.source, fit.cases.dates[-1]) == ("italy.csv", pd.Timestamp("2020-04-10"))


def test_set_takes_arguments_fixed_values_and_priors(written):
    study = bc.study(written(OWN))
    model = study.set(population=1e6, m=20, D_H="Gamma(9, 1)").model
    assert (model.population, model.fixed, list(model.priors)) == (1e6, {"m": 20}, ["eta", "D_H"])
    assert study.model.fixed == {"D_H": 8}
    with pytest.raises(bc.InputError, match="Did you mean 'population'"):
        study.set(populaton=5)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("title", "titel", "Unknown key 'titel'. Did you mean 'title'"),
        ("start =", "begin =", r"Unknown \[data\] key 'begin'"),
        ("population", "people", "Unknown argument of SIHC 'people'"),
        ("draws = 30", 'draws = "30"', "`sampling.draws` must be a whole number"),
        ("D_H = 8", "D_H = true", "`model.fixed.D_H` must be a number"),
        ("60e6", '"many"', "`population` must be a number"),
        ("(3, 0.3)", "(3, -0.3)", "prior of m.*sigma.*above 0"),
        ("LogNormal(3, 0.3)", "Uniform(-2, -1)", "impossible"),
        ("LogNormal(3, 0.3)", "exec('1')", "prior of m"),
        ('"sihc"', '"sich"', "Did you mean 'sihc'"),
        ('name = "sihc"', "", "names no model"),
        ("[data]", "[data", "not valid TOML.*line 10"),
        ("[sampling]", "[published.values]", "Unknown parameter in"),
    ],
)
def test_a_mistake_in_a_study_file_is_named(written, old, new, message):
    with pytest.raises(bc.InputError, match=f"Study study.toml: .*{message}"):
        bc.study(written(OWN.replace(old, new)))


@pytest.mark.parametrize("name", bundled_studies())
def test_every_bundled_study_has_data_that_its_model_takes(name, shared, monkeypatch):
    monkeypatch.setenv("BAYESCOV_DATA", str(shared / "data"))
    study = bc.study(name)
    cases = study.cases()
    assert len(Part.of(study.model, cases).data.reports().counts) >= 9


@pytest.mark.parametrize("name", [name for name in bundled_studies() if name.startswith("luo")])
def test_the_chinese_studies_need_only_the_bundled_data(name, monkeypatch):
    monkeypatch.delenv("BAYESCOV_DATA", raising=False)
    cases = bc.study(name).cases()
    assert cases.source == "jhu-global"
    assert bool(cases.repairs) == name.endswith("/hubei")


def test_the_validation_window_continues_the_fitted_one(monkeypatch):
    monkeypatch.delenv("BAYESCOV_DATA", raising=False)
    study = bc.study("luo2021/hubei")
    assert study.validation().between(end="2020-02-12").to_frame().equals(study.cases().to_frame())
    assert study.validation().dates[-1] == pd.Timestamp("2020-02-22")
    with pytest.raises(bc.InputError, match="validate_to"):
        bc.study("luo2020/hubei").validation()


def test_an_unknown_study_gets_its_nearest_names():
    with pytest.raises(bc.InputError, match="Did you mean 'tian2021/new-york'"):
        bc.study("tian2021/newyork")
