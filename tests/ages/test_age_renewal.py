"""Groups in the renewal equation, against a plain loop and against one population."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayescov as bc
from bayescov.core.binding.part import Part
from bayescov.core.hints.target import target_of
from bayescov.posterior.ensemble import Ensemble, timeline
from bayescov.varying import ChangePoints

MASS = [0, 0.2, 0.5, 0.3]


def radius(matrix):
    return abs(np.linalg.eigvals(matrix)).max()


def test_it_follows_a_plain_loop_and_r_comes_from_the_next_generation_matrix(town):
    R, first, N = np.array([1.2, 1.6, 1.0]), np.array([30.0, 0, 5]), town.sizes
    model = bc.Renewal(
        town.population,
        contacts=town.settings,
        generation=bc.Delay(mass=[0, 1.0]),
        likelihood="poisson",
        fixed={"R_first": pd.Series(R, town.groups), "I0": pd.Series(first, town.groups), "C0": 0, "R_sd": 0},
    )
    found = town.run(model, [bc.Change("contacts_school", to=0, start="2020-03-11")])
    # With a generation of one day, the day before the first has I0 over the growth factor.
    new, S, rho = town.each(found, "infections")[:, 0], N - town.each(found, "infections")[:, 0], radius(town.matrix)
    for day in range(1, 61):
        matrix = town.matrix if day <= 10 else town.other
        new = -S * np.expm1(-R * (matrix @ (new / N)) / rho)
        S = S - new
        assert_allclose(town.each(found, "infections")[:, day], new, rtol=1e-9)
        ahead = town.matrix if day < 10 else town.other
        assert_allclose(found["R_t"][day], radius((R * S)[:, None] * ahead / N / rho), rtol=1e-9)
    assert found["C"][-1] > 0.1 * N.sum()


@pytest.mark.parametrize(("generation", "imports"), [(bc.Delay(mass=MASS), None), (bc.Delay(1.5, 1), "imported")])
def test_proportional_mixing_is_one_population_in_forecasts_too(town, generation, imports):
    cases = {"cases": town.counts(np.linspace(300, 900, 30)), "imported": town.counts(np.full(30, 20))}
    common = {"generation": generation, "imports": imports, "fixed": {"C0": 9e4}}
    mixed = town.frame(np.tile(10 * town.shares, (3, 1)))
    found = []
    for model in bc.Renewal(town.sizes.sum(), **common), bc.Renewal(town.population, contacts=mixed, **common):
        problem = Part.of(model, cases if imports else cases["cases"])
        values = problem.draw_prior(5, np.random.default_rng(1))
        ensemble, dates = Ensemble(problem.model, problem.data, values), timeline(problem.data, 20)
        found.append(ensemble.run(lambda _, paths: {name: paths[name] for name in ("C", "R_t")}, dates, seed=1))
    for name in ("C", "R_t"):
        assert_allclose(found[1][name], found[0][name], rtol=1e-8)


@pytest.mark.usefixtures("interpreted")
@pytest.mark.parametrize("generation", [bc.Delay(mass=MASS), bc.Delay("Normal(2, 0.2)", 1)])
def test_the_tape_pytensor_and_numpy_agree(town, generation):
    model = bc.Renewal(
        town.population,
        contacts=town.settings,
        generation=generation,
        imports="imported",
        likelihood="poisson",
        by_age=["R_first", *["generation_mean"] * (generation.mass is None)],
        varying={"contacts_school": ChangePoints("2020-03-05")},
    )
    by_group = {
        name: dict.fromkeys(town.groups, town.counts(np.full(8, mean)))
        for name, mean in {"cases": 50, "imported": 3}.items()
    }
    problem = Part.of(model, by_group)
    target = target_of(model.bind(by_group))
    assert target.fallback is None
    assert target._fault_at_the_start() is None
    values = target.constrain(target.start[None] + 0.1)
    paths = Ensemble(problem.model, problem.data, values).run(
        lambda _, paths: {name: paths[name] for name in ("C[65+]", "R_t")}, problem.data.dates, seed=1
    )
    point = {target.model[name]: each[..., 0] for name, each in values.items()}
    for name, path in paths.items():
        assert_allclose(target.model[name].eval(point, on_unused_input="ignore"), path[:, 0], rtol=1e-8)
