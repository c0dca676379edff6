import json

import numpy as np
import pytest
import scipy.stats
from hypothesis import given
from hypothesis import strategies as st

from bayescov import Delay, InputError
from bayescov.core import encoding
from bayescov.dynamics.renewal import generation_mass

continuous = st.builds(
    lambda mean, cv, family, shift: Delay(mean, mean * cv, family=family, shift=shift),
    st.floats(0.5, 20),
    st.floats(0.05, 0.9),
    st.sampled_from(["gamma", "lognormal"]),
    st.floats(0, 3),
)


def mean_of(mass):
    return mass @ np.arange(len(mass))


@given(continuous)
def test_discretising_keeps_the_total_and_the_mean(delay):
    assert delay.pmf.min() >= 0
    assert delay.pmf.sum() == pytest.approx(1)
    assert mean_of(delay.pmf) == pytest.approx(delay.mean + delay.shift, rel=3e-3)


@pytest.mark.parametrize(
    ("family", "law"),
    [("gamma", scipy.stats.gamma(1.1395, scale=4.9147)), ("lognormal", scipy.stats.lognorm(0.668, scale=np.exp(1.5)))],
)
def test_lags_are_those_between_the_dates_of_simulated_events(family, law):
    rng = np.random.default_rng(1)
    delays = law.rvs(400_000, random_state=rng) + 0.3
    for rounding, first_event in (("censored", rng.random(len(delays))), ("nearest", 0.5)):
        counted = np.bincount((first_event + delays).astype(int))[:20] / len(delays)
        delay = Delay(law.mean(), law.std(), family=family, shift=0.3, rounding=rounding)
        np.testing.assert_allclose(delay.pmf[:20], counted, atol=2e-3)


@given(continuous, continuous)
def test_a_sum_is_the_convolution(first, second):
    total = first + second
    np.testing.assert_allclose(total.pmf, np.convolve(first.pmf, second.pmf), atol=1e-12)
    assert total.mean == pytest.approx(mean_of(total.pmf), rel=3e-3)
    np.testing.assert_allclose((first + Delay(mass=[1])).pmf, first.pmf)


def test_a_negative_shift_is_allowed_where_a_sum_makes_up_for_it():
    early = Delay(mass=[0.25, 0.75], shift=-1)
    np.testing.assert_allclose((early + Delay(mass=[1], shift=2)).pmf, [0, 0.25, 0.75])
    with pytest.raises(InputError, match=r"0\.25 of its mass at negative lags"):
        _ = early.pmf


@pytest.mark.parametrize(
    "delay", [Delay(5, 2), Delay(mass=np.array([0.1, 0.9]), shift=2), Delay(5, 2, family="lognormal") + Delay(mass=[1])]
)
def test_a_delay_survives_saving(delay):
    assert encoding.decode(json.loads(json.dumps(encoding.encode(delay)))) == delay
    assert encoding.from_text(encoding.to_text(delay)) == delay


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"mass": [0.5, 0.4]}, "totals 0.9, not 1"),
        ({"mass": [1.5, -0.5]}, "-0.5 at lag 1"),
        ({"mass": [np.nan]}, "must list the chances"),
        ({"mass": "1"}, "must list the chances"),
        ({"mass": [1], "shift": 0.5}, "whole days"),
        ({"mass": [1], "mean": 4}, "mean is 0, not 4"),
        ({"mean": 5}, "`sd` must be a positive"),
        ({"mean": -5, "sd": 1}, "`mean` must be a positive"),
        ({"mean": 5e6, "sd": 1}, "reaches past"),
        ({"mean": 5, "sd": 1, "family": "gama"}, "Did you mean 'gamma'"),
    ],
)
def test_an_impossible_delay_is_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        Delay(**arguments)


def test_a_generation_interval_has_no_mass_at_lag_zero():
    mass = generation_mass(Delay(3, 2))
    assert mass[0] == 0
    assert mass.sum() == pytest.approx(1)
    with pytest.raises(InputError, match="lag 0"):
        generation_mass(Delay(mass=[0.1, 0.9]))
