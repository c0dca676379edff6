"""Releases, reporting triangles and line lists, against sums that pandas makes of the same cases."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from bayescov.cases import Cases, history_of, known_on, read_cases
from bayescov.errors import InputError

DAY = pd.Timedelta(days=1)
DAYS = pd.date_range("2022-01-03", periods=20)
_random = np.random.default_rng(1)
_onsets = DAYS.repeat(_random.poisson(_random.uniform(20, 90, 20)))
PEOPLE = pd.DataFrame(
    {"onset": _onsets, "report_date": _onsets + DAY * _random.choice(4, len(_onsets), p=[0.4, 0.3, 0.2, 0.1])}
).assign(sex=_random.choice(["f", "m"], len(_onsets)))
PEOPLE = PEOPLE[PEOPLE["report_date"] <= DAYS[-1]]
TRUTH = pd.crosstab(PEOPLE["onset"], PEOPLE["report_date"]).cumsum(axis=1).astype(float)
TRUTH = TRUTH.where(DAYS.to_numpy()[:, None] <= DAYS.to_numpy())
LONG = PEOPLE.groupby(["sex", "onset", "report_date"]).size().rename("count").reset_index()
DELAYS = LONG.assign(delay=(LONG["report_date"] - LONG["onset"]).dt.days).drop(columns="report_date")
WIDE = DELAYS.pivot_table("count", "onset", "delay", "sum")
RELEASES = TRUTH.stack().dropna().rename("cases").rename_axis(["date", "as_of"]).reset_index()
FORMS = {
    "line list": PEOPLE,
    "triangle": LONG,
    "triangle in Finnish": LONG.set_axis(["sex", "alkanut", "ilmoitettu", "n"], axis=1),
    "triangle by delay": DELAYS,
    "wide": WIDE.reset_index(),
    "wide, named": WIDE.add_prefix("d").reset_index(),
    "wide by release": TRUTH.rename(columns=lambda day: f"{day:%F}").reset_index(),
    "a row for each release": TRUTH.T.rename(columns=lambda day: f"{day:%F}").rename_axis("as_of").reset_index(),
    "running triangle": RELEASES.set_axis(["reference_date", "report_date", "confirm"], axis=1),
    "releases": RELEASES,
    "changes only": RELEASES.drop_duplicates(["date", "cases"]).rename(columns={"as_of": "issue"}),
}


def assert_history(cases, truth):
    history = history_of(cases)
    assert (list(history.index), list(history.columns)) == (list(truth.index), list(truth.columns))
    assert_array_equal(history, truth)


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_history(read, form):
    text = FORMS[form].to_csv(index=False)
    cases = read(text)
    assert_history(cases, TRUTH)
    assert_array_equal(cases.new, TRUTH[DAYS[-1]])
    for earlier in (read(text, as_of=DAYS[9]), known_on(cases, DAYS[9])):
        assert_history(earlier, TRUTH.iloc[:10, :10])
        assert_array_equal(earlier.cumulative, TRUTH.iloc[:10, 9].cumsum())
        assert "as known on 2022-01-12" in repr(earlier)


@pytest.mark.parametrize("kind", ["daily", "cumulative"])
def test_the_history_outlasts_windows_and_saving(kind):
    counts = RELEASES["cases"] if kind == "daily" else RELEASES.groupby("as_of")["cases"].cumsum()
    window = read_cases(RELEASES.assign(cases=counts), kind=kind, start=DAYS[2]).between(DAYS[5], DAYS[15])
    saved = Cases.from_dict(json.loads(json.dumps(window.to_dict(), allow_nan=False)))
    for cases in (window, saved, pickle.loads(pickle.dumps(window))):
        assert cases == window
        assert_array_equal(history_of(cases)[DAYS[5:]], TRUTH.iloc[5:16, 5:])
        then = known_on(cases, DAYS[6])
        assert_array_equal(then.new, TRUTH.iloc[5:7, 6])
        assert_array_equal(then.cumulative, TRUTH[DAYS[6]].cumsum()[5:7])
    assert len(window.to_dict()["history"]["value"]) <= 4 * 12


def test_nothing_released_later_is_kept():
    changed = RELEASES.assign(cases=RELEASES["cases"] + 7 * (RELEASES["as_of"] > DAYS[9]))
    assert read_cases(changed, as_of=DAYS[9]) == read_cases(RELEASES, as_of=DAYS[9])


def test_a_sum_of_regions_is_unknown_until_each_has_reported():
    late = RELEASES[RELEASES["as_of"] > RELEASES["date"]]
    cases = read_cases(pd.concat([RELEASES.assign(state="A"), late.assign(state="B")]), region=["A", "B"])
    assert_array_equal(history_of(cases).loc[DAYS[3], DAYS[2:5]], [np.nan, np.nan, 2 * TRUTH.iloc[3, 4]])


def test_issues_that_are_numbered_weeks(read):
    rows = "".join(f"{202101 + i},{202101 + i + lag},{n + lag}\n" for i, n in enumerate([5, 9, 7]) for lag in (0, 1))
    cases = read("epiweek,issue,new\n" + rows, as_of="2021-01-16")
    assert cases.to_frame()["new"].dropna().rename(str).to_dict() == {
        "2021-01-09 00:00:00": 6,
        "2021-01-16 00:00:00": 9,
    }


def test_a_series_without_releases():
    cases = read_cases(TRUTH[DAYS[-1]].rename("new"))
    assert (history_of(cases), "history" in cases.to_dict()) == (None, False)
    assert known_on(cases, DAYS[4]) == cases.between(end=DAYS[4])
    with pytest.raises(InputError, match="as_of needs a column of releases"):
        read_cases(TRUTH[DAYS[-1]].rename("new"), as_of=DAYS[4])


def test_a_day_before_the_first_release():
    with pytest.raises(InputError, match="first was released on 2022-01-03"):
        known_on(read_cases(RELEASES), "2022-01-01")


@pytest.mark.parametrize(
    "damage",
    [{"release": [99]}, {"releases": ["soon"]}, {"days": [0] * 20}, {"days": list(range(5, 25))}, {"value": 3}],
)
def test_a_damaged_history_is_refused(damage):
    record = read_cases(RELEASES).to_dict()
    with pytest.raises(InputError, match="damaged"):
        Cases.from_dict(record | {"history": record["history"] | damage})


LINE_LIST = """id,age,district,symptom onset,admitted,weight,died
1,34,North,2022-01-03,2022-01-05,70.5,0
2,61,South,2022-01-03,2022-01-04,81,1
3,8,North,,2022-01-06,25,0
4,47,North,2022-01-06,2022-01-09,66,0
5,52,South,unknown,2022-01-09,90,0
6,19,North,2022-01-03,,58,0
"""


def test_a_line_list_is_counted_by_the_chosen_date(read):
    with pytest.raises(InputError, match="date_column"):
        read(LINE_LIST)
    cases = read(LINE_LIST, date_column="symptom onset")
    assert list(cases.new) == [3, 0, 0, 1]
    assert "2 row(s) have no date in 'symptom onset', and were left out: row 4, 6." in cases.notes
    assert list(read(LINE_LIST, date_column="admitted", region="North").new) == [1, 1, 0, 0, 1]
    assert list(read(LINE_LIST, date_column="admitted", region="died=1", column="rows").new) == [1]


@pytest.mark.parametrize(
    ("text", "new"),
    [
        ("date of onset\n2022-01-03\n2022-01-05\n2022-01-03\n", [2, 0, 1]),
        ("Datum;Geschlecht\n13.01.2022;w\n13.01.2022;w\n15.01.2022;m\n16.01.2022;w\n", [2, 0, 1, 1]),
        ("case,week\n1,2022-W01\n2,2022-W01\n3,2022-W03\n", [2, 0, 1]),
    ],
)
def test_the_plainest_line_lists(read, text, new):
    assert list(read(text).to_frame()["new"].dropna()) == new


def test_a_table_of_counts_is_not_taken_for_a_line_list(read):
    assert list(read("id,onset,cases\n1,2022-01-03,5\n2,2022-01-04,1\n3,2022-01-05,9\n", kind="daily").new) == [5, 1, 9]
    with pytest.raises(InputError, match="'<5' is not a count"):
        read("onset,cases\n2022-01-03,<5\n2022-01-04,<5\n")


def test_the_hubs_releases(shared):
    path = shared / "hubs" / "flu-2024-25" / "time-series.csv.gz"
    rows = pd.read_csv(path, dtype={"location": str}, parse_dates=["as_of", "date"])
    rows = rows[(rows["location"] == "06") & (rows["as_of"] <= "2025-01-08")]
    truth = rows.pivot_table("observation", "date", "as_of")
    assert_history(read_cases(path, region="06", as_of="2025-01-10"), truth)


@pytest.mark.parametrize("name", ["de-sari/triangle.csv", "de-covid/triangle.csv.gz"])
def test_the_german_triangles(shared, name):
    rows = pd.read_csv(shared / "nowcast" / name, parse_dates=["reference_date", "report_date"])
    as_of = rows["report_date"].quantile(0.3).normalize()
    rows = rows[(rows["age_group"] == "00+") & (rows["report_date"] <= as_of)]
    added = rows.pivot_table("count", "reference_date", "report_date", "sum")
    assert_history(read_cases(shared / "nowcast" / name, as_of=as_of), added.cumsum(axis=1).ffill(axis=1))
