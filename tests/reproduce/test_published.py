"""Recomputed values against an independent solve of the printed equations (SciPy's LSODA at rtol 1e-11)."""

import numpy as np
import pytest

from bayescov.reproduce.audit import PAPERS

HALVED = "[S] halved and phi to 0.1 on"
NY, SF = "New York, as printed:", "San Francisco, as printed:"
NY_R, SF_R = "New York, reconstruction:", "San Francisco, reconstruction:"

# The quantity, its reference value, that value's accuracy, and the verdict.
EXPECTED = {
    "luo2020": [
        ("Hubei: R by the printed formula", 0.867, 1e-3, "no"),
        ("Hubei: R without (1 - phi)", 1.495, 1e-3, "yes"),
        ("Hubei: peak size", 24814, 1, "yes"),
        ("Hubei: final size", 65410, 1, "no"),
        ("Hubei: phi = 0.1, final size", 69301, 1, "no"),
        ("Hubei: q = 1/6, duration", 70, 1, "yes"),
        (f"Hubei: {HALVED} 13 February, rise of size", 27394, 1, "no"),
        ("Outside Hubei: final size", 13764, 1, "yes"),
        ("Outside Hubei: q = 1/4, peak size", 6872, 1, "yes"),
        ("Outside Hubei: q to 1/8 on 7 February, final size", 13867, 1, "yes"),
        (f"Outside Hubei: {HALVED} 7 February, rise of size", 4408, 1, "yes"),
        (f"Outside Hubei: {HALVED} 7 February, duration", 120, 1, "no"),
        ("Clustering, phi", 0.427, 1e-3, "no"),
    ],
    "luo2021": [
        ("Outside Hubei: R without (1 - phi)", 1.231, 1e-3, "no"),
        ("Outside Hubei: size on 22 March", 13384, 1, "yes"),
        ("Outside Hubei: q = 1/7, final size", 13690, 1, "no"),
        ("Outside Hubei: q to 1/3 on 7 February, final size", 13255, 1, "yes"),
        ("Hubei: final size", 61482, 1, "no"),
        ("Hubei: phi = 0.3, duration", 76, 1, "yes"),
        (f"Hubei: {HALVED} 13 February, rise of size", 13273, 1, "yes"),
    ],
    "feng2022": [
        ("Clustering, phi", 0.2975, 1e-4, "yes"),
        ("Mean degree, n0", 3.465, 1e-3, "yes"),
        ("New York: initial [SRA] by equation 37", 6_955_459, 700, "no"),
        (f"{NY} R0", 1.4721, 1e-4, "yes"),
        (f"{SF} R0", 1.4460, 1e-4, "yes"),
        (f"{NY} highest Re, to 20 July", 0.86, 0.01, "yes"),
        (f"{SF} Re after reopening, to 20 July", 1.12, 0.01, "no"),
        (f"{SF_R} Re after reopening, to 20 July", 1.34, 0.01, "yes"),
        (f"{SF} final size over New York's", 5.89, 0.01, "no"),
        (f"{SF_R} final size over New York's", 3.63, 0.01, "yes"),
        (f"{SF} days longer than New York", 1952, 2, "yes"),
        (f"{SF_R} days longer than New York", 142, 1, "yes"),
        (f"{NY} the other city's density, change of final size, %", -17, 0.6, "no"),
        (f"{NY_R} the other city's density, change of duration, days", -145, 1, "yes"),
        (f"{SF} the other city's density, factor on final size", 15.3, 0.06, "yes"),
        (f"{SF} the other city's density, change of duration, days", np.inf, 0, "no"),
        (f"{SF_R} the other city's rates, change of duration, days", -183, 1, "no"),
        (f"{SF_R} never reopens, change of final size, %", -97.5, 0.06, "yes"),
        (f"{NY_R} the other city's alpha, change of final size, %", 75, 0.6, "no"),
        (f"{NY_R} reopens a week earlier, change of final size, %", 2.2, 0.06, "no"),
        (f"{NY} |PRCC| of R0 with phi", 0.976, 0.03, "yes"),
    ],
    "worden2020": [
        ("Transmission that tracing can prevent, mean delay 8.9 days, %", 44.7, 0.2, "yes"),
        ("Transmission that tracing can prevent, mean delay 5 days, %", 66.9, 0.2, "no"),
        ("Mask effect on a contact, %", 100 * (1 - 0.76 * 0.92), 1e-3, "yes"),
        ("Mask effect on R, %", 29 * (1 - 0.76 * 0.92), 1e-3, "yes"),
    ],
}


@pytest.mark.parametrize(("paper", "case"), [(paper, case) for paper, cases in EXPECTED.items() for case in cases])
def test_a_result_matches_the_independent_solve(rows, paper, case):
    quantity, value, accuracy, verdict = case
    row = rows(paper).loc[quantity]
    assert (float(row["recomputed"]), row["agrees"]) == (pytest.approx(value, abs=accuracy), verdict)


@pytest.mark.parametrize("paper", PAPERS)
def test_rows_are_distinct_and_each_without_a_verdict_says_why(rows, paper):
    table = rows(paper)
    assert table.index.is_unique
    assert (table[table["agrees"] == ""]["note"].str.len() > 20).all()
    assert (table[table["recomputed"] == ""]["agrees"] == "").all()


def test_dates_are_written_as_dates(rows):
    row = rows("luo2020").loc["Outside Hubei: q = 1/8, peak date"]
    assert list(row[["published", "recomputed", "agrees"]]) == ["2020-02-08", "2020-02-05", "no"]


def test_fengs_initial_values_follow_but_for_one(rows):
    initial = rows("feng2022").filter(like=": initial [", axis=0)
    assert list(initial.index[initial["agrees"] != "yes"]) == [
        f"{city}: initial [SRA] by equation 37" for city in ("New York", "San Francisco")
    ]


def test_the_reconstruction_is_labelled_in_every_row(rows):
    table = rows("feng2022")
    assert list(table.index.str.contains("reconstruction")) == list(table["note"].str.contains("not in the paper"))


def test_tians_trend_is_the_closed_form_where_few_are_infected(rows):
    rate = 0.45 * (1 - 0.29) - 1 / 3.14 - 1 / 9.5
    row = rows("tian2021").loc["California: I on 29 June over 1 June, D_C as printed"]
    assert (float(row["recomputed"]), row["agrees"]) == (pytest.approx(np.exp(28 * rate), rel=0.01), "no")


def test_tians_inputs_are_met_and_get_no_verdict(rows):
    inputs = rows("tian2021").filter(like="an input", axis=0)
    assert list(inputs["agrees"]) == [""] * 8
    np.testing.assert_allclose(inputs["recomputed"].astype(float), inputs["published"].astype(float), rtol=1e-3)
    # A posterior from the counts, computed independently, has 2.16.
    period = rows("tian2021").loc["New York: infectious period that Table 2 implies, against the row D_C"]
    assert float(period["recomputed"]) == pytest.approx(2.16, rel=0.03)
