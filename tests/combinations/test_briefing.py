"""Growth, probabilities, expected reports and tables for readers."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

import bayescov as bc
from bayescov.dynamics.renewal import implied_growth
from bayescov.posterior.forecasts.trajectory import trajectory
from bayescov.report.growth_table import doubling_text, growth_table
from bayescov.report.typeset.rounding import estimate
from bayescov.varying import RandomWalk

from .catalogue import AGES, DATES, at_prior_values, model_and_cases, series

DEATHS = bc.Observe(noise="poisson", delay=bc.Delay(mass=[0, 0, 0, 1]), fraction="Beta(2, 8)")


def draws(fit, name, days=0):
    return trajectory(fit._posterior, name, days)


@pytest.fixture(scope="module")
def severe():
    model = bc.Renewal(
        1e7, likelihood={"cases": "poisson", "deaths": DEATHS}, varying={"deaths_fraction": RandomWalk()}
    )
    return at_prior_values(model, {"cases": series(50), "deaths": series(5)})


@pytest.fixture(scope="module")
def pooled():
    return at_prior_values(*model_and_cases("SIR", "ages", "pooled", "steady", "counts"))


@pytest.fixture(scope="module")
def sir():
    return at_prior_values(bc.SIR(1e9, priors={"beta": "LogNormal(-1.6, 0.5)"}, fixed={"gamma": 0.2}), series(20))


class TestGrowth:
    def test_an_early_sir_grows_at_beta_less_gamma(self, sir):
        found = draws(sir, "growth_rate", 5)
        np.testing.assert_allclose(found, (sir.idata.posterior["beta"] - 0.2).broadcast_like(found), atol=1e-4)

    @given(st.floats(0.05, 8), st.floats(2, 12))
    def test_the_rate_that_r_implies_solves_the_euler_lotka_equation(self, R, mean):
        mass = stats.poisson.pmf(np.arange(-1, 60), mean - 1)
        exact = optimize.brentq(lambda r: R * mass @ np.exp(-r * np.arange(61)) - 1, -3, 3)
        assert implied_growth(np.array([[R]]), mass[:, None]).item() == pytest.approx(exact, rel=1e-3, abs=1e-5)

    def test_a_renewal_grows_exactly_when_r_is_above_one(self, severe):
        assert severe.probability("(growth_rate > 0 and R_t > 1) or (growth_rate <= 0 and R_t <= 1)").eq(1).all()

    def test_a_total_grows_as_its_sum_does(self, pooled):
        for name, size in (("growth_rate", "I"), ("growth_rate[kids]", "I[kids]")):
            slopes = np.log(draws(pooled, size)).diff("date")
            np.testing.assert_allclose(draws(pooled, name)[..., 1:], slopes)

    def test_a_doubling_time_passes_through_infinity_where_growth_spans_zero(self, sir):
        growth, time = (sir.trajectory(name).iloc[-1] for name in ("growth_rate", "doubling_time"))
        assert growth["lower"] < 0 < growth["upper"]
        assert time["spans_zero"]
        assert (time["lower"], time["upper"]) == pytest.approx(
            (np.log(2) / growth["upper"], np.log(2) / growth["lower"])
        )
        assert np.isnan(time["mean"])
        assert sir.probability("doubling_time < 1e9").equals(
            sir.probability("growth_rate > 0").rename("doubling_time < 1e9")
        )

    @pytest.mark.parametrize(
        ("rates", "text"),
        [
            ((0.1, 0.05, 0.2), "doubles in 6.9 (3.5, 14)"),
            ((-0.1, -0.2, -0.05), "halves in 6.9 (3.5, 14)"),
            ((0.01, -0.05, 0.1), "from doubling in 6.9 to halving in 14"),
        ],
    )
    def test_a_doubling_time_in_words(self, rates, text):
        assert doubling_text(*rates) == text

    def test_the_short_table_has_a_row_for_the_total_and_each_region_or_age(self, pooled):
        assert list(growth_table(pooled._posterior).to_frame().index) == ["Total", "North", "South/East"]
        north = pooled.region("North")
        frame = growth_table(north._posterior).to_frame()
        assert list(frame.index) == ["North", *AGES]
        assert frame["chance_of_growth"]["kids"] == north.probability("growth_rate[kids] > 0").iloc[-1]

    def test_a_users_own_growth_rate_stays_theirs(self):
        fit = at_prior_values(bc.SIR(1e5, derived={"growth_rate": "7 * (beta - gamma)"}), series(20))
        assert fit.outcomes(5, outcomes=["growth_rate"]).summary()["mean"].item() == pytest.approx(
            fit.summary()["mean"]["growth_rate"]
        )

    def test_a_known_rate_is_recovered(self, quick_fit):
        counts = np.random.default_rng(1).poisson(30 * np.exp(0.06 * np.arange(40)))
        cases = bc.read_cases(pd.Series(counts, pd.date_range("2021-01-01", periods=40)), kind="daily")
        fit = quick_fit(bc.Renewal(likelihood="poisson", fixed={"R_sd": 0.02}), cases, draws=200, tune=200)
        assert fit.trajectory("growth_rate")["median"].iloc[20] == pytest.approx(0.06, abs=0.01)
        assert fit.trajectory("doubling_time")["median"].iloc[20] == pytest.approx(np.log(2) / 0.06, rel=0.2)
        assert fit.probability("R_t > 1").iloc[-1] > 0.99


class TestProbability:
    def test_of_constants_it_is_a_share_of_the_draws(self, sir):
        beta = sir.idata.posterior["beta"].to_numpy()
        assert sir.probability("0.19 < beta <= 0.22 and not beta^2 > gamma / 4.5") == np.mean(
            (beta > 0.19) & (beta <= 0.22) & ~(beta**2 > 0.2 / 4.5)
        )
        assert isinstance(sir.probability("R0 > 1"), float)

    def test_of_series_it_is_by_date_and_a_rate_that_moves_is_one(self, severe):
        found = severe.probability("deaths_fraction > 0.18", days=3)
        assert found.index[-1] == DATES[-1] + pd.Timedelta(days=3)
        np.testing.assert_array_equal(found, (draws(severe, "deaths_fraction", 3) > 0.18).mean(["chain", "draw"]))

    def test_regions_and_ages_go_by_their_labels(self, pooled):
        gamma, R_t = pooled.idata.posterior["gamma"], pooled.idata.posterior["R_t"].dropna("date")
        assert pooled.probability("gamma[North] > gamma[South/East]") == (gamma[..., 0] > gamma[..., 1]).mean()
        found = pooled.probability("R_t[North] > R_t[South/East] and I[North, kids] > 0")
        np.testing.assert_array_equal(found, (R_t[:, :, 0] > R_t[:, :, 1]).mean(["chain", "draw"]))
        with pytest.raises(bc.InputError, match="no total over regions"):
            pooled.probability("R_t > 1")

    @pytest.mark.parametrize(
        ("condition", "message"),
        [
            ("R_T > 1", "Did you mean 'R_t'"),
            ("beta[Texas] > 1", r"Unknown quantity 'beta\[Texas\]'"),
            ("R_t", "is no condition"),
            ("R_t >", "Cannot read"),
            ("1 > 0", "names no quantity"),
            ("open(beta) > 1", "Unknown function 'open'"),
            ("beta.real > 1", "not arithmetic"),
            (3, "A condition is text"),
        ],
    )
    def test_a_bad_condition_is_named(self, sir, condition, message):
        with pytest.raises(bc.InputError, match=message):
            sir.probability(condition)


class TestAllThatIsFitted:
    def test_expected_deaths_are_the_delayed_infections_times_the_moving_fraction(self, severe):
        expected = (draws(severe, "infections", 4).shift(date=3) * draws(severe, "deaths_fraction", 4)).sel(
            date=slice(DATES[0], None)
        )
        np.testing.assert_allclose(draws(severe, "deaths_expected", 4), expected)

    def test_the_expected_reports_of_regions_and_ages_add_up(self, pooled):
        parts = (draws(pooled.region(region), f"cases[{age}]_expected", 2) for region in pooled.cases for age in AGES)
        np.testing.assert_allclose(draws(pooled, "cases_expected", 2), sum(parts))

    def test_a_table_dates_what_it_shows(self, severe):
        table = severe.table()
        assert "share reported, first day" in table.to_csv()
        assert "The model's first day is 2020-02-27, and its last day is 2020-03-13." in table.notes

    @pytest.mark.parametrize("name", ["severe", "pooled"])
    def test_a_scenario_sums_an_observed_series_past_the_data(self, request, name):
        fit, observed = request.getfixturevalue(name), {"severe": "deaths", "pooled": "cases"}[name]
        stop = bc.Change({"severe": "R", "pooled": "beta"}[name], to=0, start=DATES[-1])
        runs = fit.scenarios({"stop": stop}, days=10, outcomes=[observed])
        ahead = draws(fit, f"{observed}_expected", 10)[..., -10:]
        means = runs.summary()["mean"]
        assert means["baseline", observed] == pytest.approx(ahead.sum("date").mean().item(), rel=1e-4)
        # Only the deaths of the last three days' infections are still to come.
        in_transit = ahead[..., : 3 * (name == "severe")].sum("date").mean().item()
        assert means["stop", observed] == pytest.approx(in_transit, rel=1e-4, abs=1e-3)

    def test_a_change_before_the_data_end_says_what_the_sum_leaves_out(self, severe):
        early = bc.Change("R", scale=0.5, start=DATES[3])
        assert "are not in the sums" in " ".join(severe.scenarios(early, days=3, outcomes=["deaths"]).table().notes)
        with pytest.raises(bc.InputError, match="summed past the data"):
            severe.scenarios(early, days=0, outcomes=["deaths"])

    def test_plots_show_every_series_and_where_the_data_begin(self, severe):
        ax = severe.plot(3)
        assert [each.get_ylabel() for each in ax.figure.axes] == ["new cases per day", "new deaths per day"]
        assert ax is ax.figure.axes[0]
        assert "before the data" in severe.plot_trajectory("doubling_time").get_legend_handles_labels()[1]

    def test_it_is_the_same_after_reopening(self, severe, tmp_path):
        severe.save(tmp_path / "fit.nc")
        for name in ("growth_rate", "deaths_fraction", "deaths_expected"):
            np.testing.assert_allclose(draws(bc.load(tmp_path / "fit.nc"), name, 2), draws(severe, name, 2))

    @pytest.mark.slow
    def test_the_fatality_ratio_of_ebola_in_1976(self, shared):
        """cfr gives 0.94 on the first 30 rows, where deaths over cases are 0.47."""
        table = pd.read_csv(shared / "outbreaks/ebola_1976.csv")[:30]
        data = {name: bc.read_cases(table, column=name, kind="daily") for name in ("cases", "deaths")}
        to_death = bc.Delay(mean=2.40 * 3.33, sd=2.40**0.5 * 3.33)
        deaths = bc.Observe(noise="poisson", delay=to_death, fraction="Uniform(0, 1)")
        model = bc.Renewal(generation=bc.Delay(mean=12, sd=5), likelihood={"cases": "poisson", "deaths": deaths})
        ratio = model.fit(data, random_seed=1).summary().loc["deaths_fraction"]
        assert table["deaths"].sum() / table["cases"].sum() < ratio["lower"] < 0.94 < ratio["upper"]


class TestTablesForReaders:
    @pytest.mark.parametrize(
        ("values", "text"),
        [([0.99961, 1.2345, 12345.6], "1.23 (1.00, 12,300)"), ([-0.012345, 0.5, 2.0], "0.500 (−0.0123, 2.00)")],
    )
    def test_digits_are_significant_ones(self, values, text):
        assert estimate(np.repeat(values, 100), 0.95, "central", 10, 10, digits=3) == text

    def test_every_table_takes_digits(self, sir, pooled):
        median = sir.summary()["median"]["beta"]
        for table in (sir.table(digits=5), bc.table([sir], digits=5)):
            assert f"{median:#.5g} (" in table.to_csv()
        assert f"{pooled.summary()['median']['gamma[North]']:#.6g} (" in pooled.table(digits=6).to_csv()
        with pytest.raises(bc.InputError, match="`digits` must be a whole number"):
            sir.table(digits=0)

    def test_a_table_has_the_cautions_and_the_diagnostics_have_the_remedies(self, us_fit):
        for_readers, advice = " ".join(us_fit.table().notes), " ".join(us_fit.diagnostics().notes)
        assert "so the intervals are too narrow" in for_readers
        assert "follow the day of the week" in for_readers
        assert not [code for code in ("Observe", "=True", "`") if code in for_readers]
        assert "weekday=True" in advice

    def test_fits_that_differ_by_a_prior_are_headed_by_it(self, sir):
        others = [
            bc.SIR(1e9, priors={"beta": "LogNormal(-1.6, 0.5)", **priors}, fixed=fixed)
            for priors, fixed in (({}, {"gamma": 0.25}), ({"gamma": "Gamma(2, 10)"}, {}))
        ]
        table = bc.table([sir, *(at_prior_values(each, series(20)) for each in others)])
        assert list(table.to_frame().index.unique("fit")) == [
            "gamma = 0.2",
            "gamma = 0.25",
            "gamma ~ Gamma(alpha=2, beta=10)",
        ]

    def test_a_users_meaning_stays_text_and_is_saved(self, tmp_path):
        words = "contacts <b>&</b> a | day"
        model = bc.SIR(1e5, meanings={"beta": words, "I": "pupils in bed"})
        at_prior_values(model, series(20)).save(tmp_path / "fit.nc")
        fit = bc.load(tmp_path / "fit.nc")
        assert words in fit.table().to_csv()
        assert "<b>" not in fit.table().to_html() + model._repr_markdown_()
        assert fit.plot_trajectory("I").get_ylabel() == "pupils in bed"
        with pytest.raises(bc.InputError, match="Did you mean 'beta'"):
            bc.SIR(1e5, meanings={"bta": "contacts"})

    def test_the_command_gives_the_short_table_and_takes_meanings_from_a_study(self, cli, tmp_path):
        series(20).to_frame()["new"].to_csv(tmp_path / "cases.csv")
        (tmp_path / "study.toml").write_text(
            'format = 2\n[model]\nname = "sir"\npopulation = 1e5\nmeanings = {beta = "contacts a day"}\n'
            '[data]\nsource = "cases.csv"\nkind = "daily"\n'
        )
        printed = cli(
            "fit", tmp_path / "study.toml", "--draws", 30, "--tune", 60, "--chains", 2, "--out", tmp_path / "out"
        )
        for text in (printed.stdout, (tmp_path / "out/report.html").read_text()):
            assert "Chance of growth" in text
            assert "contacts a day" in text
