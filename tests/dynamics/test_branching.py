from dataclasses import replace

import numpy as np
import pytest
import scipy.stats

from bayescov import Delay, InputError, Worden
from bayescov.dynamics.branching import Runs
from bayescov.dynamics.branching_course import Course, traceable_share
from bayescov.dynamics.renewal import infections

COURSE = Worden()._process.course
# Short delays, so that detection cuts off much of the transmission.
BRISK = Course(Delay(3, 2), Delay(mass=[0.2, 0.3, 0.3, 0.2], shift=-1), Delay(1.5, 1), 2)
DAYS = 30
STEPS = np.where(np.arange(DAYS) < 15, 2.2, 0.8)[:, None]


def runs(count, course=COURSE, index_cases=2, reproduction=STEPS, **more):
    return Runs(course, np.arange(count), 0, index_cases, 0.5, 0.4, reproduction, **more)


def replay(given, changed=None, conditioned=DAYS):
    return given.replay(conditioned, given.seeds + 10**9, given.reproduction if changed is None else changed)


def expected(course, index_cases, reproduction):
    whole, cut = course.generation
    return infections(index_cases * np.eye(len(reproduction), 1), reproduction, whole - 0.5 * cut)[:, 0]


def assert_mean_is(draws, mean):
    error = draws.std(axis=1) / np.sqrt(draws.shape[1])
    assert (np.abs(draws.mean(axis=1) - mean) <= 4.5 * error + 1e-3).all()


def test_the_papers_delays():
    whole, cut = COURSE.generation
    assert whole[0] == 0
    assert whole.sum() == pytest.approx(1)
    assert whole @ np.arange(len(whole)) == pytest.approx(6.5, abs=0.05)
    assert 1 - cut.sum() == pytest.approx(0.957, abs=5e-4)
    assert COURSE.until_report @ np.arange(len(COURSE.until_report)) == pytest.approx(14.5, abs=0.02)


def test_transmission_before_infection_is_refused():
    with pytest.raises(InputError, match=r"at lag -2.*`earliest_onset` to 3"):
        Worden(earliest_onset=0)


@pytest.mark.parametrize(("course", "index_cases", "count"), [(COURSE, 2, 6000), (BRISK, 2, 6000), (BRISK, 1e5, 100)])
def test_the_mean_is_the_renewal_equation(course, index_cases, count):
    paths, mean = replay(runs(count, course, index_cases)), expected(course, index_cases, STEPS)
    assert_mean_is(paths["infections"], mean)
    assert_mean_is(paths["due"][2:], np.convolve(mean, course.until_report)[2:DAYS])


def case_by_case(rng, course, days):
    """The paper's appendix, literally."""
    onsets, detections = np.cumsum(course.incubation.pmf), np.cumsum(course.reporting.pmf)
    waiting, size = [0, 0], 0
    while waiting:
        day, size = waiting.pop(), size + 1
        onset = np.searchsorted(onsets, rng.random())
        last = onset + np.searchsorted(detections, rng.random()) if rng.random() < 0.5 else np.inf
        lags = max(onset, 2) - 1 + np.searchsorted([0.2, 0.5, 0.8], rng.random(rng.negative_binomial(0.4, 0.4 / 2.0)))
        waiting += [day + lag for lag in lags if lag <= last and day + lag < days]
    return size


@pytest.mark.parametrize("one_by_one_up_to", [0, 200])
def test_aggregation_keeps_the_distribution_of_outbreak_sizes(one_by_one_up_to):
    rng = np.random.default_rng(1)
    literal = [case_by_case(rng, BRISK, 14) for _ in range(2000)]
    sizes = replay(runs(8000, BRISK, 2, np.full((14, 1), 1.6), one_by_one_up_to=one_by_one_up_to))["infections"]
    assert scipy.stats.ks_2samp(sizes.sum(axis=0), literal).pvalue > 0.01


def test_a_large_cohort_has_negative_binomial_offspring():
    once = Course(Delay(mass=[1]), Delay(mass=[0, 1]), Delay(mass=[1], shift=5), 0)
    children = replay(runs(4000, once, 1e4, np.full((2, 1), 2.0)))["infections"][1]
    assert scipy.stats.kstest(children, scipy.stats.nbinom(0.4e4, 0.4 / 2.4).cdf).pvalue > 0.01


def test_outbreaks_have_no_cap():
    reproduction = np.full((150, 1), 3.0)
    sizes = replay(runs(3, BRISK, 1e4, reproduction))["infections"]
    assert sizes[-1].min() > 2**64
    np.testing.assert_allclose(sizes[-1], expected(BRISK, 1e4, reproduction)[-1], rtol=0.1)


def test_a_seed_gives_the_same_past_at_any_horizon_and_a_fresh_future():
    short = replay(runs(50, index_cases=20))
    copies = replace(runs(100, index_cases=20, reproduction=np.vstack([STEPS, STEPS])), seeds=np.arange(100) % 50)
    long = copies.replay(DAYS, np.arange(100), copies.reproduction)
    for name in ("infections", "due", "instantaneous"):
        np.testing.assert_array_equal(long[name][:DAYS], np.tile(short[name], 2))
    assert (long["infections"][DAYS:, :50] != long["infections"][DAYS:, 50:]).any(axis=0).mean() > 0.9


@pytest.mark.parametrize("factor", [0.6, 1.3])
def test_a_scenario_adds_to_or_thins_the_same_runs_and_has_the_right_distribution(factor):
    changed = STEPS * np.where(np.arange(DAYS) < 10, 1, factor)[:, None]
    fitted, twin = replay(runs(3000, BRISK)), replay(runs(3000, BRISK), changed)
    np.testing.assert_array_equal(twin["infections"][:10], fitted["infections"][:10])
    for name in ("infections", "due"):
        assert (np.sign(factor - 1) * (twin[name] - fitted[name]) >= 0).all()
    assert_mean_is(twin["infections"], expected(BRISK, 2, changed))
    afresh = replay(replace(runs(3000, BRISK, reproduction=changed), seeds=np.arange(3000, 6000)))
    assert scipy.stats.ks_2samp(twin["infections"].sum(axis=0), afresh["infections"].sum(axis=0)).pvalue > 0.01


def test_realised_reproduction_numbers():
    paths, (whole, cut) = replay(runs(20, BRISK, 1e6)), BRISK.generation
    generation = np.pad(whole - 0.5 * cut, (0, DAYS))[:DAYS]
    held = np.pad(STEPS[:, 0], (0, DAYS), "edge")
    case = [generation @ held[day : day + DAYS] for day in range(DAYS)]
    np.testing.assert_allclose((paths["offspring"] / paths["infections"]).mean(axis=1), case, rtol=0.01)
    np.testing.assert_allclose(paths["instantaneous"].mean(axis=1), STEPS[:, 0] * generation.cumsum(), rtol=0.01)


def test_scores_are_mean_binomial_log_likelihoods_and_pruning_drops_only_the_hopeless():
    given, through = runs(400, BRISK, 10), np.arange(12, DAYS, 2)
    counts = np.array([8, 12, 15, 15, 12, 9, 7, 5, 3])
    total = replay(given)["due"].cumsum(axis=0)
    exact = scipy.stats.binom.logpmf(counts[:, None], total[through] - total[through - 2], 0.3).mean(axis=0)
    reports = np.column_stack([through - 2, through, counts])
    np.testing.assert_allclose(given.scores(reports, np.array([0.3]), -np.inf, np.inf), exact)
    hopeful = exact > np.maximum.accumulate(np.append(-np.inf, exact))[:-1] - 3
    assert 10 < hopeful.sum() < np.isfinite(exact).sum() - 10
    np.testing.assert_allclose(given.scores(reports, np.array([0.3]), -np.inf, 3), np.where(hopeful, exact, -np.inf))


def test_the_traceable_share_of_exponential_delays():
    # The report must come before each of three stages of mean 2 ends, if all are memoryless.
    share = traceable_share(Delay(2, 2), Delay(2, 2), Delay(6, 6), 0)
    assert share == pytest.approx(1 - (6 / 8) ** 3, abs=2e-3)
