import tracemalloc
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import scipy.stats

import bayescov as bc
from bayescov.core.binding.part import Part
from bayescov.dynamics.branching import Runs
from bayescov.sampling import resampling


def resample(model, cases, scorer, **settings):
    model = replace(model, method="resampling")
    defaults = {"draws": 4000, "effective_size": 1500, "max_runs": 10**6, "seed": 1, "cores": 2, "progressbar": False}
    settings, problem = defaults | settings, Part.of(model, cases)
    how = settings.pop("cores"), settings.pop("progressbar")
    return resampling.resample(problem.draw_prior, scorer, len(problem.data.dates), resampling.Budget(**settings), *how)


def bell(values, best, margin):
    return scipy.stats.norm.logpdf(values["R1"], 1.5, 0.05)


@pytest.fixture
def small_batches(monkeypatch):
    monkeypatch.setattr(resampling, "_BATCH_NUMBERS", 8 * 4000)


def test_resampling_recovers_a_known_posterior_and_its_effective_size(model, small, small_batches):
    draws = resample(model, small, bell)
    runs, size = draws.statistics["runs"].max(), draws.sampling.effective_size
    assert draws.values["R1"].mean() == pytest.approx(1.5, abs=0.005)
    assert draws.values["R1"].std() == pytest.approx(0.05, rel=0.06)
    assert 1500 <= size < 1700
    assert size == pytest.approx(1 / (2.7 / (2 * np.sqrt(np.pi) * 0.05 * runs) + 1 / 4000), rel=0.05)


def test_the_budget_is_kept_to_the_run(model, small, small_batches):
    draws = resample(model, small, bell, max_runs=5001)
    assert draws.statistics["runs"].max() == 5001
    assert draws.sampling.effective_size < 400


def test_memory_does_not_grow_with_the_runs(model, small, small_batches):
    def peak(runs):
        tracemalloc.start()
        resample(model, small, lambda values, *_: 1e9 * bell(values, 0, 0), max_runs=runs, cores=1)
        used = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return used

    assert peak(60_000) < 1.5 * peak(12_000)


def test_an_interruption_keeps_the_runs_so_far(model, small, small_batches):
    calls = iter(range(100))

    def interrupted(*arguments):
        if next(calls) == 2:
            raise KeyboardInterrupt
        return bell(*arguments)

    draws = resample(model, small, interrupted, cores=1)
    assert draws.sampling.interrupted
    assert draws.statistics["runs"].max() == 8000


def test_progress_shows_the_effective_size_and_the_runs(model, small, small_batches, monkeypatch, capsys):
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    resample(model, small, bell, max_runs=8000, progressbar=True)
    assert "8,000 of at most 8,000 runs" in capsys.readouterr().err


def test_the_draws_do_not_depend_on_the_cores(model, small, small_batches, quick_fit):
    one, three = (quick_fit(model, small, method="resampling", max_runs=20_000, cores=cores) for cores in (1, 3))
    assert one._posterior.draws.equals(three._posterior.draws)
    assert "effective sample size" in repr(one)


def test_the_kept_runs_are_the_ones_that_were_scored(resampled):
    groups = resampled._posterior.groups
    np.testing.assert_allclose(groups["log_likelihood"]["cases"].sum("date"), groups["sample_stats"]["score"])
    # The average reads the two days before the first scored one, and is shortened at the end.
    assert groups["observed_data"]["cases"].sel(date="2020-03-07") == round((2 + 0 + 4 + 1 + 3) / 5)
    assert groups["observed_data"]["cases"][-1] == round((6 + 3 + 5) / 3)
    assert (groups["log_likelihood"]["cases"].sel(date="2020-03-06") == 0).all()


def test_running_on_continues_the_kept_runs(resampled):
    fitted = resampled.trajectory("infections")
    pd.testing.assert_frame_equal(resampled.trajectory("infections", days=10).iloc[: len(fitted)], fitted)


def test_seeds_that_give_other_outbreaks_are_noticed_and_the_results_stand(resampled, tmp_path, monkeypatch):
    resampled.save(tmp_path / "fit.nc")
    replay = Runs.replay
    monkeypatch.setattr(Runs, "replay", lambda runs, *rest: replay(replace(runs, seeds=runs.seeds + 1), *rest))
    loaded = bc.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(loaded.summary(), resampled.summary())
    pd.testing.assert_frame_equal(loaded.trajectory("R_inst"), resampled.trajectory("R_inst"))
    assert loaded.table().to_markdown() == resampled.table().to_markdown()
    for use in (loaded.forecast, lambda: bc.Worden.counterfactuals(loaded), loaded.outcomes):
        with pytest.raises(bc.InputError, match=r"no longer give its simulated outbreaks.*numba \d"):
            use()


def test_what_would_make_other_outbreaks_is_refused(resampled, small):
    with pytest.raises(bc.InputError, match="Fit again with k fixed"):
        resampled.scenarios(bc.Change("k", to=0.2), days=0)
    with pytest.raises(bc.InputError, match="method='nuts'"):
        resampled.model.build(small)


def test_counts_that_no_run_reaches_are_an_error(daily):
    with pytest.raises(bc.InputError, match="None of 2,000 simulated outbreaks"):
        bc.Worden([]).fit(daily([10**6] * 6), method="resampling", max_runs=2000)


def test_two_detection_rates_and_several_index_cases(model, small, quick_fit):
    options = {"varying": {"p": bc.varying.ChangePoints(["2020-03-10"])}, "priors": {"I0": "Uniform(0.5, 10.5)"}}
    groups = quick_fit(replace(model, **options), small, method="resampling", max_runs=5000)._posterior.groups
    np.testing.assert_allclose(groups["log_likelihood"]["cases"].sum("date"), groups["sample_stats"]["score"])
    first = groups["posterior"]["infections"].where(lambda each: each > 0).to_numpy()[0]
    seeded = [row[np.isfinite(row)][0] for row in first]
    np.testing.assert_array_equal(seeded, groups["posterior"]["I0"][0].round())


@pytest.mark.slow
def test_san_francisco_matches_the_reference_within_its_monte_carlo_error(shared, monkeypatch):
    monkeypatch.setenv("BAYESCOV_DATA", str(shared / "data"))
    with pytest.warns(bc.ConvergenceWarning, match="effective sample size"):
        fit = bc.study("worden2020/san-francisco").fit(method="resampling", max_runs=3e6, draws=1000, random_seed=1)
    summary = fit.summary()
    reference = {"R1": 2.68, "R2": 1.12, "R3": 0.91, "R4": 1.01, "p": 0.20, "R2_realised": 1.10, "reduction": 0.578}
    for name, mean in reference.items():
        error = summary.loc[name, "sd"] * np.sqrt(1 / summary.loc[name, "ess_bulk"] + 1 / 178)
        assert summary.loc[name, "mean"] == pytest.approx(mean, abs=3 * error), name
    medians = bc.Worden.counterfactuals(fit).loc["daily reports", "median"]
    np.testing.assert_allclose(medians, [33.1, 49.4, 43.1, 67.3], rtol=0.2)
