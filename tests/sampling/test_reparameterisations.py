import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import expit

from bayescov.sampling import nuts
from bayescov.sampling.reparameterisations.affine import Affine
from bayescov.sampling.reparameterisations.blocks import Blocks
from bayescov.sampling.reparameterisations.location_scale import LocationScale
from bayescov.sampling.reparameterisations.quadratic_map import QuadraticMap
from bayescov.sampling.reparameterisations.ridge_map import RidgeMap
from bayescov.sampling.reparameterisations.ridge_points import Ridge
from bayescov.sampling.reparameterisations.score_matching import matched
from bayescov.sampling.tape import operations as op
from bayescov.sampling.tape.interpreter import Program
from bayescov.sampling.tape.recording import Tape
from bayescov.sampling.warm_up import beyond_linear


def standard_normal(size):
    tape = Tape(size)
    tape.output = tape.dot(tape.apply(op.MULTIPLY, tape.inputs, tape.inputs), tape.constant(-0.5))
    return tape


def test_a_fixed_step_needs_a_start_with_no_flat_direction():
    program, points = Program(standard_normal(3)), np.array([[1, 1, 1e-4], [0.7, -1.2, 0.9], [1, 30, 1]])
    starts = np.array([points[0], nuts.safest_start(program, points)])
    (flat, safe), _ = nuts.run_chains(
        program, starts, [1, 1], 1, lambda _: None, tune=100, draws=200, **nuts.fixed_step(0.3)
    )
    assert_allclose(starts[1], points[1])
    assert flat["diverging"].mean() > 0.5
    assert not safe["diverging"].any()


def test_a_refined_metric_recovers_a_normal_covariance_from_few_draws():
    rng = np.random.default_rng(1)
    root = rng.standard_normal((5, 5)) + 2 * np.eye(5)
    z = rng.standard_normal((2, 15, 5)) @ root.T
    mapping = Affine.dense(np.zeros(5), np.eye(5)).refined(z, -z @ np.linalg.inv(root @ root.T))
    assert_allclose(mapping.scale @ mapping.scale.T, root @ root.T, rtol=0.05, atol=0.1)


class OffRidge:
    """Stands in for the size of an epidemic."""

    def __call__(self, points):
        return points[:, 1] - points[:, 0] ** 2

    def record(self, tape, point):
        return tape.apply(op.SUBTRACT, point[1], tape.apply(op.MULTIPLY, point[0], point[0]))


class TestRidgeMap:
    """On y ~ Normal(x^2, 0.02) with x standard normal."""

    @pytest.fixture
    def mapping(self):
        rng = np.random.default_rng(1)
        x = 1.3 * rng.standard_normal(1500)
        points = np.column_stack([x, x**2 + 0.026 * rng.standard_normal(1500)])
        return RidgeMap.along(Ridge(points, np.eye(2), OffRidge()), rng)

    @pytest.fixture
    def program(self, mapping):
        tape = Tape(2)
        squares = tape.apply(op.MULTIPLY, *[np.array([tape.inputs[0], OffRidge().record(tape, tape.inputs)])] * 2)
        tape.output = tape.dot(squares, tape.constant([-0.5, -0.5 / 0.02**2]))
        return Program(tape.after(mapping.record))

    def test_the_tape_has_the_jacobian_of_the_map(self, mapping, program):
        z, differences = np.random.default_rng(2).standard_normal((6, 2)), []
        assert_allclose(mapping.from_free(mapping.to_free(z)), z, atol=1e-7)
        for point in z:
            jacobian = (mapping.to_free(point + 1e-6 * np.eye(2)) - mapping.to_free(point - 1e-6 * np.eye(2))) / 2e-6
            x, y = mapping.to_free(point[None])[0]
            expected = -(x**2) / 2 - (y - x**2) ** 2 / (2 * 0.02**2) + np.log(abs(np.linalg.det(jacobian)))
            differences.append(program(point)[0] - expected)
        assert np.ptp(differences) < 1e-4

    def test_nuts_crosses_the_ridge_in_few_steps_and_without_bias(self, mapping, program):
        (chain,), _ = nuts.run_chains(
            program, np.zeros((1, 2)), [1], 1, lambda _: None, tune=300, draws=4000, target_accept=0.95
        )
        x, y = mapping.to_free(chain["z"]).T
        assert chain["n_steps"].mean() < 20
        assert stats.kstest(x[::5], "norm").pvalue > 0.001
        assert stats.kstest((y - x**2)[::5] / 0.02, "norm").pvalue > 0.001


def map_of(points):
    scale = np.linalg.cholesky(np.atleast_2d(np.cov(points.T)))
    return QuadraticMap.of(points, scale, np.ones(len(scale)))


@given(size=st.integers(1, 11), count=st.sampled_from([30, 100, 800]), seed=st.integers(0, 1000))
def test_any_quadratic_map_is_one_to_one_and_the_tape_has_its_jacobian(size, count, seed):
    rng = np.random.default_rng(seed)
    normal = rng.standard_normal((count, size))
    mapping = map_of(normal * np.exp(0.4 * normal[:, :1]) + 0.3 * normal**2 @ rng.standard_normal((size, size)))
    program, z, differences = Program(standard_normal(size).after(mapping.record)), rng.standard_normal((4, size)), []
    assert_allclose(mapping.from_free(mapping.to_free(z)), z, atol=1e-7)
    for point in z:
        jacobian = (mapping.to_free(point + 1e-6 * np.eye(size)) - mapping.to_free(point - 1e-6 * np.eye(size))) / 2e-6
        differences.append(program(point)[0] + np.sum(mapping.to_free(point) ** 2) / 2 - np.linalg.slogdet(jacobian)[1])
    assert np.ptp(differences) < 1e-5


class TestQuadraticMap:
    """On s = log of a standard exponential, x ~ Normal(0, exp(s / 8)) and y ~ Normal(x^2 / 4, 0.1)."""

    @staticmethod
    def standardised(points):
        s, x, y = points.T
        return stats.norm.ppf(stats.expon.cdf(np.exp(s))), x / np.exp(s / 8), (y - x**2 / 4) / 0.1

    @pytest.fixture
    def points(self):
        rng = np.random.default_rng(1)
        s = np.log(rng.exponential(size=2000))
        x = rng.normal(0, np.exp(s / 8))
        return np.column_stack([s, x, rng.normal(x**2 / 4, 0.1)])

    def test_it_leaves_the_draws_about_normal(self, points):
        z = map_of(points).from_free(points)
        assert_allclose(np.cov(z.T), np.eye(3), atol=0.1)
        assert abs(stats.skew(z)).max() < 0.3 < 1 < abs(stats.skew(points)).max()
        assert abs(np.corrcoef(z.T, z.T**2)[:3, 3:] * (1 - np.eye(3))).max() < 0.1

    def test_nuts_samples_through_it_without_bias(self, points):
        tape, mapping = Tape(3), map_of(points)
        s, x, y = tape.inputs
        x_in_sds = tape.apply(op.MULTIPLY, x, tape.apply(op.EXP, tape.affine(0, np.array([-1 / 8]), s)))
        y_in_sds = tape.affine(0, np.array([10, -2.5]), np.array([y, tape.apply(op.MULTIPLY, x, x)]))
        squares = tape.apply(op.MULTIPLY, *[np.array([x_in_sds, y_in_sds])] * 2)
        tape.output = tape.affine(0, np.array([7 / 8, -1, -0.5, -0.5]), np.array([s, tape.apply(op.EXP, s), *squares]))
        (chain,), _ = nuts.run_chains(
            Program(tape.after(mapping.record)), np.ones((1, 3)), [1], 1, lambda _: None, tune=300, draws=8000
        )
        assert chain["n_steps"].mean() < 8
        for values in self.standardised(mapping.to_free(chain["z"][::4])):
            assert stats.kstest(values, "norm").pvalue > 0.001

    def test_chains_that_disagree_or_never_moved_get_none(self, points):
        linear, chains = Affine.dense(np.zeros(3), np.eye(3)), points.reshape(2, -1, 3)
        assert isinstance(beyond_linear(linear, chains, np.ones(3)), QuadraticMap)
        assert beyond_linear(linear, chains + np.array([0, 5])[:, None, None], np.ones(3)) is linear
        assert beyond_linear(linear, np.ones((1, 100, 3)), np.ones(3)) is linear


def test_a_map_for_each_block_straightens_it_and_the_tape_has_the_jacobian():
    rng = np.random.default_rng(1)
    points = rng.standard_normal((2, 600, 7))
    points[..., 2::2] = points[..., :1] + 0.2 * points[..., 2::2] + 0.3 * points[..., 1::2] ** 2
    blocks = Blocks(np.array([0]), (np.arange(1, 7).reshape(3, 2),), np.zeros(0, int))
    linear = Affine.diagonal(np.zeros(7), np.array([1, *[1, 0.45] * 3]), blocks)
    linear.scale[2::2] = 1
    mapping = beyond_linear(linear, points, np.ones(7))
    z = mapping.from_free(points[0])
    assert abs(stats.skew(z)).max() < 0.3 < 1.5 < stats.skew(linear.from_free(points[0])).max()
    assert_allclose(mapping.to_free(z), points[0], atol=1e-9)
    program, differences = Program(standard_normal(7).after(mapping.record)), []
    for point in z[:4]:
        jacobian = (mapping.to_free(point + 1e-6 * np.eye(7)) - mapping.to_free(point - 1e-6 * np.eye(7))) / 2e-6
        differences.append(program(point)[0] + np.sum(mapping.to_free(point) ** 2) / 2 - np.linalg.slogdet(jacobian)[1])
    assert np.ptp(differences) < 1e-5


def test_gradients_show_a_thin_curve_more_exactly_than_draws_could():
    rng, sd, count = np.random.default_rng(1), 0.05, 300

    def curve(x):
        return np.logaddexp(x[:, 0], x[:, 1] / 2)

    wide = rng.standard_normal((count, 2))
    thin = curve(wide) + sd * rng.standard_normal(count)
    plane = np.linalg.lstsq(np.column_stack([np.ones(count), wide]), thin)[0]
    rough = LocationScale(np.zeros((0, 3)), plane, np.zeros(3), 0.2)
    pull, share = (curve(wide) - thin) / sd**2, expit(wide[:, 0] - wide[:, 1] / 2)
    by_wide = -wide + pull[:, None] * (plane[1:] - np.column_stack([share, (1 - share) / 2]))
    conditionals = [LocationScale.standard(0), LocationScale.standard(1), rough]
    for _ in range(2):
        slopes = conditionals[2].slopes(wide)[0] - plane[1:]
        gradients = np.column_stack([by_wide + pull[:, None] * slopes, 0.2 * pull])
        conditionals = matched(conditionals, [2], np.column_stack([wide, thin]), gradients, rng)
    unseen = rng.standard_normal((500, 2))
    # Even the mean of all the draws would be out by sd / sqrt(count).
    assert np.median(np.abs(conditionals[2](unseen)[0] - curve(unseen))) < sd / np.sqrt(count)
