"""Values that are no counts are not summed, and none is dropped in silence."""

import pandas as pd
import pytest

from bayescov.cases import read_cases, read_regions
from bayescov.errors import InputError

DAYS = pd.date_range("2024-01-06", periods=4, freq="7D")
VALUES = [0.25, 0.5, 0.125, 0.375]


def by(heading, column, scale=100, **labels):
    parts = (pd.DataFrame({"date": DAYS, heading: name, column: VALUES, **labels}) for name in ("a", "b"))
    table = pd.concat(parts, ignore_index=True)
    return table.assign(**{column: table[column] * scale * ([1] * 4 + [0.5] * 4)})


@pytest.mark.parametrize("kind", ["daily", "prevalence"])
@pytest.mark.parametrize(
    ("column", "more"),
    [
        ("% positive", {}),
        ("cases_per_100k", {}),
        ("weekly_rate", {}),
        ("copies/L", {}),
        ("incidence", {"scale": 10}),
        ("value", {"unit": "percent"}),
        ("value", {"target": "wk inc prop ed visits"}),
        ("value", {"scale": 1}),
    ],
)
def test_shares_and_rates_are_not_summed_over_strata_or_regions(column, more, kind):
    how = {"column": column, "kind": kind}
    for table, region in (by("sex", column, **more), None), (by("state", column, **more), ["a", "b"]):
        with pytest.raises(InputError, match=r"do not add up. Give region as one of 'a', 'b', or duplicates='sum'"):
            read_cases(table, region=region, **how)
        assert list(read_regions(table, by=table.columns[1], **how)) == ["a", "b"]
        summed = read_cases(table, region=region, duplicates="sum", **how).to_frame()
        assert summed.iloc[0, 0 if kind == "daily" else -1] == 0.375 * more.get("scale", 100)


def test_counts_per_day_add_up_and_a_published_total_of_shares_is_read():
    assert read_cases(by("sex", "cases per week"), column="cases per week", kind="daily").new[0] == 37.5
    shares = by("age", "percent").replace({"b": "all"})
    assert read_cases(shares, column="percent", kind="prevalence").level[0] == 12.5


@pytest.mark.parametrize("told_apart", ["by nothing", "by a label", "by the hour"])
def test_replicates_are_averaged_on_request(told_apart):
    table = by("replicate", "copies_per_ml")
    if told_apart != "by a label":
        table = table.drop(columns="replicate")
    if told_apart == "by the hour":
        table["date"] += pd.to_timedelta(range(8), unit="h")
    how = {"column": "copies_per_ml", "kind": "prevalence"}
    with pytest.raises(InputError, match="duplicates='mean' if they are replicates") as error:
        read_cases(table, **how)
    assert "'sum'" not in str(error.value)
    assert list(read_cases(table, duplicates="mean", **how).level[::7]) == [75 * each for each in VALUES]


def test_nd_is_refused_in_a_concentration_and_named_among_counts(read):
    text = "date,{}\n2024-01-01,30\n2024-01-02,ND\n2024-01-03,4\n"
    with pytest.raises(InputError, match="Row 3, column 'gc_per_l': 'ND' may mean not detected"):
        read(text.format("gc_per_l"), column="gc_per_l", kind="prevalence")
    assert "'ND' was taken as no data in row 3" in repr(read(text.format("new")))


def test_counts_under_an_empty_heading_are_read_and_a_split_number_is_not(read):
    assert list(read("date,metric,\n2024-01-01,Count,75\n2024-01-02,Count,9\n", kind="daily").new) == [75, 9]
    with pytest.raises(InputError, match="Row 3 has a number in column 3, which has no heading"):
        read("date,new,\n2024-01-01,75,\n2024-01-02,1,234\n")


def test_a_population_in_thousands_beside_the_counts(read):
    assert read("date,new,Population (thousands)\n2024-01-01,7,1250.4\n2024-01-02,9,1250.4\n").population == 1_250_400


def test_an_r_file_with_a_namespace_is_not_called_damaged(read):
    pytest.importorskip("rdata")
    # Version 2 of R's format: a list of one item, which is the base namespace.
    content = b"X\n" + b"".join(n.to_bytes(4, "big") for n in (2, 0x40300, 0x20300, 19, 1, 250))
    with pytest.raises(InputError, match=r"only R can read.*saveRDS"):
        read(content, name="list.rds")
