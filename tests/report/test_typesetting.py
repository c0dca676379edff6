"""Tables and axes as they are printed. Nothing here needs a fit."""

import re
import shutil
import subprocess
from itertools import pairwise

import matplotlib.pyplot as plt
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bayescov.report import style
from bayescov.report.typeset.symbols import Symbol
from bayescov.report.typeset.table import Table

ROWS = {
    "alpha0": ("transmission rate before the intervention, per day", "0.433 (0.406, 0.461)"),
    "m": ("days until the full effect", "25.9 (23.8, 28.3)"),
    "D_C": ("days from identification to removal", "5.1 (fixed)"),
    "I0": ("unidentified infections on the first day", "21,400 (18,300, 125,000)"),
    "eta[New York]": ("share by which transmission falls", "0.33 (0.29, 0.36)"),
    "beta[0-14]": ("transmission rate", "0.9 (0.7, 1.2)"),
    "theta[2, 1]": ("", "−1.25 (−2.10, −0.31)"),
    "NY::eta": ("share by which transmission falls", "0.51 (0.45, 0.58)"),
    "R_t_last": ("reproduction number, last day", "0.968 (0.958, 0.977)"),
    "never_confirmed": ("share of infections that are never confirmed", "0.23 (0.20, 0.27)"),
}
NOTES = ["The data hardly inform D_C, m, kappa: a gamma delay.", "R-hat is 1.2 for NY::eta. Raise `target_accept`."]
FITS = ["New York", "New Jersey", "Connecticut", "California", "Texas", "Ohio", "Utah"]


def table_of(fits):
    rows = [[Symbol(name, optional=True), meaning, *[cell] * fits] for name, (meaning, cell) in ROWS.items()]
    return Table("Posterior estimates.", NOTES, ["Parameter", "Meaning", *FITS[:fits]], rows, pd.DataFrame(), 2)


@pytest.mark.parametrize(
    ("name", "typeset"),
    [
        ("eta[Texas]", r"$\eta$ (Texas)"),
        ("beta[0-14]", r"$\beta$ (0-14)"),
        ("theta[2, 1]", r"$\theta_{\mathrm{2,1}}$"),
        ("alpha0[3]", r"$\alpha_{\mathrm{0,3}}$"),
        ("NY::eta", r"NY: $\eta$"),
        ("R_t_last[a::b]", "$R_{t}$ (a::b, last)"),
        ("beta_mobility", r"$\beta_{\mathrm{mobility}}$"),
        ("seeds[$x$]", r"seeds (\$x\$)"),
    ],
)
def test_names_with_a_label_a_position_or_a_scope(name, typeset):
    table = Table("", [], ["Parameter"], [[Symbol(name)]], pd.DataFrame())
    assert f"\n{typeset} \\\\" in table.to_latex()
    assert f"| {typeset} |" in table.to_markdown()
    assert style.symbol(name) == typeset
    assert name in table.to_csv()


def test_latex_has_no_blank_parameter_and_symbols_in_its_notes():
    latex = table_of(1).to_latex()
    assert "never confirmed" in latex.partition("share of infections")[0]
    assert r"inform $D_{C}$, $m$, $\kappa$: a gamma delay." in latex
    assert r"R-hat is 1.2 for NY: $\eta$. Raise \texttt{target\_accept}." in latex


def test_word_has_three_rules_no_shading_and_symbols_in_its_notes(tmp_path):
    docx = pytest.importorskip("docx")
    table_of(1).to_word(tmp_path / "table.docx")
    document = docx.Document(tmp_path / "table.docx")
    (table,) = document.tables
    assert all(cell.text for cell in table.columns[0].cells)
    assert table.columns[1].width > 1.5 * table.columns[0].width
    assert [len(row._tr.xpath("w:tc[1]//w:tcBorders/*")) for row in table.rows] == [2, *[0] * (len(ROWS) - 1), 1]
    assert not table._tbl.xpath(".//w:shd | .//w:tblStyle")
    assert document.paragraphs[-1].text == "R-hat is 1.2 for NY: η. Raise target_accept."


def _by_word(table, folder):
    pytest.importorskip("docx")
    table.to_word(folder / "t.docx")
    profile = f"-env:UserInstallation={(folder / 'profile').as_uri()}"
    return ["soffice", profile, "--headless", "--convert-to", "pdf", "t.docx"]


def _by_latex(table, folder):
    start = r"\documentclass{article}\usepackage{booktabs}\begin{document}"
    (folder / "t.tex").write_text(rf"{start}{table.to_latex()}\end{{document}}", "utf-8")
    return ["pdflatex", "-halt-on-error", "-interaction=batchmode", "t.tex"]


@pytest.mark.parametrize("write", [_by_latex, pytest.param(_by_word, marks=pytest.mark.slow)])
@pytest.mark.parametrize("fits", [1, 4, 7])
def test_in_print_no_interval_breaks_and_four_fits_share_one_table(write, fits, tmp_path):
    command = write(table_of(fits), tmp_path)
    if not (shutil.which(command[0]) and shutil.which("pdftotext")):
        pytest.skip(f"needs {command[0]} and pdftotext")
    subprocess.run(command, cwd=tmp_path, check=True, capture_output=True, timeout=120)
    text = subprocess.check_output(["pdftotext", "-layout", "t.pdf", "-"], cwd=tmp_path, encoding="utf-8")
    assert len(re.findall(r"\(18,300,[ \xa0]125,000\)", text)) == fits
    assert text.count("Parameter") == (2 if fits == 7 else 1)
    assert not any("Overfull" in log.read_text("latin-1") for log in tmp_path.glob("*.log"))


def test_a_long_latex_table_continues_and_loses_no_row():
    rows = [[Symbol(f"eta[region {number}]"), "share", "0.33 (0.29, 0.36)"] for number in range(100)]
    latex = Table("Long.", [], ["Parameter", "Meaning", "Estimate"], rows, pd.DataFrame(), 2).to_latex()
    assert latex.count(r"\begin{table}") == latex.count("Parameter") == 3
    assert re.findall(r"region (\d+)", latex) == [*map(str, range(100))]


def labels_on(axis):
    axis.figure.draw_without_rendering()
    low, high = axis.get_view_interval()
    ticks = [*axis.get_major_ticks(), *axis.get_minor_ticks()]
    return [tick.label1 for tick in ticks if low <= tick.get_loc() <= high and tick.label1.get_text()]


@pytest.mark.parametrize(
    ("limits", "scale", "short", "first", "last"),
    [
        ((0, 2), "linear", False, "0.00", "2.00"),
        ((-2e4, 6e4), "linear", False, "−20,000", "60,000"),
        ((0, 3e6), "linear", True, "0.0M", "3.0M"),
        ((1e-7, 5e-7), "linear", False, "1.0e−07", "5.0e−07"),
        ((20, 60), "log", False, "20", "60"),
        ((200, 5000), "log", False, "200", "5,000"),
        ((0.01, 1e4), "log", False, "0.01", "10,000"),
    ],
)
def test_an_axis_has_one_number_format(limits, scale, short, first, last):
    ax = plt.subplots()[1]
    ax.set(yscale=scale, ylim=limits)
    style.number_axis(ax.yaxis, short)
    texts = [label.get_text() for label in labels_on(ax.yaxis)]
    assert (texts[0], texts[-1]) == (first, last)
    assert not any("$" in text for text in texts)


@given(st.integers(0, 365), st.floats(0.3, 8.5), st.floats(2, 9), st.sampled_from([8, 10, 14]))
def test_dates_do_not_touch_at_any_size(start, log_days, inches, type_size):
    with plt.rc_context({"font.size": type_size}):
        figure, ax = plt.subplots()
        ax.plot(pd.Timestamp("2020-01-01") + pd.to_timedelta([start, start + round(2.718**log_days)], "D"), [0, 1])
        style.date_axis(ax)
        figure.set_figwidth(inches)
        boxes = [label.get_window_extent() for label in labels_on(ax.xaxis)]
    plt.close(figure)
    assert len(boxes) >= (2 if inches > 5 else 1)
    assert all(right.x0 - left.x1 > 4 for left, right in pairwise(boxes))
