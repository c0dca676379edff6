"""Dates and numbers as people write them."""

import datetime

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bayescov.cases import read_cases
from bayescov.errors import InputError

FORMATS = [
    "%Y-%m-%d", "%Y/%m/%d", "%Y%m%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%m/%d/%y", "%y-%m-%d", "%d %b %Y",
    "%B %d, %Y", "%d-%b-%y", "%d%b%Y", "%A, %d %B %Y", "%a %d/%m/%Y", "%Y-%m-%dT23:30:00-08:00",
    "%m/%d/%Y 12:00:00 AM", "%Y年%m月%d日", "X%m.%d.%y",
]  # fmt: skip


def dated(cells, heading="date", **arguments):
    return read_cases(pd.DataFrame({heading: cells, "cumulative": range(len(cells))}), **arguments)


def counted(read, cells, separator=",", **arguments):
    rows = [f'2020-03-{day + 1:02}{separator}"{cell}"' for day, cell in enumerate(cells)]
    return read("\n".join([f"date{separator}new", *rows]), **arguments).new


@pytest.mark.parametrize("spelling", FORMATS)
def test_date_spellings(spelling):
    days = pd.date_range("2020-02-27", periods=6)
    assert list(dated(days.strftime(spelling)).dates) == list(days)


@pytest.mark.parametrize(
    "cell",
    ["1. März 2020", "1er mars 2020", "1 de marzo de 2020", "March 1st, 2020", 43891, "43891.5", "2020-W09"],
)
def test_more_ways_to_write_the_first_of_march(cell):
    assert list(dated([cell]).dates) == [pd.Timestamp("2020-03-01")]


@settings(max_examples=80, derandomize=True, deadline=None, database=None)
@given(
    st.dates(datetime.date(1990, 1, 1), datetime.date(2035, 1, 1)),
    st.integers(2, 20),
    st.sampled_from(FORMATS),
)
def test_dates_are_read_rightly_or_refused(first, length, spelling):
    days = pd.date_range(first, periods=length)
    try:
        outcome = list(dated(days.strftime(spelling)).dates)
    except InputError as error:
        outcome = "dayfirst" in str(error) and length <= 12 and list(days)
    assert outcome == list(days)


def test_the_order_of_day_and_month_comes_from_other_regions_too():
    frame = pd.DataFrame({"date": ["01/03/2020", "02/03/2020", "13/03/2020"], "state": list("AAB"), "new": 1})
    assert read_cases(frame, region="A").dates[0] == pd.Timestamp("2020-03-01")


def test_an_ambiguous_order_needs_dayfirst():
    cells = ["01/03/2020", "02/03/2020"]
    with pytest.raises(InputError, match=r"'01/03/2020' \(row 1\).*dayfirst"):
        dated(cells)
    assert dated(cells, dayfirst=True).dates[0] == pd.Timestamp("2020-03-01")
    assert dated(cells, dayfirst=False).dates[0] == pd.Timestamp("2020-01-03")


def test_mixed_orders_name_both_rows():
    with pytest.raises(InputError, match=r"row 1\) is day first.*row 2\) is month first"):
        dated(["13/03/2020", "03/14/2020"])


@pytest.mark.parametrize("cell", ["", "2020-02-30", "yesterday", "3 March"])
def test_a_row_with_no_date_is_named(read, cell):
    with pytest.raises(InputError, match="Row 5 has no date"):
        read(f"Title\ndate,new\n2020-03-01,1\n\n{cell},2\n2020-03-03,3\n")


def test_dates_in_three_columns(read):
    assert list(read("Day,Month,Year,new\n29,2,2020,4\n1,3,2020,5\n").dates.day) == [29, 1]


def test_two_columns_of_dates_need_date_column(read):
    text = "onset,reported,new\n2020-03-01,2020-03-05,1\n2020-03-02,2020-03-06,2\n"
    with pytest.raises(InputError, match=r"'onset', 'reported'.*date_column"):
        read(text)
    assert read(text, date_column="Reported").dates[0].day == 5


@pytest.mark.parametrize(("start", "cause"), [("01/03/2020", "day first or month first"), ("soon", "not a date")])
def test_an_unclear_start_is_refused(start, cause):
    with pytest.raises(InputError, match=f"start='{start}' .*{cause}"):
        dated(["2020-03-01"], start=start)


@pytest.mark.parametrize(
    ("separator", "cells"),
    [
        (",", ["7", "1,234", "1,234,567"]),
        (",", ["7", "1.234", "1.234.567"]),
        (",", ["7.0", "1,234.0", "12,34,567"]),
        (";", ["7,0", "1.234,0", "1234567,00"]),
        (";", ["7", "1\u00a0234", "1\u202f234\u202f567"]),
        ("\t", ["７", "1'234", "1.234567E+06"]),
        (",", ["+7", "1234*", "1234567²"]),
    ],
)
def test_number_spellings(read, separator, cells):
    assert list(counted(read, cells, separator)) == [7, 1234, 1234567]


@pytest.mark.parametrize(("separator", "mark", "other"), [(",", ".", ","), (";", ",", ".")])
def test_a_mark_before_three_digits(read, separator, mark, other):
    assert list(counted(read, ["7", f"1{other}234"], separator)) == [7, 1234]
    cells = ["7", f"1{mark}234"]
    with pytest.raises(InputError, match=f"'1{mark}234'.*decimal="):
        counted(read, cells, separator)
    assert counted(read, cells, separator, decimal=mark)[1] == 1.234
    assert counted(read, cells, separator, decimal=other)[1] == 1234


@pytest.mark.parametrize("cell", ["", "NA", "n/a", "-", "NaN"])
def test_missing_cells_stay_missing(read, cell):
    np.testing.assert_array_equal(counted(read, ["1", cell, "3"]), [1, np.nan, 3])


@pytest.mark.parametrize("cell", ["<5", "about 3", "#DIV/0!", "inf", "1e999", "12 34", "5%", "1_000"])
def test_a_cell_that_is_no_count_is_named(read, cell):
    with pytest.raises(InputError, match=f"Row 3, column 'new': '{cell}'"):
        counted(read, ["1", cell, "3"])


@pytest.mark.parametrize(
    ("argument", "value"),
    [
        ("kind", "weekly"),
        ("dayfirst", "yes"),
        ("decimal", ";"),
        ("region", []),
        ("column", 2),
        ("encoding", "x"),
    ],
)
def test_wrong_arguments_are_named(read, argument, value):
    with pytest.raises(InputError, match=argument):
        read("date,new\n2020-03-01,1\n", **{argument: value})
