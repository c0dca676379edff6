import base64
import csv
import io
import re
from html import unescape

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats

import bayescov as bc
from bayescov.posterior.compat import groups_of


@pytest.fixture(autouse=True)
def closed_figures():
    yield
    plt.close("all")


def test_known_values_are_recovered(pooled_fit, truth):
    assert pooled_fit.diagnostics().ok
    summary = pooled_fit.summary(0.995)
    known = {"gamma": 0.2} | {f"beta[{name}]": each.beta for name, each in truth.items()}
    for name, value in known.items():
        assert summary["lower"][name] < value < summary["upper"][name]
        assert summary["sd"][name] < 0.1 * value
    assert summary["lower"]["beta_typical"] < 0.5 < summary["upper"]["beta_typical"]


def test_the_density_has_the_stated_hierarchy(regions, truth, interpreted):
    models = {name: bc.SIR(each.population, likelihood="poisson") for name, each in truth.items()}
    priors = {"beta_typical": "LogNormal(-1, 0.5)", "beta_spread": "Exponential(2)"}
    built = bc.Pooled(models, partial="beta", priors=priors).build(regions)
    logs = np.log([0.3, 0.5, 0.6])
    point = {"beta_typical_log__": np.log(0.4), "beta_spread_log__": np.log(0.25), "beta_log": logs}
    terms = built.logp([built[name] for name in ("beta_typical", "beta_spread", "beta_log")], jacobian=False)
    expected = stats.lognorm.logpdf(0.4, 0.5, scale=np.exp(-1)) + stats.expon.logpdf(0.25, scale=0.5)
    expected += stats.norm.logpdf(logs, np.log(0.4), 0.25).sum()
    assert terms.eval({each: point[each.name] for each in built.value_vars if each.name in point}) == pytest.approx(
        expected
    )


def test_draws_have_a_region_dimension_and_each_region_its_own_dates(pooled_fit, regions):
    draws = pooled_fit.idata.posterior
    assert list(draws["region"].to_numpy()) == list(regions)
    assert (draws["gamma"].dims, draws["beta"].dims) == (("chain", "draw"), ("chain", "draw", "region"))
    assert draws["I"].dims == ("chain", "draw", "region", "date")
    assert pooled_fit.to_arviz().posterior["beta"].dims == draws["beta"].dims
    for name, cases in regions.items():
        alone = pooled_fit.region(name)
        assert alone.cases is cases
        np.testing.assert_array_equal(alone.idata.posterior["I"], draws["I"].sel(region=name).dropna("date"))
        np.testing.assert_array_equal(alone.idata.posterior["gamma"], draws["gamma"])


def test_the_table_has_a_row_for_each_region_and_names_stay_text(pooled_fit, regions):
    table = pooled_fit.table(var_names=["beta", "R0"])
    header, *rows = csv.reader(io.StringIO(table.to_csv()))
    assert header == ["Region", "beta", "R0"]
    assert [row[0] for row in rows[:5]] == [
        "North",
        "<b>East</b> & $x_1$",
        "'=South/West: [a]",
        "Typical region",
        "Spread",
    ]
    for name, row in zip(regions, rows, strict=False):
        median = pooled_fit.region(name).summary()["median"]["R0"]
        assert float(row[2].split()[0]) == pytest.approx(median, rel=0.01)
    assert "<b>East" not in table.to_html()
    assert "& $x" not in table.to_latex()
    assert any(note.startswith("gamma (") for note in table.notes)
    assert list(pooled_fit.table(var_names=["gamma"]).to_frame().index) == ["gamma"]


def test_a_forecast_is_the_total_of_joint_draws(pooled_fit, regions):
    total = pooled_fit.forecast(14)
    assert total.dates[0] == pd.Timestamp("2020-04-06")
    each = [
        pooled_fit.region(name).forecast((total.dates[-1] - cases.dates[-1]).days) for name, cases in regions.items()
    ]
    for quantity in ("new", "cumulative"):
        np.testing.assert_allclose(total.draws[quantity], sum(one.draws[quantity] for one in each))
    week = total.to_hubverse("all").query("horizon == 1 and output_type_id == 0.5")["value"].item()
    assert week == pytest.approx(float(total.draws["new"][..., :7].sum("date").median()), abs=1)
    assert "=South/West: [a] end earlier" in total.notes[1]


def test_totals_follow_the_true_epidemics(pooled_fit, truth):
    last = pd.Timestamp("2020-07-31")
    paths = [
        pd.Series(each.states((last - pd.Timestamp(each.first)).days)[1], pd.date_range(each.first, last))
        for each in truth.values()
    ]
    infectious = sum(paths).dropna()
    found = pooled_fit.trajectory("I", 10, prob=0.999)
    assert found.index[0] == pd.Timestamp("2020-03-04")
    assert (infectious[found.index].between(found["lower"], found["upper"])).all()
    outcomes = pooled_fit.outcomes(until=last, draws=200).summary(prob=0.999).loc["baseline"]
    assert outcomes["lower"]["peak_size"] < infectious.max() < outcomes["upper"]["peak_size"]
    # The regions peak on different days, so the sum of their peaks would be wrong.
    assert outcomes["upper"]["peak_size"] < sum(each.max() for each in paths)


def test_a_scenario_changes_every_region(pooled_fit, regions):
    change, how = bc.Change("beta", scale=0.5, start="2020-03-20"), {"until": "2020-09-01", "draws": 50}
    total = pooled_fit.scenarios(change, **how)
    each = [pooled_fit.region(name).scenarios(change, **how).draws["final_size"] for name in regions]
    np.testing.assert_allclose(total.draws["final_size"], sum(each))
    assert total.summary("percent").xs("final_size", level="outcome")["upper"].item() < -10
    assert "Total of North" in total.table().caption


@pytest.mark.parametrize(
    "ask",
    [
        lambda fit: fit.trajectory("R_t"),
        lambda fit: fit.outcomes(5, outcomes="R0", draws=5),
        lambda fit: fit.outcomes(5, outcomes="beta", draws=5),
        lambda fit: fit.sensitivity(),
    ],
)
def test_what_has_no_total_says_so(pooled_fit, ask):
    with pytest.raises(bc.InputError, match=r"no total over regions.*fit.region\('North'\)"):
        ask(pooled_fit)


def test_plots_have_a_panel_or_a_row_for_each_region(pooled_fit, regions):
    axes = pooled_fit.plot(7)
    axes[0].figure.canvas.draw()
    assert [ax.get_title("left").replace("\\$", "$") for ax in axes] == list(regions)
    for ax, cases in zip(axes, regions.values(), strict=True):
        (reported,) = (line for line in ax.lines if line.get_label() == "reported")
        np.testing.assert_array_equal(reported.get_ydata(), cases.new[1:])
    assert len(pooled_fit.plot_trajectory("I")) == 3
    with pytest.raises(bc.InputError, match="each of the 3 regions"):
        pooled_fit.plot(ax=plt.gca())
    forest = bc.plot_forest(pooled_fit)[0]
    medians = [pooled_fit.summary()["median"][f"beta[{name}]"] for name in regions]
    assert [line.get_xdata()[0] for line in forest.lines] == pytest.approx(medians)


def test_a_shared_parameter_has_one_trace(pooled_fit):
    axes = pooled_fit.plot_diagnostics()
    # Beta's typical value and spread, gamma, and in each of three regions beta and I0.
    assert "of 9 parameters" in " ".join(axes[0].figure.texts[0].get_text().split())


def test_it_reopens_as_it_was(pooled_fit, tmp_path):
    pooled_fit.save(tmp_path / "fit.nc")
    again = bc.load(tmp_path / "fit.nc")
    assert again.model == pooled_fit.model
    for name, group in groups_of(pooled_fit.idata).items():
        assert groups_of(again.idata)[name].equals(group), name
    assert again.table().to_csv() == pooled_fit.table().to_csv()
    assert again.forecast(3).draws.equals(pooled_fit.forecast(3).draws)
    pooled_fit.region("North").save(tmp_path / "north.nc")
    assert bc.load(tmp_path / "north.nc").forecast(3).draws.equals(pooled_fit.region("North").forecast(3).draws)


def test_the_report_keeps_names_as_text_and_its_code_repeats_the_fit(pooled, regions, quick_fit, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    fit = quick_fit(pooled, regions, cores=1)
    bc.write_report(fit, "report.html")
    page = (tmp_path / "report.html").read_text()
    assert "<b>East" not in page
    for text in ("Typical region", "The total of 3 regions", "Predictive check by region", "on the log scale"):
        assert text in page
    (tmp_path / "cases.json").write_bytes(base64.b64decode(re.search(r'application/json;base64,(.*?)"', page)[1]))
    names = {}
    with pytest.warns(bc.ConvergenceWarning):
        exec(unescape(re.search(r'<pre class="rerun">(.*?)</pre>', page, re.DOTALL)[1]), names)
    pd.testing.assert_frame_equal(names["fit"].summary(), fit.summary())


def test_a_term_of_your_own_joins_the_pool(pooled, regions):
    with pooled.build(regions) as built:
        pm.Normal("study", built["beta_spread"], 0.01, observed=0.6)
    with pytest.warns(bc.ConvergenceWarning):
        fit = bc.sample(built, draws=100, tune=200, chains=2, cores=1, random_seed=1)
    assert fit.summary()["median"]["beta_spread"] == pytest.approx(0.6, abs=0.02)
    assert fit.idata.posterior["beta"].dims == ("chain", "draw", "region")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"shared": ["gama"]}, "Did you mean 'gamma'"),
        ({"shared": ["beta"], "partial": ["beta"]}, "cannot be both"),
        ({"shared": ["N"]}, "N is fixed"),
        ({"partial": ["beta"], "priors": {"beta": "HalfNormal(1)"}}, "set beta_typical and beta_spread"),
        ({"partial": ["beta"], "fixed": {"beta_spread": 0}}, "use `shared`"),
    ],
)
def test_a_wrong_hierarchy_is_named(arguments, message):
    with pytest.raises(bc.InputError, match=message):
        bc.Pooled(bc.SIR(1e5), **arguments)


def test_wrong_data_are_named_by_region(pooled, regions):
    with pytest.raises(bc.InputError, match="two or more regions"):
        pooled.fit(regions["North"])
    with pytest.raises(bc.InputError, match="Did you mean 'North'"):
        pooled.fit(regions | {"Nort": regions["North"]})
    with pytest.raises(bc.InputError, match=r"North: .*above the population"):
        bc.Pooled(bc.SIR(100), shared="gamma").fit(regions)
