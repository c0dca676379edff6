import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import signal, stats

import bayescov as bc
from bayescov.inference import bend, frames, nuts, ridge, sampling
from bayescov.inference.ensemble import Ensemble
from bayescov.inference.tape import operations as op
from bayescov.inference.tape.interpreter import Program
from bayescov.inference.tape.recording import Tape


def test_the_posterior_matches_quadrature(us_cases):
    known = {"alpha0": 0.43, "m": 26, "D_C": 5.1, "I0": 13_000, "sigma": 300}
    model = bc.SIHC(fixed=known)
    fit = model.fit(us_cases, random_seed=2)
    grid = np.linspace(0.1, 0.9, 1601)
    ensemble = Ensemble(model, fit._posterior.data, {"eta": grid})
    mean = np.diff(ensemble.run(lambda run, paths: {"C": paths["C"]}, us_cases.dates, seed=0)["C"], axis=0)
    weights = np.exp((log := stats.norm.logpdf(us_cases.new[1:, None], mean, 300 * np.sqrt(mean)).sum(0)) - log.max())
    centre = np.average(grid, weights=weights)
    sd = np.sqrt(np.average((grid - centre) ** 2, weights=weights))
    row = fit.summary().loc["eta"]
    assert row["mean"] == pytest.approx(centre, abs=4 * sd / np.sqrt(row["ess_bulk"]))
    assert row["sd"] == pytest.approx(sd, rel=0.1)


@pytest.mark.parametrize("seed", range(4))
def test_the_highest_of_many_modes_is_found_in_the_priors_tail_and_the_others_are_told_of(seed, quick_fit, tmp_path):
    days = np.arange(12)
    counts = np.round(120 * np.exp(-0.3 * days))
    cases = bc.read_cases(pd.Series(counts, pd.date_range("2020-03-01", periods=12), name="ill"), kind="prevalence")
    # The rate comes nearer to the data's at each crest up to x = 3, while the prior favours small x.
    model = bc.Compartments(
        flows={"recovery": "I -> R: (0.1 + 0.05 * cos(4 * x) + 0.15 * exp(-(x - 3)**2 / 4)) * I"},
        initial={"I": 120},
        likelihood=bc.Observe("I", kind="prevalence", noise="poisson"),
        priors={"x": "Normal(0, 1)"},
    )
    # A parameter of a rate is positive, and is sampled as its logarithm.
    grid = np.linspace(0.001, 6, 6000)
    means = 120 * np.exp(-np.outer(0.1 + 0.05 * np.cos(4 * grid) + 0.15 * np.exp(-((grid - 3) ** 2) / 4), days))
    heights = stats.poisson.logpmf(counts, means).sum(axis=1) + stats.norm.logpdf(grid) + np.log(grid)
    gaps = np.sort(heights.max() - heights[signal.argrelmax(heights)])[1:]
    assert grid[heights.argmax()] > 3
    assert gaps[0] > 7

    quick_fit(model, cases, random_seed=seed).save(tmp_path / "fit.nc")
    fit = bc.load(tmp_path / "fit.nc")
    # On the same crest: they are pi / 2 apart.
    assert fit.summary().loc["x", "median"] == pytest.approx(grid[heights.argmax()], abs=np.pi / 4)
    # The crests on either side of the highest.
    assert abs(gaps[:2] - fit._posterior.sampling.next_mode_below).min() < 0.01
    assert "several modes" in " ".join(fit.diagnostics().notes)


def test_two_modes_of_one_height_fail_the_diagnostics(quick_fit):
    counts = pd.Series(np.round(5000 * np.exp(-0.3 * np.arange(12))), pd.date_range("2020-03-01", periods=12))
    model = bc.Compartments(
        flows={"recovery": "I -> R: 0.1 * log(x)**2 * I"},
        initial={"I": 5000},
        likelihood=bc.Observe("I", kind="prevalence", noise="poisson"),
        priors={"x": "LogNormal(0, 1)"},
    )
    fit = quick_fit(model, bc.read_cases(counts, kind="prevalence"), chains=4)
    assert set(np.log(fit.idata.posterior["x"].mean("draw").to_numpy()).round(1)) == {-1.7, 1.7}
    assert "the chains disagree" in " ".join(fit.diagnostics().problems)
    assert "second lies 0.0 log units" in " ".join(fit.diagnostics().notes)


def test_one_mode_gets_no_such_note(us_fit):
    assert "modes" not in " ".join(us_fit.diagnostics().notes)


def test_the_same_seed_gives_the_same_fit_on_any_number_of_cores(us_cases, quick_fit):
    first = quick_fit(bc.SIHC(), us_cases, random_seed=None)
    again = quick_fit(bc.SIHC(), us_cases, random_seed=first.random_seed, cores=1)
    other = quick_fit(bc.SIHC(), us_cases, random_seed=first.random_seed + 1)
    for group in ("posterior", "posterior_predictive", "prior"):
        assert first._posterior.groups[group].equals(again._posterior.groups[group])
    assert not first._posterior.draws.equals(other._posterior.draws)
    assert not np.array_equal(*first._posterior.draws["eta"].to_numpy())


def test_a_second_region_compiles_nothing(us_fit, quick_fit, monkeypatch):
    import llvmlite.binding as llvm

    compiled = []
    monkeypatch.setattr(llvm, "parse_assembly", lambda *code: compiled.append(code))
    cases = bc.read_cases("jhu-global", region="Italy", start="2020-03-01", end="2020-04-20")
    fit = quick_fit(bc.SIHC(60e6, "2020-03-09"), cases)
    assert fit.summary().loc["R_t_last", "median"] < 1.2
    assert not compiled


def test_ctrl_c_keeps_the_draws_so_far(us_cases, monkeypatch):
    def interrupted_while_sampling(program, starts, seeds, cores, report, **settings):
        def report_or_interrupt(done):
            if done > 4 * 200:
                raise KeyboardInterrupt

        return nuts.run_chains(program, starts, seeds, cores, report_or_interrupt, **settings)

    monkeypatch.setattr(sampling, "run_chains", interrupted_while_sampling)
    with pytest.warns(bc.ConvergenceWarning, match="interrupted"):
        fit = bc.SIHC().fit(us_cases, draws=1_000_000, tune=50, random_seed=1)
    assert 0 < fit.idata.posterior.sizes["draw"] < 1_000_000
    assert fit.idata.posterior.sizes["chain"] == 4
    assert np.isfinite(fit.forecast(3).summary().to_numpy()).all()


def test_progress_is_shown_in_a_terminal(us_cases, quick_fit, capsys, monkeypatch):
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    quick_fit(bc.SIHC(), us_cases)
    assert "Sampling" in capsys.readouterr().err
    quick_fit(bc.SIHC(), us_cases, progressbar=False)
    assert not capsys.readouterr().err


@pytest.mark.parametrize(
    "settings", [{"draws": 0}, {"tune": -1}, {"chains": 1.5}, {"target_accept": 1}, {"random_seed": -1}, {"cores": 0}]
)
def test_wrong_settings_are_named(us_cases, settings):
    with pytest.raises(bc.InputError, match=next(iter(settings))):
        bc.SIHC().fit(us_cases, **settings)


def test_a_refined_frame_recovers_a_normal_covariance_from_few_draws():
    rng = np.random.default_rng(1)
    root = rng.standard_normal((5, 5)) + 2 * np.eye(5)
    z = rng.standard_normal((2, 15, 5)) @ root.T
    frame = frames.refined(frames.Frame(np.zeros(5), np.eye(5)), z, -z @ np.linalg.inv(root @ root.T), rng)
    assert_allclose(frame.scale @ frame.scale.T, root @ root.T, rtol=0.05, atol=0.1)


class OffRidge:
    """Stands in for the size of an epidemic."""

    def __call__(self, points):
        return points[:, 1] - points[:, 0] ** 2

    def record(self, tape, point):
        return tape.apply(op.SUBTRACT, point[1], tape.apply(op.MULTIPLY, point[0], point[0]))


class TestBend:
    """On y ~ Normal(x^2, 0.02) with x standard normal."""

    @pytest.fixture
    def frame(self):
        rng = np.random.default_rng(1)
        x = 1.3 * rng.standard_normal(1500)
        points = np.column_stack([x, x**2 + 0.026 * rng.standard_normal(1500)])
        learned = bend.Bend.along(ridge.Ridge(points, np.eye(2), OffRidge()), rng)
        return frames.Frame(np.zeros(2), np.eye(2), learned)

    @pytest.fixture
    def program(self, frame):
        tape = Tape(2)
        squares = tape.apply(op.MULTIPLY, *[np.array([tape.inputs[0], OffRidge().record(tape, tape.inputs)])] * 2)
        tape.output = tape.dot(squares, tape.constant([-0.5, -0.5 / 0.02**2]))
        return Program(tape.after(frame.record))

    def test_the_tape_has_the_jacobian_of_the_map(self, frame, program):
        z, differences = np.random.default_rng(2).standard_normal((6, 2)), []
        assert_allclose(frame.from_free(frame.to_free(z)), z, atol=1e-7)
        for point in z:
            jacobian = (frame.to_free(point + 1e-6 * np.eye(2)) - frame.to_free(point - 1e-6 * np.eye(2))) / 2e-6
            x, y = frame.to_free(point[None])[0]
            expected = -(x**2) / 2 - (y - x**2) ** 2 / (2 * 0.02**2) + np.log(abs(np.linalg.det(jacobian)))
            differences.append(program(point)[0] - expected)
        assert np.ptp(differences) < 1e-4

    def test_nuts_crosses_the_ridge_in_few_steps_and_without_bias(self, frame, program):
        (chain,), _ = nuts.run_chains(
            program, np.zeros((1, 2)), [1], 1, lambda _: None, tune=300, draws=4000, target_accept=0.95
        )
        x, y = frame.to_free(chain["z"]).T
        assert chain["n_steps"].mean() < 20
        assert stats.kstest(x[::5], "norm").pvalue > 0.001
        assert stats.kstest((y - x**2)[::5] / 0.02, "norm").pvalue > 0.001
