import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import bayescov as bc


def test_the_tracing_share_is_near_the_papers_and_falls_with_the_delay():
    model = bc.Worden()
    np.testing.assert_allclose([model.tracing_share(mean) for mean in (None, 5, 13)], [0.447, 0.669, 0.300], atol=2e-3)
    assert model.tracing_share(bc.Delay(mass=[1], shift=200)) == 0
    with pytest.raises(bc.InputError, match="positive number"):
        model.tracing_share(-1)


def test_the_effect_of_masks():
    assert bc.Worden.mask_effect(settings=1) == pytest.approx(0.3008)
    assert bc.Worden.mask_effect() == pytest.approx(0.29 * 0.3008)
    assert bc.Worden.mask_effect(1, 0.5, 0.5, {"work": 0.1, "school": 0.3}) == pytest.approx(0.4 * 0.75)
    with pytest.raises(bc.InputError, match="`compliance` must be a share"):
        bc.Worden.mask_effect(80)
    with pytest.raises(bc.InputError, match=r"cannot total 1\.2"):
        bc.Worden.mask_effect(settings=[0.6, 0.6])


def test_the_reduction_is_a_mean_of_ratios(fit):
    draws = fit._posterior.draws
    assert fit.summary().loc["reduction", "mean"] == pytest.approx((1 - draws["R2"] / draws["R1"]).mean().item())


def test_counterfactuals_inflate_r_by_each_draws_own_factor(fit):
    runs, draws = fit.scenarios(fit.model.without_interventions(), days=0), fit._posterior.draws
    untraced = draws["R4"] / (1 - 0.44 * draws["p"])
    last = runs.trajectory("R_t")["mean"].groupby(level="scenario").last()
    assert last["no tracing"] == pytest.approx(untraced.mean().item())
    assert last["neither"] == pytest.approx(untraced.mean().item() / (1 - 0.086))
    baseline = runs.trajectory("reports").loc["baseline", "mean"]
    np.testing.assert_allclose(baseline, fit.trajectory("reports")["mean"])


def test_counterfactuals_are_paired(fit):
    table = bc.Worden.counterfactuals(fit)
    ratios = table.loc["ratio to fitted"]
    assert (ratios["lower"] >= 1).all()
    assert ratios.loc["neither", "mean"] > max(ratios.loc[["no tracing", "no masks"], "mean"]) > 1
    nothing = bc.Worden.counterfactuals(fit, tracing=0, masks=0).loc["extra reports in all"]
    np.testing.assert_allclose(nothing, 0, atol=1e-9)


def test_tracing_matters_more_when_more_are_detected(fit):
    ratios = bc.Worden.tracing_by_detection(fit, [0, 0.2, 0.6]).loc["ratio to fitted", "mean"]
    assert ratios.iloc[0] == pytest.approx(1)
    assert (np.diff(ratios) > 0).all()


def test_an_analysis_that_cannot_be_made_says_why(sampled):
    with pytest.raises(bc.InputError, match="cannot show by the last count"):
        bc.Worden.counterfactuals(sampled, masks_from="2020-06-01")
    with pytest.raises(bc.InputError, match="Give `tracing_from`"):
        bc.Worden(["2020-03-17"]).without_interventions()
    with pytest.raises(bc.InputError, match="needs a fit"):
        bc.Worden.counterfactuals(sampled.model)


def test_a_saved_fit_gives_the_same_forecast(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    loaded = bc.load(tmp_path / "fit.nc")
    assert loaded.model == fit.model
    pd.testing.assert_frame_equal(loaded.forecast(7).summary(), fit.forecast(7).summary())
    assert 2 <= fit.forecast(7).summary()["new_median"].iloc[0] <= 9


def test_the_plot_has_a_forecast(fit):
    axes = fit.plot(7)
    assert axes.get_xlim()[1] >= (pd.Timestamp("2020-03-28") - pd.Timestamp("1970-01-01")).days
    plt.close("all")


@pytest.mark.parametrize("method", ["nuts", "resampling"])
def test_the_command_line(cli, small, tmp_path, method):
    pd.DataFrame({"date": small.dates, "new_cases": small.new}).to_csv(tmp_path / "cases.csv", index=False)
    settings = ["--set", "change_dates=2020-03-01,2020-03-09", "--set", f"method={method}", "--set", "max_runs=2e4"]
    short = ["--draws", 50, "--tune", 100, "--chains", 2, "--seed", 1]
    result = cli("fit", "worden", "--data", tmp_path / "cases.csv", *settings, *short, "--out", tmp_path)
    assert result.returncode == 3
    assert "not identified" in result.stdout
    assert bc.load(tmp_path / "fit.nc")._posterior.sampling.method == method
    assert {"R1", "R3", "p", "reduction"} <= set(pd.read_csv(tmp_path / "summary.csv")["parameter"])
