"""Measurements with a limit of detection and replicates, against SciPy's integrals, a simulation and EpiSewer."""

from pathlib import Path

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from matplotlib.figure import Figure
from scipy import integrate, stats
from typer.testing import CliRunner

import bayescov as bc
from bayescov.cli import app
from bayescov.core.observation.detection import Detected, other_replicates
from bayescov.sampling.graphs import evaluate

OUTBREAKS = Path(__file__).parents[3] / "shared/outbreaks"
DATES = pd.date_range("2022-01-01", periods=90)
QUIET = {"random_seed": 1, "progressbar": False, "cores": 1}
LIMIT = 40


def levels(values, dates=DATES):
    return bc.read_cases(pd.Series(values, dates), kind="prevalence")


def simulated(seed):
    """An SIR with R0 = 1.75, measured three times a day. Nearly half of the values are below the limit, and read 0."""

    def slopes(_, state):
        caught = 0.35 * state[0] * state[1] / 1e5
        return -caught, caught - 0.2 * state[1]

    I = integrate.solve_ivp(slopes, (0, 89), [1e5 - 20, 20], t_eval=range(90), rtol=1e-9).y[1]
    rng = np.random.default_rng(seed)
    values = 0.02 * I * np.exp(0.3 * rng.standard_normal(90) + 0.2 * rng.standard_normal((3, 90)))
    return dict(zip(["cases", "second", "third"], map(levels, values * (values > LIMIT)), strict=True))


def model_with(**settings):
    sewage = bc.Observe("I", kind="prevalence", noise="log-normal", **settings)
    return bc.SIR(1e5, likelihood=sewage, priors={"I0": "LogNormal(3, 2)"}, fixed={"gamma": 0.2})


@pytest.mark.parametrize(("shared", "own"), [(0.5, 0.2), (0.05, 0.6), (0.0, 0.4)])
@pytest.mark.parametrize(
    ("sample", "error"),
    [
        ([3.0], 0),
        ([0.0], 0),
        ([3, 4, 2.5], 0),
        ([3, 0, np.nan], 0),
        ([0, 2.4], 0),
        ([0, 0, 0], 0.02),
        ([2.2, 0, 0], 0.02),
    ],
)
def test_a_samples_density_is_the_integral_over_its_level(shared, own, sample, error):
    sample, limit, mu = np.array(sample, float), np.array([2.0]), np.log(2.1)

    def given(z):
        law = stats.lognorm(own, scale=np.exp(mu + shared * z))
        return stats.norm.pdf(z) * law.pdf(sample[sample > 2]).prod() * law.cdf(2) ** (sample <= 2).sum()

    exact = integrate.fixed_quad(np.vectorize(given), -6, 6, n=120)[0]
    known = {"limit": limit, **other_replicates(sample[1:, None], limit)}
    arguments = {"mu": mu, "shared_sd": shared, "own_sd": own} | {
        name: 1.0 * each[:, None] for name, each in known.items()
    }
    ours = Detected("LogNormal", arguments).log_density(sample[:1]).item()
    assert ours == pytest.approx(np.log(exact), abs=error + 1e-5)


def test_the_pymc_model_censors_at_each_days_limit():
    limits, values = np.array([1.0, 5, 5, 9, 2]), np.array([0, 5, 7, 3, 2.5])
    model = model_with(detection_limit="limit")
    graph = model.build({"cases": levels(values, DATES[:5]), "limit": levels(limits, DATES[:5])})
    at = {graph[name]: np.float64(value) for name, value in {"beta": 0.3, "I0": 4, "sigma": 0.7, "scale": 1}.items()}
    ours, median = evaluate([pm.logp(graph["cases"], graph["cases_observed"]), graph["cases_expected"]], at)
    law = stats.lognorm(0.7, scale=median)
    np.testing.assert_allclose(ours, np.where(values > limits, law.logpdf(values), law.logcdf(limits)))


def test_groups_and_regions_have_their_own_replicates():
    data = simulated(1)
    model = model_with(detection_limit=LIMIT, replicates=["second", "third"])
    drawn = bc.Pooled(model, shared=["replicate_sigma"]).prior_predictive(
        {"A": data, "B": simulated(2)}, draws=5, random_seed=1
    )
    assert drawn["prior_predictive"]["cases"].min() == LIMIT
    groups = {"population": {"a": 8e4, "b": 2e4}, "contacts": {at: {"a": 0.8, "b": 0.2} for at in "ab"}}
    by_age = bc.SIR(**groups, likelihood=model.likelihood, priors=model.priors)
    part = by_age.bind({name: dict.fromkeys("ab", each) for name, each in data.items()}).parts[0]
    assert part.model.observations["cases[b]"].inputs == ["second[b]", "third[b]"]


@pytest.mark.parametrize(
    ("settings", "change", "message"),
    [
        ({}, {}, "detection_limit"),
        ({"detection_limit": 0}, {}, "above 0"),
        ({"detection_limit": 1e9}, {}, "same units"),
        ({"detection_limit": "limit"}, {"limit": levels(3.0, DATES[5:])}, "no limit above 0"),
        ({"replicates": ["b", "b"]}, {}, "once each"),
        ({"replicates": ["b"]}, {"cases": levels(2.0), "b": levels(0.0)}, "one of its replicates"),
        ({"replicates": ["b"]}, {"cases": levels(2.0, DATES[::2]), "b": levels(2.0)}, "value on 2022-01-02"),
    ],
)
def test_bad_input_is_named(settings, change, message):
    with pytest.raises(bc.InputError, match=message):
        model_with(**settings).bind({"cases": simulated(1)["cases"]} | change)


def test_what_cannot_be_done_is_refused():
    with pytest.raises(bc.InputError, match="log-normal"):
        bc.Observe(detection_limit=3)
    with pytest.raises(bc.InputError, match="stochastic"):
        bc.Renewal(likelihood=bc.Observe(noise="log-normal", detection_limit=3), stochastic=True)
    with pytest.raises(bc.InputError, match="Leave out `replicates`"):
        bc.calibrate(model_with(detection_limit=LIMIT, replicates=["second", "third"]), simulated(1))


def test_replicates_are_read_from_a_long_table():
    table = pd.DataFrame({"date": DATES[:4].repeat(2), "replicate": [1, 2] * 4, "gc_per_ml": np.arange(8) + 0.5})
    second = bc.read_cases(table, column="gc_per_ml", kind="prevalence", region="replicate=2")
    assert list(second.level) == [1.5, 3.5, 5.5, 7.5]


def test_measurements_before_the_window_are_no_earlier_cases():
    loads = bc.read_cases(pd.Series(1e9, DATES), kind="daily", start=DATES[20])
    model = bc.Renewal(1e5, likelihood="log-normal", priors={"I0": "LogNormal(3, 1)", "R_sd": "HalfNormal(0.1)"})
    assert model.bind(loads).parts[0].fixed["C0"] == 0


@pytest.mark.slow
@pytest.mark.parametrize("seed", [1, 2])
def test_the_epidemic_and_both_errors_are_recovered(seed, tmp_path):
    fit = model_with(detection_limit=LIMIT, replicates=["second", "third"]).fit(data := simulated(seed), **QUIET)
    assert fit.diagnostics().ok
    assert not any("misses" in note for note in fit.diagnostics().notes)
    summary = fit.summary()
    # The replicates' own scatter is what the data hold of its true value, 0.2.
    values = np.array([each.level for each in data.values()])
    scatter = np.sqrt(np.log(values[:, values.all(axis=0)]).var(axis=0, ddof=1).mean())
    assert summary.loc["replicate_sigma", "mean"] == pytest.approx(scatter, rel=0.1)
    for name, truth in {"R0": 1.75, "sigma": 0.3, "scale": 0.02}.items():
        assert abs(summary.loc[name, "mean"] - truth) < 3.5 * summary.loc[name, "sd"] < 0.6 * truth
    fit.save(tmp_path / "fit.nc")
    again = bc.load(tmp_path / "fit.nc")
    assert (again.model, again.cases) == (fit.model, data)
    assert "limit of detection" in repr(again)
    assert "before the data" not in again.plot_trajectory(ax=Figure().add_subplot()).get_legend_handles_labels()[1]
    assert again.forecast(7).quantiles().min(axis=None) == LIMIT


@pytest.mark.slow
def test_from_the_command_line(tmp_path):
    pd.DataFrame({name: each.level for name, each in simulated(3).items()}, DATES.rename("date")).to_csv(
        tmp_path / "a.csv"
    )
    sewage = "Observe('I', kind='prevalence', noise='log-normal', detection_limit=40, replicates=['second'])"
    options = "--kind prevalence --series cases=cases --series second=second --set population=1e5 --set gamma=0.2"
    more = ["--set", f"likelihood={sewage}", "--set", "I0=LogNormal(3, 2)", "--seed", "1", "--out", str(tmp_path)]
    result = CliRunner().invoke(app, ["fit", "sir", "--data", str(tmp_path / "a.csv"), *options.split(), *more])
    assert result.exit_code == 0, result.output
    assert pd.read_csv(tmp_path / "summary.csv", index_col=0).loc["R0", "mean"] == pytest.approx(1.75, abs=0.15)


@pytest.mark.slow
@pytest.mark.skipif(not OUTBREAKS.exists(), reason="needs ../shared/outbreaks")
def test_zurich_beside_episewer():
    table = pd.read_csv(OUTBREAKS / "zurich_2022.csv", index_col="date", parse_dates=True).query("in_reference_fit")
    load = (table["gc_per_ml"] * table["flow_ml_per_day"] / 1e11).dropna()
    masses = pd.read_csv(OUTBREAKS / "zurich_2022_delays.csv").pivot(index="lag", columns="delay", values="mass")
    delays = {name: bc.Delay(mass=np.trim_zeros(each.fillna(0).to_numpy(), "b")) for name, each in masses.items()}
    model = bc.Renewal(
        generation=delays.pop("generation"),
        likelihood=bc.Observe(noise="log-normal", delay=bc.Delay(parts=list(delays.values()))),
        priors={"I0": "LogNormal(7, 2)", "R_sd": "HalfNormal(0.2)"},
        fixed={"scale": 1},
    )
    fit = model.fit(bc.read_cases(load, kind="daily", period="day"), **QUIET)
    ours = fit.trajectory("R_t")
    theirs = pd.read_csv(OUTBREAKS / "zurich_2022_reference_R.csv", index_col="date", parse_dates=True)
    theirs = theirs.loc[load.index[0] : load.index[-1]]
    inside = ours["median"].reindex(theirs.index).between(theirs["lower_0.95"], theirs["upper_0.95"])
    assert fit.diagnostics().ok
    assert inside.mean() > 0.9
