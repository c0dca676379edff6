"""Pulses and seasons in a user's flows."""

import math

import numpy as np
import pandas as pd
import pytest

import bayescov as bc

CASES = bc.read_cases(pd.Series(np.arange(80) % 7 + 1, pd.date_range("2020-03-01", periods=80)), kind="daily")
PULSE = "100 * exp(-((t - centre) / width)**2) / (width * sqrt(pi))"


def arrivals(rate, **settings):
    return bc.Compartments({"arrival": f"-> I: {rate}"}, initial={"I": 1}, likelihood=bc.Observe("arrival"), **settings)


def arrived(model):
    prior = model.prior_predictive(CASES, draws=20, random_seed=1).prior
    return prior["arrival"].to_numpy()[0, :, -1]


def test_all_the_people_of_a_narrow_pulse_arrive_wherever_its_prior_puts_it():
    model = arrivals(PULSE, priors={"centre": "Uniform(10, 70)"}, fixed={"width": 0.1})
    assert arrived(model) == pytest.approx(100, rel=1e-4)


@pytest.mark.parametrize(("centre", "total"), [(40.5, r"1\.567e-08"), (40, r"564\.2")])
def test_a_narrow_pulse_in_a_rate_that_is_held_for_a_day_is_refused(centre, total):
    model = arrivals("pulse", derived={"pulse": PULSE}, priors={"centre": f"Normal({centre}, 1)"}, fixed={"width": 0.1})
    with pytest.raises(bc.InputError, match=rf"near t = 40 .* {total} in place of 100\. Write its formula in the flow"):
        model.build(CASES)


@pytest.mark.parametrize(
    ("rate", "total"),
    [
        (PULSE, 100),
        ("logistic((t - centre) / 0.001) * width", 39),
        ("centre * width * (1 + sin(2 * pi * t / 5))", 3240),
    ],
)
def test_a_wide_pulse_a_step_and_a_season_may_be_held(rate, total):
    model = arrivals("held", derived={"held": rate}, fixed={"centre": 40.5, "width": 1})
    assert arrived(model) == pytest.approx(total, rel=1e-3)


def test_pi_is_the_constant_unless_the_model_has_its_own():
    assert arrived(arrivals("pi")) == pytest.approx(80 * math.pi)
    assert arrived(arrivals("pi", fixed={"pi": 0.5})) == pytest.approx(40)
    assert arrived(arrivals("pi", derived={"pi": "2 * a"}, fixed={"a": 1})) == pytest.approx(160)
    assert np.ptp(arrived(arrivals("pi", priors={"pi": "Beta(2, 2)"}))) > 10
    assert arrivals("phase", priors={"phase": "Uniform(0, 2 * pi)"}).priors["phase"].upper == 2 * math.pi


def test_a_pairwise_model_knows_pi():
    rules = [bc.pairwise.Infect("S -> I", by={"I": "0.1"}), bc.pairwise.Move("I -> R", "1 / pi", counted=True)]
    network = bc.pairwise.Network(rules, linked=["S", "I"])
    model = bc.pairwise.Pairwise(network, population=1e4, initial={"I": 5}, fixed={"n": 4, "phi": 0.1})
    assert model.outline.parameters["pi"].setting == math.pi
