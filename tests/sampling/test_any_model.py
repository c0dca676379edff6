"""Draws from plain PyMC models, on the tape and by its fallback, against closed forms."""

import dataclasses

import numpy as np
import nutpie.compile_pymc
import pymc as pm
import pytensor
import pytensor.scalar as ps
import pytensor.tensor as pt
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from bayescov.ode import System, solve
from bayescov.sampling import nuts, warm_up
from bayescov.sampling.draws import Sampling
from bayescov.sampling.reparameterisations.affine import Affine, laplace
from bayescov.sampling.reparameterisations.blocks import Blocks
from bayescov.sampling.sampler import sample
from bayescov.sampling.start import find_start
from bayescov.sampling.tape import elementwise
from bayescov.sampling.target import Target

pytestmark = pytest.mark.filterwarnings("error:.*slower")

COVARIANCE = np.array([[1.0, 0.8], [0.8, 2.0]])
EFFECTS, ERRORS = np.array([28.0, 8, -3, 7, -1, 1, 18, 12]), np.array([15.0, 10, 16, 11, 9, 11, 10, 18])


def draws_of(target, draws=1000, tune=500, cores=None):
    return sample(target, Sampling.checked(draws, tune, 2, None, 10, 1), cores, False)


def follows(values, law):
    return stats.kstest(values[::5], law.cdf).pvalue > 0.001


def compiled(model, operation):
    with pytest.warns(UserWarning, match=f"{operation}.*slower") as caught:
        target = Target(model)
    assert sum("slower" in str(each.message) for each in caught) == 1
    return target


def test_a_dirichlet_and_set_subtensor_need_no_fallback():
    with pm.Model() as model:
        pm.Multinomial("y", 9, pm.Dirichlet("p", np.ones(3)), observed=[2, 3, 4])
        pm.Normal("z", pt.zeros(2)[1].set(pm.Normal("m")), observed=[5.0, 2.0])
    values = draws_of(Target(model)).values
    assert follows(values["p"][0], stats.beta(3, 9))
    assert follows(values["m"], stats.norm(1, 0.5**0.5))


@pytest.fixture(scope="module")
def correlated():
    with pm.Model() as model:
        pm.MvNormal("x", [1, -1], COVARIANCE)
    return compiled(model, "Solve")


def test_the_fallback_samples_a_multivariate_normal_alike_on_any_number_of_cores(correlated):
    draws = draws_of(correlated)
    x = draws.values["x"]
    assert follows(x[0] - x[1], stats.norm(2, 1.4**0.5))
    assert_allclose(draws.statistics["lp"].ravel(), stats.multivariate_normal([1, -1], COVARIANCE).logpdf(x.T))
    assert_array_equal(draws_of(correlated, cores=1).values["x"], x)


def test_ctrl_c_keeps_the_fallbacks_draws(correlated, monkeypatch):
    def report(done):
        if done > 1000:
            raise KeyboardInterrupt

    monkeypatch.setattr(
        warm_up, "run_chains", lambda *given, **settings: nuts.run_chains(*given[:-1], report, **settings)
    )
    done = draws_of(correlated, draws=5_000_000, tune=50).sampling
    assert done.interrupted
    assert 0 < done.draws < 5_000_000


@pytest.mark.slow
def test_the_fallback_samples_lkj_and_scan():
    with pm.Model() as model:
        pm.LKJCholeskyCov("packed", n=2, eta=3, sd_dist=pm.Gamma.dist(4, 2), compute_corr=False)
        doubled = pytensor.scan(lambda x: 2 * x, outputs_info=pm.Normal("m"), n_steps=2, return_updates=False)
        pm.Normal("y", doubled, observed=[1.0, 3.0])
    values = draws_of(compiled(model, "")).values
    first, *second = values["packed"]
    assert follows(first, stats.gamma(4, scale=0.5))
    assert follows(second[0] / np.hypot(*second), stats.beta(3, 3, -1, 2))
    assert follows(values["m"], stats.norm(14 / 21, 21**-0.5))


@pytest.mark.slow
def test_the_fallback_samples_an_ode_with_a_multivariate_prior():
    times, observed = np.array([1.0, 2.0]), np.array([0.4, 0.9])
    with pm.Model() as model:
        x = pm.MvNormal("x", [0, 0], COVARIANCE)
        path = solve(System(lambda t, y, p: {"y": p.a - 0.5 * y.y}, ["y"], ["a"]), {"y": x[0]}, {"a": x[1]}, times)["y"]
        pm.Normal("seen", path, 0.3, observed=observed)
    design = np.column_stack([np.exp(-times / 2), 2 - 2 * np.exp(-times / 2)]) / 0.3
    covariance = np.linalg.inv(np.linalg.inv(COVARIANCE) + design.T @ design)
    laws = map(stats.norm, covariance @ design.T @ observed / 0.3, np.diag(covariance) ** 0.5)
    assert all(map(follows, draws_of(compiled(model, "Solve")).values["x"], laws))


@pytest.mark.slow
@pytest.mark.parametrize("changed_nutpie", [False, True])
def test_a_tape_that_disagrees_with_pytensor_is_not_used(monkeypatch, changed_nutpie):
    # Right at the start, which is 0, and nowhere else.
    monkeypatch.setitem(elementwise._REAL, ps.Sin, elementwise._REAL[ps.Tanh])
    if changed_nutpie:
        monkeypatch.setattr(nutpie, "compile_pymc_model", lambda *_, **__: object())
    with pm.Model() as model:
        pm.Potential("wave", pt.sin(pm.Normal("x")))
    value, gradient = compiled(model, "differs")(np.array([2.0]))
    assert [value, *gradient] == pytest.approx([stats.norm.logpdf(2) + np.sin(2), np.cos(2) - 2])


def test_a_nutpie_with_other_fields_gives_the_same_draws(monkeypatch):
    with pm.Model() as model:
        pm.Gamma("x", 3, 1)
    usual = draws_of(Target(model), 50, 200)
    changed = dataclasses.make_dataclass("CompiledPyMCModel", ["renamed"])
    monkeypatch.setattr(nutpie.compile_pymc, "CompiledPyMCModel", changed)
    with pytest.warns(UserWarning, match="nutpie.*slower"):
        assert_allclose(draws_of(Target(model), 50, 200).values["x"], usual.values["x"])


@pytest.mark.parametrize("prior", [lambda: pm.HalfCauchy("tau", 5), lambda: pm.LogNormal("tau", 1.5, 1)])
@pytest.mark.parametrize("seed", range(3))
def test_centred_eight_schools_start_outside_the_funnels_neck_with_one_mode(prior, seed):
    with pm.Model() as model:
        pm.Normal("y", pm.Normal("theta", pm.Normal("mu", 0, 5), prior(), shape=8), ERRORS, observed=EFFECTS)
    target = Target(model)
    start = find_start(target, 4, np.random.default_rng(seed))
    assert not start.modes
    assert target.constrain(start.points)["tau"].min() > 0.1


def test_a_thousand_effects_have_their_exact_posterior():
    observed = np.random.default_rng(1).normal(3, 2, 1000)
    with pm.Model() as model:
        pm.Normal("y", pm.Flat("mu") + 2 * pm.Normal("z", shape=1000), 0.2, observed=observed)
    draws = draws_of(Target(model), 500)
    assert follows(draws.values["mu"], stats.norm(observed.mean(), (4.04 / 1000) ** 0.5))
    assert draws.statistics["n_steps"].mean() < 32


class TestBlocks:
    """A normal with two shared parameters, ten blocks of three and nine of two, in no order."""

    @pytest.fixture
    def precision(self):
        rng, root = np.random.default_rng(1), 3 * np.eye(50)
        root[2:, :2] = rng.normal(0, 2, (48, 2))
        for block in np.split(np.arange(2, 50), [*range(3, 31, 3), *range(32, 48, 2)]):
            root[np.ix_(block, block)] += rng.normal(0, 0.7, (len(block), len(block)))
        root = root[:, rng.permutation(50)]
        return root.T @ root

    @staticmethod
    def whitens(affine, precision, within):
        axes = affine.step(np.eye(50))
        assert_allclose(axes @ precision @ axes.T, np.eye(50), atol=within)
        assert_allclose(affine.from_free(affine.to_free(np.eye(50))), np.eye(50), atol=1e-9)

    def test_they_are_found_and_whiten_from_the_curvature_or_from_fewer_draws_than_parameters(self, precision):
        def density(x):
            return -x @ precision @ x / 2, -precision @ x

        blocks = Blocks.of(density, np.ones(50))
        assert (len(blocks.shared), [each.shape for each in blocks.groups]) == (2, [(9, 2), (10, 3)])
        self.whitens(laplace(density, np.zeros(50), blocks, np.full(50, 99.0)), precision, 1e-8)
        z = np.random.default_rng(2).multivariate_normal(np.zeros(50), np.linalg.inv(precision), (2, 20))
        self.whitens(Affine.diagonal(np.zeros(50), 1.0, blocks).refined(z, -z @ precision), precision, 0.1)

    @pytest.mark.parametrize(("size", "shared"), [(100, 100), (500, 0)])
    def test_where_all_are_linked_the_metric_is_dense_only_while_that_pays(self, size, shared):
        assert len(Blocks.of(lambda x: (0.0, -x - x.sum()), np.ones(size)).shared) == shared
