"""Columns, kinds, regions, and several rows a day."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy import nan
from numpy.testing import assert_array_equal

from bayescov.cases import read_cases
from bayescov.errors import InputError


def table(**columns):
    length = len(next(iter(columns.values())))
    return pd.DataFrame({"date": pd.date_range("2020-03-01", periods=length), **columns})


def stacked(headings, series, count="cumulative"):
    """A long table from ``{labels: counts}``, in which None stands for no row."""
    rows = [
        (f"2020-03-{day + 1:02}", *labels.split("|"), value)
        for labels, counts in series.items()
        for day, value in enumerate(counts)
        if value is not None
    ]
    return pd.DataFrame(rows, columns=["date", *headings.split("|"), count])


COUNTIES = stacked(
    "county|state",
    {
        "Orange|Florida": [1, 2, 3],
        "Orange|Texas": [10, 20, 30],
        "Washington|Texas": [100, 300, 500],
        "Doña Ana|Washington": [1000, 2000, 3000],
    },
)


@pytest.mark.parametrize(
    ("region", "name", "last"),
    [
        ("orange,TEXAS", "Orange, Texas", 30),
        ("Texas", "Texas", 530),
        ("dona_ana", "Doña Ana", 3000),
        ("state=Washington", "Washington", 3000),
        ("Washington, Texas", "Washington, Texas", 500),
        (["Florida", "Texas"], "Florida + Texas", 533),
        (["state=Washington", "county=Washington"], "Washington + Washington", 3500),
    ],
)
def test_regions_in_long_and_wide_tables(region, name, last):
    wide = COUNTIES.pivot_table("cumulative", ["county", "state"], "date")
    for source in (COUNTIES, wide):
        cases = read_cases(source, region=region)
        assert (cases.region, cases.cumulative[-1]) == (name, last)


@pytest.mark.parametrize(
    ("region", "message"),
    [
        (None, "several regions: 'Florida', 'Texas', 'Washington'.*region"),
        ("Orange", "'Orange, Florida', 'Orange, Texas'"),
        ("Washington", "'county=Washington' or 'state=Washington'"),
        ("Flroida", "Did you mean 'Florida'"),
        ("Orange, Texs", "Did you mean 'Orange, Texas'"),
        (["Texas", "Orange, Texas"], "overlap"),
        ("San Francisco five counties", "Unknown region"),
    ],
)
def test_unclear_regions_are_refused(region, message):
    with pytest.raises(InputError, match=message):
        read_cases(COUNTIES, region=region)


def test_a_region_cannot_be_asked_of_a_table_without_regions():
    with pytest.raises(InputError, match="Leave out region"):
        read_cases(table(cases=[1, 2, 3]), region="Peru")


def test_a_column_for_each_region():
    frame = table(**{"New York": [1, 2, 4], "New Jersey": [10, 20, 40]})
    assert list(read_cases(frame, region=["new york", "New Jersey"]).cumulative) == [11, 22, 44]
    assert read_cases(frame, column="New York").kind == "cumulative"


def test_a_region_by_its_code(read):
    text = "date,county,fips,cases\n2020-03-01,A,06059,1\n2020-03-02,A,06059,2\n2020-03-01,B,12095,5\n"
    assert list(read(text, region="6059").cumulative) == [1, 2]


def test_rows_that_name_no_region_are_reported():
    cases = read_cases(stacked("state", {"A": [1, None, None], "": [None, 2, 3]}), region="A")
    assert "Left out, naming no region: row 2, 3." in cases.notes


@pytest.mark.parametrize(
    ("parts", "expected"),
    [
        ({"A": [1, 2, 3], "B": [None, 1, 2]}, [1, 3, 5]),
        ({"A": [1, 2, 3], "B": [None, 900, 950]}, [902, 953]),
        ({"A": [1, 2, 3], "B": [10, None, 30]}, [11, nan, 33]),
        ({"A": [1, 2, 3], "B": [10, nan, 30]}, [11, nan, 33]),
        ({"A": [1, 2, 9], "Unknown": [None, 4, None]}, [1, 6, 9]),
        ({"A": [1, 2, 3], "B": [4, 5, 6], "Total": [6, 8, 10]}, [6, 8, 10]),
        ({"A": [1, 2, 3], "B": [40, 50, 60], "": [41, 52, 64]}, [41, 52, 64]),
        ({"Island": [1, 2, 3], "": [40, 50, 60]}, [41, 52, 63]),
        ({"A": [1] * 5, "B": [2] * 5, "Nationwide": [3] * 5}, [3] * 5),
    ],
)
def test_provinces_are_summed_without_counting_twice_or_inventing_zeros(parts, expected):
    frame = stacked("province", parts).assign(country="Peru")
    assert_array_equal(read_cases(frame, region="Peru").cumulative, expected)


def test_strata_are_summed_and_other_measures_are_not():
    frame = stacked(
        "outcome|age group",
        {"Confirmed|<18": [1, None, None, 3], "Confirmed|18+": [10, 20, None, 5], "Death|18+": [1, 2, 0, 0]},
        count="new",
    )
    assert_array_equal(read_cases(frame).new, [11, 20, nan, 8])
    assert_array_equal(read_cases(frame, column="deaths").new, [1, 2, 0, 0])
    assert_array_equal(read_cases(frame, region="18+").new, [10, 20, nan, 5])


def test_a_melted_table():
    frame = table(new_cases=[3, 1, 2], total_cases=[13, 14, 16], total_deaths=[0, 0, 1]).melt("date")
    assert list(read_cases(frame).cumulative) == [13, 14, 16]
    assert list(read_cases(frame, column="new_cases").new) == [3, 1, 2]


def test_an_unknown_column_that_divides_the_rows_is_not_summed_unasked():
    frame = stacked("lab", {"North": [1, 2], "South": [10, 20]})
    with pytest.raises(InputError, match=r"differ in column 'lab'.*duplicates='sum'"):
        read_cases(frame)
    assert list(read_cases(frame, duplicates="sum").cumulative) == [11, 22]
    assert list(read_cases(frame, region="South").cumulative) == [10, 20]


def test_duplicate_dates(read):
    text = "id,date,new\n1,2020-03-01,1\n2,2020-03-02,2\n3,2020-03-02,{}\n4,2020-03-03,3\n"
    repeated = read(text.format(2))
    assert list(repeated.new) == [1, 2, 3]
    assert any("Duplicate" in note and "2020-03-02" in note for note in repeated.notes)
    with pytest.raises(InputError, match=r"2020-03-02 .* 2 in row 3 and 5 in row 4.*duplicates="):
        read(text.format(5))
    assert [read(text.format(5), duplicates=way).new[1] for way in ("first", "last", "sum")] == [2, 5, 7]


def test_several_times_of_day(read):
    text = "time,{}\n2020-03-01 6:00 PM,5\n2020-03-01 9:00 AM,2\n2020-03-02 9:00 AM,6\n"
    assert list(read(text.format("cumulative")).cumulative) == [5, 6]
    assert list(read(text.format("new")).new) == [7, 6]


@pytest.mark.parametrize(
    ("headings", "arguments", "expected"),
    [
        (["deaths", "Confirmed", "tests"], {}, "Confirmed"),
        (["new_cases_smoothed", "new_cases", "total_cases", "cases_per_million"], {}, "total_cases"),
        (["new_cases", "total_cases"], {"kind": "daily"}, "new_cases"),
        (["hospitalCases", "newCasesBySpecimenDate"], {}, "newCasesBySpecimenDate"),
        (["confirmed_cases", "cases", "probable_cases"], {}, "cases"),
        (["total_cases", "new_deaths", "total_deaths"], {"column": "deaths"}, "total_deaths"),
        (["population", "y"], {}, "y"),
    ],
)
def test_the_choice_of_column_is_made_and_told(headings, arguments, expected):
    cases = read_cases(table(**{heading: [1, 2, 4] for heading in headings}), **arguments)
    assert cases.column == expected
    assert f"Column {expected!r} was taken as {cases.kind}" in repr(cases)


@pytest.mark.parametrize("headings", ["a,b", "cases,cases", "cases_male,cases_female", "cases_per_100k,x"])
def test_an_unclear_column_is_refused(read, headings):
    with pytest.raises(InputError, match="Give column as one of"):
        read(f"date,{headings}\n2020-03-01,1,2\n2020-03-02,3,4\n")


def test_a_wide_file_does_not_pass_for_another_measure(read):
    text = "country,3/13/20,3/14/20,3/15/20\nPeru,1,2,3\n"
    assert read(text, "deaths_global.csv").column == "deaths"
    with pytest.raises(InputError, match="no column 'deaths'"):
        read(text, "confirmed_global.csv", column="deaths")


@pytest.mark.parametrize(
    ("counts", "kind"),
    [
        ([1, 1, 4, 9, 9, 20], "cumulative"),
        ([100, 200, 195, 300], "cumulative"),
        ([5, 9, 4, 12, 7, 15], "daily"),
        ([0, 1, 0, 0, 2, 0], "daily"),
        ([80, 90, 96, 99, 100, 99, 96, 90], "daily"),
        ([5, 5, 5, 5], None),
        ([3, 9, 2, 12], None),
        ([*range(100, 200, 5), 194, 192, 190], None),
    ],
)
def test_the_kind_of_an_unnamed_count(counts, kind):
    if kind:
        assert read_cases(table(cases=counts)).kind == kind
    else:
        with pytest.raises(InputError, match="kind='daily'"):
            read_cases(table(cases=counts))


def test_other_regions_tell_the_kind_of_a_short_series():
    frame = stacked("state", {"A": [1, 2, 3], "B": [5, 9, 4, 12, 7, 15, 3, 8]}, count="cases")
    assert read_cases(frame, region="A").kind == "daily"


def test_a_column_beside_its_running_total_is_daily():
    frame = table(cases=[1, 2, 5, 9], total=[1, 3, 8, 17])
    for source in (frame, frame[::-1]):
        assert list(read_cases(source).cumulative) == [1, 3, 8, 17]


def test_a_running_total_is_preferred_unless_much_of_it_is_missing():
    assert read_cases(table(new=[3, 3, 4, 1], cumulative=[5, 8, nan, 13])).column == "cumulative"
    assert read_cases(table(new=[3, 3, 4, 1], cumulative=[5, nan, nan, nan])).column == "new"


def test_a_total_that_keeps_falling_is_questioned():
    with pytest.raises(InputError, match="named like a running total"):
        read_cases(table(total=[5, 9, 4, 12, 7, 15]))


def test_prevalence_is_never_guessed():
    frame = table(in_bed=[3, 8, nan, 5])
    with pytest.raises(InputError, match="kind='prevalence'"):
        read_cases(frame)
    cases = read_cases(frame, kind="prevalence")
    assert_array_equal(cases.level, [3, 8, nan, 5])
    assert np.isnan(cases.to_frame()[["new", "cumulative"]]).all(axis=None)


def test_population_comes_from_the_table():
    frame = stacked("state", {"A": [1, 2], "B": [3, 4]}).assign(population=[100, 100, 50, 50], country="C")
    assert [read_cases(frame, region=r).population for r in ("A", ["A", "B"], "C")] == [100, 150, None]


@settings(max_examples=25, derandomize=True, deadline=None, database=None)
@given(st.lists(st.lists(st.integers(0, 10**6), min_size=4, max_size=4), min_size=1, max_size=4), st.randoms())
def test_a_sum_does_not_depend_on_layout_or_the_order_of_rows(new, random):
    totals = np.cumsum(new, axis=1)
    long = stacked("province", {f"P{i}": row for i, row in enumerate(totals)}).assign(country="C")
    shuffled = long.iloc[random.sample(range(len(long)), len(long))]
    for source in (shuffled, long.pivot_table("cumulative", ["country", "province"], "date")):
        assert_array_equal(read_cases(source, region="C", kind="cumulative").cumulative, totals.sum(axis=0))
