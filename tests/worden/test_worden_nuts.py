from dataclasses import replace

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytest
import scipy.stats

import bayescov as bc
from bayescov.core import encoding
from bayescov.core.binding.part import Part
from bayescov.core.binding.problem import Problem
from bayescov.core.hints.target import target_of


def density(model, cases):
    return target_of(Problem.of(model, cases))


def test_the_density_is_the_stated_model(model, small):
    values = {"R1": 2.0, "R2": 1.4, "R3": 0.9, "R4": 1.1, "p": 0.3, "I0": 6.0, "phi_inv": 0.2}
    whole, cut = model._process.course.generation
    infected = [6.0]
    for date in pd.date_range("2020-02-16", "2020-03-21"):
        rate = values[f"R{1 + sum(date.date() >= each for each in model.change_dates)}"]
        infected.append(rate * sum(g * i for g, i in zip((whole - 0.3 * cut)[1:], infected[::-1], strict=False)))
    mean = 0.3 * np.convolve(infected, (model.incubation + model.reporting).pmf)[21:36]
    expected = scipy.stats.nbinom.logpmf(small.new[3:], 5, 5 / (5 + mean)).sum()
    # On the unconstrained scale, with cv = sqrt(phi_inv) half-normal.
    expected += scipy.stats.norm.logpdf(np.log(6), np.log(10), 2)
    expected += scipy.stats.halfnorm.logpdf(0.2**0.5) + np.log(0.2**0.5 / 2)
    shares = np.array([*((values[f"R{i}"] - 0.3) / 2.7 for i in range(1, 5)), (0.3 - 0.011) / 0.589])
    expected += np.log(shares * (1 - shares)).sum()

    taped = density(model, small)
    point = taped.unconstrain({name: np.array([value]) for name, value in values.items()})[0]
    assert taped(point)[0] == pytest.approx(expected, abs=1e-4)
    with pytensor.config.change_flags(mode="FAST_COMPILE", cxx=""):
        graph = model.build(small)
        free = {
            graph.rvs_to_values[graph[name]].name: each.unconstrain(values)
            for name, each in Part.of(model, small).unknowns.items()
        }
        assert graph.compile_logp(mode="FAST_COMPILE")(free) == pytest.approx(expected, abs=1e-4)


def test_no_delay_and_a_mass_of_one_give_the_same_density(model, small):
    plain, delayed, later = (
        density(replace(model, likelihood=bc.Observe(delay=delay)), small)
        for delay in (None, bc.Delay(mass=[1]), bc.Delay(mass=[0, 1]))
    )
    assert delayed(plain.start)[0] == pytest.approx(plain(plain.start)[0], abs=1e-9)
    assert abs(later(plain.start)[0] - plain(plain.start)[0]) > 0.01


def test_the_work_of_a_gradient_is_linear_in_the_days(daily):
    # All above the length from which the tape lists a run of slots by its ends alone.
    first, second, third = (len(density(bc.Worden([]), daily([9] * n))._program._operands) for n in (350, 450, 550))
    assert third - second == pytest.approx(second - first, rel=0.01)


def test_r_changes_on_the_given_days_and_scoring_starts_above_two(sampled):
    rate, means = sampled.trajectory("R_t")["mean"], sampled.summary()["mean"]
    days = ["2020-02-29", "2020-03-01", "2020-03-04", "2020-03-05", "2020-03-09"]
    np.testing.assert_allclose(rate[days], means[["R1", "R2", "R2", "R3", "R4"]])
    assert (rate.index[0], sampled.cases.dates[0]) == (pd.Timestamp("2020-02-15"), pd.Timestamp("2020-03-07"))
    np.testing.assert_allclose(sampled.trajectory("R_case")["mean"].iloc[-1], means["R4"] * 0.987, rtol=0.01)


def test_the_output_says_that_detection_is_not_identified(fit):
    assert "p is not identified" in repr(fit)
    assert "p is not identified" in fit.table().to_markdown()


@pytest.mark.parametrize("method", ["nuts", "resampling"])
@pytest.mark.parametrize("kept", [[3, 4, 7, 8], [0, 4, 8, 12, 16]])
def test_gaps_and_totals_over_several_days_are_fitted(small, quick_fit, method, kept):
    totals = pd.DataFrame({"date": small.dates, "cases": np.cumsum(small.new)}).iloc[[2, *kept] if kept[0] else kept]
    model = bc.Worden([], method=method, max_runs=30_000)
    fit = quick_fit(model, bc.read_cases(totals, kind="cumulative"))
    reports = fit._posterior.data.reports()
    predicted = fit._posterior.groups["posterior_predictive"]["cases"].median(["chain", "draw"]).sum()
    assert predicted == pytest.approx(reports.counts.sum(), rel=0.4)


def test_the_model_survives_saving_as_text():
    model = bc.Worden("2020-04-01, 2020-05-01", reporting=bc.Delay(4, 2) + bc.Delay(mass=[0.5, 0.5]), max_runs=1e6)
    assert encoding.from_text(encoding.to_text(model)) == model
    assert list(model.outline.parameters)[:4] == ["R1", "R2", "R3", "p"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"change_dates": ["2020-04-01", "2020-03-01"]}, "in order"),
        ({"reporting": 5}, "must be a Delay"),
        ({"reporting": bc.Delay(5, 2, shift=-2)}, "negative lags"),
        ({"method": "resample"}, "Did you mean 'resampling'"),
        ({"method": "resampling", "likelihood": "poisson"}, "own score"),
        ({"max_runs": 0.5}, "whole number"),
        ({"fixed": {"R5": 1}}, "Unknown parameter 'R5'"),
    ],
)
def test_bad_arguments_are_refused(arguments, message):
    with pytest.raises(bc.InputError, match=message):
        bc.Worden(**arguments)


def test_unsuitable_data_are_named(small, daily):
    with pytest.raises(bc.InputError, match="Lower `first_count`"):
        bc.Worden([]).fit(daily([1, 2, 0, 1, 1]))
    with pytest.warns(UserWarning, match="falls under R3, R4"):
        Part.of(bc.Worden(), small)


def test_the_study_simulates_at_its_stated_values():
    reported = bc.study("worden2020/san-francisco").set(method="resampling", k=0.5).simulate(94)
    assert reported["R_t"][[30, 31]].tolist() == [1.87, 1.15]
    assert reported["C"].iloc[-1] == pytest.approx(2179, rel=0.1)


@pytest.mark.slow
def test_plain_pymc_samples_the_same_posterior(small):
    model = bc.Worden([], fixed={"p": 0.3})
    with model.build(small):
        plain = pm.sample(500, tune=500, chains=2, cores=1, random_seed=1, var_names=["R1"], progressbar=False)
    own = model.fit(small, random_seed=1).summary().loc["R1"]
    assert plain["posterior"]["R1"].mean().item() == pytest.approx(own["mean"], abs=0.3 * own["sd"])


@pytest.mark.slow
def test_san_francisco_matches_the_reference_posterior(shared, monkeypatch):
    monkeypatch.setenv("BAYESCOV_DATA", str(shared / "data"))
    fit = bc.study("worden2020/san-francisco").fit(random_seed=1)
    reference = {
        "R1": (2.44, 1.89, 2.94),
        "R2": (1.17, 0.94, 1.41),
        "R3": (0.75, 0.36, 1.24),
        "R4": (1.05, 0.80, 1.32),
        "p": (0.30, 0.03, 0.58),
        "reduction": (0.51, 0.29, 0.66),
    }
    summary = fit.summary()
    for name, values in reference.items():
        errors = np.abs(summary.loc[name, ["mean", "lower", "upper"]] - np.array(values)) / summary.loc[name, "sd"]
        assert (errors < [0.2, 0.4, 0.4]).all(), name
    assert fit.diagnostics().ok
    assert fit.diagnostics().uninformed == ["p"]
    medians = bc.Worden.counterfactuals(fit)["median"]
    np.testing.assert_allclose(medians["daily reports"], [35, 65, 46, 89], rtol=0.05)
    np.testing.assert_allclose(medians["ratio to fitted"][:2], [1.83, 1.33], rtol=0.05)
