import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayescov as bc
from bayescov.models.autoregression.growth import Growth, calendar_terms
from bayescov.models.autoregression.model import Autoregression
from bayescov.models.autoregression.panel import Panel

from .hub_data import POPULATIONS, REFERENCE, SHORT, final_counts, releases

pytestmark = pytest.mark.filterwarnings("ignore::bayescov.ConvergenceWarning")
NOTHING_MOVES = dict.fromkeys(Autoregression().parameters, 0.0)


def regions(counts, populations=POPULATIONS):
    long = counts.rename_axis(index="date", columns="location").stack().rename("observation").reset_index()
    return bc.read_regions(long, regions=list(counts), populations=populations, kind="daily")


def released():
    return bc.read_regions(releases(), regions=list(POPULATIONS.index), populations=POPULATIONS, as_of=REFERENCE)


def simulated(cases, weeks=2, draws=1, **values):
    values = {name: np.full(draws, value) for name, value in (NOTHING_MOVES | values).items()}
    return Growth(Panel.of(cases, 208)).simulate(values, weeks, np.random.default_rng(1))


@pytest.fixture(scope="module")
def fit():
    return bc.study("hubs/flusight").fit(released(), **SHORT)


def test_a_reopened_fit_has_its_model_data_and_forecasts(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    region = next(iter(fit.cases))
    for again in (bc.load(tmp_path / "fit.nc"), pickle.loads(pickle.dumps(fit))):
        assert (again.model, again.cases) == (fit.model, fit.cases)
        assert again.forecast().draws.equals(fit.forecast().draws)
        assert again.region(region).forecast().draws.equals(fit.region(region).forecast().draws)
    fit.region(region).save(tmp_path / "one.nc")
    assert bc.load(tmp_path / "one.nc").forecast().draws.equals(fit.region(region).forecast().draws)


def test_holidays_count_the_days_of_each_week_that_they_hold():
    terms = calendar_terms(pd.date_range("2024-12-21", periods=6, freq="7D"))
    assert 7 * terms["christmas"] == pytest.approx([0, 5, 4, 0, 0, 0])
    assert 7 * terms["january"] == pytest.approx([0, 0, 3, 7, 4, 0])


def test_without_any_term_the_last_count_repeats():
    assert (simulated(regions(final_counts()))[-2:, 0] == final_counts().iloc[-1].to_numpy()).all()


def test_full_momentum_continues_a_line_in_the_fourth_root():
    line = (10 + np.arange(10)) ** 4 - 1
    counts = pd.DataFrame({"01": line[:8]}, final_counts().index[:8])
    assert simulated(regions(counts), momentum_1=1)[-2:, 0, 0].tolist() == line[8:].tolist()


@pytest.mark.parametrize("steady", [0, 0.25, 1])
def test_the_forecast_lies_between_the_trend_and_the_last_count(steady):
    line = (10 + np.arange(10)) ** 4 - 1
    counts = pd.DataFrame({"01": line[:8]}, final_counts().index[:8])
    fixed = NOTHING_MOVES | {"momentum_1": 1, "own_scale": 1e-6}
    del fixed["shock"]
    model = Autoregression(steady=steady, fixed=fixed, priors={"shock": "LogNormal(-40, 0.1)"})
    median = model.fit(regions(counts), **SHORT).forecast(14).quantiles([0.5]).to_numpy().ravel()
    assert median == pytest.approx(steady * line[7] + (1 - steady) * line[8:], rel=0.002)


def test_a_region_that_is_late_follows_the_others():
    counts = pd.DataFrame({"01": 1000.0, "04": 1400.0, "05": 600.0}, final_counts().index[:8])
    counts.iloc[-1] = [2000, 2800, np.nan]
    assert simulated(regions(counts))[-1, 0] == pytest.approx([2000, 2800, 1200], abs=2)


def test_the_last_week_is_corrected_as_past_releases_were():
    panel = Panel.of(released(), 208)
    final = final_counts().loc[panel.counts.index[-2:]].to_numpy()
    assert panel.counts.iloc[-1].to_numpy() == pytest.approx(0.8 * final[1], abs=0.5)
    assert panel.expected_counts()[-2:] == pytest.approx(final, rel=0.02, abs=1.5)


@pytest.mark.parametrize("count", [0, -5, 10**5, 10**12])
def test_a_broken_count_is_set_aside_and_said_to_be(count):
    broken, missing = final_counts().astype(float), final_counts().astype(float)
    broken.iloc[-1, 0], missing.iloc[-1, 0] = count, np.nan
    notes = Panel.of(regions(broken), 208).notes
    assert f"{count:,} on 2024-11-30" in notes["01"][0]
    assert not notes["06"]
    assert (simulated(regions(broken), momentum_1=0.5) == simulated(regions(missing), momentum_1=0.5)).all()


def test_a_jump_that_lasts_or_that_all_share_is_believed():
    counts = final_counts()
    counts.iloc[-6:, 0] *= 20
    counts.iloc[-1] *= 20
    kept = Panel.of(regions(counts), 208).counts
    assert kept.isna().sum().tolist() == [4, 0, 0, 0, 0, 0]
    assert kept.iloc[-2:].notna().all(axis=None)


def test_daily_counts_are_summed_to_weeks():
    daily = pd.DataFrame({"01": np.arange(40), "02": 3}, pd.date_range("2024-01-01", periods=40))
    assert Panel.of(regions(daily), 208).counts.iloc[-1].tolist() == [sum(range(33, 40)), 21]


def test_the_likelihood_of_one_region_is_the_documented_one(interpreted):
    counts = final_counts()[["01"]]
    fixed = {name: 0.0 for name in NOTHING_MOVES if name not in ("momentum_1", "shock")} | {"own_scale": 1.5}
    built = Autoregression(fixed=fixed).build(regions(counts))
    usual = counts["01"].mean() + 1
    x = ((counts["01"].to_numpy() + 1) / usual) ** 0.25
    recent = (x[2:-1] + x[1:-2]) / 2
    variance = 0.02**2 * x[2:-1] ** 3 + 1.5**2 * (1 / (16 * usual * recent**2) + 0.03**2 * recent)
    expected = stats.t.logpdf(np.diff(x)[2:], 4, 0.4 * np.diff(x)[1:-1], np.sqrt(variance)).sum()
    found = built.compile_logp(built.observed_RVs)({"momentum_1": 0.4, "shock_log__": np.log(0.02)})
    assert found == pytest.approx(expected)


def test_the_fit_recovers_the_values_that_made_the_data():
    rng, x = np.random.default_rng(3), np.ones((200, 12))
    for week in range(2, len(x)):
        level, last = x[week - 1].mean(), x[week - 1] - x[week - 2]
        common = 0.7 * last.mean() + 0.08 * (1 - level) + 0.012 * level**1.5 * rng.standard_t(4)
        own = 0.3 * (level - x[week - 1]) + 0.6 * 0.03 * np.sqrt(x[week - 1]) * rng.standard_t(5, 12)
        x[week] = x[week - 1] + common + own
    names = [f"region {at}" for at in range(12)]
    counts = pd.DataFrame((1e5 * x**4).round(), pd.date_range("2020-01-04", periods=len(x), freq="7D"), names)
    truth = {"momentum_1": 0.7, "pull": 0.08, "shock": 0.012, "own_pull": 0.3, "own_scale": 0.6}
    model = Autoregression(fixed={name: 0 for name in NOTHING_MOVES if name not in truth})
    summary = model.fit(regions(counts, dict.fromkeys(names, 1e8)), **SHORT).summary(0.999)
    for name, value in truth.items():
        assert summary.loc[name, "lower"] < value < summary.loc[name, "upper"] < 1.7 * value


def test_regions_sum_to_the_total_and_forecast_the_final_counts(fit):
    each = {name: fit.region(name).forecast(14) for name in POPULATIONS.index}
    assert (sum(ahead.draws["new"] for ahead in each.values()) == fit.forecast(14).draws["new"]).all()
    assert each["06"].dates[0] == pd.Timestamp(REFERENCE)
    assert each["06"].quantiles([0.5]).iloc[0, 0] == pytest.approx(final_counts().loc[REFERENCE, "06"], rel=0.08)
    assert "revised as in the past 6 releases" in repr(fit)
    assert fit.region("06").plot().get_title(loc="left") == "06"
    assert "momentum_1" in str(fit.table())
    assert np.isfinite(fit.forecast(364).draws["new"]).all()


def test_a_region_without_recent_counts_is_left_out_and_loses_no_other():
    counts = final_counts().astype(float)
    counts.iloc[-9:, 1] = np.nan
    counts.iloc[:-2, 2] = np.nan
    counts.iloc[-7:-4] = np.nan
    fit = Autoregression().fit(regions(counts), **SHORT)
    assert "02 is left out" in repr(fit)
    with pytest.raises(bc.InputError, match="None of the 8 weeks"):
        fit.region("02")
    assert fit.region("04").forecast(7).quantiles([0.5]).iloc[0, 0] == pytest.approx(counts["04"].iloc[-1], rel=0.2)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Autoregression(history=1), "`history` must be"),
        (lambda: Autoregression(steady=2), "`steady` must be"),
        (lambda: Autoregression(fixed={"pul": 0}), "Did you mean 'pull'"),
        (lambda: Autoregression().build({}), "no regions"),
        (lambda: Autoregression().build(regions(final_counts()[:3])), "needs 4 weeks"),
        (lambda: bc.study("hubs/covid").simulate(10), "no epidemic to simulate"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(bc.InputError, match=message):
        call()
