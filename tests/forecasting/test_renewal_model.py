import io
from dataclasses import replace

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytest
from scipy import integrate, optimize, stats

import bayescov as bc
from bayescov.core.binding.part import Part
from bayescov.core.binding.problem import Problem
from bayescov.core.hints.target import target_of
from bayescov.core.observation.robust import _random, log_mass
from bayescov.dynamics.renewal import generation_mass
from bayescov.posterior.ensemble import Ensemble, timeline
from bayescov.sampling.target import Target

STEADY = bc.varying.RandomWalk(sd=0)


def counts(values, freq="D"):
    return bc.read_cases(pd.Series(values, pd.date_range("2020-03-01", periods=len(values), freq=freq)), kind="daily")


def run_at(model, cases, ahead, changes=(), **values):
    data = Part.of(model, cases).data
    drawn = Part(model, data).draw_prior(1, np.random.default_rng(0))
    ensemble = Ensemble(model, data, {**drawn, **{name: np.array([value]) for name, value in values.items()}})
    paths = ensemble.run(lambda _, paths: paths, timeline(data, ahead), seed=0, changes=changes)
    return {name: path[:, 0] for name, path in paths.items()}


def next_week(fit):
    return np.quantile(fit.forecast(7).draws["new"].sum("date"), [0.025, 0.5, 0.975])


def steady():
    """500 a day from a Sunday on, with Sundays halved."""
    mean = np.where(np.arange(56) % 7 == 0, 250, 500)
    return np.random.default_rng(1).negative_binomial(100, 100 / (100 + mean)).astype(float)


@pytest.fixture(scope="module")
def messy_fit(quick_fit):
    """With a fall, a missing day, and a dump on the last day."""
    daily = steady()
    daily[[20, 30, -1]] = -3000, np.nan, 20_000
    return quick_fit(bc.Renewal(), counts(daily), draws=200)


@pytest.mark.parametrize("R", [0.7, 1.0, 2.5])
def test_a_steady_r_gives_the_euler_lotka_growth_from_the_first_day(R):
    model = bc.Renewal(varying={"R": STEADY})
    mass = generation_mass(model.generation)
    rate = optimize.brentq(lambda r: R * mass @ np.exp(-r * np.arange(len(mass))) - 1, -1, 1)
    infected = run_at(model, counts([5] * 7), 25, R_first=R, I0=10.0)["infections"]
    assert infected == pytest.approx(10 * np.exp(rate * np.arange(len(infected))), rel=0.01)


def test_depletion_gives_the_final_size_of_an_epidemic():
    paths = run_at(bc.Renewal(1e6, varying={"R": STEADY}), counts([5] * 7), 400, R_first=2.0, I0=0.1)
    share = optimize.brentq(lambda z: 1 - np.exp(-2 * z) - z, 0.1, 1)
    assert paths["C"][-1] / 1e6 == pytest.approx(share, rel=1e-4)
    assert paths["R_t"][-1] == pytest.approx(2 * (1 - share), rel=1e-3)


@pytest.mark.parametrize("R", [0.5, 2.0, 6.3])
def test_an_exponential_generation_interval_gives_the_growth_of_an_sir(R):
    model = bc.Renewal(generation=bc.Delay(1 / 0.15, 1 / 0.15), varying={"R": STEADY})
    infected = run_at(model, counts([5] * 7), 10, R_first=R, I0=1e-3)["infections"]
    assert np.diff(np.log(infected))[-5:] == pytest.approx(0.15 * (R - 1), rel=0.03)


@pytest.mark.parametrize(("R", "N", "settles_at"), [(1.5, 8e9, 1), (0.8, 8e9, 1), (0.1, 8e9, 0.2), (4.0, 1e3, 4)])
def test_past_the_data_half_of_the_growth_goes_on_and_fades(R, N, settles_at):
    model, cases = bc.Renewal(N, fixed={"R_sd": 0}), counts([5] * 28)
    paths = run_at(model, cases, 70, R_first=R, I0=1.0 if R < 4 else 50.0)
    moved = paths["R_t"] / paths["S"] * N
    left = np.array([1, 1, 1 / 4, 1 / 8, 1 / 2048])
    assert moved[[0, 28, 35, 42, 98]] == pytest.approx(settles_at * (R / settles_at) ** left, rel=1e-3)


def test_past_the_data_the_spread_of_r_levels_off():
    problem = Part.of(bc.Renewal(fixed={"R_sd": 0.2, "R_first": 1}), counts([50] * 7))
    values = {**problem.draw_prior(4000, np.random.default_rng(1)), "R_steps": np.zeros((7, 4000))}
    paths = Ensemble(problem.model, problem.data, values).run(
        lambda _, paths: paths, timeline(problem.data, 42), seed=0
    )
    kept = 0.5 ** (2 / 7)
    expected = 0.2**2 / 7 * (1 - kept ** np.array([1, 7, 42])) / (1 - kept)
    assert np.log(paths["R_t"][[8, 14, 49]]).var(axis=1) == pytest.approx(expected, rel=0.08)


def test_a_change_of_r_first_shows_in_the_next_days_count():
    model, cases = bc.Renewal(), counts([50] * 14)
    halved = [bc.Change("R", scale=0.5, start="2020-03-10")]
    ratio = run_at(model, cases, 0, halved)["infections"] / run_at(model, cases, 0)["infections"]
    day = Part.of(model, cases).data.dates.get_loc("2020-03-10")
    assert ratio[day : day + 2] == pytest.approx([1, 0.5])


@pytest.mark.parametrize("mu", [0.01, 3.0, 200.0])
def test_the_robust_law_is_scipys_mixture_and_is_what_is_drawn(mu):
    values = np.arange(-30_000, 30_000)
    mass = np.exp(log_mass(values, mu, 5.0, 0.1))
    assert mass == pytest.approx(
        0.9 * stats.nbinom(5, 5 / (5 + mu)).pmf(values) + 0.1 * stats.t(2, mu, mu + 1).pdf(values)
    )
    assert mass.sum() == pytest.approx(1, abs=1e-4)
    drawn = np.sort(_random(mu, 5.0, 0.1, np.random.default_rng(1), (40_000,)))
    assert np.abs(np.searchsorted(drawn, values, side="right") / len(drawn) - mass.cumsum()).max() < 0.01


def test_any_model_takes_a_fall_under_robust_noise():
    cases = counts([3, 5, 9, -4, 20, 31])
    with pytest.raises(bc.InputError, match="repair_falls"):
        bc.SIR(1000).build(cases)
    model = bc.SIR(1000, likelihood=bc.Observe(noise="robust", delay=bc.Delay(2, 1)))
    density = target_of(Problem.of(model, cases))
    assert "irregular" in density.variables.free
    assert np.isfinite(density(density.start)[0])


def test_dumps_falls_and_gaps_hardly_move_the_forecast(messy_fit, quick_fit):
    low, median, high = messy = next_week(messy_fit)
    assert low < 3250 < high < 6000
    assert median == pytest.approx(3250, rel=0.15)
    assert messy == pytest.approx(next_week(quick_fit(bc.Renewal(), counts(steady()), draws=200)), rel=0.15)
    assert messy_fit.cases.repairs == ()
    summary = messy_fit.summary()["median"]
    assert summary["weekday_Sun"] == pytest.approx(250 * 7 / 3250, abs=0.07)
    assert summary["R_t_last"] == pytest.approx(1, abs=0.15)


def test_a_saved_fit_forecasts_the_same(messy_fit, tmp_path):
    messy_fit.save(tmp_path / "fit.nc")
    assert bc.load(tmp_path / "fit.nc").forecast(14).draws.equals(messy_fit.forecast(14).draws)


def test_the_hubverse_export_has_whole_weeks_and_plain_levels(messy_fit):
    forecast = messy_fit.forecast(17)
    table = pd.read_csv(io.StringIO(forecast.to_hubverse("01").to_csv(index=False)), dtype=str)
    assert table["output_type_id"].tolist()[:6] == ["0.01", "0.025", "0.05", "0.1", "0.15", "0.2"]
    assert table["output_type_id"].str.len().max() == 5
    assert len(table) == 2 * 23
    median = table[table["output_type_id"] == "0.5"].iloc[1]
    assert median.tolist()[:6] == ["2020-04-25", "wk inc case", "2", "01", "2020-05-09", "quantile"]
    assert (
        float(median["value"]) == forecast.draws["new"].sel(date=slice("2020-05-03", "2020-05-09")).sum("date").median()
    )
    with pytest.raises(bc.InputError, match="shorter than a week"):
        messy_fit.forecast(6).to_hubverse("01")


@pytest.mark.parametrize("before", [[], [3, 8, 20, 35, 50, 42, 30, 22, 15, 9, 6, 4, 3]])
def test_a_series_that_dies_out_gets_a_small_forecast(before, quick_fit):
    _, median, high = next_week(quick_fit(bc.Renewal(), counts([*before, 2, 1, 0, 1, 0, 0, 0]), draws=300))
    assert median <= 7
    assert high < 40


def test_weekly_reports_are_forecast_by_the_week(quick_fit):
    forecast = quick_fit(bc.Renewal(), counts([900, 1100, 1000, 950, 1050, 1000], "7D")).forecast(14)
    assert forecast.dates.strftime("%d %b").tolist() == ["12 Apr", "19 Apr"]
    assert forecast.quantiles([0.5]).to_numpy() == pytest.approx(1000, rel=0.2)


@pytest.mark.parametrize(
    ("freq", "reports", "R", "pulled"),
    [
        ("7D", 12, 1.3, True),
        ("7D", 12, 1.05, True),
        ("7D", 12, 0.9, False),
        ("7D", 6, 1.3, False),
        ("D", 84, 1.3, False),
    ],
)
def test_a_weekly_series_above_its_mean_is_pulled_down(freq, reports, R, pulled):
    model, cases = bc.Renewal(fixed={"R_sd": 0}), counts([100] * reports, freq)
    paths = run_at(model, cases, 28, R_first=R, I0=10.0)
    fitted, ahead = paths["infections"][:-28], np.arange(1, 29)
    above = min(np.log(fitted[-1] / fitted.mean()), 1) * pulled
    expected = np.log(R) / 2 * 0.5 ** (ahead / 7) - 0.03 * 5 * above * 0.5 ** (ahead / 14)
    assert np.log(paths["R_t"][-28:]) == pytest.approx(expected, abs=1e-4)
    assert paths["R_t"][:-28] == pytest.approx(R, rel=1e-4)


def test_the_pymc_model_has_the_sampled_density_and_can_be_drawn_from():
    model, cases = bc.Renewal(), counts([12, 15, -4, 20, 300, 25, 22, 30, 28])
    hinted = target_of(Problem.of(model, cases))
    density = Target(hinted.model, replace(hinted.hints, coordinates=()))
    with pytensor.config.change_flags(mode="FAST_COMPILE", cxx=""):
        graph = model.build(cases)
        point = {
            graph.rvs_to_values[graph[name]].name: part for name, part in density.variables.split(density.start).items()
        }
        assert graph.compile_logp()(point) == pytest.approx(density(density.start)[0])
        drawn = pm.draw(graph["cases"], draws=50, random_seed=1)
    assert drawn.shape == (50, 9)
    assert len(np.unique(drawn)) > 10


def test_a_reporting_delay_starts_the_infections_early_enough():
    model = bc.Renewal(likelihood=bc.Observe(delay=bc.Delay(8, 3)), varying={"R": STEADY})
    data = Part.of(model, counts([100] * 10)).data
    values = {"R_first": np.ones(1), "I0": np.array([100.0]), "R_steps": np.zeros((len(STEADY.knots(data)) - 1, 1))}

    def expected(context, paths):
        return {"mean": model.observations["cases"].mean(context, paths, data.reports())}

    assert Ensemble(model, data, values).run(expected, data.dates, seed=0)["mean"] == pytest.approx(100, rel=0.015)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: bc.Renewal(generation=5), "must be a Delay"),
        (lambda: bc.Renewal(likelihood=bc.Observe(kind="prevalence")), "no prevalence"),
        (lambda: bc.Renewal(likelihood=bc.Observe("S")), "quantity to observe"),
        (lambda: bc.Renewal().build(counts([1.5, 2, 3, 4, 5])), "2020-03-01 is 1.5.*Give raw counts"),
        (lambda: bc.Renewal(10).build(counts([5] * 7)), "above the population"),
        (lambda: bc.Renewal(100, fixed={"C0": 100}).build(counts([5] * 7)), "no one susceptible"),
    ],
)
def test_bad_input_is_refused(make, message):
    with pytest.raises(bc.InputError, match=message):
        make()


@pytest.mark.slow
def test_a_full_fit_passes_its_diagnostics_and_follows_a_known_r():
    rng, mass = np.random.default_rng(1), generation_mass(bc.Delay(5, 2))[1:]
    R = np.exp(0.35 * np.cos(np.arange(84) / 12))
    infected = list(200 * np.exp(0.07 * np.arange(-len(mass), 0)))
    for each in R:
        infected.append(each * mass @ infected[: -len(mass) - 1 : -1])
    errors = []
    for reports in rng.negative_binomial(50, 50 / (50 + np.array(infected[-84:])), size=(3, 84)):
        fit = bc.Renewal().fit(counts(reports), random_seed=1)
        assert fit.diagnostics().ok
        estimate = fit.trajectory("R_t")[:84]
        assert ((estimate["lower"] < R) & (estimate["upper"] > R)).mean() > 0.9
        errors.append(np.abs(estimate["median"] / R - 1).mean())
    assert np.mean(errors) < 0.05


@pytest.mark.slow
def test_past_r_of_a_stochastic_seir_is_covered(shared):
    table, errors, covered = pd.read_csv(shared / "rt" / "simulated-seir.csv").query("30 <= day <= 150"), [], []
    for _, rows in list(table.groupby("replicate"))[:2]:
        fit = bc.Renewal(generation=bc.Delay(8, 5.66)).fit(counts(rows["infections"].to_numpy()), random_seed=1)
        assert fit.diagnostics().ok
        # The R of one day's count gives the next day's infections.
        R, estimate = rows["true_Rt"].to_numpy(), fit.trajectory("R_t")[:-1]
        errors.append(np.abs(estimate["median"] - R))
        covered.append((estimate["lower"] < R) & (estimate["upper"] > R))
    assert np.mean(errors) <= 0.025
    assert 0.9 <= np.mean(covered) <= 0.98


@pytest.fixture(scope="module", params=[None, 1e6])
def burnt_out(request):
    """The susceptibles of an SIR with no noise at all, and a fit to it."""

    def flows(_, states):
        S, I = states
        return [-0.95 * S * I / 1e6, 0.95 * S * I / 1e6 - 0.15 * I]

    S = integrate.solve_ivp(flows, (0, 41), [1e6 - 10, 10], t_eval=np.arange(42), rtol=1e-10).y[0]
    model = bc.Renewal(request.param, generation=bc.Delay(1 / 0.15, 1 / 0.15))
    return S, model.fit(counts(np.round(-np.diff(S))[:-1]), random_seed=1)


@pytest.mark.slow
def test_an_sir_that_burns_out_in_a_month_passes_its_diagnostics(burnt_out):
    assert burnt_out[1].diagnostics().ok


@pytest.mark.slow
def test_an_sir_that_burns_out_in_a_month_is_followed(burnt_out):
    S, fit = burnt_out
    R = fit.trajectory("R_t")["median"].to_numpy()
    assert R[[6, -1]] == pytest.approx(0.95 / 0.15 * S[[6, 40]] / 1e6, rel=0.06, abs=0.004)
    assert fit.forecast(1).draws["new"].median() == pytest.approx(S[40] - S[41], rel=0.25)
