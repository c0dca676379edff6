"""Totals, nested categories and filters: no case is counted twice, and none is dropped unsaid."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from bayescov.cases import read_cases, read_regions
from bayescov.errors import InputError

A, B, C, D, E = np.random.default_rng(1).poisson([[300], [200], [150], [90], [12]], (5, 14))
DAYS = pd.date_range("2022-01-03", periods=14)


def stacked(headings, series):
    parts = (
        pd.DataFrame({"date": DAYS, **dict(zip(headings.split("|"), labels.split("|"), strict=True)), "new": counts})
        for labels, counts in series.items()
    )
    return pd.concat(parts, ignore_index=True)


@pytest.mark.parametrize(
    ("headings", "series", "total"),
    [
        ("age", {"0": A + B + C + E, "09": A, "19": B, "29": C}, A + B + C + E),
        ("age", {"0": A + B + E, "0-14": A, "15+": B}, A + B + E),
        ("groupe", {"9": A + B, "1": A, "2": B}, A + B),
        ("ikäryhmä", {"kaikki": A + B + E, "nuoret": A, "vanhat": B}, A + B + E),
        ("edad", {"0-14": A + B, "0-4": A, "5-14": B, "65+": C + D, "80+": D}, A + B + C + D),
        ("age", {"<18": A, "18+": B + C, "18-64": B, "65+": C, "unknown": E}, A + B + C + E),
        ("category", {"Flu": A + B + C, "Flu A": A, "Flu B": B, "RSV": D}, A + B + C + D),
        ("category", {"x": A + B, "p": A, "q": B, "r": C, "s": D}, A + B + C + D),
        ("sex", {"female": A + E, "male": A, "unknown": E * 0}, 2 * A + E),
        ("category", {"x": A + 5, "y": A[::-1], "z": E}, A + 5 + A[::-1] + E),
        ("category", {"male": A + D, "female": B, "0-39": A, "40+": B + D}, A + B + D),
        ("category|group", {"by age|young": A, "by age|old": B, "by sex|m": A - E, "by sex|f": B + E}, A + B),
        ("age|sex", {"all|m": A, "all|f": B, "0-39|all": A + E, "40+|all": B - E}, A + B),
    ],
)
def test_strata_are_counted_once(headings, series, total):
    summed = {"duplicates": "sum"} if "|group" in headings else {}
    assert_array_equal(read_cases(stacked(headings, series), **summed).new, total)


def test_a_nation_its_regions_and_their_states_in_one_column():
    series = {"Whole": A + B + C + D, "North": A + B, "South": C + D, "a": A, "b": B, "c": C, "d": D}
    table = stacked("province", series).assign(country="Peru")
    assert_array_equal(read_cases(table, region="Peru").new, series["Whole"])
    assert list(read_regions(table)) == ["a", "b", "c", "d"]


def test_a_country_given_whole_and_by_province_in_turn():
    table = stacked("province", {"": A + B, "a": A, "b": B}).assign(country="Peru")
    table = table[(table["province"] == "") == (table["date"] < DAYS[5])]
    assert_array_equal(read_cases(table, region="Peru").new, A + B)


def test_age_groups_that_overlap_are_refused():
    with pytest.raises(InputError, match="'0-17' and '15-64' of 'age' overlap"):
        read_cases(stacked("age", {"0-17": A, "15-64": B}))


def test_a_total_beside_new_counts_is_not_taken_for_their_sum():
    with pytest.raises(InputError, match="differ in column 'series'"):
        read_cases(stacked("series", {"total": A.cumsum(), "today": A}))


def test_a_filter_is_chosen_for_the_region_and_noted():
    table = stacked("country|status", {"P|Confirmed": A, "P|Suspected": B, "Q|Suspected": C, "R|Deaths": E})
    for region, status, counts in [("P", "Confirmed", A), ("Q", "Suspected", C)]:
        cases = read_cases(table, region=region)
        assert_array_equal(cases.new, counts)
        assert f"Only rows whose 'status' is {status!r}" in repr(cases)
    with pytest.raises(InputError, match="have 'status' 'Deaths', and no cases"):
        read_cases(table, region="R")


def test_a_case_definition_that_changes_over_time_is_one_series():
    table = pd.DataFrame({"date": DAYS, "case_definition": ["Confirmed"] * 7 + ["Probable"] * 7, "new": A})
    cases = read_cases(table)
    assert_array_equal(cases.new, A)
    assert "'case_definition' changes over time" in repr(cases)
