"""Whether later rows add or replace, which column dates them, and that nothing is known before it was."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bayescov.cases import history_of, known_on, read_cases, read_regions, releases_were_merged
from bayescov.errors import InputError

DAY = pd.Timedelta(days=1)
DAYS = pd.date_range("2024-01-01", periods=14)
SIZES = np.array([5, 7, 12, 9, 14, 8, 11, 6, 9, 13, 7, 10, 5, 8])


def triangle(by_delay, heading="report_date", running=False):
    counts = np.outer(SIZES, np.cumsum(by_delay) if running else by_delay)
    rows = [(day, day + lag * DAY, n) for day, own in zip(DAYS, counts, strict=True) for lag, n in enumerate(own)]
    return pd.DataFrame(rows, columns=["onset_date", heading, "new_cases"])


@pytest.mark.parametrize("heading", ["report_date", "date_published", "as_of"])
@pytest.mark.parametrize("running", [False, True])
def test_additions_dwindle_and_whole_counts_settle_under_any_heading(heading, running):
    cases = read_cases(triangle([3, 9, 4, 1], heading, running))
    assert list(cases.new) == list(17 * SIZES)
    assert f"taken as {'new values of' if running else 'additions to'}" in repr(cases)


def test_one_negative_date_does_not_make_snapshots_additions():
    rows = triangle([6, 3, 1], running=True)
    rows.loc[rows["onset_date"] == DAYS[4], "new_cases"] = -3
    assert read_cases(rows).new.sum() == 10 * (SIZES.sum() - SIZES[4]) - 3


def test_rows_that_neither_dwindle_nor_settle_are_a_question():
    corrected = triangle([20, 1, 0], running=True)
    corrected.loc[2, "new_cases"] = 0
    corrected.loc[:1, "new_cases"] = 900
    for rows in (triangle([1, 3]), corrected):
        with pytest.raises(InputError, match="revisions='add' or revisions='replace'"):
            read_cases(rows)


@settings(max_examples=15)
@given(st.lists(st.integers(0, 9), min_size=2, max_size=4), st.sampled_from(["report_date", "as_of", "seen"]))
def test_what_is_stated_holds_whatever_the_values_and_keeps_the_history(by_delay, heading):
    added, replaced = (
        read_cases(triangle(by_delay, heading, running), revisions=revisions, report_column=heading)
        for running, revisions in ((False, "add"), (True, "replace"))
    )
    for cases in (added, replaced):
        assert list(cases.new) == list(sum(by_delay) * SIZES)
        assert list(known_on(cases, DAYS[0]).new) == [by_delay[0] * SIZES[0]]
        assert not releases_were_merged(cases)


def test_a_column_of_delays_can_be_named():
    rows = triangle([5, 2]).assign(waited=[0, 1] * 14).drop(columns="report_date")
    assert list(read_cases(rows, report_column="waited", as_of=DAYS[1]).new) == [7 * SIZES[0], 5 * SIZES[1]]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [({"revisions": "sum"}, "Unknown revisions"), ({"revisions": "add"}, "needs a column of releases"),
     ({"report_column": "when"}, "Unknown report_column")],
)  # fmt: skip
def test_bad_arguments(arguments, message):
    with pytest.raises(InputError, match=message):
        read_cases(pd.Series(SIZES, DAYS, name="new"), **arguments)


def test_of_two_report_dates_the_one_of_the_same_event_is_read_or_else_asked_for():
    onsets = DAYS.repeat(SIZES)
    people = pd.DataFrame({"dx_report": onsets + DAY, "onset_date": onsets, "onset_report": onsets + 3 * DAY})
    how = {"date_column": "onset_date", "as_of": DAYS[8]}
    assert read_cases(people, **how).new.sum() == SIZES[:6].sum()
    unclear = people.rename(columns={"onset_report": "lab_report"})
    with pytest.raises(InputError, match=r"'dx_report', 'lab_report'. Name one as report_column"):
        read_cases(unclear, **how)
    assert read_cases(unclear, report_column="dx_report", **how).new.sum() == SIZES[:8].sum()


@pytest.mark.parametrize(
    ("headings", "first", "step", "arguments"),
    [
        (["onset_week", "report_week"], "2024-01-01", "7D", {}),
        (["onset_week", "report_date"], "2024-01-01", "7D", {}),
        (["onset_week", "report_week"], "2023-12-31", "7D", {"dated_by": "start"}),
        (["epiweek", "issue"], "2023-12-31", "7D", {}),
        (["onset_month", "report_month"], "2024-01-01", "MS", {}),
    ],
)
def test_a_period_of_reports_is_known_only_when_it_ends(headings, first, step, arguments):
    starts = pd.date_range(first, periods=7, freq=step)
    rows = [(starts[at], starts[at + lag], n) for at in range(6) for lag, n in enumerate([30, 4])]
    table = pd.DataFrame(rows, columns=[*headings, "new"])
    during, after = (
        read_cases(table, as_of=day, revisions="add", **arguments) for day in (starts[5] - 2 * DAY, starts[5] - DAY)
    )
    assert (np.nansum(during.new), during.dates[-1]) == (3 * 34 + 30, starts[4] - DAY)
    assert np.nansum(after.new) == 4 * 34 + 30


def test_a_hubs_release_is_not_out_on_the_last_day_that_it_counts():
    weeks = pd.date_range("2024-12-07", periods=6, freq="7D")
    rows = [(release, week, "01", 10 * at + 100) for at, release in enumerate(weeks) for week in weeks[: at + 1]]
    table = pd.DataFrame(rows, columns=["as_of", "date", "location", "new"])
    by_wednesdays = table.assign(as_of=table["as_of"] + 4 * DAY)
    cases = read_cases(table, as_of=weeks[4])
    assert (cases.dates[-1], cases.new[-1]) == (weeks[3], 130)
    assert history_of(cases).equals(history_of(read_cases(by_wednesdays, as_of=weeks[4])))


def test_days_after_the_last_case_are_zeros_while_reports_go_on():
    rows = triangle([1, 0, 0, 1]).query("new_cases > 0")
    assert "Reports go on to 2024-01-17" in repr(read_cases(rows, revisions="add"))
    cases = read_cases(rows, revisions="add", fill_zeros=True, as_of="2024-02-01")
    assert list(cases.new) == [*(2 * SIZES), 0, 0, 0]
    assert list(known_on(cases, "2024-01-16").new[-3:]) == [SIZES[-1], 0, 0]


def test_a_week_that_a_whole_release_has_not_yet_counted_is_no_zero():
    weeks = pd.date_range("2024-01-06", periods=5, freq="7D")
    rows = pd.concat([pd.DataFrame({"date": weeks, "as_of": weeks[-1] + lag * DAY, "new": 9}) for lag in (2, 9)])
    assert read_cases(rows, fill_zeros=True).dates[-1] == weeks[-1]


def test_a_line_list_that_dies_out_ends_in_zeros_and_one_that_was_cut_does_not():
    onsets = DAYS[[0, 0, 2, 3, 3, 6]]
    people = pd.DataFrame({"onset": onsets, "report_date": onsets + DAY * np.array([0, 2, 1, 6, 1, 1])})
    assert list(read_cases(people).new) == [2, 0, 1, 2, 0, 0, 1, 0, 0, 0]
    by_sex = read_regions(people.assign(sex=list("fffmmm")), by="sex")
    assert [each.dates[-1] for each in by_sex.values()] == [DAYS[9], DAYS[9]]
    assert read_cases(pd.concat([people] * 5)).dates[-1] == DAYS[6]


@pytest.mark.parametrize("unknown", ["NA", "", "unknown"])
def test_rows_of_a_triangle_without_a_date_are_counted_in_a_note(read, unknown):
    cases = read(triangle([5, 2]).to_csv(index=False) + f"{unknown},2024-01-03,4\n{unknown},2024-01-04,2\n")
    assert list(cases.new) == list(7 * SIZES)
    assert "2 row(s) have no date in 'onset_date', and were left out: row 30, 31." in cases.notes


def test_merged_cells_are_not_taken_for_unknown_dates(read):
    rows = triangle([5, 2])
    with pytest.raises(InputError, match="Row 3 has no date"):
        read(rows.assign(onset_date=rows["onset_date"].drop_duplicates()).to_csv(index=False), date_column="onset_date")
