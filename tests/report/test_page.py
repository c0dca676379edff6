import base64
import html
import os
import re
import shutil
import subprocess
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

import bayescov as bc
from bayescov.core import display
from bayescov.posterior.checks.predictive import Replicates
from bayescov.report.fit_page import rerun_code
from bayescov.report.typeset import mathml

REGION = "A&B_<i>50%</i><script>"


@pytest.fixture(scope="module")
def written(tmp_path_factory, us_cases, quick_fit, renamed):
    fit = renamed(quick_fit(bc.SIHC(intervention="2020-03-20"), us_cases.spread("2020-04-24"), chains=1), REGION)
    path = tmp_path_factory.mktemp("report") / "report.html"
    bc.write_report(fit, path)
    return fit, path, path.read_text("utf-8")


def test_the_report_is_whole_and_self_contained(written):
    fit, _, page = written
    text = html.unescape(page)
    for part in (REGION, fit.cases.repairs[0], fit.diagnostics().verdict, "Do not rely", "2020-06-21", "LogNormal(mu="):
        assert part in text
    assert "<script" not in page
    assert "<i>50%" not in page
    assert "<mfrac>" in page
    assert {address[:5] for address in re.findall(r'(?:src|href)="([^"]*)"', page)} == {"data:"}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayescov.ConvergenceWarning")
def test_the_rerun_section_gives_the_same_draws(written, tmp_path, monkeypatch):
    fit, _, page = written
    monkeypatch.chdir(tmp_path)
    (tmp_path / "cases.json").write_bytes(base64.b64decode(re.search(r'application/json;base64,([^"]*)', page)[1]))
    names = {}
    exec(html.unescape(re.search(r'<pre class="rerun">(.*?)</pre>', page, re.DOTALL)[1]), names)
    pd.testing.assert_frame_equal(names["fit"].summary(), fit.summary())


@pytest.mark.slow
@pytest.mark.skipif(not (shutil.which("chromium") and shutil.which("pdftotext")), reason="needs chromium and pdftotext")
def test_the_report_prints_from_a_browser(written, tmp_path):
    flags = ["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"]
    flags += ["--disable-component-update", "--disable-sync", f"--user-data-dir={tmp_path / 'profile'}"]
    flags += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    pdf = tmp_path / "report.pdf"
    subprocess.run(["chromium", *flags, f"--print-to-pdf={pdf}", written[1].as_uri()], check=True, timeout=120)
    text = subprocess.run(["pdftotext", pdf, "-"], capture_output=True, text=True, check=True).stdout
    for part in (REGION, "Predictive check", "To rerun"):
        assert part in text
    # A browser shows this in place of a picture that it cannot draw.
    assert "with the fit and the forecast" not in text


@pytest.mark.parametrize("make", [lambda: bc.SIHC(likelihood="latent-poisson"), lambda: bc.Luo(), lambda: bc.Feng()])
def test_equations_become_well_formed_mathml(make):
    for line in display.equations(make()):
        left, terms = mathml.equation(line)
        text = "".join(ElementTree.fromstring(f"<p>{left}{''.join(terms)}</p>").itertext())
        assert "\\" not in text
        assert text.count("−") == line.count("-")


def test_markup_in_an_equation_stays_text():
    _, terms = mathml.equation(r"x &= \text{<b>bold</b>}")
    assert "<b>" not in "".join(terms)


def test_the_predictive_check_is_calibrated():
    draws = np.random.default_rng(0).normal(size=(2000, 401))
    check = Replicates("cases", "new", None, draws[:, 0], draws[:, 1:], None)
    assert [check.covered(0.5), check.covered(0.95), check.autocorrelation] == pytest.approx([0.5, 0.95, 0], abs=0.04)
    assert np.corrcoef(check.residuals, check.observed)[0, 1] > 0.99


def test_one_draw_of_a_weekly_series_and_a_prevalence(made_fit, us_cases, tmp_path):
    frame = us_cases.to_frame().reset_index()
    cases = {
        "confirmed": bc.read_cases(frame[["date", "cumulative"]][::7]),
        "ill": bc.read_cases(frame[["date", "new"]], kind="prevalence"),
    }
    model = bc.SIHC(3e8, likelihood={"confirmed": "poisson", "ill": bc.Observe("I", kind="prevalence")})
    bc.write_report(made_fit(model, cases, draws=1), tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text("utf-8")
    for part in ("New confirmed per week", "Current ill", "Power scaling needs at least 100 draws"):
        assert part in page


@pytest.mark.slow
def test_fit_and_report_commands(cli, tmp_path, made_fit):
    data = ["--data", "jhu-global", "--region", "US", "--start", "2020-03-13", "--end", "2020-05-24"]
    done = cli("fit", "sihc", *data, "--seed", 1, "--draws", 50, "--tune", 100, "--chains", 2, "--out", tmp_path)
    assert done.returncode == 3
    assert re.search(r"eta .* 0\.\d+ \(0\.\d+, 0\.\d+\)", done.stdout)
    assert "Raise --draws" in " ".join(done.stdout.split())
    assert {file.name for file in tmp_path.iterdir()} == {
        "fit.nc",
        "fit.png",
        "forecast.csv",
        "report.html",
        "summary.csv",
    }
    assert (
        (tmp_path / "summary.csv")
        .read_text()
        .startswith("parameter,mean,sd,median,lower,upper,ess_bulk,ess_tail,r_hat\n")
    )

    made_fit(bc.SIHC(likelihood="gaussian-cumulative")).save(tmp_path / "other.nc")
    assert cli("report", tmp_path / "fit.nc", tmp_path / "other.nc", "--out", tmp_path / "both.html").returncode == 3
    assert "LOO cannot compare" in (tmp_path / "both.html").read_text("utf-8")
    assert cli("report", tmp_path / "fit.nc", "--out", tmp_path / "fit.nc").returncode == 2
    assert cli("report", tmp_path / "none.nc", "--out", tmp_path / "none.html").returncode == 2
    assert bc.load(tmp_path / "fit.nc").random_seed == 1


def test_the_rerun_code_imports_each_name_from_its_public_home(made_fit):
    model = bc.SIHC(varying={"alpha": bc.varying.ChangePoints("2020-04-01")}, likelihood=bc.Observe(weekday=True))
    lines, names = rerun_code(made_fit(model, draws=2)._posterior).splitlines(), {}
    assert "from bayescov.varying import ChangePoints" in lines
    exec("\n".join(line for line in lines if line.startswith(("from", "model"))), names)
    assert names["model"] == model
