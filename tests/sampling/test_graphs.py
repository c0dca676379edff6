"""NumPy's evaluation of a graph for many draws, against PyTensor's of one draw at a time."""

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from scipy import stats

from bayescov.sampling.graphs import Graph, evaluate

pytestmark = pytest.mark.usefixtures("interpreted")

GRAPHS = {
    "elementwise": lambda x, s: pt.softplus(x * s * 2) + pt.log1mexp(-pt.exp(x)) + pt.clip(x, 0, s) + 1 / s,
    "axes": lambda x, s: (x[:, None] * x[None, ::-1]).T.sum(axis=0) + pt.zeros_like(x) + x.shape[0] * s,
    "indexing": lambda x, s: pt.set_subtensor(x[1:], s)[np.array([2, 0])].cumsum(),
    "a matrix": lambda x, s: pt.linalg.solve(pt.eye(3) * (4 + s) + pt.outer(x, x), x),
    "a loop": lambda x, s: pytensor.scan(lambda each, total: total * s + each, [x], s, return_updates=False),
    "a density": lambda x, s: pm.logp(pm.Truncated.dist(pm.Gamma.dist(2, s), upper=9), pt.exp(x / 4)),
}


@pytest.mark.parametrize("name", GRAPHS)
def test_leading_axes_give_what_a_draw_at_a_time_gives(name):
    x, s = pt.tensor("x", shape=(3,)), pt.scalar("s")
    output, rng = GRAPHS[name](x, s), np.random.default_rng(1)
    xs, scales = rng.standard_normal((4, 3)), rng.uniform(0.5, 2, (2, 1))
    one = pytensor.function([x, s], output, on_unused_input="ignore")
    expected = [[one(each, scale) for each in xs] for (scale,) in scales]
    np.testing.assert_allclose(Graph([x, s], [output])(xs, scales)[0], expected, rtol=1e-6)


def test_each_draw_and_each_variable_has_random_numbers_of_its_own():
    centre = pt.scalar("centre")
    outputs = [pm.Normal.dist(centre, 2), pm.Normal.dist(0, 1), pm.HalfStudentT.dist(4, 1, shape=2)]
    a, b, c = evaluate(outputs, {centre: np.arange(2000.0)}, rng=np.random.default_rng(1), draws=(2000,))
    assert stats.kstest(a - np.arange(2000), stats.norm(0, 2).cdf).pvalue > 0.001
    assert abs(np.corrcoef(a - np.arange(2000), b)[0, 1]) < 0.1
    assert stats.kstest(c.ravel(), lambda x: 2 * stats.t(4).cdf(x) - 1).pvalue > 0.001


def test_checks_of_arguments_raise_only_if_asked_for():
    density = pm.logp(pm.Normal.dist(0, -1), 0.0)
    assert np.isnan(evaluate([density])[0])
    with pytest.raises(ValueError, match="sigma > 0"):
        Graph([], [density], checked=True)()


def summed_normals(a, size):
    def step(x):
        new = pm.Normal.dist(x + a)
        return new, pm.pytensorf.collect_default_updates([new])

    return pytensor.scan(step, outputs_info=[pt.zeros(())], n_steps=4)[0]


def truncated_poisson(x):
    return np.maximum(stats.poisson.cdf(x, 2) - np.exp(-2), 0) / -np.expm1(-2)


# For a = 0.5, each with the distribution function of its last entry.
IN_A_LOOP = {
    "autoregression": (
        lambda a: pm.AR.dist([a], init_dist=pm.Normal.dist(0, (4 / 3) ** 0.5), shape=4),
        stats.norm(0, (4 / 3) ** 0.5).cdf,
    ),
    "a user's own": (lambda a: pm.CustomDist.dist(a, dist=summed_normals, signature="()->(t)"), stats.norm(2, 2).cdf),
    "truncated": (lambda a: pm.Truncated.dist(pm.Poisson.dist(4 * a), lower=1, shape=4), truncated_poisson),
    "hurdle": (
        lambda a: pm.HurdlePoisson.dist(psi=0.7, mu=4 * a, shape=4),
        lambda x: 0.3 * (x >= 0) + 0.7 * truncated_poisson(x),
    ),
}


@pytest.mark.filterwarnings("ignore:Scan return")
@pytest.mark.parametrize("name", IN_A_LOOP)
@pytest.mark.parametrize("given", [np.full(300, 0.5), np.array(0.5)], ids=["by draw", "constant"])
def test_what_is_drawn_in_a_loop_has_new_numbers_in_every_draw(name, given):
    a, (dist, cdf) = pt.dscalar(), IN_A_LOOP[name]
    (drawn,) = Graph([a], [dist(a)])(given, rng=np.random.default_rng(1), draws=(300,))
    assert drawn.shape == (300, 4)
    points = np.arange(-1, 5)
    assert (drawn[:, -1, None] <= points).mean(axis=0) == pytest.approx(cdf(points), abs=0.1)


def test_a_truncation_that_rejects_everything_is_an_error():
    dist = pm.Truncated.dist(pm.Poisson.dist(1.0), lower=50, max_n_steps=20)
    with pytest.raises(ValueError, match="20 tries"):
        Graph([], [dist])(rng=np.random.default_rng(1), draws=(2,))
