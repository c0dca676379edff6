import csv
import io
import re
import shutil
import subprocess
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import bayescov as bc
from bayescov.posterior.summary import describe
from bayescov.report.typeset.rounding import estimate, quantile_error
from bayescov.report.typeset.symbols import Symbol

GRID = (np.arange(4000) + 0.5) / 4000
NORMAL = stats.norm.ppf(GRID)
AWKWARD = ["A&B_<i>50%</i>", "=1+1", r"[a]|*b* $x$ \input{y} ~^#", "Côte d'Ivoire -- 湖北"]


def numbers_in(cell):
    return [
        float(each.replace(",", "")) for each in re.findall(r"-?\d[\d,]*\.?\d*(?:e[-+]\d+)?", cell.replace("−", "-"))
    ]


@pytest.mark.parametrize(
    ("draws", "size", "text"),
    [
        (0.66 + 0.02 * NORMAL, 1000, "0.66 (0.62, 0.70)"),
        (0.66 + 0.02 * NORMAL, 100_000, "0.660 (0.621, 0.699)"),
        (-3 + NORMAL, 1000, "−3.0 (−5.0, −1.0)"),
        (412_345 + 7000 * NORMAL, 1000, "412,000 (399,000, 426,000)"),
        (np.round(20 + NORMAL), 1000, "20 (18, 22)"),
        (np.exp(2 * NORMAL), 1000, "1.0 (0.02, 50)"),
        (np.array([0.123456]), 1, "0.1235"),
        (np.where(GRID > 0.9, np.inf, np.round(200 + 10 * NORMAL)), 1000, "200 (180, late)"),
        (np.full(10, np.inf), 10, "late"),
    ],
)
def test_digits_follow_the_monte_carlo_error(draws, size, text):
    assert estimate(draws, 0.95, "central", size, size, "late") == text


@pytest.mark.parametrize("level", [0.025, 0.5, 0.9])
def test_quantile_error_matches_the_asymptotic_formula(level):
    value = stats.norm.ppf(level)
    expected = np.sqrt(level * (1 - level) / 1000) / stats.norm.pdf(value)
    assert quantile_error(NORMAL, value, 1000) == pytest.approx(expected, rel=0.05)


@given(st.floats(-300, 300), st.integers(-12, 12), st.floats(5, 1e5))
def test_rounding_keeps_an_interval_open_and_close_to_its_ends(centre, power, size):
    draws = (centre + NORMAL) * 10.0**power
    median, lower, upper = numbers_in(estimate(draws, 0.95, "central", size, size))
    exact = np.quantile(draws, [0.5, 0.025, 0.975])
    assert lower < upper
    assert [median, lower, upper] == pytest.approx(exact, abs=(exact[2] - exact[1]) / 6)


def test_unknown_draws_widen_an_interval_and_then_void_it():
    few, many = (np.where(np.arange(4000) % step, GRID, np.nan) for step in (100, 10))
    summary = describe(np.array([few, many]), pd.RangeIndex(2))
    assert summary.loc[0, ["lower", "upper"]].tolist() == pytest.approx([0.015, 0.985], abs=1e-3)
    assert summary.loc[1].isna().all()


@pytest.mark.parametrize(
    ("name", "math"),
    [("alpha0", r"$\alpha_{0}$"), ("D_C", "$D_{C}$"), ("SE_init", r"$SE_{\mathrm{init}}$"), ("never_confirmed", None)],
)
def test_symbols(name, math):
    assert Symbol(name).math == math


def test_a_fits_table_has_its_estimates_interval_and_verdict(us_fit):
    table, summary = us_fit.table(0.9, "hdi"), us_fit.summary(0.9, "hdi")
    rows = {row[0]: row[2] for row in csv.reader(io.StringIO(table.to_csv()))}
    for name, row in summary.iterrows():
        assert numbers_in(rows[name]) == pytest.approx(row[["median", "lower", "upper"]].tolist(), abs=row["sd"] / 1.5)
    for text in (table.to_markdown(), table.to_html(), table.to_csv(), " ".join(repr(table).split())):
        assert "90% highest-density interval" in text
        assert us_fit.diagnostics().verdict in text
        assert us_fit.model.outline.notes[0] in text
    assert repr(table).isascii()
    assert r"$\alpha_{0}$" in table.to_latex()
    pd.testing.assert_frame_equal(table.to_frame(), summary)


def test_side_by_side_marks_fixed_and_absent_values_and_each_verdict(us_fit, made_fit):
    other = made_fit(bc.SIHC(fixed={"D_C": 5.1}, likelihood="negative-binomial"))
    text = bc.table([us_fit, other]).to_csv()
    rows = {row[0]: row[2:] for row in csv.reader(io.StringIO(text))}
    assert rows["Parameter"] == ["gaussian", "negative-binomial"]
    assert (rows["D_C"][1], rows["sigma"][1], rows["phi_inv"][0]) == ("5.1 (fixed)", "n/a", "n/a")
    assert "gaussian: Diagnostics passed" in text
    assert "negative-binomial: Diagnostics FAILED" in text
    assert list(bc.table([us_fit, us_fit]).to_frame().index.unique("fit")) == ["US (1)", "US (2)"]


@pytest.fixture(scope="module")
def awkward(us_fit, renamed):
    return bc.table([renamed(us_fit, region) for region in AWKWARD])


def test_names_stay_text_in_html(awkward):
    assert [cell.text for cell in ElementTree.fromstring(awkward.to_html()).iter("th")][2:] == AWKWARD


def test_names_stay_text_in_markdown(awkward):
    markdown = pytest.importorskip("markdown_it").MarkdownIt().enable("table")
    page = ElementTree.fromstring(f"<div>{markdown.render(awkward.to_markdown())}</div>")
    assert [cell.text for cell in page.iter("th")][2:] == AWKWARD


def test_names_stay_text_in_csv(awkward):
    assert next(csv.reader(io.StringIO(awkward.to_csv())))[2:] == [AWKWARD[0], "'=1+1", *AWKWARD[2:]]


def test_names_stay_text_in_word(awkward, tmp_path):
    docx = pytest.importorskip("docx")
    awkward.to_word(tmp_path / "table.docx")
    document = docx.Document(tmp_path / "table.docx")
    header, first, *_ = document.tables[0].rows
    assert [cell.text for cell in header.cells] == ["Parameter", *AWKWARD]
    runs = [(run.text, run.font.subscript) for run in first.cells[0].paragraphs[0].runs]
    assert runs == [
        ("α", None),
        ("0", True),
        (", ", None),
        ("transmission rate before the intervention, per day", None),
    ]
    assert any("Diagnostics passed" in paragraph.text for paragraph in document.paragraphs)


@pytest.mark.skipif(not (shutil.which("pdflatex") and shutil.which("pdftotext")), reason="needs pdflatex and pdftotext")
def test_latex_compiles_within_the_margins(awkward, us_fit, renamed, tmp_path):
    tables = [awkward, renamed(us_fit, "=1+1 & 50% #").table(), bc.compare(dict.fromkeys(AWKWARD, us_fit))]
    tables.append(bc.table([us_fit] * 7))
    tables.append(bc.table([us_fit] * 4, var_names=["alpha0", "eta", "m", "D_C", "R_t_last"]))
    body = "".join(table.to_latex(label=f"tab:{number}") for number, table in enumerate(tables))
    source = rf"\documentclass{{article}}\usepackage{{booktabs}}\begin{{document}}{body}\end{{document}}"
    (tmp_path / "t.tex").write_text(source, "utf-8")
    subprocess.run(["pdflatex", "-halt-on-error", "-interaction=batchmode", "t.tex"], cwd=tmp_path, check=True)
    assert not re.findall("Overfull.*|Float too large.*", (tmp_path / "t.log").read_text("latin-1"))
    text = subprocess.run(["pdftotext", "t.pdf", "-"], cwd=tmp_path, capture_output=True, text=True).stdout
    assert "=1+1 & 50% #" in text
    assert "<i>50%</i>" in text


def test_four_states_fit_in_one_latex_table(us_fit):
    states = dict.fromkeys(["New York", "New Jersey", "Connecticut", "California"], us_fit)
    assert bc.table(states, var_names=["alpha0", "eta", "m", "D_C", "R0"]).to_latex().count(r"\begin{table}") == 1


def test_bad_requests_are_refused(us_fit, tmp_path):
    for call, message in [
        (lambda: us_fit.table(var_names=["alpha"]), "alpha0"),
        (lambda: us_fit.table(prob=95), "between 0 and 1"),
        (lambda: us_fit.table().to_latex(label="a}b"), "label"),
        (lambda: us_fit.table().to_csv(tmp_path), "Cannot write"),
        (lambda: bc.table(["fit.nc"]), "bayescov.load"),
        (lambda: bc.compare([us_fit], by="waic"), "diagnostics"),
    ]:
        with pytest.raises(bc.InputError, match=message):
            call()


def test_an_estimate_whose_median_lies_past_the_horizon():
    from bayescov.report.typeset.rounding import estimate

    durations = np.array([40.0] * 10 + [41.0] * 10 + [np.inf] * 80)
    assert estimate(durations, 0.95, "central", 100, 100, "not over") == "not over (40, not over)"


def test_a_table_takes_other_text_and_stays_as_it_was(us_fit):
    table = us_fit.table()
    assert table.with_text("Table 1.").to_markdown() == table.to_markdown().replace(table.caption, "Table 1.")
    assert table.with_text(notes="One note.").notes == ["One note."]
    assert "Diagnostics" not in table.with_text(notes=[]).to_html()
