"""`read_regions`: a series for each region or stratum, from one reading."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from bayescov.cases import read_cases, read_each_region, read_regions, sources
from bayescov.errors import InputError

DAYS = pd.date_range("2022-01-03", periods=8)
COUNTS = dict(zip(["01", "02", "10"], np.random.default_rng(1).poisson([[90], [50], [70]], (3, 8)), strict=True))
TABLE = pd.concat(
    pd.DataFrame({"date": DAYS, "location": code, "new": counts})
    for code, counts in (COUNTS | {"US": sum(COUNTS.values()) + 2}).items()
)
SIZES = """location,abbreviation,location_name,population
US,US,US,9000
01,AL,Alabama,5000
02,AK,Alaska,700
10,DE,Delaware,990
"""


@pytest.fixture
def files(tmp_path):
    TABLE.to_csv(tmp_path / "counts.csv", index=False)
    (tmp_path / "sizes.csv").write_text(SIZES)
    return tmp_path / "counts.csv", tmp_path / "sizes.csv"


def test_the_file_is_read_once_and_its_total_is_set_aside(files, monkeypatch):
    reads, read_table = [], sources.read_table
    monkeypatch.setattr(sources, "read_table", lambda *arguments: reads.append(1) or read_table(*arguments))
    series = read_regions(files[0])
    assert len(reads) == 1
    assert {code: list(cases.new) for code, cases in series.items()} == {k: list(v) for k, v in COUNTS.items()}
    assert "lest cases count twice: 'US'" in repr(series["01"])
    assert list(read_each_region(files[0], keep_totals=True)[0]) == ["01", "02", "10", "US"]
    assert read_regions(files[0], regions=["US", "2"])["02"] == read_cases(files[0], region="02")


def test_populations_from_a_file_a_dict_or_a_series(files):
    sizes = {1: 5000, "02": 700, "10": 990}
    for given in (files[1], sizes, pd.Series(sizes), pd.read_csv(files[1])):
        assert [cases.population for cases in read_regions(files[0], populations=given).values()] == [5000, 700, 990]
    named = read_regions(files[0], regions=["Alaska", "US"], populations=files[1])
    assert [(code, cases.title, cases.population) for code, cases in named.items()] == [
        ("02", "Alaska", 700),
        ("US", "US", 9000),
    ]


def test_a_broken_region_loses_no_other(files):
    broken = TABLE.astype({"new": object}).reset_index(drop=True)
    broken.loc[9, "new"] = "#REF!"
    series, failures = read_each_region(broken, regions=["01", "02", "10", "77"], populations={"01": 9e3, "02": 9e3})
    assert list(series) == ["01"]
    causes = {"02": "'#REF!' is not a count", "10": "populations has no row for '10'", "77": "Unknown region '77'"}
    assert all(cause in str(failures[code]) for code, cause in causes.items())
    with pytest.warns(UserWarning, match="Left out '02'.*Row 10"):
        assert list(read_regions(broken)) == ["01", "10"]
    with pytest.raises(InputError, match="02: Row 10"):
        read_regions(broken, regions=["01", "02"])


def test_by_age_within_a_region():
    table = pd.concat([TABLE.assign(age="0-39"), TABLE.assign(age="40+", new=TABLE["new"][::-1].to_numpy())])
    assert_array_equal(read_regions(table, by="age", region="02")["0-39"].new, COUNTS["02"])
    assert_array_equal(read_regions(table, by="age", region=["01", "02"])["0-39"].new, COUNTS["01"] + COUNTS["02"])
    assert_array_equal(read_regions(table, by=["location", "age"])["10, 0-39"].new, COUNTS["10"])
    with pytest.raises(InputError, match="Name one as region"):
        read_regions(table, by="age")


def test_counties_of_one_name_are_told_apart():
    places = [("Orange", "Texas", 48361), ("Orange", "Florida", 12095), ("Lee", "Florida", 12071)]
    table = pd.concat(
        pd.DataFrame({"date": DAYS, "county": county, "state": state, "fips": fips, "cumulative": counts.cumsum()})
        for (county, state, fips), counts in zip(places, COUNTS.values(), strict=True)
    )
    for source in (table, table.pivot_table("cumulative", ["county", "state", "fips"], "date")):
        series = read_regions(source, populations={48361: 1e4, 12095: 2e4, "Lee, Florida": 3e4})
        assert {name: cases.population for name, cases in series.items()} == {
            "Orange, Texas": 1e4,
            "Orange, Florida": 2e4,
            "Lee, Florida": 3e4,
        }
        assert read_regions(source, by="state")["Florida"].cumulative[-1] == (COUNTS["02"] + COUNTS["10"]).sum()


def test_a_column_for_each_region():
    series = read_regions(pd.DataFrame({"Peru": COUNTS["01"], "Chile": COUNTS["02"]}, DAYS), kind="daily")
    assert_array_equal(series["Chile"].new, COUNTS["02"])


def test_the_regions_of_a_line_list_share_its_dates():
    people = pd.DataFrame({"onset": DAYS[[0, 0, 2, 4]], "district": list("ABAA")})
    assert list(read_regions(people)["B"].new) == [1, 0, 0, 0, 0]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"by": "loction"}, "Did you mean 'location'"),
        ({"colum": "new"}, "Did you mean 'column'"),
        ({"populations": 5}, "populations must be"),
        ({"populations": {"01": -1}, "regions": ["01"]}, "not a positive number"),
        ({"start": "2030-01-01"}, "No report lies in the window"),
    ],
)
def test_wrong_arguments_are_named(arguments, message):
    with pytest.raises(InputError, match=message):
        read_regions(TABLE, **arguments)


@pytest.mark.parametrize(
    ("name", "by", "column", "sizes"),
    [
        ("hubs/covid-2024-25/time-series.csv.gz", "location", "observation", "hubs/covid-2024-25/locations.csv"),
        ("age/de_covid_cases_daily.csv", "age_group", "cases", "age/de_population.csv"),
        ("flaxman/deaths.csv", "country", "deaths", None),
    ],
)
def test_real_tables(shared, name, by, column, sizes):
    rows = pd.read_csv(shared / name, dtype={by: str})
    rows = rows[rows["as_of"] == rows["as_of"].max()] if "as_of" in rows else rows
    series = read_regions(shared / name, column=column, populations=sizes and shared / sizes)
    totals = rows.groupby(by)[column].sum().drop("US", errors="ignore")
    assert {name: np.nansum(cases.new) for name, cases in series.items()} == totals.to_dict()
    assert all((cases.population is None) == (sizes is None) for cases in series.values())
