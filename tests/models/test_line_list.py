"""Delays from a line list, against SciPy's integrals, simulated epidemics and epidist's fit of Sierra Leone."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytensor.tensor as pt
import pytest
from matplotlib.figure import Figure
from scipy import integrate, special, stats
from typer.testing import CliRunner

import bayescov as bc
from bayescov.cli import app
from bayescov.core import delays, encoding
from bayescov.core.context import NumericContext
from bayescov.models.line_list.likelihood import Likelihood
from bayescov.models.line_list.rows import tally
from bayescov.sampling.graphs import evaluate

EBOLA = Path(__file__).parents[3] / "shared/outbreaks/sierra_leone_ebola.csv"
START, AS_OF = pd.Timestamp("2024-01-01"), "2024-01-30"
QUIET = {"random_seed": 1, "progressbar": False, "cores": 1}
LAWS = [
    ("gamma", stats.gamma(4, scale=2)),
    ("gamma", stats.gamma(0.3, scale=5)),
    ("lognormal", stats.lognorm(0.6, scale=5)),
    ("weibull", stats.weibull_min(2.5, scale=6)),
    ("weibull", stats.weibull_min(0.7, scale=3)),
]


def growing(seed, cases=1500, rate=0.2):
    """Thirty days of onsets that double in 3.5, each reported after a gamma of mean 8 and sd 4."""
    rng = np.random.default_rng(seed)
    onset = np.log1p(rng.uniform(size=cases) * np.expm1(rate * 30)) / rate
    times = {"onset": onset, "report": onset + rng.gamma(4, 2, cases)}
    return pd.DataFrame({name: START + pd.to_timedelta(np.floor(each), "D") for name, each in times.items()})


@pytest.fixture(scope="module")
def found():
    return bc.estimate_delay(growing(1, 4000), "onset", "report", as_of=AS_OF, growth_rate=0.2, **QUIET)


@pytest.mark.parametrize(("family", "law"), LAWS)
@pytest.mark.parametrize("rate", [0, 0.3])
def test_a_rows_chance_is_the_integral(family, law, rate):
    rows = {"width": [1, 1, 7, 3], "earliest": [0, 6, 4, 0], "latest": [0, 6, 10, 1], "horizon": [2, 40, 12, 2]}

    def by(day, width):
        return integrate.quad(lambda u: np.exp(rate * u) * law.cdf(day - u), 0, min(width, day), epsabs=1e-12)[0]

    exact = [(by(b + 1, w) - by(a, w)) / by(D + 1, w) for w, a, b, D in zip(*rows.values(), strict=True)]
    ours = evaluate([Likelihood(rows, family, rate).log_chances(*pt.constant([law.mean(), law.std()]))])[0]
    np.testing.assert_allclose(np.exp(ours), exact, rtol=1e-4)


@pytest.mark.parametrize("shape", [0.8, 1, 3.7, 20])
def test_a_weibull_delay_is_scipys(shape):
    law = stats.weibull_min(shape, scale=6)
    mean, sd = 6 * special.gamma(1 + 1 / shape), law.std()
    exact = [integrate.quad(lambda u, k=k: law.cdf(k + 1 - u) - law.cdf(k - u), 0, 1)[0] for k in range(7)]
    np.testing.assert_allclose(bc.Delay(mean, sd, family="weibull").pmf[:7], exact, atol=1e-4)
    uncertain = bc.Observe(delay=bc.Delay(f"Normal({mean}, 0.1)", sd, family="weibull"))
    outline = bc.SIR(1e5, likelihood=uncertain).outline
    context = NumericContext(
        outline, None, pd.date_range(START, periods=3), 3, {"delay_mean": np.array([mean])}, 1, [0]
    )
    np.testing.assert_allclose(delays.mass(context, uncertain.delay, "delay", "delay")[:7, 0], exact, atol=2e-3)


def test_a_delay_is_recovered_in_a_fast_growing_epidemic(found):
    listed = growing(1, 4000).query(f"report <= '{AS_OF}'")
    assert (listed["report"] - listed["onset"]).dt.days.mean() < 6.2
    summary = found.summary()
    assert found.diagnostics().ok
    for name, truth in {"mean": 8, "sd": 4}.items():
        assert abs(summary.loc[name, "mean"] - truth) < 3 * summary.loc[name, "sd"] < 0.3 * truth


def test_its_delay_carries_its_uncertainty_into_a_model(found):
    cases = bc.read_cases(pd.Series(np.arange(20) % 3 + 10, pd.date_range(START, periods=20)), kind="daily")
    model = bc.Renewal(likelihood=bc.Observe(delay=found.delay + bc.Delay(2, 1)))
    drawn = model.prior_predictive(cases, draws=400, random_seed=1)["prior"]["delay1_mean"]
    mean, sd = found.summary().loc["mean", ["mean", "sd"]]
    assert (float(drawn.mean()), float(drawn.std())) == (pytest.approx(mean, rel=0.02), pytest.approx(sd, rel=0.15))
    assert bc.Observe(delay=encoding.from_text(encoding.to_text(found.delay))).delay == found.delay


def test_it_saves_reopens_and_goes_into_a_report(found, tmp_path):
    found.save(tmp_path / "delay.nc")
    again = bc.load(tmp_path / "delay.nc")
    assert (again.delay, again.model, repr(again)) == (found.delay, found.model, repr(found))
    assert "mean of the delay" in again.table().to_markdown()
    with pytest.raises(bc.InputError, match="no epidemic"):
        again.forecast()


def test_rows_that_cannot_be_used_are_counted():
    table = growing(2, 200).assign(n=1)
    table.loc[:2, "onset"], table.loc[3:4, "report"] = pd.NaT, START - pd.Timedelta(days=1)
    rows, notes = tally(table, "onset", "report", AS_OF, None)
    later = (table["report"][5:] > AS_OF).sum()
    assert sum(rows["cases"]) == 195 - later
    for words in ("3 cases with a missing date", "2 cases whose dates are reversed", f"{later} cases whose", "If 'n'"):
        assert words in " ".join(notes)


def test_windows_counts_and_strata_are_read():
    table = pd.DataFrame(
        {
            "from": ["2024-01-01", "2024-01-03", "2024-01-03"],
            "to": ["2024-01-04", "2024-01-03", "2024-01-03"],
            "onset": ["2024-01-06", "2024-01-10", "2024-01-09"],
            "n": [2, 5, 9],
            "age": ["65+", "65+", "0-64"],
        }
    )
    rows, _ = tally({"source": table, "region": "age=65+"}, ("from", "to"), "onset", None, "n")
    assert rows == {"width": [1, 4], "earliest": [7, 5], "latest": [7, 5], "horizon": [7, 9], "cases": [5, 2]}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"first": "onst"}, "onset"),
        ({"first": "report"}, "Both events"),
        ({"first": "report", "second": "onset"}, "before|order of the two"),
        ({"first": 3}, "heading of its dates"),
        ({"first": "sex"}, "no dates in 'sex'"),
        ({"count": "sex"}, "no whole number"),
        ({"as_of": "2023-01-01"}, "0 cases can be used"),
        ({"family": "normal"}, "family"),
        ({"growth_rate": "fast"}, "growth_rate"),
        ({"priors": {"shape": "Normal(1, 1)"}}, "shape"),
        ({"table": [1, 2]}, "DataFrame"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(bc.InputError, match=message):
        bc.estimate_delay(**{"table": growing(1, 50).assign(sex="f"), "first": "onset", "second": "report"} | arguments)


def test_the_plot_sets_the_listed_cases_beside_what_is_expected_of_them(found):
    whole, expected, listed = found.plot(ax=Figure().add_subplot()).lines
    times, shares = listed.get_data()
    np.testing.assert_allclose(np.interp(times, *expected.get_data()), shares, atol=0.04)
    assert (shares - np.interp(times, *whole.get_data())).max() > 0.2


@pytest.mark.slow
def test_loo_leaves_out_one_case_and_finds_the_family():
    rng = np.random.default_rng(1)
    onset = rng.uniform(0, 10, 600)
    times = {"onset": onset, "report": onset + 6 * rng.weibull(3, 600)}
    table = pd.DataFrame({name: START + pd.to_timedelta(np.floor(each), "D") for name, each in times.items()})
    fits = [bc.estimate_delay(table, "onset", "report", family=each, **QUIET) for each in ("lognormal", "weibull")]
    ranked = bc.compare(fits).to_frame()
    assert "Weibull" in ranked.index[0]
    assert ranked["elpd_diff"].iloc[1] < -2 * ranked["dse"].iloc[1]
    assert ranked["p_loo"].iloc[0] == pytest.approx(2, abs=0.6)
    total = float(fits[1].idata["log_likelihood"]["lag"].sum() / 4000)
    assert ranked["elpd"].iloc[0] == pytest.approx(total - 1, abs=0.6)


@pytest.mark.slow
def test_the_command_writes_what_a_study_takes(tmp_path):
    growing(3).to_csv(tmp_path / "list.csv", index=False)
    arguments = f"--first onset --second report --as-of {AS_OF} --seed 1 --out".split()
    result = CliRunner().invoke(app, ["delay", str(tmp_path / "list.csv"), *arguments, str(tmp_path)])
    assert result.exit_code == 0, result.output
    text = (tmp_path / "delay.txt").read_text().strip()
    (tmp_path / "study.toml").write_text(f'[model]\nname = "renewal"\nlikelihood = "Observe(delay={text})"')
    assert bc.study(tmp_path / "study.toml").model.likelihood.delay == bc.load(tmp_path / "fit.nc").delay
    bc.write_report(bc.load(tmp_path / "fit.nc"), tmp_path / "report.html")
    assert "Gamma delay from onset to report" in (tmp_path / "report.html").read_text()


@pytest.mark.slow
@pytest.mark.skipif(not EBOLA.exists(), reason="needs ../shared/outbreaks")
@pytest.mark.parametrize(("as_of", "meanlog", "log_sdlog"), [("2015-01-31", 1.65, -0.56), ("2014-09-15", 1.602, None)])
def test_sierra_leone(as_of, meanlog, log_sdlog):
    found = bc.estimate_delay(EBOLA, "onset", "sample", as_of=as_of, family="lognormal", count="n", **QUIET)
    mean, sd = (found.idata["posterior"][name].to_numpy() for name in ("mean", "sd"))
    variance = np.log1p((sd / mean) ** 2)
    assert found.diagnostics().ok
    assert np.mean(np.log(mean) - variance / 2) == pytest.approx(meanlog, abs=0.01)
    assert log_sdlog is None or np.mean(np.log(variance) / 2) == pytest.approx(log_sdlog, abs=0.01)
