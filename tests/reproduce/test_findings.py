"""The verdict on one result, and how it is written."""

import datetime
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bayescov.reproduce.findings import DATE, DAYS, EFFECT, TOLERANCES, VALUE, Claim, Finding

DAY = datetime.date(2020, 2, 7)


def finding(published, draws, kind=VALUE, **options):
    return Finding("section", "quantity", published, draws, kind, **options)


@pytest.mark.parametrize(
    ("published", "value", "kind", "verdict"),
    [
        (Claim(1000), 1009, VALUE, "yes"),
        (Claim(1000), 989, VALUE, "no"),
        (Claim(-20), -21.9, EFFECT, "yes"),
        (Claim(-20), 20, EFFECT, "no"),
        (Claim(7), 9, DAYS, "yes"),
        (Claim(300), 316, DAYS, "no"),
        (Claim(DAY), DAY.toordinal() - 1, DATE, "yes"),
        (Claim(DAY), DAY.toordinal() + 2, DATE, "no"),
        (Claim(140, ">"), 139.9, DAYS, "no"),
        (Claim(140, ">"), np.inf, DAYS, "yes"),
        (Claim(19), np.inf, DAYS, "no"),
        (Claim(-50, "<"), -52, EFFECT, "yes"),
        (Claim(0, "small"), -4.9, EFFECT, "yes"),
        (Claim(0, "small"), 5.1, EFFECT, "no"),
        (Claim(1), np.nan, VALUE, ""),
        (Claim(1), None, VALUE, ""),
        (None, 1, VALUE, ""),
    ],
)
def test_verdicts(published, value, kind, verdict):
    assert finding(published, value, kind).verdict == verdict


def test_an_input_gets_no_verdict():
    assert finding(Claim(42), 42, circular=True).verdict == ""


@given(st.floats(1e-3, 1e9), st.floats(0.9, 1.1))
def test_a_cause_is_given_just_where_the_values_disagree(published, factor):
    record = finding(Claim(published), published * factor, cause="A slip.").record()
    assert ("A slip." in record["note"]) == (record["agrees"] == "no")
    assert float(record["recomputed"]) == pytest.approx(published * factor, rel=1e-4)


def test_a_wide_interval_earns_no_agreement():
    record = finding(Claim.of([20, 19, 21]), np.linspace(0, 100, 201)).record()
    assert (record["published"], record["recomputed"], record["agrees"]) == ("20", "50", "no")
    for part in ("19 to 21", "2.5 to 97.5", "The cause is not known."):
        assert part in record["note"]


def test_the_docs_state_each_tolerance():
    page = (Path(__file__).parents[2] / "docs/reproduce.md").read_text()
    for each in TOLERANCES:
        assert f"| {each.name} | {each.covers} | {each.rule} |" in page
