"""What users give for groups: its forms, and the errors, which come before anything compiles."""

import numpy as np
import pandas as pd
import pytest

import bayescov as bc
from bayescov.core import encoding
from bayescov.core.binding.part import Part
from bayescov.varying import RandomWalk

MODELS = [bc.SIR, bc.SEIR, bc.Renewal]


@pytest.fixture(autouse=True)
def _nothing_compiles(monkeypatch):
    monkeypatch.setattr(Part, "add_to", lambda *_: pytest.fail("The model was built."))


@pytest.mark.parametrize("kind", MODELS)
@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda frame: frame.iloc[:2], "not square: it has 2 rows and 3 columns. Give it a row and a column"),
        (lambda frame: frame.rename(index={"65+": "65-"}), r"rows of `contacts`.*population: '65-'; missing: '65\+'"),
        (lambda frame: frame.rename(columns={"65+": "0-14"}), "columns of `contacts`.*repeated: '0-14'"),
        (lambda frame: frame.iloc[:2, :2], r"missing: '65\+'"),
        (lambda frame: frame.to_numpy(), "must be a DataFrame with the groups as its index"),
        (lambda frame: frame.replace(4.5 + 0.9, np.nan), "nan for the contacts of '0-14' with '15-64'"),
        (lambda frame: -frame, "at least 0"),
        (lambda frame: 0 * frame, "not all 0"),
        (lambda frame: {"home": frame, "work": frame.iloc[1:]}, r"contacts\['work'\] is not square"),
        (lambda frame: {"at home": frame}, "cannot name a setting"),
        (lambda frame: "nowhere.csv", "Cannot read `contacts` from nowhere.csv"),
        (lambda frame: None, "need both"),
    ],
)
def test_bad_contacts(town, kind, spoil, message):
    with pytest.raises(bc.InputError, match=message):
        kind(town.population, contacts=spoil(town.contacts))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"population": 1e6}, "need both"),
        ({"population": {"0-14": 10, "15-64": 0, "65+": 5}}, "population of '15-64' must be a number of people"),
        ({"population": pd.Series([1, 2], ["a", "a"])}, "twice"),
        ({"population": {"a/b": 1, "c": 2}}, "cannot label a group"),
        ({"population": {"a": 1}}, "2 to 100 groups"),
        ({"by_age": ["bta"]}, "Did you mean 'beta'"),
        ({"by_age": ["N"]}, "Change `population`"),
        ({"by_age": 3}, "list of parameter names"),
        ({"fixed": {"N": 3}}, "sum of the groups"),
        ({"fixed": {"gamma": {"66+": 0.2}}}, r"Unknown group in `fixed`, '66\+'"),
        ({"priors": {"beta[old]": "HalfNormal(1)"}}, "Unknown group in `priors`, 'old'"),
        ({"by_age": ["beta_sd"], "varying": {"beta": RandomWalk()}}, r"put 'beta\[0-14\]' in `varying`"),
        ({"flows": {"infection": "S -> I: beta * S * I / N * 2", "end": "I -> R: gamma * I"}}, "would never meet"),
        ({"derived": {"x": "contacts(contacts(I))"}}, "cannot hold another"),
        ({"derived": {"x": "a * I"}, "fixed": {"a[65+]": 1}}, r"no prior or value for a\[0-14\], a\[15-64\]"),
        ({"likelihood": bc.Observe("infection[66+]")}, "Unknown quantity to observe"),
    ],
)
def test_bad_arguments(town, arguments, message):
    with pytest.raises(bc.InputError, match=message):
        bc.SIR(**{"population": town.population, "contacts": town.contacts, **arguments})


def test_mixing_needs_groups():
    with pytest.raises(bc.InputError, match="Give a `population` by group"):
        bc.SIR(1e5, flows={"infection": "S -> I: beta * S * contacts(I / N)", "end": "I -> R: gamma * I"})


@pytest.mark.parametrize("kind", MODELS)
def test_bad_data(town, kind):
    model, cases = kind(town.population, contacts=town.contacts), town.counts(np.full(20, 30))
    with pytest.raises(bc.InputError, match=r"labels of the data.*not in the population: 'old'; missing: '65\+'"):
        model.fit(dict.fromkeys(["0-14", "15-64", "old"], cases))
    with pytest.raises(bc.InputError, match="phi_inv cannot differ by group, since 'cases' is a total"):
        kind(town.population, contacts=town.contacts, by_age=["phi_inv"]).fit(cases)
    with pytest.raises(bc.InputError, match="population"):
        model.fit(dict.fromkeys(town.groups, town.counts(np.full(20, 9000))))


def test_one_group_may_have_no_case_but_not_all(town):
    model, none = bc.SIR(town.population, contacts=town.contacts), town.counts(np.zeros(20))
    assert "I0[65+]" in Part.of(model, {"0-14": none, "15-64": town.counts(np.full(20, 9)), "65+": none}).unknowns
    with pytest.raises(bc.InputError, match="all zero"):
        model.fit(dict.fromkeys(town.groups, none))


def test_every_form_gives_one_model(town, tmp_path):
    town.population.rename_axis("age").to_csv(tmp_path / "people.csv")
    town.contacts.to_csv(tmp_path / "wide.csv")
    long = town.contacts.stack().rename("contacts").reset_index()
    long.assign(participants=7).to_csv(tmp_path / "long.csv", index=False)
    model = bc.SIR(town.population, contacts=town.contacts, by_age="beta")
    for contacts in (tmp_path / "wide.csv", str(tmp_path / "long.csv"), long, town.contacts.to_dict("index")):
        assert bc.SIR(tmp_path / "people.csv", contacts=contacts, by_age=["beta"]) == model
    for each in model, bc.SEIR(town.population, contacts=town.settings, fixed={"gamma": {"65+": 0.1}}):
        assert encoding.decode(encoding.encode(each)) == encoding.from_text(encoding.to_text(each)) == each


def test_a_matrix_that_looks_transposed_is_noted(town):
    assert "transposed" in repr(bc.SIR(town.population, contacts=town.contacts.T))
    assert "transposed" not in repr(bc.SIR(town.population, contacts=town.contacts))


def test_a_plain_prior_serves_the_groups_that_have_none(town):
    model = bc.SIR(town.population, contacts=town.contacts, priors={"gamma": "Gamma(9, 30)"}, fixed={"gamma[65+]": 0.1})
    settings = [model.outline.parameters[f"gamma[{group}]"].setting for group in town.groups]
    assert settings == [bc.Prior("Gamma", 9, 30), bc.Prior("Gamma", 9, 30), 0.1]
