"""The days that counts cover, where the table leaves them in doubt or mixes them."""

import numpy as np
import pandas as pd
import pytest

from bayescov.cases import next_periods, read_cases
from bayescov.errors import InputError


def on_days(days, counts=None, name="new", **arguments):
    """Counts on days from Monday 3 January 2022."""
    counts = 100 + np.arange(len(days)) if counts is None else counts
    dates = pd.Timestamp("2022-01-03") + pd.to_timedelta(list(days), unit="D")
    return read_cases(pd.Series(counts, dates, name=name), **arguments)


def lengths(cases):
    return list(cases.to_frame().get("period_days", cases.to_frame()["new"] * 0 + 1).dropna())


def test_sparse_daily_counts_stay_daily():
    random = np.random.default_rng(1)
    for _ in range(200):
        counts = random.poisson(random.uniform(0.08, 0.3), 120)
        days = np.flatnonzero(counts)
        assert set(lengths(on_days(days, counts[days]))) == {1}
        assert lengths(on_days(range(120), counts)) == [1] * 120


def test_a_window_that_outruns_the_data_is_noted_or_filled():
    window = {"start": "2022-01-01", "end": "2022-01-31"}
    notes = " ".join(on_days([0, 4, 5, 13], [1, 2, 1, 1], **window).notes)
    assert "first report is of 2022-01-03" in notes
    assert "last report is of 2022-01-16" in notes
    filled = on_days([0, 4, 5, 13], [1, 2, 1, 1], fill_zeros=True, **window)
    assert (len(filled), filled.cumulative[-1]) == (31, 5)


def test_a_date_that_is_off_runs_from_the_one_before():
    cases = on_days([0, 7, 14, 17, 28, 35, 42, 49])
    assert lengths(cases) == [7, 7, 7, 3, 11, 7, 7, 7]
    assert "2022-01-20, 2022-01-31 cover more or fewer days" in repr(cases)


def test_a_publisher_that_slows_down():
    days = [*range(20), 26, 33, 40, 47, 61, 68]
    assert lengths(on_days(days)) == [1] * 20 + [7] * 6
    counts = np.zeros(72)
    counts[days] = 50
    padded = on_days(range(72), counts)
    assert lengths(padded) == [1] * 20 + [7] * 7
    assert padded.new[54] == 0
    assert list(next_periods(padded, 2)) == [7, 7]
    assert lengths(on_days(range(72), counts, period="day")) == [1] * 72


def test_mondays_include_the_weekend_only_if_their_size_shows_it():
    days = np.array([day for day in range(28) if day % 7 < 5])
    assert set(lengths(on_days(days, np.full(20, 100)))) == {1}
    assert lengths(on_days(days, np.where(days % 7, 100, 280))) == [3, 1, 1, 1, 1] * 4


def test_a_running_total_that_moves_once_a_week():
    totals = 100 * (np.arange(43) // 7) ** 2
    assert lengths(on_days(range(43), totals, "cumulative")) == [7] * 6
    later = np.append(np.arange(40), 39 + totals[1:])
    assert "give period='since-last'" in repr(on_days(range(82), later, "cumulative"))
    assert lengths(on_days(range(82), later, "cumulative", period="since-last")) == [1] * 39 + [7] * 6


BOUNDED = """start,end,cases
2021-01-01,2021-12-31,900
2021-12-19,2021-12-25,10
2021-12-26,2022-01-01,20
2022-01-01,2022-12-31,5000
"""


def test_periods_that_hold_others_are_not_counted_twice(read, reported):
    cases = read(BOUNDED, kind="daily")
    weeks = [("2021-12-19", "2021-12-25", 10), ("2021-12-26", "2022-01-01", 20)]
    assert reported(cases) == [*weeks, ("2022-01-02", "2022-12-31", 5000)]
    assert "2021-01-01 to 2021-12-31. period='year' reads them" in repr(cases)
    assert [total for *_, total in reported(read(BOUNDED, kind="daily", period="year"))] == [900, 5000]


def test_a_column_that_names_each_rows_period(read, reported):
    text = "{},resolution,cases\n{},Week,9\n{},Month,80\n{},Year,700\n"
    periods = [("2021-10-24", "2021-10-30", 9), ("2021-12-01", "2021-12-31", 80), ("2022-01-01", "2022-12-31", 700)]
    for side, heading in enumerate(["start_date", "date"]):
        assert reported(read(text.format(heading, *(each[side] for each in periods)), kind="daily")) == periods


def test_years_among_weeks_without_their_bounds():
    dates = ["2019-12-31", "2020-12-31", "2021-12-31", *pd.date_range("2022-01-08", periods=5, freq="7D").astype(str)]
    assert lengths(read_cases(pd.DataFrame({"date": dates, "new": 90}))) == [365, 366, 365, 7, 7, 7, 7, 7]


def test_rolling_sums_are_refused(read):
    rows = "".join(f"2022-01-{day:02},2022-01-{day + 6:02},{day % 3}\n" for day in range(1, 9))
    with pytest.raises(InputError, match="overlap, as rolling sums do"):
        read("from,to,new\n" + rows)


def test_an_end_that_is_the_next_start(read, reported):
    cases = read("from,to,new\n2022-01-03,2022-01-10,1\n2022-01-10,2022-01-17,2\n2022-01-17,2022-01-24,3\n")
    assert reported(cases)[-1] == ("2022-01-17", "2022-01-23", 3)


def test_the_bounds_of_each_days_week_do_not_replace_the_day():
    days = pd.date_range("2022-01-03", periods=21)
    weeks = days.to_period("W")
    table = pd.DataFrame({"date": days, "week_start": weeks.start_time, "week_end": weeks.end_time, "new": 5})
    assert lengths(read_cases(table)) == [1] * 21


def test_mondays_beside_their_week_number_start_the_week(read, reported):
    assert reported(read("date,week,new\n2022-01-03,1,5\n2022-01-10,2,6\n"))[0] == ("2022-01-03", "2022-01-09", 5)


@pytest.mark.parametrize(
    ("heading", "weeks", "calendar", "last"),
    [
        ("week", ["2026-W01"], "ISO", "2026-01-04"),
        ("mmwr_week", ["2026-W01"], "MMWR", "2026-01-10"),
        ("week", ["2025-W52", "2025-W53"], "MMWR", "2026-01-03"),
        ("epiweek", ["201552", "201553"], "ISO", "2016-01-03"),
        ("yearweek", ["201551", "201552", "201601", "201602"], "MMWR", "2016-01-16"),
        ("SE", ["202101"], "MMWR", "2021-01-09"),
        ("year_week", ["2020-53"], "ISO", "2021-01-03"),
    ],
)
def test_the_calendar_is_found_and_told(heading, weeks, calendar, last):
    cases = read_cases(pd.DataFrame({heading: weeks, "new": 1}))
    assert cases.dates[-1] == pd.Timestamp(last)
    assert f"taken as {calendar} weeks" in repr(cases)


def test_week_numbers_that_run_past_the_years_end(read, reported):
    cases = read("week,new\n51,1\n52,2\n1,3\n2,4\n", first_date="2021-12-20")
    assert reported(cases)[-1] == ("2022-01-10", "2022-01-16", 4)


@pytest.mark.parametrize(
    ("dates", "following"),
    [
        (pd.date_range("2023-09-30", periods=4, freq="ME"), [31, 29, 31]),
        (pd.date_range("2020-12-31", periods=3, freq="YE"), [365, 366, 365]),
        (["2022-01-06", "2022-01-09", "2022-01-13", "2022-01-16", "2022-01-20"], [3, 4, 3]),
        (pd.date_range("2022-01-01", periods=4, freq="14D"), [14, 14, 14]),
        (["2022-01-06", "2022-01-07", "2022-01-10"], [1, 1, 1]),
    ],
)
@pytest.mark.parametrize("kind", ["daily", "cumulative", "prevalence"])
def test_the_periods_that_come_next(dates, following, kind):
    cases = read_cases(pd.DataFrame({"date": dates, "n": np.arange(len(dates)) + 50}), kind=kind)
    assert list(next_periods(cases, 3)) == following


def test_the_limit_of_days_applies_to_the_window(read):
    text = "date,cumulative\n1960-12-31,40\n2022-01-02,50\n2022-01-09,70\n"
    assert list(read(text, start="2022-01-01").cumulative[::7]) == [50, 70]


INPUTS = [
    ("total-row.csv", {"column": "Faelle_neu"}, 10, 22_120, "2022-01-03", "2022-01-12"),
    ("sparse-daily.csv", {"kind": "daily"}, 12, 20, "2022-01-03", "2022-03-23"),
    ("sparse-daily.csv", {"fill_zeros": True, "end": "2022-04-30"}, 118, 20, "2022-01-03", "2022-04-30"),
    ("weekly-absent-week.csv", {"kind": "daily", "fill_zeros": True}, 12, 690, "2024-12-30", "2025-03-23"),
    ("zero-padded-weeks.csv", {}, 7, 10_479, "2022-01-03", "2022-02-20"),
    ("twice-weekly.csv", {}, 14, 10_503, "2022-01-03", "2022-02-20"),
    ("monthly.csv", {}, 16, 34_620, "2022-01-01", "2023-04-30"),
    ("mixed-periods.csv", {}, 11, 59_370, "2021-10-24", "2022-12-31"),
    ("one-date-off.csv", {}, 10, 7370, "2021-12-27", "2022-03-06"),
    ("week-start.csv", {}, 16, 1154, "2022-01-03", "2022-04-24"),
    ("mmwr-week.csv", {}, 12, 1068, "2026-01-04", "2026-03-28"),
    ("week-53.csv", {}, 12, 1068, "2025-11-23", "2026-02-14"),
    ("year-and-week.csv", {"calendar": "mmwr"}, 10, 7370, "2020-11-29", "2021-02-06"),
    ("day-numbers.csv", {"first_date": "2022-05-01"}, 16, 1154, "2022-05-01", "2022-05-16"),
    ("releases.csv", {}, 16, 1154, "2022-01-02", "2022-04-23"),
    ("releases.csv", {"as_of": "2022-04-30"}, 16, 916, "2022-01-02", "2022-04-23"),
    ("case-definition.csv", {"region": "CLAND", "kind": "daily"}, 8, 3080, "2021-10-24", "2021-12-18"),
    ("long-history.csv", {"start": "2022-01-01"}, 10, 7370, "2021-12-27", "2022-03-06"),
    ("r-row-names.txt", {}, 16, 1154, "2022-05-01", "2022-05-16"),
]


@pytest.mark.parametrize(("name", "arguments", "count", "total", "first", "last"), INPUTS)
def test_the_forms_of_real_files(shared, reported, name, arguments, count, total, first, last):
    cases = read_cases(shared / "inputs" / name, **arguments)
    periods = reported(cases)
    assert (len(periods), cases.to_frame()["new"].sum(), periods[0][0], periods[-1][1]) == (count, total, first, last)
