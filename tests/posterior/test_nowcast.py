"""Counts that are still coming in, against simulated triangles and closed forms."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import bayescov as bc
from bayescov.core.binding.part import Part
from bayescov.core.distributions import Distribution
from bayescov.core.observation.incomplete import final_counts, pending_in
from bayescov.core.observation.revisions import outstanding
from bayescov.core.observation.robust import Robust
from bayescov.posterior.assembly.fitting import assemble
from bayescov.sampling.draws import Draws, Sampling

SHARES = np.array([0.2, 0.5, 0.75, 0.9, 1.0])
GROWTH = 0.03


def triangle(periods=42, shares=SHARES, level=300, growth=GROWTH, freq="D", lag=0, seed=1):
    """Every release of every count. ``shares`` may be a function of the date."""
    rng, dates, rows = np.random.default_rng(seed), pd.date_range("2022-01-03", periods=periods + 20, freq=freq), []
    for at, date in enumerate(dates[:periods]):
        own = shares(date) if callable(shares) else np.asarray(shares)
        count = 0
        for delay, (before, now) in enumerate(zip([0, *own], own, strict=False)):
            rises = now >= before
            count += rng.poisson(level * np.exp(growth * at) * (now - before)) if rises else 0
            count = count if rises else rng.binomial(count, now / before)
            rows.append((date, dates[at + delay] + pd.Timedelta(days=lag), count))
    return pd.DataFrame(rows, columns=["date", "as_of", "cases"])


def known(frame, **options):
    return bc.read_cases(frame, as_of=frame.groupby("date")["as_of"].min().max(), **{"kind": "daily", **options})


def shares_of(cases, max_delay=None):
    return np.exp(outstanding(cases, max_delay).log_share)[::-1]


def from_the_prior(model, cases):
    """A fit in all but its draws, which costs no sampling."""
    problem = model.bind(cases)
    values = problem.draw_prior(40, np.random.default_rng(1))
    statistics = {"diverging": np.zeros((2, 20), bool)}
    return bc.Fit(assemble(problem, Draws(values, statistics, Sampling.checked(20, 20, 2, None, 10, 1))))


@pytest.fixture(scope="module")
def cases():
    return known(triangle())


@pytest.fixture(scope="module")
def fit(cases, quick_fit):
    return quick_fit(bc.Renewal(likelihood="negative-binomial"), cases, draws=150, tune=150)


@pytest.mark.parametrize(("freq", "lag"), [("D", 0), ("D", 2), ("7D", 4), ("ME", 10)])
def test_releases_give_back_the_shares_that_made_them(freq, lag):
    estimated = shares_of(known(triangle(freq=freq, lag=lag, level=2000, growth=0)))
    np.testing.assert_allclose(estimated[:4], SHARES[:4], rtol=0.04)
    np.testing.assert_allclose(estimated[4:], 1, atol=0.01)


def test_counts_that_are_revised_down_have_shares_above_one():
    cases = known(triangle(shares=[1.25, 1.1, 1.0], freq="7D", level=2000, growth=0))
    np.testing.assert_allclose(shares_of(cases)[:2], [1.25, 1.1], rtol=0.01)


@pytest.mark.parametrize(("periods", "first_share"), [(49, 0.1), (52, 0.5)])
def test_a_count_has_the_share_of_its_own_weekday(periods, first_share):
    frame = triangle(periods, lambda date: np.array([0.1 if date.day_of_week == 6 else 0.5, 0.8, 1]), 2000, 0)
    assert shares_of(known(frame))[0] == pytest.approx(first_share, rel=0.1)


def test_daily_counts_may_be_released_once_a_week():
    daily = triangle(70, np.linspace(0.1, 1, 10), 2000, 0)
    table = daily.pivot(index="as_of", columns="date", values="cases").ffill()
    weekly = table[table.index.day_of_week == 6].stack().dropna().rename("cases").reset_index()
    cases = bc.read_cases(weekly, as_of="2022-03-13", kind="daily")
    np.testing.assert_allclose(shares_of(cases)[:9], np.linspace(0.1, 0.9, 9), rtol=0.08)


def test_a_count_is_final_at_max_delay():
    cases = known(triangle(freq="7D", lag=4, level=2000, growth=0))
    np.testing.assert_allclose(shares_of(cases, 14), SHARES[:2] / SHARES[2], rtol=0.03)


def test_one_missed_release_does_not_move_the_shares():
    frame = triangle(30, freq="7D", level=2000, growth=0)
    frame.loc[(frame["date"] == frame["date"].unique()[-3]) & (frame["date"] == frame["as_of"]), "cases"] = 0
    assert shares_of(known(frame))[0] == pytest.approx(0.2, rel=0.04)


@given(st.integers(0, 1000), st.sampled_from([0.3, 3, 300]), st.sampled_from(["D", "7D"]))
def test_the_shares_are_finite_however_few_the_counts(seed, level, freq):
    pending = outstanding(known(triangle(16, [0.05, 0.7, 1], level, 0, freq, seed=seed), duplicates="last"), None)
    assert np.isfinite([pending.log_share, pending.scale]).all()


def test_the_rest_of_a_negative_binomial_count_has_its_closed_form():
    mean, alpha, share, seen = 100.0, 8.0, 0.4, 55
    noise = Distribution("NegativeBinomial", {"mu": np.full((1, 20_000), mean * share), "alpha": alpha})
    final = final_counts(np.array([seen]), np.array([[share]]), noise, np.random.default_rng(1))[0]
    totals = np.arange(seen, 400)
    mass = stats.nbinom.pmf(totals, alpha, alpha / (alpha + mean)) * stats.binom.pmf(seen, totals, share)
    assert np.abs((final[:, None] <= totals).mean(axis=0) - mass.cumsum() / mass.sum()).max() < 0.012


def test_a_count_that_is_revised_down_is_thinned():
    noise = Distribution("Poisson", {"mu": np.full((1, 20_000), 90.0)})
    final = final_counts(np.array([100]), np.array([[1.25]]), noise, np.random.default_rng(1))
    assert (final.mean(), final.var()) == pytest.approx((80, 16), rel=0.03)


def test_a_report_that_is_missing_may_yet_come():
    noise = Robust("NegativeBinomial", {"mu": np.full((1, 4000), 800.0), "alpha": 100.0, "irregular": 0.03})
    final = final_counts(np.array([0]), np.array([[0.8]]), noise, np.random.default_rng(1))
    assert np.quantile(final, [0.25, 0.75]) == pytest.approx([0, 1000], abs=20)


def test_releases_bring_a_nowcast_by_default_and_the_fit_says_so(fit):
    truth = triangle().groupby("date")["cases"].last()
    nowcast = fit.nowcast(4)
    lower, median, upper = nowcast.quantiles([0.005, 0.5, 0.995]).to_numpy().T
    assert ((lower <= truth[-4:]) & (truth[-4:] <= upper)).all()
    np.testing.assert_allclose(median, truth[-4:], rtol=0.12)
    assert (nowcast.draws["new"] >= nowcast.reported.to_numpy()).all()
    assert "are incomplete" in repr(fit)


def test_r_and_forecasts_allow_for_what_is_to_come(fit):
    # For a gamma interval of mean 5 and sd 2.
    assert fit.trajectory("R_t")["median"].iloc[-1] == pytest.approx((1 + GROWTH * 4 / 5) ** 6.25, abs=0.12)
    ahead = fit.forecast(7)
    assert ahead.quantiles([0.5]).iloc[0, 0] == pytest.approx(300 * np.exp(GROWTH * 42), rel=0.12)
    total = fit.nowcast().draws["cumulative"][..., -1] + ahead.draws["new"][..., 0]
    np.testing.assert_allclose(ahead.draws["cumulative"][..., 0], total)
    week = ahead.to_hubverse("US").query("output_type_id == 0.5")["value"].item()
    assert week == pytest.approx(float(ahead.draws["new"].sum("date").median()), abs=1)


def test_a_longer_nowcast_has_the_complete_counts_as_they_are(fit, cases):
    nowcast = fit.nowcast(30)
    assert list(nowcast.dates) == list(cases.dates[-30:])
    assert (nowcast.draws["new"][..., 0] == cases.new[-30]).all()
    assert (nowcast.draws["cumulative"][..., 0] == cases.cumulative[-30]).all()
    assert nowcast.draws.isel(date=[-1]).equals(fit.nowcast(1).draws)


def test_it_is_saved_tabled_and_reported(fit, cases, tmp_path):
    fit.save(tmp_path / "fit.nc")
    again = bc.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(again.nowcast().summary(), fit.nowcast().summary(), rtol=0.01)
    assert f"| 2022-02-13 | {cases.new[-1]:.0f} |" in again.nowcast().table().to_markdown()
    assert again.nowcast().plot().lines[-1].get_ydata()[-1] == cases.new[-1]
    bc.write_report(again, tmp_path / "report.html")
    assert "Nowcast of new cases per day" in (tmp_path / "report.html").read_text()


def test_what_takes_counts_as_final_says_so(cases):
    frame = triangle()
    frame = frame[frame["as_of"] <= cases.dates[-1]]
    two_releases = frame[frame["as_of"] >= cases.dates[-2]]
    for model, series, remedy in [
        (bc.Renewal(nowcast=False), cases, "nowcast=True"),
        (bc.Renewal(), bc.read_cases(frame, duplicates="last"), "nowcast=True"),
        (bc.Renewal(), known(two_releases), "too few releases"),
    ]:
        fit = from_the_prior(model, series)
        assert "completeness_noise" not in fit.model.outline.parameters
        assert any("taken as final" in note and remedy in note for note in fit._posterior.notes)
        with pytest.raises(bc.InputError, match="has no nowcast"):
            fit.nowcast()


def test_counts_that_are_complete_leave_the_model_as_it_is(cases):
    model = bc.Renewal()
    for series in (
        bc.read_cases(cases.to_frame()["new"]),
        known(triangle(shares=[1])),
        cases.between(end="2022-01-25"),
    ):
        assert Part.of(model, series).model is model


def test_given_shares_count_their_delays_from_the_last_release(cases):
    pending = pending_in(cases.between(end=cases.dates[-3]), bc.Completeness(SHARES[:4]))
    assert dict(zip(pending.dates, np.exp(pending.log_share), strict=True)) == pytest.approx(
        {cases.dates[-4]: 0.9, cases.dates[-3]: 0.75}
    )


@pytest.mark.parametrize(
    ("likelihood", "kind"),
    [("poisson", "daily"), ("student-t", "daily"), ("gaussian-cumulative", "daily"), ("poisson", "prevalence")],
)
def test_any_likelihood_expects_the_given_shares(likelihood, kind, interpreted):
    cases = bc.read_cases(pd.Series(np.arange(10, 20), pd.date_range("2022-01-03", periods=10)), kind=kind)
    models = [bc.SIR(1e4, likelihood=likelihood, nowcast=each) for each in (False, [0.25, 0.5])]
    built = [model.build(cases) for model in models]
    values = {name: each.start for name, each in Part.of(models[0], cases).unknowns.items()}
    whole, partial = (pm.do(each, values)["cases_expected"].eval() for each in built)
    if "cumulative" in likelihood:
        whole, partial = np.diff(whole), np.diff(partial)
    np.testing.assert_allclose((partial / whole)[-4:], [1, 1, 0.5, 0.25])
    nowcast = from_the_prior(models[1], cases).nowcast()
    assert list(nowcast.reported) == [18, 19]
    assert (nowcast.quantiles([0.75])[0.75] > nowcast.reported).all()


@pytest.mark.parametrize("pooled", [False, True])
def test_each_region_has_its_own(cases, pooled, tmp_path):
    plain = bc.read_cases(cases.to_frame()["new"][:10])
    model, regions = bc.Renewal(likelihood="poisson"), {"North": cases.between("2022-01-30"), "South": plain}
    with pm.Model() as both:
        if pooled:
            bc.Pooled(model, partial=["R_first"]).build(regions)
        for name in () if pooled else regions:
            with pm.Model(name):
                model.build(regions[name])
    with pytest.warns(bc.ConvergenceWarning):
        bc.sample(both, draws=30, tune=80, chains=2, random_seed=1, progressbar=False).save(tmp_path / "fit.nc")
    fit = bc.load(tmp_path / "fit.nc")
    assert "counts of North are incomplete" in repr(fit)
    assert fit.region("North").nowcast().quantiles([0.5]).iloc[-1, 0] == pytest.approx(1026, rel=0.25)
    with pytest.raises(bc.InputError, match="has no nowcast"):
        fit.region("South").nowcast()


def test_each_series_has_its_own(cases):
    model = bc.Renewal(likelihood={"cases": "poisson", "deaths": bc.Observe(fraction=0.5)}, nowcast={"cases": False})
    fit = from_the_prior(model, {"cases": cases, "deaths": cases})
    assert fit.model.nowcast == {"cases": False, "deaths": bc.Completeness()}
    assert fit.nowcast(series="deaths").dates[-1] == cases.dates[-1]


def test_from_the_command_line(cli, tmp_path):
    triangle(20).to_csv(tmp_path / "releases.csv", index=False)
    (tmp_path / "study.toml").write_text(
        'format = 1\n[model]\nname = "renewal"\nnowcast = "Completeness(max_delay=4)"\n'
    )
    sampling = ["--draws", 20, "--tune", 40, "--chains", 2, "--seed", 1]
    data = ["--data", tmp_path / "releases.csv", "--as-of", "2022-01-22", "--kind", "daily"]
    done = cli("fit", tmp_path / "study.toml", *data, *sampling, "--out", tmp_path)
    assert "incomplete" in done.stdout, done.stderr
    assert list(pd.read_csv(tmp_path / "nowcast.csv")["date"]) == [f"2022-01-{day}" for day in range(19, 23)]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda _: bc.Renewal(nowcast=[20, 50, 75]), "not in percent"),
        (lambda _: bc.Renewal(nowcast=[0.9, 0.75, 0.5, 0.2]), "newest count first"),
        (lambda _: bc.Renewal(nowcast="yes"), "must be True, False"),
        (lambda _: bc.Renewal(nowcast={"deaths": True}), "Unknown series"),
        (lambda _: bc.Completeness([0.5], max_delay=3), "Leave out `max_delay`"),
        (lambda _: bc.SIHC(1e6, likelihood="latent-poisson", nowcast=True), "takes every count as final"),
        (lambda cases: bc.Renewal(nowcast=True).build(cases.to_frame()["new"]), "read without releases"),
        (lambda cases: bc.Renewal(nowcast=[0, 0.5]).build(cases), "a share of 0"),
    ],
)
def test_bad_settings_are_refused(make, message, cases):
    with pytest.raises(bc.InputError, match=message):
        make(cases)


@pytest.mark.slow
def test_the_last_days_of_a_file_without_releases(shared):
    cases = bc.read_cases(shared / "inputs/incomplete-last-days.csv")
    fit = bc.Renewal(nowcast=[0.2, 0.5, 0.75, 0.9]).fit(cases, random_seed=1)
    last = fit.trajectory("R_t").iloc[-1]
    assert last["lower"] < 1.15 < last["upper"]
    assert last["median"] == pytest.approx(1.15, abs=0.1)
