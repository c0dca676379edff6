"""Every registered model fits across missing days and weekly totals, from daily and from cumulative files."""

import numpy as np
import pandas as pd
import pytest

import bayescov as bc
from bayescov.core.binding.part import Part
from bayescov.core.binding.problem import Problem
from bayescov.core.encoding import class_named
from bayescov.core.hints.target import target_of
from bayescov.registry import MODELS

DATES = pd.date_range("2020-03-01", periods=84, name="date")
EXPECTED = 300 * np.exp(0.015 * np.arange(len(DATES)))
NEW = np.random.default_rng(1).poisson(EXPECTED)
# The days that have a row, counted from 1.
PATTERNS = {
    "days 1, 2, 5, 6": [1, 2, 5, 6],
    "days 30 to 50 absent": [*range(1, 30), *range(51, 61)],
    "weekly": list(range(7, 71, 7)),
}
POPULATION = {"population": 2e6}
# A model that is not listed takes the population alone.
ARGUMENTS = {
    "worden": {"change_dates": []},
    "pairwise": POPULATION
    | {
        "network": bc.pairwise.Network(
            [bc.pairwise.Infect("S -> I", by={"I": "tau"}, counted=True), bc.pairwise.Move("I -> R", 0.2)],
            linked=["S", "I"],
        ),
        "initial": {"I": "I0"},
        "priors": {"tau": "LogNormal(-2, 1)", "I0": "LogNormal(7, 1)"},
        "fixed": {"n": 5, "phi": 0},
    },
    "compartments": POPULATION
    | {
        "flows": {"infection": "S -> I: beta * S * I / N", "recovery": "I -> R: I / 5"},
        "initial": {"I": "I0"},
        "priors": {"beta": "LogNormal(-1, 1)", "I0": "LogNormal(7, 1)"},
    },
}
EACH = pytest.mark.parametrize(
    ("name", "pattern", "kind"),
    [(name, pattern, kind) for name in MODELS for pattern in PATTERNS for kind in ("daily", "cumulative")],
)


def model_named(name):
    return class_named(MODELS[name])(**ARGUMENTS.get(name, POPULATION))


def read(pattern, kind, folder):
    rows = np.array(PATTERNS[pattern]) - 1
    new = pd.Series(NEW).rolling(7).sum() if pattern == "weekly" else NEW
    counts = {"cumulative_cases": 1000 + NEW.cumsum()} if kind == "cumulative" else {"new_cases": np.asarray(new)}
    pd.DataFrame(counts, DATES).iloc[rows].to_csv(folder / "cases.csv")
    return bc.read_cases(folder / "cases.csv")


@EACH
def test_each_report_is_the_total_of_its_own_days(name, pattern, kind, tmp_path):
    data = Part.of(model_named(name), read(pattern, kind, tmp_path)).data
    reports, offset = data.reports(), (data.dates[0] - DATES[0]).days + 1
    days = list(reports.through + offset)
    assert days in (PATTERNS[pattern], PATTERNS[pattern][1:])
    totals = [NEW[after + offset : day].sum() for after, day in zip(reports.after, days, strict=True)]
    assert reports.counts.tolist() == totals


@pytest.mark.parametrize("name", MODELS)
def test_the_density_is_finite_across_a_gap(name, tmp_path):
    model = model_named(name)
    density = target_of(Problem.of(model, read("days 1, 2, 5, 6", "cumulative", tmp_path)))
    value, gradient = density(density.start)
    assert np.isfinite([value, *gradient]).all()


@pytest.mark.slow
@EACH
def test_the_fit_follows_the_reports_and_forecasts_in_their_rhythm(name, pattern, kind, tmp_path, quick_fit):
    fit = quick_fit(model_named(name), read(pattern, kind, tmp_path), chains=1, draws=30, tune=40, max_treedepth=5)
    observed, predicted = fit.idata.observed_data["cases"], fit.idata.posterior_predictive["cases"]
    np.testing.assert_allclose(predicted.median(["chain", "draw"]), observed, rtol=0.4)

    forecast, last = fit.forecast(14), PATTERNS[pattern][-1]
    step = 7 if pattern == "weekly" else 1
    assert forecast.spacing == step
    assert list(forecast.dates) == list(DATES[last + step - 1 : last + 14 : step])
    # Over a week, since noise on cumulative counts swamps a single day.
    first_week = forecast.draws["new"][..., : 7 // step].sum("date").median()
    # Nearer to the truth than a week taken for a day, or a day for a week, would be.
    assert 7**-0.5 < first_week / EXPECTED[last : last + 7].sum() < 7**0.5
