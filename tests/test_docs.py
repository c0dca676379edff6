"""The Python examples of the README and the manual. Those of a page run in order, with short chains."""

import doctest
import re
import warnings
from functools import wraps
from pathlib import Path

import matplotlib.pyplot as plt
import pymc as pm
import pytest

import bayescov as bc
from bayescov.sampling.draws import Sampling

ROOT = Path(__file__).parent.parent
EXAMPLE = re.compile(r"^(<!-- not run: .+? -->\n+)?```python\n((?s:.*?))^```", re.MULTILINE)
PAGES = [page for page in (ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))) if "```python" in page.read_text()]
SHORT = (50, 100, 2)  # draws, tune and chains
NEEDS = {"sunode": "sunode"}


def name_of(page):
    return page.relative_to(ROOT).as_posix()


def examples(page):
    """Each with whether it is run, and padded so that a traceback gives its line in the page."""
    text = page.read_text()
    return [("\n" * text.count("\n", 0, each.start(2)) + each[2], not each[1]) for each in EXAMPLE.finditer(text)]


def shortened(function, limits):
    @wraps(function)
    def call(*arguments, **settings):
        return function(*arguments, **settings | limits)

    return call


@pytest.fixture
def given(us_cases, us_fit, monkeypatch, tmp_path):
    """What a page may take for granted. It reads no file but the bundled ones and those of ../shared."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("BAYESCOV_DATA", str(ROOT.parent / "shared/data"))
    checked = Sampling.checked
    monkeypatch.setattr(Sampling, "checked", lambda _draws, _tune, _chains, *others: checked(*SHORT, *others))
    monkeypatch.setattr(pm, "sample", shortened(pm.sample, {"draws": 4, "tune": 0, "chains": 1, "max_treedepth": 2}))
    monkeypatch.setattr(bc, "calibrate", shortened(bc.calibrate, {"replicates": 3}))
    deaths = bc.read_cases("jhu-global", region="US", column="deaths", start="2020-03-13", end="2020-05-24")
    yield {"bc": bc, "cases": us_cases, "deaths": deaths, "model": us_fit.model, "fit": us_fit}
    plt.close("all")


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_every_example_is_python_and_names_only_what_bayescov_has(page):
    assert len(examples(page)) == page.read_text().count("```python")
    for source, _ in examples(page):
        code = doctest.script_from_examples(source) if source.lstrip().startswith(">>>") else source
        compile(code, page, "exec")
        assert set(re.findall(r"\bbc\.([A-Za-z]\w*)", code)) <= set(bc.__all__)


@pytest.mark.parametrize(
    "page", [pytest.param(page, marks=[pytest.mark.slow] * (page.name != "README.md")) for page in PAGES], ids=name_of
)
def test_the_examples_run(page, given):
    if page.stem in NEEDS:
        pytest.importorskip(NEEDS[page.stem])
    for source in (source for source, runs in examples(page) if runs):
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", bc.ConvergenceWarning)
                if source.lstrip().startswith(">>>"):
                    session = doctest.DocTestParser().get_doctest(source, {}, page.name, str(page), 0)
                    session.globs = given
                    doctest.DebugRunner(verbose=False).run(session, clear_globs=False)
                else:
                    exec(compile(source, page, "exec"), given)
        except bc.InputError as error:
            if "BAYESCOV_DATA" not in str(error):
                raise
            pytest.skip("the page's further examples need the US series in ../shared, which are not bundled")
