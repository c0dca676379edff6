"""The publishers' own files, against a direct reading of each with the csv module."""

import csv
from collections import Counter
from datetime import datetime

import numpy as np
import pytest

from bayescov.cases import read_cases

ISO = "%Y-%m-%d"
# file, region, the rows meant, date column and format, count column, and what it holds
LONG = [
    ("california_statewide_cases", "Marin", {"county": "Marin"}, "date", ISO, "totalcountconfirmed",
     "cumulative"),
    ("datasf_cases_by_transmission", None, {"Case Disposition": "Confirmed"}, "Specimen Collection Date",
     "%Y/%m/%d", "Case Count", "new"),
    ("ecdc_geographic_distribution", "United States of America", {"geoId": "US"}, "dateRep", "%d.%m.%Y",
     "cases", "new"),
    ("kaggle_clean_complete_long", "China", {"Country/Region": "China"}, "Date", ISO, "Confirmed",
     "cumulative"),
    ("nyt_us-counties", "Orange, Texas", {"fips": "48361"}, "date", ISO, "cases", "cumulative"),
    ("nyt_us-counties", "California", {"state": "California"}, "date", ISO, "cases", "cumulative"),
    ("nyt_us-states", "New York", {"fips": "36"}, "date", ISO, "cases", "cumulative"),
    ("owid-covid-data", "Italy", {"iso_code": "ITA"}, "date", ISO, "total_cases", "cumulative"),
    ("uk_dashboard_nation", None, {}, "current_date", ISO, "newCasesBySpecimenDate", "new"),
]  # fmt: skip
WIDE = [
    ("confirmed_US", "Kings, California", {"FIPS": "6031.0"}),
    ("deaths_US", "California", {"Province_State": "California"}),
    ("confirmed_global", "Korea, South", {"Country/Region": "Korea, South"}),
    ("confirmed_global", "United Kingdom", {"Country/Region": "United Kingdom"}),
    ("deaths_global", "Canada", {"Country/Region": "Canada"}),
    ("recovered_global", "Hubei", {"Province/State": "Hubei"}),
]


def rows_of(path, wanted):
    with path.open(encoding="utf-8-sig") as file:
        rows = csv.DictReader(file, delimiter=";" if "ecdc" in path.name else ",")
        return [row for row in rows if wanted.items() <= row.items()]


@pytest.mark.parametrize(("name", "region", "wanted", "date", "spelling", "count", "held"), LONG)
def test_long_layouts(shared, name, region, wanted, date, spelling, count, held):
    path = shared / "formats" / f"{name}.csv"
    expected = Counter()
    for row in rows_of(path, wanted):
        if row[count]:
            expected[datetime.strptime(row[date], spelling)] += float(row[count])
    assert read_cases(path, region=region).to_frame()[held].dropna().to_dict() == dict(expected)


@pytest.mark.parametrize(("name", "region", "wanted"), WIDE)
def test_wide_layouts(shared, name, region, wanted):
    path = shared / "formats" / f"time_series_covid19_{name}.csv"
    rows = rows_of(path, wanted)
    days = [heading for heading in rows[0] if heading[0].isdigit()]
    expected = {datetime.strptime(day, "%m/%d/%y"): sum(int(row[day]) for row in rows) for day in days}
    assert read_cases(path, region=region).to_frame()["cumulative"].to_dict() == expected


@pytest.mark.parametrize("region", ["New York City", "San Francisco five counties"])
def test_named_sums_equal_the_prepared_ones(shared, monkeypatch, region):
    monkeypatch.setenv("BAYESCOV_DATA", str(shared / "data"))
    raw = read_cases(shared / "formats" / "time_series_covid19_confirmed_US.csv", region=region)
    assert raw.to_frame().equals(read_cases("us-counties", region=region).to_frame())


@pytest.mark.parametrize("region", ["US", "Italy", "Hubei"])
def test_the_bundled_data_equal_their_source(shared, region):
    source = read_cases(shared / "formats" / "kaggle_clean_complete_long.csv", region=region)
    assert read_cases("jhu-global", region=region).to_frame().equals(source.to_frame())


def test_luos_spreading_of_hubeis_jump(shared):
    reported = read_cases(shared / "data" / "china-health-commission.csv", region="Hubei", start="2020-02-05")
    assert "dump on 2020-02-12" in repr(reported)
    spread = reported.spread("2020-02-12", excess=12_000)
    week = reported.new[:7]
    np.testing.assert_allclose(spread.new[:7], week * (1 + 12_000 / week.sum()), atol=1)
    np.testing.assert_array_equal(spread.cumulative[7:], reported.cumulative[7:])


def test_the_boarding_school(shared):
    cases = read_cases(shared / "data" / "boarding-school-1978.csv", column="in_bed", kind="prevalence")
    assert (len(cases), cases.level.max()) == (14, 298)
