import numpy as np
import pandas as pd
import pymc as pm
import pytest
from numpy.testing import assert_array_equal
from scipy import signal, stats

import bayescov as bc
from bayescov.core.binding.problem import Problem
from bayescov.core.hints.target import target_of
from bayescov.posterior.ensemble import Ensemble
from bayescov.sampling import nuts, warm_up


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
        priors={"x": "HalfNormal(1)"},
    )
    # A positive parameter is sampled as its logarithm.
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
    for mode in fit._posterior.sampling.modes[:2]:
        mass = np.exp(heights - heights.max()) / grid
        near = abs(grid - mode["values"]["x"]) < np.pi / 4
        assert np.log(mode["share"]) == pytest.approx(np.log(mass[near].sum() / mass.sum()), abs=0.5)


def test_two_modes_of_one_height_have_half_of_the_draws_each(quick_fit):
    counts = pd.Series(np.round(5000 * np.exp(-0.3 * np.arange(12))), pd.date_range("2020-03-01", periods=12))
    model = bc.Compartments(
        flows={"recovery": "I -> R: 0.1 * log(x)**2 * I"},
        initial={"I": 5000},
        likelihood=bc.Observe("I", kind="prevalence", noise="poisson"),
        priors={"x": "LogNormal(0, 1)"},
    )
    fit = quick_fit(model, bc.read_cases(counts, kind="prevalence"), chains=4)
    logs = np.log(fit.idata.posterior["x"].to_numpy())
    assert set(logs.round(1).ravel()) == {-1.7, 1.7}
    assert (logs > 0).mean(axis=1) == pytest.approx(0.5, abs=0.05)
    assert "second lies 0.0 log units" in " ".join(fit.diagnostics().notes)
    assert all(f"50% at x = {x}" in " ".join(fit.table().notes) for x in ("0.177", "5.65"))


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

    monkeypatch.setattr(warm_up, "run_chains", interrupted_while_sampling)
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


@pytest.fixture
def last_runs(monkeypatch):
    """The target of each run of 200 draws. The first such run has three divergences."""
    targets = []

    def diverging_at_first(*arguments, **settings):
        chains, interrupted = nuts.run_chains(*arguments, **settings)
        if settings["draws"] == 200:
            targets.append(settings["target_accept"])
            for at, chain in enumerate(chains):
                chain["diverging"] = np.arange(200) < 3 * (len(targets) == 1 and at == 0)
        return chains, interrupted

    monkeypatch.setattr(warm_up, "run_chains", diverging_at_first)
    return targets


def test_a_run_with_a_few_divergences_is_repeated_once_and_that_is_told(us_cases, quick_fit, last_runs, tmp_path):
    quick_fit(bc.SIHC(), us_cases, draws=200).save(tmp_path / "fit.nc")
    fit = bc.load(tmp_path / "fit.nc")
    assert last_runs == [0.95, 0.995]
    assert fit.diagnostics().statistics["divergences"] == 0
    assert "In a first run, 3 of 400 draws diverged" in " ".join(fit.diagnostics().notes)
    assert "a first run, in which 3 diverged" in fit.table().to_markdown()
    asked_for = quick_fit(bc.SIHC(), us_cases, draws=200, target_accept=fit._posterior.sampling.target_accept)
    assert_array_equal(asked_for.idata.posterior["eta"], fit.idata.posterior["eta"])
    assert "first run" not in asked_for.table().to_markdown()


def test_a_target_that_is_asked_for_is_kept(us_cases, quick_fit, last_runs):
    fit = quick_fit(bc.SIHC(), us_cases, draws=200, target_accept=0.95)
    assert last_runs == [0.95]
    assert "3 of 400 draws diverged" in " ".join(fit.diagnostics().problems)


def test_ctrl_c_during_the_second_run_keeps_the_first(us_cases, quick_fit, last_runs, monkeypatch):
    first = warm_up.run_chains
    monkeypatch.setattr(warm_up, "run_chains", lambda *a, **k: ([], True) if last_runs else first(*a, **k))
    problems = " ".join(quick_fit(bc.SIHC(), us_cases, draws=200).diagnostics().problems)
    assert "interrupted: 2 chains of 200 draws were kept" in problems
    assert "3 of 400 draws diverged" in problems


@pytest.mark.parametrize(
    "prior", ["Gamma(2, 20)", "Beta(2, 20)", "StudentT(4, 0.1, 0.1)", "InverseGamma(3, 0.2)", "HalfCauchy(0.1)"]
)
def test_a_prior_cut_off_at_another_parameter_keeps_the_ridge_within_reach(prior, us_cases):
    target = target_of(Problem.of(bc.Feng(priors={"beta1": prior}), us_cases.between(end="2020-03-28")))
    assert target.fallback is None
    assert np.isfinite(target.expected(target.start[None])).all()


@pytest.mark.slow
def test_one_of_our_models_with_a_multivariate_term_matches_quadrature(us_cases):
    model = bc.SIHC(fixed={"alpha0": 0.43, "m": 26, "D_C": 5.1, "I0": 13_000, "sigma": 300})
    plain, grid = target_of(Problem.of(model, us_cases)), np.linspace(-3, 3, 6001)[:, None]
    with model.build(us_cases) as built:
        pm.MvNormal("survey", built["eta"] * np.ones(2), 1e-3 * np.array([[1, 0.5], [0.5, 1]]), observed=[0.4, 0.44])
    with pytest.warns(UserWarning, match="slower"):
        row = bc.sample(built, random_seed=1, chains=2).summary().loc["eta"]
    eta = plain.constrain(grid)["eta"]
    log = plain.log_densities(grid) + stats.norm.logpdf(0.42, eta, 0.75e-3**0.5)
    centre = np.average(eta, weights=np.exp(log - log.max()))
    assert row["mean"] == pytest.approx(centre, abs=4 * row["sd"] / np.sqrt(row["ess_bulk"]))
