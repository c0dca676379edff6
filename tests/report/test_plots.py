import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy import stats

import bayescov as bc


def lines(ax):
    return {line.get_label(): line for line in ax.lines}


def test_the_fit_is_drawn_on_the_given_axes_and_changes_no_setting(us_fit, us_cases):
    ax, settings = plt.subplots()[1], dict(plt.rcParams)
    assert us_fit.plot(14, ax=ax) is ax
    drawn = lines(ax)
    np.testing.assert_array_equal(drawn["reported"].get_ydata(), us_cases.new[1:])
    np.testing.assert_array_equal(drawn["reported"].get_xdata(), us_cases.dates[1:])
    np.testing.assert_allclose(drawn["forecast"].get_ydata(), us_fit.forecast(14).summary()["new_median"])
    assert drawn["fit"].get_linestyle() != drawn["forecast"].get_linestyle()
    assert ax.get_ylabel() == "new cases per day"
    assert len(plt.get_fignums()) == 1
    assert dict(plt.rcParams) == settings
    np.testing.assert_array_equal(
        lines(us_fit.plot(0, cumulative=True))["reported"].get_ydata(), us_cases.cumulative[1:]
    )


def test_a_forecast_band_that_explodes_does_not_flatten_the_reports(made_fit, us_cases):
    model = bc.SIHC(intervention="2020-03-20", varying={"alpha": bc.varying.RandomWalk(sd=0.5)})
    fit = made_fit(model, us_cases, alpha_steps=np.zeros((11, 200)))
    ax, summary = fit.plot(28), fit.forecast(28).summary()
    assert max(us_cases.new[1:].max(), summary["new_median"].max()) < ax.get_ylim()[1] < summary["new_upper"].max() / 2


def test_weekly_totals_and_gaps_keep_their_units(made_fit, us_cases):
    totals = us_cases.to_frame()[["cumulative"]]
    weekly = made_fit(bc.SIHC(3e8), bc.read_cases(totals[::7].reset_index()))
    assert weekly.plot().get_ylabel() == "new cases per week"
    gappy = made_fit(bc.SIHC(3e8), bc.read_cases(totals.drop(totals.index[30:32]).reset_index()))
    assert lines(gappy.plot())["mean over a gap"].get_ydata() == pytest.approx([us_cases.new[30:33].mean()])


def test_series_priors_and_correlations(us_fit):
    np.testing.assert_allclose(us_fit.plot_trajectory().lines[0].get_ydata(), us_fit.trajectory("R_t")["median"])
    assert len({line.get_linestyle() for line in us_fit.plot_trajectory(["I", "H", "C"]).lines}) == 3
    grid, density = us_fit.plot_priors(["m"])[0].lines[0].get_data()
    np.testing.assert_allclose(density, stats.lognorm.pdf(grid, np.log(1.05), scale=30))
    draws = [us_fit._posterior.draws[name].to_numpy().ravel() for name in ("alpha0", "eta")]
    assert us_fit.plot_correlations().images[0].get_array()[0, 1] == pytest.approx(stats.spearmanr(*draws)[0])


def test_names_are_not_read_as_mathematics(us_fit, renamed):
    runs = renamed(us_fit, r"$\nonsense$").scenarios({r"_$\worse$": bc.Change("eta", scale=0.5)}, 10, draws=20)
    ax = runs.plot("C")
    ax.figure.canvas.draw()
    assert len(ax.get_legend().texts) == 2


def test_a_contour_puts_each_outcome_at_its_values():
    sweep = bc.study("tian2021/new-york").sweep({"alpha0": [1, 0.2, 0.6], "eta": [0.1, 0.9]}, days=5, outcomes="R0")
    contours = sweep.plot_contour("R0").collections[0]
    for level, segments in zip(contours.levels[1:-1], contours.allsegs[1:-1], strict=False):
        assert segments[0][:, 0].min() == pytest.approx(level * (1 / 9.5 + 1 / 2.897))
    assert len(contours.levels) > 5
    with pytest.raises(bc.InputError, match="two names"):
        bc.study("tian2021/new-york").outcomes(5).plot_contour()


def test_a_contour_over_orders_of_magnitude_covers_them_all():
    sweep = bc.study("tian2021/new-york").sweep({"alpha0": [0.2, 1.5], "eta": [0.1, 0.2]})
    levels, sizes = sweep.plot_contour().collections[0].levels, sweep.draws["final_size"][1:]
    assert levels[0] <= sizes.min() < levels[1]
    assert levels[-2] < sizes.max() <= levels[-1]


@pytest.mark.parametrize("size", [(7.5, 4), (4, 2.6), (3.3, 2.2)])
def test_a_legend_covers_no_report(us_fit, size):
    ax = us_fit.plot(ax=plt.subplots(figsize=size, layout="constrained")[1])
    ax.figure.canvas.draw()
    legend = ax.get_legend().get_window_extent()
    assert not any(legend.count_contains(ax.transData.transform(line.get_xydata())) for line in ax.lines)
