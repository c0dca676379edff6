"""The coordinates of a hierarchy, on normal models whose posterior is known by quadrature."""

import numpy as np
import pymc as pm
import pytest
from scipy import stats

from bayescov.sampling.draws import Sampling
from bayescov.sampling.hints import Hierarchy, Hints
from bayescov.sampling.reparameterisations.centring import Centring, Levels
from bayescov.sampling.sampler import sample
from bayescov.sampling.tape.interpreter import Program
from bayescov.sampling.target import Target

# Rubin's eight schools.
EFFECTS, ERRORS = np.array([28.0, 8, -3, 7, -1, 1, 18, 12]), np.array([15.0, 10, 16, 11, 9, 11, 10, 18])


@pytest.mark.parametrize("scales", [1.0, 0.02, np.tile([0.02, 1.0], 4)], ids=["weak", "strong", "mixed"])
def test_a_centred_model_samples_without_divergences_whatever_the_data_say(scales):
    errors = ERRORS * scales
    with pm.Model() as model:
        effects = pm.Normal("effects", pm.Normal("mean", 0, 10), pm.HalfNormal("spread", 10), shape=8)
        pm.Normal("seen", effects, errors, observed=EFFECTS)
    target = Target(model, Hints(hierarchy=Hierarchy(["effects"], [[]] * 8)))
    draws = sample(target, Sampling.checked(1000, 500, 4, 0.9, 10, 1), 1, False)
    grid = np.linspace(0.01, 60, 1500)
    density = [stats.multivariate_normal.pdf(EFFECTS, cov=100 + np.diag(errors**2 + each**2)) for each in grid]
    below = np.cumsum(density * stats.halfnorm.pdf(grid, scale=10))
    levels = np.array([0.05, 0.5, 0.95])
    found = np.interp(np.quantile(draws.values["spread"], levels), grid, below / below[-1])
    assert found == pytest.approx(levels, abs=0.03)
    assert not draws.statistics["diverging"].any()


def test_given_the_spreads_a_normal_model_becomes_standard_and_the_jacobian_is_exact():
    rng, groups = np.random.default_rng(1), 3
    with pm.Model() as model:
        common = pm.Normal("common", 0, 1)
        a, b = (
            pm.Normal(each, pm.Normal(f"{each}_mean", 1, 2), pm.HalfNormal(f"{each}_sd", 1), shape=groups)
            for each in "ab"
        )
        for at in range(groups):
            terms = pm.math.stack([a[at], b[at], pm.Normal(f"own{at}", 0, 1), common])
            pm.Normal(f"seen{at}", rng.normal(size=(5, 4)) @ terms, 0.5, observed=rng.normal(size=5))
    target = Target(model, Hints(hierarchy=Hierarchy(["a", "b"], [[f"own{at}"] for at in range(groups)])))
    size = len(target.start)
    levels, points = Levels.of(target, np.arange(size)), rng.normal(size=(100, size))
    centring = Centring.of(levels, points, np.array([target(each)[1] for each in points]))
    density, z = Program(target.tape.after(centring.record)), rng.normal(size=size)
    np.testing.assert_allclose(centring.from_free(centring.to_free(z)), z, atol=1e-9)
    jacobian = (centring.to_free(z + 1e-6 * np.eye(size)) - centring.to_free(z - 1e-6 * np.eye(size))) / 2e-6
    assert density(z)[0] == pytest.approx(target(centring.to_free(z))[0] + np.linalg.slogdet(jacobian)[1], abs=1e-5)
    standard = np.append(levels.effects, levels.means)
    np.testing.assert_allclose(density(z)[1][standard], -z[standard], atol=0.01)
