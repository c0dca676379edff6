"""Covariates, contacts and populations, as R, pandas, spreadsheets and agencies write them."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bayescov.cases.contacts import read_contacts
from bayescov.cases.covariates import read_covariates
from bayescov.cases.populations import PopulationTable, read_groups
from bayescov.errors import InputError

DAYS = pd.date_range("2020-03-10", periods=6)
KNOWN = pd.DataFrame({"mobility": [1.125, 1.25, -3.5, 0, 2, 7], "closed": [0.0, 0, 1, 1, 1, 0]}, DAYS)
DATED = KNOWN.rename_axis("date").reset_index()
GROUPS = ["0-19", "20-49", "50+"]
MATRIX = pd.DataFrame([[8, 5.4, 0.9], [4.2, 8.2, 1.8], [0.5, 3.2, 2]], GROUPS, GROUPS)
PEOPLE = list(zip(GROUPS, [300_100, 1_330_000, 310_000], strict=True))


def long(participant="participant_age", met="contact_age", value="contacts"):
    return MATRIX.stack().rename_axis([participant, met]).rename(value).reset_index()


@pytest.fixture
def file(tmp_path):
    def written(text):
        (tmp_path / "table.csv").write_text(text, encoding="utf-8")
        return tmp_path / "table.csv"

    return written


COVARIATES = {
    "dates with no heading": KNOWN.to_csv(),
    "row numbers": DATED.to_csv(),
    "row numbers saved twice": DATED.reset_index(names="Unnamed: 0").to_csv(),
    "row names of a subset in R": DATED.set_axis([3, 4, 9, 12, 13, 20]).to_csv(),
    "row names read back by R": DATED.set_axis(range(1, 7)).to_csv(index_label="X"),
    "semicolons": DATED.to_csv(sep=";", decimal=",", index=False, date_format="%d.%m.%Y"),
    "compact dates": DATED.to_csv(index=False, date_format="%Y%m%d"),
    "another heading": KNOWN[::-1].to_csv(index_label="Datum", sep="\t"),
    "year, month, day": KNOWN.assign(year=2020, month=3, day=DAYS.day).to_csv(index=False),
    "title and footnote": "Mobility in town\n\n" + DATED.to_csv(index=False) + "\nSource: a phone company\n",
    "labels and flags": DATED.assign(country="Italy", closed=DATED["closed"] > 0, notes="").to_csv(index=False),
}


@pytest.mark.parametrize("form", COVARIATES)
def test_covariates(file, form):
    read = read_covariates(file(COVARIATES[form]))
    assert (list(read.index), read.to_dict("list")) == (list(DAYS), KNOWN.to_dict("list"))


def test_a_trend_that_has_a_name_is_a_covariate(file):
    assert list(read_covariates(file(DATED.reset_index(names="trend").to_csv(index=False)))) == ["trend", *KNOWN]
    assert list(read_covariates(KNOWN.assign(index=range(6)))) == [*KNOWN, "index"]


@pytest.mark.parametrize(
    ("text", "asked", "answer", "values"),
    [
        ("date,x\n01/03/2020,1\n02/03/2020,2\n", "'dayfirst': True", {"dayfirst": True}, [1, 2]),
        ('date,x\n2020-03-01,"1,234"\n', "'decimal': ','", {"decimal": ","}, [1.234]),
        ("a,b,x\n2020-03-01,2020-03-02,5\n", "'date_column'", {"date_column": "a", "column": "x"}, [5]),
        ("date,state,x\n2020-03-01,A,1\n2020-03-01,B,2\n", "'region'", {"region": "B"}, [2]),
        ("date,x,y\n2020-03-01,1,low\n2020-03-02,2,high\n", "Row 2, column 'y'.*'column'", {"column": ["x"]}, [1, 2]),
    ],
)
def test_covariates_that_allow_two_readings_name_the_argument(file, text, asked, answer, values):
    with pytest.raises(InputError, match=asked):
        read_covariates(file(text))
    assert read_covariates({"source": file(text), **answer}).to_dict("list") == {"x": values}


def test_a_covariate_without_a_date_or_a_heading_is_refused(file):
    with pytest.raises(InputError, match="Row 3 has no date"):
        read_covariates(file("date,x\n2020-03-01,1\n,2\n"))
    with pytest.raises(InputError, match="no heading"):
        read_covariates(file("2020-03-01,1\n2020-03-02,2\n"))


@given(st.lists(st.floats(-1e30, 1e30), min_size=1, max_size=5))
def test_covariates_in_memory_keep_every_digit(values):
    frame = pd.DataFrame({"x": values}, DAYS[: len(values)])
    assert read_covariates(frame)["x"].tolist() == values


CONTACTS = {
    "wide": MATRIX.to_csv(),
    "in another order": MATRIX.iloc[::-1, [1, 0, 2]].to_csv(index_label="age_group"),
    "semicolons": MATRIX.to_csv(sep=";", decimal=","),
    "headings only": MATRIX.to_csv(index=False),
    "headings and row numbers": MATRIX.set_axis([1, 2, 3]).to_csv(),
    "labels after row numbers": MATRIX.reset_index(names="age").to_csv(),
    "headings as R mends them": MATRIX.set_axis(["X0.19", "X20.49", "X50."], axis=1).to_csv(),
    "dashes and spaces": MATRIX.to_csv().replace("-", " – "),
    "totals": MATRIX.assign(Total=MATRIX.sum(axis=1)).to_csv() + "Total,12.7,16.8,4.7,34.2\nSource: a survey of 2008\n",
    "long": long().to_csv(index=False),
    "long with row numbers": long().to_csv(),
    "long with plain headings": long("Var1", "Var2", "value").to_csv(),
    **{
        f"long, {met} first": long(participant, met).iloc[:, [1, 0, 2]].to_csv(index=False)
        for participant, met in [
            ("participant_age", "contact_age"),
            ("age.group", "contact.age.group"),
            ("part_age", "cnt_age"),
            ("age_from", "age_to"),
            ("age_contactor", "age_contactee"),
            ("ego", "alter"),
        ]
    },
}


@pytest.mark.parametrize("form", CONTACTS)
def test_contacts(file, form):
    assert read_contacts(file(CONTACTS[form]), GROUPS, "contacts") == MATRIX.to_dict("index")


@pytest.mark.parametrize("groups", [[0, 20, 50], [0, 1, 2], [1, 2, 3], ["NA", "ND", "SD"]])
def test_groups_that_look_like_numbers_or_missing_values(file, groups):
    matrix, labels = pd.DataFrame(MATRIX.to_numpy(), groups, groups), list(map(str, groups))
    expected = pd.DataFrame(MATRIX.to_numpy(), labels, labels).to_dict("index")
    pairs = matrix.stack().rename_axis(["a", "b"]).rename("n").reset_index()
    for frame in (matrix, matrix[::-1], pairs):
        assert read_contacts(frame, labels, "contacts") == expected
        assert read_contacts(file(frame.to_csv()), labels, "contacts") == expected


@pytest.mark.parametrize(
    ("text", "asked", "answer"),
    [
        (MATRIX.T.to_csv(index_label="contact_age"), "participants='columns'", {"participants": "columns"}),
        (MATRIX.to_csv(index_label="contact_age"), "participants='rows'", {"participants": "rows"}),
        (long(value="mean").assign(sd=1.5).to_csv(), "Name one as column", {"column": "mean"}),
        (pd.concat([long().assign(at="home"), long().assign(at="work")]).to_csv(), "Give region", {"region": "home"}),
    ],
)
def test_contacts_that_allow_two_readings_name_the_argument(file, text, asked, answer):
    with pytest.raises(InputError, match=asked):
        read_contacts(file(text), GROUPS, "contacts")
    assert read_contacts({"source": file(text), **answer}, GROUPS, "contacts") == MATRIX.to_dict("index")


def test_contacts_without_labels_are_refused(file):
    with pytest.raises(InputError, match="no labels"):
        read_contacts(file(MATRIX.to_csv(header=False, index=False)), GROUPS, "contacts")


@pytest.mark.parametrize(
    "text",
    [
        "age,population\n0-19,300100\n20-49,1330000\n50+,310000\nTotal,1940100\nSource: the census of 2020\n",
        "0-19,300100\n20-49,1330000\n50+,310000\n",
        ",0\n0-19,300100\n20-49,1330000\n50+,310000\n",
        '"","country","age","n"\n1,X,0-19,"300,100"\n2,X,20-49,"1,330,000"\n3,X,50+,"310,000"\n',
        "Einwohner;Alter\n300.100;0-19\n1.330.000;20-49\n310.000;50+\n",
        "0-19,20-49,50+\n300100,1330000,310000\n",
        *(
            f"age,{heading}\n0-19,300.1\n20-49,1330\n50+,310\n"
            for heading in ("Population (thousands)", "pop_1000s", "Population ('000)", "pop_k", "Einwohner in 1000")
        ),
        "age,Population (millions)\n0-19,0.3001\n20-49,1.33\n50+,0.31\n",
    ],
)
def test_a_population_by_group(file, text):
    assert read_groups(file(text)) == PEOPLE


@pytest.mark.parametrize(
    "text",
    [
        "Residents in thousands\n\nregion,population\nNorth,1250\nSouth,2210\n",
        "region,population,unit\nNorth,1250,thousands\nSouth,2210,thousands\n",
        "region,population\nNorth,1250\nSouth,2210\nAll figures are in thousands.\n",
    ],
)
def test_thousands_outside_the_heading_are_a_question(file, text):
    with pytest.raises(InputError, match="may be thousands"):
        PopulationTable(file(text))
    for unit, people in (("thousands", 1_250_000), ("people", 1250)):
        table = PopulationTable(file(text.replace("population", f"population ({unit})")))
        assert table.find(["North"]).population == people


def test_fractions_of_people_are_doubted(file):
    with pytest.warns(UserWarning, match="1250.4, which were taken as people"):
        PopulationTable(file("region,population\nNorth,1250.4\nSouth,2210.9\n"))


def test_a_state_is_not_confused_with_its_towns(file):
    text = "location,state,code,population\nashby,Westland,A,29\nwestland,Westland,ND,580\nashby,Eastland,B,7\n"
    table = PopulationTable(file(text))
    assert [table.find([name]).population for name in ("Westland", "ND", "ashby, Eastland")] == [580, 580, 7]
    with pytest.raises(InputError, match="several rows for 'ashby'"):
        table.find(["ashby"])


def test_row_numbers_are_no_codes(file):
    table = PopulationTable(file(",location,n\n1,02,733\n2,01,5108\n"))
    assert [table.find([code]).population for code in ("01", "02")] == [5108, 733]


def test_workbooks(tmp_path):
    with pd.ExcelWriter(path := tmp_path / "all.xlsx") as book:
        for name, frame in (("known", KNOWN), ("contacts", MATRIX), ("people", pd.Series(dict(PEOPLE), name="n"))):
            frame.to_excel(book, sheet_name=name)
    assert np.array_equal(read_covariates({"source": path, "sheet": "known"}), KNOWN)
    assert read_contacts({"source": path, "sheet": "contacts"}, GROUPS, "contacts") == MATRIX.to_dict("index")
    assert read_groups({"source": path, "sheet": "people"}) == PEOPLE
    with pytest.raises(InputError, match=r"several sheets.*'sheet': \.\.\."):
        read_groups(path)
