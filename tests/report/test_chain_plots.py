"""ArviZ's bare calls, the plot of the chains, and the forest plot."""

import warnings

import arviz as az
import numpy as np
import pymc as pm
import pytest
import xarray as xr

import bayescov as bc
from bayescov.posterior import compat

SIZE = 2000


def fit_of(values, **statistics):
    """Stated draws of one long vector and a scale."""
    with pm.Model() as model:
        pm.Normal("theta", shape=values.shape[-1])
        pm.Normal("scale")
    axes = {"chain": range(values.shape[0]), "draw": range(values.shape[1])}
    scale = np.random.default_rng(1).normal(size=values.shape[:2])
    groups = {"posterior": xr.Dataset({"theta": ((*axes, "theta_dim_0"), values), "scale": (list(axes), scale)}, axes)}
    if statistics:
        groups["sample_stats"] = xr.Dataset({name: (list(axes), of(scale)) for name, of in statistics.items()}, axes)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bc.ConvergenceWarning)
        return bc.from_draws(compat.as_idata(groups), model)


@pytest.fixture(scope="module")
def two_series(quick_fit, us_cases):
    deaths = bc.read_cases("jhu-global", region="US", column="deaths", start="2020-03-13", end="2020-05-24")
    observed = {"cases": bc.Observe("onset"), "deaths": bc.Observe("recovery", fraction="Beta(2, 40)")}
    model = bc.SEIR(3.3e8, likelihood=observed, varying={"beta": bc.varying.RandomWalk()})
    return quick_fit(model, {"cases": us_cases, "deaths": deaths}, max_treedepth=5)


@pytest.mark.filterwarnings("ignore")
def test_arviz_needs_no_var_names(two_series):
    idata = two_series.to_arviz()
    assert set(az.summary(idata).index) == set(two_series.summary().index)
    for plot in (az.plot_trace, az.plot_rank, az.plot_energy, az.plot_ppc_dist if compat.ARVIZ_1 else az.plot_ppc):
        plot(idata)
    ours, theirs = bc.compare([two_series]).to_frame()["elpd"].item(), az.loo(idata)
    assert (theirs.elpd if compat.ARVIZ_1 else theirs.elpd_loo) == pytest.approx(ours, rel=0.01)
    assert idata.log_likelihood["report"][-1] == "deaths[2020-05-24]"
    assert "R_t" in two_series.idata.posterior


def test_each_chain_is_traced_and_its_ranks_counted(us_fit):
    trace, ranks, *others = us_fit.plot_diagnostics(["eta", "R0"])
    np.testing.assert_array_equal([line.get_ydata() for line in trace.lines], us_fit.idata.posterior["eta"])
    heights = [stairs.get_data().values - stairs.get_data().baseline for stairs in ranks.patches]
    np.testing.assert_allclose(np.mean(heights, axis=0), 1, atol=0.03)
    assert [ax.get_title("left")[:5] for ax in others[2:]] == ["Energ", "Pairs"]


@pytest.mark.slow
def test_among_thousands_the_worst_is_shown_and_the_divergences_are_placed():
    values = np.random.default_rng(0).normal(size=(2, 100, SIZE))
    values[0, :, 1234] += 3
    fit = fit_of(values, diverging=lambda scale: scale < -1.5)
    axes = fit.plot_diagnostics()
    assert r"$\theta$ (1234)" in [ax.get_ylabel() for ax in axes[:12:2]]
    assert (len(axes), axes[12].get_xlabel()) == (15, "scale")
    scale = fit.idata.posterior["scale"].to_numpy()
    np.testing.assert_array_equal(axes[12].lines[-1].get_xdata(), scale[scale < -1.5])
    assert f"first 61 of {SIZE + 1:,}" in bc.plot_forest(fit)[0].figure.get_suptitle()


@pytest.mark.parametrize("shape", [(1, 3, 1), (2, 50, 2)])
def test_draws_without_statistics_that_never_move_are_plotted_too(shape):
    fit = fit_of(np.zeros(shape))
    axes = fit.plot_diagnostics()
    axes[0].figure.canvas.draw()
    assert not any("Energy" in ax.get_title("left") for ax in axes)
    assert len(az.summary(fit.to_arviz(), kind="stats")) == shape[-1] + 1
    with pytest.raises(bc.InputError, match="theta"):
        fit.plot_diagnostics("thta")


def test_a_forest_has_each_fits_interval_and_marks_one_that_failed(us_fit, two_series):
    eta, r0 = bc.plot_forest({"SIHC": us_fit, "SEIR": two_series}, ["eta", "R0"], prob=0.8)
    assert [label.get_text() for label in eta.get_yticklabels()] == ["SIHC", "SEIR"]
    assert (len(eta.lines), [line.get_markerfacecolor() == "white" for line in r0.lines]) == (1, [False, True])
    for fit, bar in zip((us_fit, two_series), r0.collections, strict=True):
        assert bar.get_segments()[0][:, 0] == pytest.approx(np.quantile(fit.idata.posterior["R0"], [0.1, 0.9]))
    with pytest.raises(bc.InputError, match="Did you mean 'eta'"):
        bc.plot_forest([us_fit], "etta")


def test_states_of_very_different_sizes_take_a_log_scale(us_fit):
    assert us_fit.plot_trajectory(["H", "C"]).get_yscale() == "linear"
    ax = us_fit.plot_trajectory(["S", "I", "H"])
    assert (ax.get_yscale(), ax.get_ylabel()) == ("log", "number, on a log scale")
    assert 10 < ax.get_ylim()[0] < us_fit.trajectory("I")["median"].min()


def test_the_report_shows_the_chains_and_the_forest(us_fit, two_series, tmp_path):
    bc.write_report([us_fit, two_series], tmp_path / "report.html", days=7)
    page = (tmp_path / "report.html").read_text("utf-8")
    assert (page.count('alt="Traces and ranks'), page.count("alt=\"Each fit's median")) == (2, 1)
