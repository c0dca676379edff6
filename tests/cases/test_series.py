"""`Cases`: gaps, periods, windows, repairs and the saved form."""

import copy
import dataclasses
import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from numpy import nan
from numpy.testing import assert_allclose, assert_array_equal

from bayescov.cases import Cases, check_fittable, periods_of, read_cases
from bayescov.errors import InputError

quick = settings(max_examples=40, derandomize=True, deadline=None, database=None)


def series(counts, name="new", days=None, **arguments):
    """Counts on the given days of March 2020, or from its first day on."""
    days = range(1, len(counts) + 1) if days is None else days
    dates = pd.Timestamp("2020-02-29") + pd.to_timedelta(list(days), unit="D")
    return read_cases(pd.Series(counts, dates, name=name), **arguments)


def periods(cases):
    reported = periods_of(cases)
    return list(zip(reported.after, reported.through, reported.total, strict=True))


def test_a_gap_in_daily_counts_stays_missing():
    cases = series([1, 2, 5, 6], days=[1, 2, 5, 6])
    assert_array_equal(cases.new, [1, 2, nan, nan, 5, 6])
    assert_array_equal(cases.cumulative, [1, 3, nan, nan, nan, nan])
    assert periods(cases) == [(-1, 0, 1), (0, 1, 2), (3, 4, 5), (4, 5, 6)]
    assert "no report for 2020-03-03 to 2020-03-04" in repr(cases)


def test_a_gap_in_cumulative_counts_is_one_period():
    days = [*range(1, 30), *range(51, 61)]
    cases = series([10 * day for day in days], "cumulative", days)
    assert (len(cases), cases.spacing) == (60, 1)
    assert (28, 50, 220) in periods(cases)
    assert np.isnan(cases.new[29:51]).all()
    assert periods_of(cases).total.sum() == 590


def test_fill_zeros_fills_absent_rows_only_and_is_recorded():
    cases = series([1, nan, 5], days=[1, 4, 5], fill_zeros=True)
    assert_array_equal(cases.new, [1, 0, 0, nan, 5])
    assert cases.repairs == ("Took the 2 days that have no row as zero.",)


def test_weekly_totals():
    cases = series([70, 140, 35, 7], days=[7, 14, 21, 35])
    assert cases.spacing == 7
    assert periods(cases) == [(-7, 0, 70), (0, 7, 140), (7, 14, 35), (21, 28, 7)]
    assert_array_equal(cases.new[::7], [70, 140, 35, nan, 7])
    assert_array_equal(cases.cumulative[::7], [70, 210, 245, nan, nan])


def test_weekly_cumulative_counts_with_one_report_late():
    cases = series([10, 30, 60, 100], "cumulative", [7, 14, 22, 28])
    assert cases.spacing == 7
    assert periods(cases) == [(0, 7, 20), (7, 15, 30), (15, 21, 40)]


def test_weeks_named_by_their_first_day(read):
    cases = read("week_start,new\n2020-03-02,7\n2020-03-09,14\n")
    assert (cases.dates[0], periods(cases)) == (pd.Timestamp("2020-03-08"), [(-7, 0, 7), (0, 7, 14)])


@pytest.mark.parametrize("daily", [3, 20])
def test_daily_reports_that_turn_weekly(daily):
    cases = series([1] * daily + [7] * 5, days=[*range(1, daily + 1), *range(daily + 7, daily + 36, 7)])
    assert all(total == through - after for after, through, total in periods(cases))
    assert cases.between(end="2020-03-03").spacing == 1


def test_monthly_counts_do_not_pass_for_daily_ones():
    cases = series([300, 200, 400, 100], days=[1, 32, 62, 93])
    assert periods(cases) == [(-31, 0, 300), (0, 30, 200), (30, 61, 400), (61, 91, 100)]


def test_a_window_keeps_what_came_before():
    for cases in (series([5, 1, 2, 3]), series([5, 6, 8, 11], "cumulative")):
        window = cases.between("2020-03-02", "2020-03-03")
        assert window.to_frame().to_dict("list") == {"new": [1, 2], "cumulative": [6, 8]}
        assert periods(window) == [(-1, 0, 1), (0, 1, 2)]


def test_an_empty_window_gives_the_range_of_the_series():
    with pytest.raises(InputError, match="runs from 2020-03-01 to 2020-03-02"):
        series([1, 2], start="2021-01-01")
    with pytest.raises(InputError, match="is after end"):
        series([1, 2], start="2020-03-02", end="2020-03-01")


def test_a_series_and_its_copies_cannot_be_changed():
    cases = copy.deepcopy(series([1, 2]))
    for values in (cases.new, cases.cumulative, cases.level, periods_of(cases).total):
        with pytest.raises(ValueError, match="read-only"):
            values[0] = 9
    with pytest.raises(dataclasses.FrozenInstanceError):
        cases.region = "Elsewhere"


def test_names_stay_text_in_html():
    html = read_cases(pd.DataFrame({"date": ["2020-03-01"], "region": "A&B_<i>50%</i>", "new <b>": 1}))._repr_html_()
    assert "A&amp;B_&lt;i&gt;50%&lt;/i&gt;" in html
    assert "<b>" not in html


@pytest.mark.parametrize(
    ("cases", "message"),
    [
        (([1, 2],), "Too few points to fit: 2"),
        (([1, 2], "new", [1, 30]), "Too few points to fit: 2"),
        (([0, 0, 0],), "all zero"),
        (([5, 5, 5], "cumulative"), "all zero"),
        (([50, 101, 120], "cumulative"), "101 on 2020-03-02, above the population of 100"),
        (([40, 40, 40], "new", [1, 2, 5]), "120 on 2020-03-05, above the population"),
    ],
)
def test_unfittable_series(cases, message):
    with pytest.raises(InputError, match=message):
        check_fittable(series(*cases), 100, 3)


def test_a_series_at_the_limits_is_fittable():
    assert check_fittable(series([1, 50, 100], "cumulative"), 100, 3) is None
    assert check_fittable(series([90, 90, 90], kind="prevalence"), 100, 3) is None


def test_a_fall_is_reported_and_kept_until_repaired():
    fallen = series([0, 10, 30, 60, 100, 50, 60], "cumulative", kind="cumulative")
    assert fallen.new[5] == -50
    assert "falls on 2020-03-06 (by 50)" in repr(fallen)
    repaired = fallen.repair_falls()
    assert list(repaired.cumulative) == [0, 5, 15, 30, 50, 50, 60]
    assert repaired.repairs == ("Removed the falls on 2020-03-06, keeping the total.",)
    assert not any("falls" in note for note in repaired.notes)


def test_one_wrong_report_is_repaired_where_it_stands():
    repaired = series([100, 110, 120, 0, 140, 150], "cumulative").repair_falls()
    assert list(repaired.cumulative) == [100, 110, 120, 130, 140, 150]


def test_a_net_fall_cannot_be_repaired():
    with pytest.raises(InputError, match="ends below where it starts"):
        series([10, 12, 9], "cumulative").repair_falls()


@quick
@given(st.lists(st.integers(-60, 100), min_size=1, max_size=25))
def test_repair_falls_keeps_the_total_and_whole_numbers(new):
    assume(sum(new) >= 0)
    repaired = series(new).repair_falls()
    assert repaired.new.min() >= 0
    assert repaired.new.sum() == sum(new)
    assert_array_equal(repaired.new, repaired.new.round())
    assert_array_equal(repaired.cumulative, np.cumsum(repaired.new))


def test_a_dump_is_reported_and_spread_in_proportion():
    dumped = series([9, 10, 20, 30, 140, 25])
    assert "dump on 2020-03-05 (140)" in repr(dumped)
    assert list(dumped.spread("2020-03-05", 3).new) == [9, 30, 60, 90, 20, 25]
    assert list(dumped.spread("2020-03-05", 3, excess=60).new) == [9, 20, 40, 60, 80, 25]
    assert_allclose(series([0.5, 1.5, 9.5]).spread("2020-03-03", 2).new, [2.5, 7.5, 1.5])


def test_fast_growth_is_not_a_dump():
    assert "dump" not in repr(series([2**day for day in range(15)]))


@quick
@given(st.lists(st.integers(0, 1000), min_size=1, max_size=10), st.integers(1, 10**6))
def test_spread_keeps_the_total_and_is_proportional_to_within_one(before, excess):
    cases = series([*before, excess + 3, 8])
    spread = cases.spread(cases.dates[-2], len(before), excess=excess)
    shares = np.array(before) / sum(before) if sum(before) else 1 / len(before)
    assert np.abs(spread.new[:-2] - before - excess * shares).max() <= 1
    assert_array_equal(spread.new, spread.new.round())
    assert_array_equal(spread.cumulative[-2:], cases.cumulative[-2:])
    assert len(spread.repairs) == 1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"date": "2020-03-02", "days": 2}, "each of the 2 days before"),
        ({"date": "2020-03-06", "days": 2}, "each of the 2 days before"),
        ({"date": "2021-03-01", "days": 2}, "the series runs from"),
        ({"date": "2020-03-03", "days": 0}, "`days` must be"),
        ({"date": "2020-03-04", "days": 1}, "nothing to spread"),
        ({"date": "2020-03-03", "days": 2, "excess": 91}, "at most that day's 90"),
    ],
)
def test_impossible_spreads(arguments, message):
    with pytest.raises(InputError, match=message):
        series([1, 2, 90, 4, nan, 60]).spread(**arguments)


@quick
@given(
    st.dictionaries(st.integers(1, 40), st.floats(0, 1e9), min_size=1, max_size=12),
    st.sampled_from(["daily", "cumulative", "prevalence"]),
)
def test_the_saved_form_is_exact_json(counts, kind):
    cases = series(list(counts.values()), days=counts, kind=kind)
    loaded = Cases.from_dict(json.loads(json.dumps(cases.to_dict(), allow_nan=False)))
    pd.testing.assert_frame_equal(loaded.to_frame(), cases.to_frame(), check_exact=True)
    assert (periods(loaded), loaded.notes, hash(loaded)) == (periods(cases), cases.notes, hash(cases))
    assert loaded == cases


@pytest.mark.parametrize(
    "damage",
    [
        {"first": "March"}, {"first": 3}, {"totals": [1]}, {"totals": ["a", 1]}, {"spans": [1, 2]},
        {"spans": [0, 1]}, {"cumulative": None}, {"kind": "hourly"}, {"population": -1},
        {"population": "many"}, {"repairs": "none"}, {"region": 3},
    ],
)  # fmt: skip
def test_a_damaged_saved_form_is_refused(damage):
    with pytest.raises(InputError, match="damaged"):
        Cases.from_dict(series([1, 2]).to_dict() | damage)


def test_an_incomplete_saved_form_is_refused():
    with pytest.raises(InputError, match="lacks 'first'"):
        Cases.from_dict({})


def test_a_title_outlasts_windows_and_saving_and_is_no_region():
    frame = pd.DataFrame({"date": pd.date_range("2020-03-01", periods=3), "total": [1, 2, 4]})
    cases = Cases.from_dict(read_cases(frame, title="Ohio").between("2020-03-02").to_dict())
    assert (cases.title, cases.region, read_cases(frame).title) == ("Ohio", None, "DataFrame")
    with pytest.raises(InputError, match="title must be text"):
        read_cases(frame, title=1)
