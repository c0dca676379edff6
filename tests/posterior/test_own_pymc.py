"""A user's PyMC model, with or without ours in it, as a Fit."""

import warnings
from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import integrate, stats

import bayescov as bc
from bayescov.core.binding.part import Part
from bayescov.posterior import compat

pytestmark = [pytest.mark.usefixtures("interpreted"), pytest.mark.filterwarnings("ignore::bayescov.ConvergenceWarning")]

SHORT = {"draws": 100, "tune": 150, "chains": 2, "random_seed": 1}
N, GAMMA, I0, DAYS = 10_000, 0.25, 10, 25
SIR = bc.SIR(N, likelihood="poisson", fixed={"gamma": GAMMA, "I0": I0}, lead=0)
HEIGHTS = np.array([1.2, 0.4, 2.0, 1.1, -0.3, 0.9])


def susceptible(beta):
    def slopes(_, y):
        return [-beta * y[0] * y[1] / N, beta * y[0] * y[1] / N - GAMMA * y[1]]

    return integrate.solve_ivp(slopes, (0, DAYS), [N - I0, I0], t_eval=np.arange(DAYS + 1), rtol=1e-9, atol=1e-9).y[0]


def outbreak(beta, seed=1, first="2020-03-01"):
    counts = np.append(0, np.random.default_rng(seed).poisson(-np.diff(susceptible(beta))))
    return bc.read_cases(pd.Series(counts, pd.date_range(first, periods=DAYS + 1)), kind="daily")


def conjugate(observed=HEIGHTS):
    with pm.Model(coords={"plot": list("abcdef")}) as model:
        mean = pm.Normal("mean", 0, 2)
        pm.Deterministic("above", observed - mean, dims="plot")
        pm.Normal("height", mean, 1, observed=observed, dims="plot")
    return model


POSTERIOR = stats.norm(HEIGHTS.sum() / 6.25, 6.25**-0.5)


@pytest.fixture(scope="module")
def plain():
    return bc.sample(conjugate(), random_seed=1)


@pytest.fixture(scope="module")
def surveyed():
    with SIR.build(outbreak(0.5)) as built:
        share = pm.Deterministic("share", 1 - built["S"][-1] / N)
        pm.Binomial("survey", n=4000, p=share, observed=1500)
    return bc.sample(built, random_seed=1)


@pytest.fixture(scope="module")
def two_states():
    with pm.Model() as model:
        centre, spread = pm.Normal("centre", np.log(0.5), 0.5), pm.HalfNormal("spread", 0.3)
        betas = pm.LogNormal("beta", centre, spread + 0.05, shape=2)
        for at, (name, cases) in enumerate(
            {"NY": outbreak(0.6), "New Jersey": outbreak(0.45, 2, "2020-03-05")}.items()
        ):
            with pm.Model(name):
                SIR.build(cases, parameters={"beta": betas[at]})
    return bc.sample(model, **SHORT)


class TestAPlainModel:
    def test_it_has_the_closed_form_posterior(self, plain):
        summary = plain.summary()
        assert plain.diagnostics().ok
        assert list(summary.index) == ["mean", *(f"above[{plot}]" for plot in "abcdef")]
        assert_allclose(
            summary.loc["mean", ["lower", "median", "upper"]], POSTERIOR.ppf([0.025, 0.5, 0.975]), atol=0.08
        )
        assert summary.loc["above[c]", "mean"] == pytest.approx(2.0 - summary.loc["mean", "mean"])
        assert plain.diagnostics().contraction["mean"] == pytest.approx(1 - 1 / 6.25 / 4, abs=0.02)
        assert len(plain.table(var_names=["above"]).to_frame()) == 6

    def test_its_densities_and_predictions_are_scipys(self, plain):
        mean = plain.idata.posterior["mean"].to_numpy()
        assert_allclose(plain.idata.log_likelihood["height"], stats.norm.logpdf(HEIGHTS, mean[..., None]), rtol=1e-6)
        assert_allclose(plain.idata.log_prior["mean"], stats.norm.logpdf(mean, 0, 2), rtol=1e-6)
        noise = plain.idata.posterior_predictive["height"].to_numpy() - mean[..., None]
        assert stats.kstest(noise.ravel(), "norm").pvalue > 0.001
        assert stats.kstest(plain.idata.prior["mean"].to_numpy().ravel(), stats.norm(0, 2).cdf).pvalue > 0.001

    def test_loo_is_the_exact_one_and_refuses_other_data(self, plain):
        left_out = stats.norm((HEIGHTS.sum() - HEIGHTS) / 5.25, np.sqrt(1 + 1 / 5.25)).logpdf(HEIGHTS).sum()
        assert bc.compare([plain]).to_frame()["elpd"].item() == pytest.approx(left_out, abs=0.1)
        with pytest.raises(bc.InputError, match="observations of height differ"):
            bc.compare([plain, bc.sample(conjugate(HEIGHTS + 1), **SHORT)])

    @pytest.mark.parametrize("method", ["forecast", "plot", "plot_trajectory", "outcomes", "sensitivity"])
    def test_what_needs_an_epidemic_says_why_not(self, plain, method):
        with pytest.raises(bc.InputError, match="did not come from a model's `build`"):
            getattr(plain, method)()
        assert plain.model is plain.cases is None

    def test_an_improper_prior_and_no_data_still_give_a_table_and_a_report(self, tmp_path):
        with pm.Model():
            x = pm.Flat("x<b>")
            pm.Potential("bowl", -((x - 3) ** 2) / 2)
            fit = bc.sample(**SHORT)
        assert fit.summary()["median"].item() == pytest.approx(3, abs=0.4)
        assert "bowl" in " ".join(fit.table().notes)
        bc.write_report(fit, tmp_path / "report.html")
        assert "x<b>" not in (tmp_path / "report.html").read_text()

    def test_what_is_no_pymc_model_is_named(self):
        with pytest.raises(bc.InputError, match=r"not a SIR.*build\(cases\)"):
            bc.sample(SIR)


class TestAnAddedTerm:
    def test_the_posterior_is_that_found_by_quadrature(self, surveyed):
        grid, counts = np.linspace(0.47, 0.53, 121), outbreak(0.5).new[1:]
        paths = np.array([susceptible(beta) for beta in grid])
        cases = stats.poisson.logpmf(counts, -np.diff(paths)).sum(axis=1) + stats.lognorm.logpdf(grid, 1, scale=0.5)
        survey = stats.binom.logpmf(1500, 4000, 1 - paths[:, -1] / N)
        without, both = (np.average(grid, weights=np.exp(each - each.max())) for each in (cases, cases + survey))
        row = surveyed.summary().loc["beta"]
        assert abs(both - without) > row["sd"]
        assert row["mean"] == pytest.approx(both, abs=0.15 * row["sd"])
        assert "survey" in " ".join(surveyed.table().notes)

    def test_forecasts_trajectories_and_scenarios_work(self, surveyed):
        share = surveyed.summary().loc["share", "mean"]
        assert surveyed.trajectory("S")["mean"].iloc[-1] == pytest.approx(N * (1 - share))
        ahead = -np.diff(surveyed.trajectory("S", 1)["mean"])[-1]
        assert surveyed.forecast(1).draws["new"].mean() == pytest.approx(ahead, rel=0.02)
        halved = surveyed.scenarios(bc.Change("beta", scale=0.4), outcomes="R0", draws=20).summary("ratio")
        assert halved["mean"].item() == pytest.approx(0.4)

    def test_with_nothing_added_it_is_the_models_own_fit(self):
        own, sampled = SIR.fit(outbreak(0.5), **SHORT), bc.sample(SIR.build(outbreak(0.5)), **SHORT)
        for name, group in own._posterior.groups.items():
            xr.testing.assert_equal(sampled._posterior.groups[name], group)
        assert sampled._posterior.is_repeatable


class TestBuildingIntoYours:
    def test_each_state_has_its_own_estimate_dates_and_forecast(self, two_states):
        summary = two_states.summary()
        assert_allclose(summary.loc[["NY::beta", "New Jersey::beta"], "median"], [0.6, 0.45], atol=0.02)
        assert_allclose(summary.loc["NY::R0", "mean"], summary.loc["beta[0]", "mean"] / GAMMA)
        later = two_states.region("New Jersey")
        assert later.summary().loc["beta", "mean"] == summary.loc["beta[1]", "mean"]
        assert later.forecast(1).dates[0] == pd.Timestamp("2020-03-31")
        assert set(two_states.cases) == {"NY", "New Jersey"}
        with pytest.raises(bc.InputError, match=r"fit.region\('NY'\)"):
            two_states.forecast()
        with pytest.raises(bc.InputError, match="Did you mean 'NY'"):
            two_states.region("ny")

    def test_a_region_of_a_failed_fit_fails_too(self, two_states):
        posterior = two_states._posterior
        draws = posterior.draws.assign(centre=posterior.draws["centre"] + 9 * posterior.draws["chain"])
        broken = bc.Fit(replace(posterior, groups={**posterior.groups, "posterior": draws}))
        assert "for centre" in " ".join(broken.region("NY").diagnostics().problems)

    def test_a_variable_of_yours_under_the_parameters_own_name(self):
        with pm.Model() as model:
            gamma = pm.Gamma("gamma", mu=GAMMA, sigma=0.01)
            assert SIR.build(outbreak(0.5), parameters={"gamma": gamma}) is model
        fit = bc.sample(model, **SHORT)
        assert list(fit.summary().index).count("gamma") == 1
        assert_allclose(fit.idata.posterior["R0"], fit.idata.posterior["beta"] / fit.idata.posterior["gamma"])
        assert "gamma" in fit.sensitivity("R0", runs=20, days=1).prcc

    def test_a_lone_submodel_needs_no_region(self):
        with pm.Model() as model, pm.Model("NY"):
            SIR.build(outbreak(0.5))
        assert len(bc.sample(model, **SHORT).forecast(3).dates) == 3

    def test_fit_inside_your_model_leaves_it_alone(self):
        with pm.Model() as model:
            SIR.fit(outbreak(0.5), **SHORT)
        assert not model.named_vars

    @pytest.mark.parametrize(
        ("parameters", "message"),
        [
            (lambda: SIR.build(outbreak(0.6)) and None, "submodel with a name of its own"),
            (lambda: {"I0": pm.Normal("beta")}, "has beta already"),
            (lambda: {"betta": 1.0}, "Did you mean 'beta'"),
            (lambda: {"beta": pm.HalfNormal("b", shape=2)}, "must be a scalar"),
            (lambda: {"beta": "Normal(0, 1)"}, "Priors go in `priors`"),
        ],
    )
    def test_a_mistake_is_named_and_adds_nothing(self, parameters, message):
        with pm.Model() as model:
            given = parameters()
            before = set(model.named_vars)
            with pytest.raises(bc.InputError, match=message):
                SIR.build(outbreak(0.5), parameters=given)
        assert set(model.named_vars) == before

    def test_a_variable_that_leaves_its_parameters_range_is_noted(self, us_cases):
        with pm.Model() as model:
            bc.SIHC().build(us_cases.between(None, "2020-03-20"), parameters={"eta": pm.Normal("eta", 0, 0.1)})
        assert "eta lies outside 0 to 1" in " ".join(bc.sample(model, **SHORT).table().notes)


class TestInterventions:
    @pytest.mark.parametrize(("model", "rate"), [(bc.SIHC(), "alpha"), (bc.Worden([]), "R_t"), (bc.Feng(), "beta3")])
    def test_do_on_a_rate_changes_the_predictions(self, us_cases, model, rate):
        problem = Part.of(model, us_cases.between(None, "2020-03-25"))
        built = pm.do(model.build(problem.data.cases), {name: each.start for name, each in problem.unknowns.items()})
        shape = tuple(len(built.coords["date"]) for _ in range(built[rate].ndim))
        low, high = (pm.do(built, {rate: np.full(shape, value)})["cases_expected"] for value in (0.1, 0.9))
        assert pm.draw(high, random_seed=1)[-1] > pm.draw(low, random_seed=1)[-1]

    def test_a_fit_after_do_on_a_rate_is_not_forecast_by_the_old_equations(self, us_cases):
        cases = us_cases.between(None, "2020-03-25")
        fit = bc.sample(pm.do(bc.SIHC().build(cases), {"alpha": np.full(len(cases), 0.45)}), **SHORT)
        assert "D_C" in fit.summary().index
        with pytest.raises(bc.InputError, match="alpha was changed after `build`"):
            fit.forecast()

    def test_do_or_set_data_on_a_parameter_carries_into_the_results(self):
        built = pm.do(SIR.build(outbreak(0.5)), {"gamma": 0.125})
        pm.set_data({"I0": 20.0}, model=built)
        fit = bc.sample(built, **SHORT)
        assert_allclose(fit.idata.posterior["R0"], 8 * fit.idata.posterior["beta"])
        assert fit.trajectory("I", 1)["mean"].iloc[0] == pytest.approx(20)

    def test_other_counts_are_not_taken_for_the_series(self):
        built = SIR.build(outbreak(0.5))
        pm.set_data({"cases_observed": built["cases_observed"].get_value() + 1}, model=built)
        with pytest.raises(bc.InputError, match="cases_observed was changed"):
            bc.sample(built, **SHORT).plot()


class TestFromDraws:
    def exact(self, **more):
        mean = xr.DataArray(POSTERIOR.rvs((4, 500), 1), {"chain": range(4), "draw": range(500)})
        return compat.as_idata({"posterior": xr.Dataset({"mean": mean}), **more})

    def test_draws_with_no_statistics_are_checked_as_far_as_they_can_be(self):
        fit = bc.from_draws(self.exact(), conjugate())
        assert fit.diagnostics().ok
        assert "divergence" not in fit.diagnostics().verdict
        assert "n/a" in bc.compare([fit], by="diagnostics").to_markdown()
        assert fit.summary().loc["above[a]", "mean"] == pytest.approx(1.2 - POSTERIOR.mean(), abs=0.05)

    def test_pymcs_own_sampler_gives_a_fit_that_forecasts(self):
        built = SIR.build(outbreak(0.5))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            idata = pm.sample(60, tune=60, chains=2, cores=1, model=built, nuts_sampler="pymc", random_seed=1)
        fit = bc.from_draws(idata, built)
        assert_allclose(fit.idata.posterior["S"], idata.posterior["S"], rtol=1e-5)
        assert fit.diagnostics().statistics["divergences"] == idata.sample_stats["diverging"].sum()
        assert fit.summary().loc["beta", "median"] == pytest.approx(0.5, abs=0.02)
        assert fit.forecast(2).draws.equals(bc.from_draws(idata, built).forecast(2).draws)

    def test_draws_of_another_model_or_other_data_are_refused(self):
        with pm.Model() as vector:
            pm.Normal("mean", shape=2)
        other_data = self.exact(observed_data=xr.Dataset({"height": ("plot", HEIGHTS + 1)}))
        for idata, model, message in [
            (self.exact(), SIR.build(outbreak(0.5)), "lack beta"),
            (self.exact(), vector, "have the shape"),
            (other_data, conjugate(), "other values of height"),
            ({}, conjugate(), "no posterior"),
        ]:
            with pytest.raises(bc.InputError, match=message):
                bc.from_draws(idata, model)


@pytest.mark.parametrize("name", ["plain", "surveyed", "two_states"])
def test_it_saves_reopens_and_goes_into_a_report(name, request, tmp_path):
    fit = request.getfixturevalue(name)
    fit.save(tmp_path / "fit.nc")
    again = bc.load(tmp_path / "fit.nc")
    for group, values in fit._posterior.groups.items():
        xr.testing.assert_equal(again._posterior.groups[group], values)
    assert again.table().to_markdown() == fit.table().to_markdown()
    assert (again.model, again.cases) == (fit.model, fit.cases)
    assert len(again.prior_sensitivity()) == len(fit.summary())
    for region in fit._posterior.problem.regions:
        fit.region(region).save(tmp_path / "region.nc")
        assert bc.load(tmp_path / "region.nc").forecast(2).draws.equals(again.region(region).forecast(2).draws)
    bc.write_report(again, tmp_path / "report.html", days=7)
    page = (tmp_path / "report.html").read_text()
    assert page.count("Fit and forecast") == len(fit._posterior.problem.regions)
    assert "model.fit(" not in page
    plt.close("all")
