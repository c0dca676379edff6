"""Users' models whose density overflows or changes sign as written, against exact values."""

import numpy as np
import pymc as pm
import pytensor.scalar as ps
import pytensor.tensor as pt
import pytest
from scipy import special, stats

import bayescov as bc
from bayescov.sampling import target as target_module
from bayescov.sampling.draws import Sampling
from bayescov.sampling.sampler import sample
from bayescov.sampling.tape import elementwise
from bayescov.sampling.tape import operations as op
from bayescov.sampling.target import Target

pytestmark = pytest.mark.filterwarnings("error:.*slower")

AGES, POSITIVE = np.array([2.0, 10, 30, 60]), np.array([2, 8, 15, 19])
DATA, COUNTS = np.array([6.0, 9, 12, 8]), np.array([4, 8, 10, 7])


def drawn(target, name):
    return sample(target, Sampling.checked(1000, 400, 2, None, 10, 1), 1, False).values[name]


def follows(values, grid, log_density):
    below = np.cumsum(special.softmax(log_density))
    return stats.kstest(values[::5], lambda x: np.interp(x, grid, below)).pvalue > 0.001


def shifted_poisson():
    with pm.Model() as model:
        pm.Poisson("y", DATA + (1 - pm.Exponential("k", 0.5)), observed=COUNTS)
    return model


def test_one_less_a_positive_parameter_may_be_negative():
    grid = np.linspace(1e-4, 6.999, 7000)
    exact = stats.poisson.logpmf(COUNTS, DATA + 1 - grid[:, None]).sum(axis=1) - grid / 2
    assert follows(drawn(Target(shifted_poisson()), "k"), grid, exact)


def test_a_catalytic_model_starts_where_its_chance_rounds_to_one():
    with pm.Model() as model:
        pm.Binomial("y", 20, 1 - pt.exp(-pm.Exponential("foi", 1) * AGES), observed=POSITIVE)
    grid = np.linspace(1e-4, 0.2, 4000)
    exact = stats.binom.logpmf(POSITIVE, 20, -np.expm1(-grid[:, None] * AGES)).sum(axis=1) - grid
    assert follows(drawn(Target(model), "foi"), grid, exact)


# The chance of a success, and the logs of that and of a failure's.
LINKS = {
    "logistic": (lambda x: pt.exp(x) / (1 + pt.exp(x)), lambda x: special.log_expit([x, -x])),
    "reciprocal": (lambda x: 1 / (1 + pt.exp(-x)), lambda x: special.log_expit([x, -x])),
    "cloglog": (lambda x: 1 - pt.exp(-pt.exp(x)), lambda x: [np.log(-np.expm1(-np.exp(x))), -np.exp(x)]),
    "probit": (pm.math.invprobit, lambda x: special.log_ndtr([x, -x])),
}


@pytest.mark.parametrize("link", LINKS)
@pytest.mark.parametrize("family", [pm.Bernoulli, lambda *given, **named: pm.Binomial(*given, n=1, **named)])
def test_a_link_is_exact_far_out(link, family):
    chance, logs = LINKS[link]
    with pm.Model() as model:
        family("y", p=chance(pm.Flat("x")), observed=[1, 0])
    target = Target(model)
    for x in (-60.0, -5.0, 0.3, 5.0, 60.0):
        value, (slope,) = target(np.array([x]))
        assert value == pytest.approx(np.sum(logs(x)))
        assert slope == pytest.approx((np.sum(logs(x + 1e-6)) - np.sum(logs(x - 1e-6))) / 2e-6, rel=1e-5)


def test_a_skew_normals_short_tail_is_exact():
    with pm.Model() as model:
        pm.SkewNormal("x", alpha=8)
    target = Target(model)
    for x in (-30.0, -2.0, 0.5):
        assert target(np.array([x]))[0] == pytest.approx(stats.skewnorm.logpdf(x, 8))


@pytest.fixture
def mended_by_falling_back(monkeypatch):
    """Stands in for nutpie's compiler, which is slow, by a tape with its own rules again."""
    reasons = []

    def fall_back(self, reason):
        reasons.append(reason)
        monkeypatch.undo()
        self._record_density()
        self.fallback = reason

    monkeypatch.setattr(target_module.Target, "fall_back", fall_back)
    return reasons


def wrong_beyond(limit, otherwise):
    def sine(tape, a):
        within = tape.apply(op.LESS, a, tape.constant(limit))
        return tape.apply(op.SWITCH, tape.apply(op.SIN, a), tape.constant(otherwise), within)

    return sine


def wavy():
    with pm.Model() as model:
        pm.Potential("wave", pt.sin(pm.Normal("x")))
    return model


WAVY = (GRID := np.linspace(-6, 6, 4000)), np.sin(GRID) - GRID**2 / 2


@pytest.mark.parametrize("otherwise", [np.nan, -np.inf, 0.0], ids=["NaN", "a wall", "a wrong value"])
def test_a_tape_that_is_wrong_only_away_from_the_start_is_found_out(otherwise, mended_by_falling_back, monkeypatch):
    monkeypatch.setitem(elementwise._REAL, ps.Sin, wrong_beyond(1.0, otherwise))
    target = Target(wavy())
    assert not mended_by_falling_back
    assert follows(drawn(target, "x"), *WAVY)
    assert ["near its draws" in each for each in mended_by_falling_back] == [True]


@pytest.mark.slow
def test_nutpie_then_compiles_it_and_says_why(monkeypatch):
    monkeypatch.setitem(elementwise._REAL, ps.Sin, wrong_beyond(1.0, np.nan))
    with pytest.warns(UserWarning, match="near its draws.*slower"):
        assert follows(drawn(Target(wavy()), "x"), *WAVY)


def test_digits_that_pytensor_loses_are_no_reason_to_fall_back():
    with pm.Model() as model:
        pm.Bernoulli("y", 1 - pt.exp(-pm.Normal("x", 35, 0.1)), observed=0)
    target = Target(model)
    assert target(np.array([35.0]))[0] == pytest.approx(stats.norm.logpdf(0, 0, 0.1) - 35)
    assert follows(drawn(target, "x"), GRID / 10 + 35, stats.norm.logpdf(GRID, -0.1))


def test_what_only_pytensor_can_stabilise_falls_back_and_is_not_refused(mended_by_falling_back, monkeypatch):
    monkeypatch.setattr(elementwise.logarithms, "stable", lambda *_: None)
    with pm.Model() as model:
        pm.Potential("far", pt.log(pt.sigmoid(pm.Normal("x", -900))))
    assert Target(model).start_is_usable
    assert ["not finite at the start" in each for each in mended_by_falling_back] == [True]


def test_what_nothing_can_stabilise_is_refused():
    with pm.Model() as model:
        pm.Potential("never", pt.log(-pm.HalfNormal("x")))
    with pytest.raises(bc.InputError, match="never is not finite"):
        Target(model)
