"""The pairwise generator against the printed equations and EoN, and its models against reference trajectories."""

import io
import re
from functools import partial

import numpy as np
import pandas as pd
import pytest
import sympy
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import bayescov as bc
from bayescov.dynamics import formulas, network
from bayescov.ode.batch import solve_batch

# Equations 1 to 14 of Luo et al. (2020). A triple X-Y-Z is written X_Y_Z.
LUO = """
S = gamma3*S0 - beta1*SE - beta2*SA - p*q*SE
E = beta1*SE + beta2*SA - q*E - p*q*EE
I = p*q*E + p*gamma4*E0 - gamma1*I
A = (1-p)*q*E + (1-p)*gamma4*E0 - gamma2*A - p*q*EA
R = gamma1*I + gamma2*A + gamma3*A0
S0 = p*q*SE - gamma3*S0
E0 = p*q*EE - gamma4*E0
A0 = p*q*EA - gamma3*A0
SS = -2*beta1*S_S_E - 2*beta2*S_S_A - 2*p*q*S_S_E
SE = beta1*S_S_E + beta2*S_S_A - (beta1+q)*SE - beta1*E_S_E - beta2*A_S_E - p*q*(S_E_E + E_S_E)
SA = (1-p)*q*SE - (gamma2+beta2)*SA - beta1*E_S_A - beta2*A_S_A - p*q*(E_S_A + S_A_E)
EE = 2*beta1*SE + 2*beta1*E_S_E + 2*beta2*A_S_E - 2*q*EE - 2*p*q*E_E_E
EA = (1-p)*q*EE + beta2*SA + beta1*E_S_A + beta2*A_S_A - (q+gamma2)*EA - p*q*(E_E_A + E_A_E)
AA = 2*(1-p)*q*EA - 2*gamma2*AA - 2*p*q*A_A_E
C = p*q*E + p*gamma4*E0
"""
# Equations 3 to 35 of Feng et al. (2022), with the abbreviations below.
FENG = """
S = gamma3*S0 - beta1*SE - beta2*SA - beta3*SI - T*SE
E = beta1*SE + beta2*SA + beta3*SI + gamma3*E0 - q*E - T*EE
A = (1-p)*q*E + gamma3*A0 - gamma2*A - T*EA
I = p*q*E + p*q*E0 - (G + epsilon*gamma4)*I
H = epsilon*gamma4*I - gamma5*H
RA = gamma2*A + gamma3*RA0 - T*ERA
RI = G*I + gamma5*(1-d)*H
Rd = gamma5*d*H
S0 = T*SE - gamma3*S0
E0 = T*EE - (gamma3+q)*E0
A0 = T*EA + (1-p)*q*E0 - (gamma2+gamma3)*A0
RA0 = T*ERA + gamma2*A0 - gamma3*RA0
SS = -2*F(S) - 2*T*S_S_E + 2*K*S0*S + 2*theta*SS
SE = F(S) - (beta1+q)*SE - F(E) - T*(S_E_E + E_S_E) + K*(S0*E + E0*S) + theta*SE
SA = (1-p)*q*SE - (gamma2+beta2)*SA - F(A) - T*(E_S_A + S_A_E) + K*(S0*A + A0*S) + theta*SA
SI = U*SE - (epsilon*gamma4 + G + beta3)*SI - F(I) - T*(E_S_I + S_I_E)
SRA = gamma2*SA - F(RA) - T*(E_S_RA + S_RA_E) + K*(S0*RA + RA0*S) + theta*SRA
SRI = G*SI - F(RI) - T*E_S_RI + K*S0*RI + W*S + theta*SRI
EE = 2*beta1*SE + 2*F(E) - 2*q*EE - 2*T*E_E_E + 2*K*E0*E + 2*theta*EE
EA = (1-p)*q*EE + beta2*SA + F(A) - (q+gamma2)*EA - T*(E_E_A + E_A_E) + K*(E0*A + A0*E) + theta*EA
EI = U*EE + beta3*SI + F(I) - (q + G + epsilon*gamma4)*EI - T*(E_E_I + E_I_E)
ERA = gamma2*EA + F(RA) - q*ERA - T*(E_E_RA + E_RA_E) + K*(E0*RA + RA0*E) + theta*ERA
ERI = G*EI + F(RI) - q*ERI - T*E_E_RI + K*E0*RI + W*E + theta*ERI
AA = 2*(1-p)*q*EA - 2*gamma2*AA - 2*T*A_A_E + 2*K*A0*A + 2*theta*AA
AI = (1-p)*q*EI + U*EA - (gamma2 + epsilon*gamma4 + G)*AI - T*(A_I_E + I_A_E)
ARA = gamma2*AA + (1-p)*q*ERA - gamma2*ARA - T*(A_RA_E + E_A_RA) + K*(A0*RA + RA0*A) + theta*ARA
ARI = G*AI + (1-p)*q*ERI - gamma2*ARI - T*E_A_RI + K*A0*RI + W*A + theta*ARI
II = 2*U*EI - 2*(epsilon*gamma4 + G)*II - 2*T*I_I_E
IRA = gamma2*AI + U*ERA - (epsilon*gamma4 + G)*IRA - T*(I_RA_E + E_I_RA)
IRI = G*II + U*ERI - (epsilon*gamma4 + G)*IRI - T*E_I_RI
RARA = 2*gamma2*ARA - 2*T*E_RA_RA + 2*K*RA0*RA + 2*theta*RARA
RARI = G*IRA + gamma2*ARI - T*E_RA_RI + K*RA0*RI + W*RA + theta*RARI
RIRI = 2*G*IRI + 2*W*RI + 2*theta*RIRI
C = p*q*(E + E0)
"""
ABBREVIATIONS = {
    r"F\((\w+)\)": r"(beta1*E_S_\1 + beta2*A_S_\1 + beta3*I_S_\1)",
    r"\bT\b": "(eta*p*q)",
    r"\bU\b": "((1-eta)*p*q)",
    r"\bK\b": "(k*gamma3/M)",
    r"\bW\b": "(k*(G*I + (1-d)*gamma5*H)/M)",
    r"\bG\b": "((1-epsilon)*gamma1)",
}
PUBLISHED = [f"luo{year}/{region}" for year in (2020, 2021) for region in ("hubei", "outside-hubei")]
PUBLISHED += ["feng2022/new-york", "feng2022/san-francisco"]
CASES = [(name, None) for name in PUBLISHED] + [(name, "reconstructed") for name in PUBLISHED[4:]]


def study(name, closure):
    return bc.study(name).set(closure=closure) if closure else bc.study(name)


@pytest.mark.parametrize(("model", "printed"), [(bc.Luo(), LUO), (bc.Feng(), FENG)], ids=["luo", "feng"])
def test_the_rules_give_the_printed_equations(model, printed):
    for short, long in ABBREVIATIONS.items():
        printed = re.sub(short, long, printed)
    equations = {
        state: formulas.parse(rate) for state, rate in (line.split(" = ") for line in printed.strip().splitlines())
    }
    generated = model.pair_equations.unclosed
    assert set(generated) == set(equations)
    for state, rate in equations.items():
        triples = {
            each: model.pair_equations._terms.triple(*each.name.split("_"))
            for each in rate.free_symbols
            if "_" in each.name
        }
        assert sympy.expand(rate.xreplace(triples).subs(formulas.parse("M"), network._POOL) - generated[state]) == 0, (
            state
        )


SIR = bc.pairwise.Network(
    [bc.pairwise.Infect("S -> I", by={"I": "tau"}, counted=True), bc.pairwise.Move("I -> R", "gamma")],
    linked=["S", "I"],
)


def solved_sir(tau, phi, times):
    initial = {"S": 990, "I": 10, "R": 0, "SS": 4900.5, "SI": 49.5, "II": 0.5, "C": 0}
    values = {"tau": tau, "gamma": 1, "n": 5, "phi": phi, "N": 1000}
    return solve_batch(SIR.system, initial, values, times, rtol=1e-9, atol=1e-12)


def test_pairwise_sir_is_eons():
    eon = pytest.importorskip("EoN", reason="needs the EoN package, from the `test` extra")
    times, *theirs = eon.SIR_homogeneous_pairwise(990, 10, 0, 49.5, 4900.5, 5, 0.6, 1, tmax=12, tcount=25)
    ours = solved_sir(0.6, 0, times)
    assert_allclose([ours[state][:, 0] for state in "SIR"], theirs, rtol=1e-5, atol=1e-5)


@given(tau=st.floats(0.1, 3), phi=st.floats(0, 0.5))
def test_nodes_are_conserved_and_unclustered_links_have_their_invariant(tau, phi):
    path = solved_sir(tau, np.array([phi, 0]), np.arange(15))
    assert_allclose(path["S"] + path["I"] + path["R"], 1000)
    assert_allclose(path["SS"][:, 1], 4900.5 * (path["S"][:, 1] / 990) ** (2 * 4 / 5), rtol=1e-6)


@pytest.mark.parametrize(("name", "closure"), CASES)
def test_simulate_matches_the_reference_trajectories(name, closure, shared, cli):
    file = ("variant_" if closure else "") + re.sub("[/-]", "_", name)
    reference = pd.read_csv(shared / f"reference/{file}.csv")
    result = cli("simulate", name, "--days", len(reference) - 1, *(["--set", f"closure={closure}"] if closure else []))
    simulated = pd.read_csv(io.StringIO(result.stdout))
    assert list(simulated) == list(reference)
    assert_allclose(simulated.to_numpy()[reference > 1], reference.to_numpy()[reference > 1], rtol=1e-5)
    assert ("reconstruction" in result.stderr) == bool(closure)


# E, A, I, SE and SA on day 10 of those trajectories, for a clone that lacks them.
DAY_10 = {
    ("luo2020/hubei", None): [21130.86, 12586.51, 24743.54, 1706.179, 1130.338],
    ("luo2020/outside-hubei", None): [2155.797, 1577.962, 5273.52, 299.275, 387.7944],
    ("luo2021/hubei", None): [17538.37, 12725.08, 24031.5, 1910.336, 2367.087],
    ("luo2021/outside-hubei", None): [1793.46, 2028.477, 5270.493, 242.8391, 474.1318],
    ("feng2022/new-york", None): [84604.94, 107609.5, 32281.98, 37658.59, 31310.89],
    ("feng2022/new-york", "reconstructed"): [106531.8, 117105.3, 35732.45, 68718.26, 43017.55],
    ("feng2022/san-francisco", None): [3068.67, 2916.428, 907.5703, 2306.134, 1124.38],
    ("feng2022/san-francisco", "reconstructed"): [3656.32, 3118.152, 976.6597, 3503.71, 1474.038],
}


@pytest.mark.parametrize("case", CASES)
def test_the_tenth_day_matches_the_reference(case):
    assert_allclose(study(*case).simulate(10).iloc[-1][["E", "A", "I", "SE", "SA"]], DAY_10[case], rtol=1e-5)


# From an independent solve by LSODA at a relative tolerance of 1e-11.
FINAL_SIZES = [65_410, 13_764, 61_482, 13_408, 132_705, 781_086, 229_091, 830_930]


@pytest.mark.parametrize(("case", "size"), list(zip(CASES, FINAL_SIZES, strict=True)))
def test_runs_to_the_end_of_the_epidemic_stay_finite_and_nonnegative(case, size):
    states = study(*case).simulate(5000)
    assert (states >= 0).all(axis=None)
    assert states["C"].iloc[-1] == pytest.approx(size, rel=5e-5)


def at_published_values(name, compute):
    loaded = bc.study(name)
    dates = pd.date_range(loaded._data["start"], periods=116)
    return {
        key: value[..., 0]
        for key, value in loaded._baseline.ensemble.run(partial(compute, loaded.model), dates, seed=0).items()
    }


def test_reproduction_numbers_at_the_published_values():
    luo = at_published_values("luo2020/hubei", lambda model, context, paths: model.derive(context, paths))
    assert_allclose(
        [luo[name] for name in ("R_SE", "R_SA", "R_printed", "R_published")], [0.775, 0.092, 0.867, 1.495], atol=6e-4
    )
    feng = at_published_values(
        "feng2022/new-york", lambda model, context, paths: model.derive(context, paths) | {"Re": paths["R_t"]}
    )
    assert_allclose([feng[name] for name in ("R_SE", "R_SA", "R_SI", "R0")], [0.721, 0.555, 0.196, 1.472], atol=6e-4)
    assert feng["Re"].max() == pytest.approx(0.86, abs=0.006)


@pytest.mark.parametrize("name", PUBLISHED[4:])
def test_fengs_formulas_give_the_initial_values_of_table_3(name):
    table = bc.study(name).published["initial"]
    first = at_published_values(name, lambda model, context, paths: {state: paths[state][0] for state in table})
    assert_allclose(list(first.values()), list(table.values()), rtol=3e-3)


def test_household_networks():
    # Thousands of households by size: the US Census Bureau's table HH-4 for 2019, and China's census of 2010.
    us = pd.Series([36_479, 44_373, 19_374, 16_413, 7_429, 2_909, 1_602], range(1, 8))
    assert_allclose(bc.pairwise.household_network(us, outside_links=3), [3.4650, 0.2975], atol=6e-5)
    china = pd.Series([58_396, 97_948, 107_979, 70_598, 40_333, 16_888, 5_754, 2_235, 943, 861], range(1, 11))
    assert bc.pairwise.household_network(china).clustering == pytest.approx(0.427, abs=6e-4)


def test_a_household_network_counted_by_hand():
    # A triangle with one outside link: 7 link ends on 3 nodes; 3 triangles' corners and 6 + 4 ordered paths.
    assert bc.pairwise.household_network({3: 5}) == (pytest.approx(7 / 3), pytest.approx(3 / 10))
    with pytest.raises(bc.InputError, match="whole numbers"):
        bc.pairwise.household_network({0: 5})


def test_a_users_pairwise_model_fits_saves_and_prints_latex(quick_fit, tmp_path):
    new = np.diff(solved_sir(0.6, 0, np.arange(12))["C"][:, 0], prepend=0)
    cases = bc.read_cases(pd.Series(new.round(), pd.date_range("2020-01-01", periods=12)), kind="daily")
    model = bc.pairwise.Pairwise(
        SIR,
        initial={"I": 10},
        population=1000,
        priors={"tau": "LogNormal(0, 1)"},
        fixed={"gamma": 1, "n": 5, "phi": 0},
        likelihood="poisson",
    )
    quick_fit(model, cases).save(tmp_path / "fit.nc")
    fit = bc.load(tmp_path / "fit.nc")
    assert fit.model == model
    assert fit.summary().loc["tau", "median"] == pytest.approx(0.6, rel=0.02)
    assert r"\frac{d[S]}{dt} &= - [S\,I]\,\tau" in SIR.to_latex()
    with pytest.raises(bc.InputError, match="tau has neither a prior nor"):
        bc.pairwise.Pairwise(SIR, initial={"I": 1}, fixed={"gamma": 1, "n": 5, "phi": 0})


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: bc.pairwise.Move("I to R", 1), "as 'E -> I'"),
        (lambda: bc.pairwise.Move("I -> R", "open('x')"), "Unknown function"),
        (lambda: bc.pairwise.Network(SIR.rules, linked=["S"]), "links of 'I'"),
        (lambda: bc.pairwise.Network(SIR.rules, linked=["S", "J"]), "Unknown linked state"),
        (
            lambda: bc.pairwise.Network([*SIR.rules, bc.pairwise.Move("R -> SI", 1)], linked=["S", "I"]),
            "'SI' would name two",
        ),
        (lambda: bc.Feng(closure="variant"), "printed, reconstructed"),
    ],
)
def test_wrong_rules_are_named(make, message):
    with pytest.raises(bc.InputError, match=message):
        make()


def test_fengs_constraints_hold_in_every_draw_and_its_reconstruction_is_labelled(us_cases, quick_fit):
    model = bc.Feng(reopening="2020-03-18", closure="reconstructed", likelihood="negative-binomial")
    fit = quick_fit(model, us_cases.between(end="2020-03-24"), draws=20, tune=30, max_treedepth=4)
    for draws in (fit.idata.posterior, fit.idata.prior):
        assert (draws["beta1"] <= draws["beta2"]).all()
        assert (draws["SE_init"] <= 3.465 * draws["E_init"]).all()
        assert_allclose(draws["beta3"], 2 * draws["beta2"])
    for shown in (repr(model), repr(fit), fit.table().to_latex()):
        assert "reconstruct" in shown


@pytest.mark.slow
def test_luo_2021_converges_on_hubei_and_follows_the_data(monkeypatch):
    monkeypatch.delenv("BAYESCOV_DATA", raising=False)
    fit = bc.study("luo2021/hubei").fit(random_seed=1)
    assert fit.diagnostics().ok
    assert "Spread 12,000" in fit.cases.repairs[0]
    assert "beta1" in fit.diagnostics().uninformed
    assert "E_init" not in fit.diagnostics().uninformed
    assert np.sqrt(np.mean((fit.trajectory("C")["median"] - fit.cases.cumulative) ** 2)) < 2000
