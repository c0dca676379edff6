"""Groups in compartment models, against SciPy's solutions and NumPy's eigenvalues."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayescov as bc
from bayescov.dynamics import mixing
from bayescov.varying import ChangePoints, Covariates

BETA = np.array([0.03, 0.05, 0.07])
GAMMA = np.array([0.3, 0.25, 0.15])
DAY = "2020-03-21"


def radius(matrix):
    return abs(np.linalg.eigvals(matrix)).max()


def seir(town, beta=0.05, gamma=0.25, **arguments):
    def by_group(value):
        return dict(zip(town.groups, value, strict=True)) if np.ndim(value) else value

    fixed = {"beta": by_group(beta), "gamma": by_group(gamma), "kappa": 0.4, "I0": 95, **arguments.pop("fixed", {})}
    arguments = {"contacts": town.settings, "initial": {"E": 190, "I": "I0"}, "likelihood": "poisson", **arguments}
    return bc.SEIR(town.population, fixed=fixed, **arguments)


def expected(town, beta, **arguments):
    return town.seir(beta, 95 * town.shares, 190 * town.shares, **arguments)


def test_an_seir_follows_scipy_and_its_reproduction_numbers_numpy(town):
    S, E, I, onsets = expected(town, lambda _: BETA, gamma=GAMMA)
    found = town.run(seir(town, BETA, GAMMA))
    for name, path in {"S": S, "E": E, "I": I, "onset": onsets}.items():
        assert_allclose(town.each(found, name), path, rtol=1e-6)
        assert_allclose(found[name], path.sum(axis=0), rtol=1e-6)

    def by_hand(susceptible):
        return radius((BETA * susceptible)[:, None] * town.matrix / (town.sizes * GAMMA))

    assert_allclose(found["R0"], by_hand(town.sizes), rtol=1e-9)
    assert_allclose(found["R_t"], [by_hand(each) for each in S.T], rtol=1e-6)
    assert_allclose(town.each(found, "recovery_time"), 1 / GAMMA)
    assert found["latent_time"] == 2.5


def test_rows_and_columns_go_by_their_labels(town):
    shuffled = town.contacts.iloc[[2, 0, 1], [1, 2, 0]]
    assert seir(town, contacts=shuffled) == seir(town, contacts=town.contacts)


def test_proportional_mixing_is_one_population(town):
    fixed = {"gamma": 0.25, "kappa": 0.4, "I0": 50, "C0": 80}
    mixed = town.frame(np.tile(10 * town.shares, (3, 1)))
    split = town.run(bc.SEIR(town.population, contacts=mixed, fixed={**fixed, "beta": 0.05}, likelihood="poisson"))
    whole = town.run(bc.SEIR(town.sizes.sum(), fixed={**fixed, "beta": 0.5}, likelihood="poisson"))
    for name in ("S", "E", "I", "R", "onset", "R_t", "R0"):
        assert_allclose(split[name], whole[name], rtol=1e-6)


def test_two_entries_two_routes_and_spread_within_a_group(town):
    p = np.array([0.2, 0.5, 0.8])
    force = "(b * contacts(I / N) + c * contacts(A) / contacts(S + A + I + R) + h * I / N)"
    model = bc.Compartments(
        {
            "ill": f"S -> I: p * S * {force}",
            "well": f"S -> A: (1 - p) * S * {force}",
            "recovery": "I -> R: gamma * I",
            "worsening": "A -> I: 0.1 * A",
            "clearance": "A -> R: 0.4 * A",
        },
        initial={"I": 10},
        population=town.population,
        contacts=town.contacts,
        fixed={"b": 0.04, "c": 0.3, "h": 0.1, "p": pd.Series(p, town.groups), "gamma": pd.Series(GAMMA, town.groups)},
        likelihood=bc.Observe("ill", noise="poisson"),
    )
    N, C, eye = town.sizes, town.matrix, np.eye(3)
    by_ill, by_well = N[:, None] * 0.04 * C / N + 0.1 * eye, (N * 0.3 / (C @ N))[:, None] * C
    F = np.vstack([share[:, None] * np.hstack([by_ill, by_well]) for share in (p, 1 - p)])
    V = np.block([[np.diag(GAMMA), -0.1 * eye], [0 * eye, 0.5 * eye]])
    assert_allclose(town.run(model)["R0"], radius(F @ np.linalg.inv(V)), rtol=1e-9)


def test_the_spectral_radius_where_powers_do_not_settle():
    hard = [[[0, 2], [8, 0]], [[1, 0], [0, 1.001]], [[0, 0], [0, 0]], [[1, 1], [0, 3]], [[1, -9], [1, 1]]]
    matrices = np.concatenate([hard, np.random.default_rng(1).lognormal(0, 3, (200, 2, 2)), np.full((1, 2, 2), np.nan)])
    assert_allclose(mixing._radii(matrices), [*map(radius, matrices[:-1]), np.nan], rtol=1e-9)


def test_only_flows_that_are_asked_for_are_states(town):
    def stems(model):
        return {name.partition("[")[0] for name in model.outline.states}

    assert stems(seir(town)) == {"S", "E", "I", "R", "onset"}
    assert stems(seir(town, likelihood=bc.Observe("recovery"))) == {"S", "E", "I", "R", "onset", "recovery"}
    shown = seir(town, derived={"ever": "infection", "share": "I / N", "left": "R_t / R0"})
    assert stems(shown) == {"S", "E", "I", "R", "onset", "infection"}
    # Numbers of people add up over the groups, and shares do not.
    assert {"ever", "ever[65+]", "share[65+]"} <= set(shown.outline.kept)
    assert "share" not in shown.outline.kept
    found = town.run(shown)
    assert_allclose(found["left"], found["R_t"] / found["R0"])


def involving(group, factor):
    factors = np.ones((3, 3))
    factors[group], factors[:, group] = factor, factor
    return factors


@pytest.mark.parametrize("beta", [0.05, BETA])
@pytest.mark.parametrize(
    ("name", "on_beta", "on_school", "on_other"),
    [
        ("beta", 0.4, 1, 1),
        ("beta[15-64]", np.array([1, 0.4, 1]), 1, 1),
        ("contacts", 1, 0.4, 0.4),
        ("contacts_school", 1, 0.4, 1),
        ("contacts[0-14]", 1, involving(0, 0.4), involving(0, 0.4)),
    ],
)
def test_a_change_or_a_change_point_acts_on_one_group_or_one_setting(town, beta, name, on_beta, on_school, on_other):
    changed = on_school * town.school + on_other * town.other
    S, _, I, _ = expected(
        town, lambda day: beta * (on_beta if day >= 20 else 1), matrix=lambda day: changed if day >= 20 else town.matrix
    )
    stepping = seir(town, beta, varying={name: ChangePoints(DAY)}, fixed={f"{name}_factor1": 0.4})
    for found in town.run(seir(town, beta), [bc.Change(name, scale=0.4, start=DAY)]), town.run(stepping):
        assert_allclose(town.each(found, "I"), I, rtol=1e-6)
        assert_allclose(
            found["R_t"][30], radius((beta * on_beta * S[:, 30] / town.sizes)[:, None] * changed) / 0.25, 1e-6
        )
    throughout = town.run(seir(town, beta), [bc.Change(name, scale=0.4)])
    assert_allclose(throughout["R0"], radius((beta * on_beta * np.ones(3))[:, None] * changed) / 0.25)


def test_a_formula_in_a_change_and_an_initial_state_are_each_groups_own(town):
    found = town.run(seir(town, BETA, GAMMA), [bc.Change("beta", to="gamma / 5"), bc.Change("I[65+]", to=0)])
    start = 95 * town.shares
    assert_allclose(town.each(found, "I")[:, 0], start * [1, 1, 0])
    assert_allclose(found["R0"], radius(town.matrix) / 5)


def test_the_effect_of_a_covariate_may_differ_by_group(town):
    closed, effects = np.sin(np.arange(61) / 9), np.array([-0.8, -0.3, 0.1])
    model = seir(
        town,
        varying={"beta": Covariates({"date": town.dates, "closed": closed})},
        fixed={"beta_closed": pd.Series(effects, town.groups)},
    )
    I = expected(town, lambda day: 0.05 * np.exp(effects * closed[day]))[2]
    assert_allclose(town.each(town.run(model), "I"), I, rtol=1e-6)


@pytest.mark.parametrize("name", ["contacts_school[0-14]", "beta[0-15]", "beta_factor1[0-14]"])
def test_a_change_that_would_do_nothing_is_refused(town, name):
    with pytest.raises(bc.InputError, match="Unknown thing to change"):
        seir(town, varying={"beta": ChangePoints(DAY)}).check_changes([bc.Change(name, scale=0.5)])
