import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

import bayescov as bc
from bayescov.core.binding.part import Part
from bayescov.core.binding.problem import Problem
from bayescov.core.hints.target import target_of
from bayescov.core.spec import derived_constants
from bayescov.posterior.ensemble import Ensemble
from bayescov.scenarios.baseline import Baseline

IN_BED = [3, 8, 26, 76, 225, 298, 258, 233, 189, 128, 68, 29, 14, 4]  # British Medical Journal 1978;1:587
FLOWS = {"infection": "S -> I: beta * S * I / N", "recovery": "I -> R: gamma * I"}
PRIORS = {"beta": "Normal(2, 1)", "gamma": "Normal(0.4, 0.5)"}
START = pd.Timestamp("1978-01-22")


def series(values, kind):
    return bc.read_cases(pd.Series(values, pd.date_range(START, periods=len(values)), name="count"), kind=kind)


def school(**changes):
    arguments = {"flows": FLOWS, "initial": {"I": 1}, "population": 763, "priors": PRIORS, "lead": 1}
    return bc.Compartments(**arguments | {"likelihood": bc.Observe("I", kind="prevalence")} | changes)


def at(model, cases, changes=(), **values):
    """Every series and derived quantity at one value of the parameters."""
    data = Part.of(model, cases).data
    ensemble = Ensemble(model, data, {name: np.array([value], float) for name, value in values.items()})

    def compute(run, paths):
        return {name: run.series(paths[name]) for name in model.outline.kept} | derived_constants(model, run, paths)

    return {name: value[..., 0] for name, value in ensemble.run(compute, data.dates, seed=0, changes=changes).items()}


def seir_onsets(days, beta=0.8, kappa=0.4, gamma=0.3, N=10_000):
    def slopes(t, y):
        S, E, I, _ = y
        return -beta * S * I / N, beta * S * I / N - kappa * E, kappa * E - gamma * I, kappa * E

    return np.diff(solve_ivp(slopes, (0, days), [N - 20, 10, 10, 0], t_eval=range(days + 1), rtol=1e-9).y[3])


@pytest.fixture(scope="module")
def in_bed():
    return series(IN_BED, "prevalence")


@pytest.fixture(scope="module")
def school_fit(in_bed):
    return school(derived={"recovery_time": "1 / gamma"}).fit(in_bed, draws=2500, tune=400, random_seed=1)


def test_the_boarding_school_has_the_posterior_of_stans_case_study(school_fit):
    published = {"beta": (1.74, 0.05), "gamma": (0.54, 0.04), "R0": (3.21, 0.27), "recovery_time": (1.85, 0.15)}
    summary = school_fit.summary()
    assert school_fit.diagnostics().ok
    for name, (mean, sd) in published.items():
        # Its figures have two decimals, and Monte Carlo error of their own.
        assert summary.loc[name, "mean"] == pytest.approx(mean, abs=0.005 + 0.1 * sd)
        assert summary.loc[name, "sd"] == pytest.approx(sd, abs=0.005 + 0.1 * sd)


# The mean, sd and central 95% interval on a grid of 281 x 181 x 160 values, each solved by RK4 with steps of 0.05.
QUADRATURE = {
    "beta": (1.735, 0.05285, 1.635, 1.845),
    "gamma": (0.542, 0.04537, 0.4566, 0.6376),
    "R0": (3.222, 0.276, 2.737, 3.826),
    "recovery_time": (1.858, 0.1566, 1.569, 2.19),
    "phi_inv": (0.1375, 0.07483, 0.04283, 0.3278),
}


def test_the_boarding_school_has_the_posterior_found_by_quadrature(school_fit):
    for name, row in school_fit.summary().drop("R_t_last").iterrows():
        mean, sd, *interval = QUADRATURE[name]
        assert row["mean"] == pytest.approx(mean, abs=4 * sd / row["ess_bulk"] ** 0.5)
        assert row[["lower", "upper"]].tolist() == pytest.approx(interval, abs=0.4 * sd)


def test_it_saves_loads_forecasts_and_prints(school_fit, tmp_path):
    school_fit.save(tmp_path / "fit.nc")
    loaded = bc.load(tmp_path / "fit.nc")
    assert loaded.model == school_fit.model
    assert loaded.forecast(5).summary().equals(school_fit.forecast(5).summary())
    assert loaded.forecast(5).summary()["level_median"].is_monotonic_decreasing
    assert "infection: S -> I" in repr(loaded.model)
    assert r"\frac{dS}{dt}" in loaded.model._repr_markdown_()
    assert "1.7" in loaded.table().to_markdown()


def test_the_trajectory_is_scipys_with_derived_rates_and_forces():
    model = bc.Compartments(
        {"infection": "S -> I: force * S", "recovery": "I -> R: gamma * I", "waning": "R -> S: w * R"},
        derived={"beta": "R0 * gamma", "force": "beta * (1 + 0.3 * sin(t)) * I / (S + I + R)"},
        initial={"I": "share * N", "R": "2 * I"},
        population=1000,
        fixed={"R0": 3, "gamma": 0.5, "w": 0.05, "share": 0.01},
    )

    def slopes(t, y):
        infection = 1.5 * (1 + 0.3 * np.sin(t)) * y[0] * y[1] / 1000
        return -infection + 0.05 * y[2], infection - 0.5 * y[1], 0.5 * y[1] - 0.05 * y[2], infection

    expected = solve_ivp(slopes, (0, 30), [970, 10, 20, 0], t_eval=range(31), rtol=1e-10, atol=1e-10).y.T
    np.testing.assert_allclose(
        Baseline.at_values("", model, {}, {}, START).states(30)[["S", "I", "R", "infection"]], expected, 1e-6
    )


def test_derived_quantities_may_use_states_and_reproduction_numbers(in_bed):
    derived = {"herd": "1 - 1 / R0", "attack": "infection / N", "left": "R_t / R0"}
    found = at(school(derived=derived), in_bed, beta=2, gamma=0.5)
    assert (found["R0"], found["herd"]) == pytest.approx((4, 0.75))
    np.testing.assert_allclose(found["left"], found["S"] / 763)
    np.testing.assert_allclose(found["attack"], (762 - found["S"]) / 763, atol=1e-9)


def test_a_change_from_a_date_moves_R_t_and_not_R0(in_bed):
    halved = [bc.Change("beta", scale=0.5, start="1978-01-26")]
    found = at(school(), in_bed, halved, beta=2, gamma=0.5)
    assert found["R0"] == pytest.approx(4)
    np.testing.assert_allclose(found["R_t"], np.where(np.arange(15) < 5, 4, 2) * found["S"] / 763)


def test_several_ways_of_infection_are_summed(in_bed):
    flows = FLOWS | {"strain": "S -> J: beta * S * J / N", "cure": "J -> R: 2 * gamma * J"}
    found = at(school(flows=flows, initial={"I": 1, "J": 1}), in_bed, beta=2, gamma=0.5)
    assert found["R0"] == pytest.approx(4)
    np.testing.assert_allclose(found["all_infections"], 761 - found["S"], atol=1e-8)
    np.testing.assert_allclose(found["all_infected"], found["I"] + found["J"])
    with pytest.raises(bc.InputError, match=r"Say which flow.*all_infections"):
        school(flows=flows, likelihood="poisson").build(series(IN_BED[:5], "daily"))


def test_a_rate_can_vary(in_bed):
    model = school(varying={"beta": bc.varying.ChangePoints("1978-01-26")})
    found = at(model, in_bed, beta=2, gamma=0.5, beta_factor1=0.25)
    np.testing.assert_allclose(found["R_t"], np.where(np.arange(15) < 5, 4, 1) * found["S"] / 763)
    density = target_of(Problem.of(model, in_bed))
    assert np.isfinite(density(density.start)[0])


def test_a_parameter_that_no_flow_uses_keeps_its_priors_range_and_its_sign():
    priors = PRIORS | {"a": "Normal(0, 1)", "b": "Uniform(-1, 1)"}
    parameters = school(derived={"x": "a + b + c"}, priors=priors, fixed={"c": -2}).outline.parameters
    assert (parameters["a"].setting.lower, parameters["b"].setting.lower, parameters["c"].setting) == (-np.inf, -1, -2)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"priors": {"beta": "Normal(2, 1)"}}, "use gamma, with no prior or value"),
        ({"priors": {"beta": "Normal(2, 1)", "gama": "Normal(1, 1)"}}, "Did you mean 'gama'"),
        ({"priors": PRIORS | {"delta": "Normal(1, 1)"}}, "Unknown parameter 'delta'"),
        ({"flows": FLOWS | {"recovery": "I -> R: gamma"}}, "goes on when I is empty"),
        ({"flows": list(FLOWS.values())}, "`flows` must be a dict"),
        ({"flows": {"I": FLOWS["infection"]}}, "'I' names both a compartment and a flow"),
        ({"flows": FLOWS | {"gamma": "I -> D: I"}}, "'gamma' names both a flow and a parameter"),
        ({"flows": FLOWS | {"recovery": "I -> N: gamma * I"}}, "'N' names both the population and a compartment"),
        ({"derived": {"day": "gamma"}}, "'day' names both an axis"),
        ({"derived": {"a": "b", "b": "gamma"}}, "uses b, which must be defined before it"),
        ({"derived": {"x": "sigma"}, "fixed": {"sigma": 1}, "likelihood": "gaussian"}, "'sigma' names both a part of"),
        ({"initial": {"I": 1, "R": "R0"}, "fixed": {"R0": 0}}, "R0 is the basic reproduction number"),
        ({"initial": {}}, "`initial` must be a dict"),
        ({"initial": {"i": 1}}, "Did you mean 'I'"),
        ({"initial": {"I": -1}}, "I would start at -1"),
        ({"initial": {"I": 800}}, "S would start at -37"),
        ({"initial": {"I": 0}}, "Nothing would ever flow"),
        ({"initial": {"I": "LogNormal(0, 1)"}}, "name it"),
        ({"infected": ["E"]}, "Unknown compartment in `infected`"),
        ({"lead": -1}, "`lead` must be"),
        ({"likelihood": bc.Observe("I")}, "People leave I.*'infection'"),
        ({"likelihood": bc.Observe("infection", kind="prevalence")}, "is a flow"),
        ({"likelihood": bc.Observe("infections")}, "Did you mean 'infection'"),
    ],
)
def test_a_mistake_is_named(changes, message):
    with pytest.raises(bc.InputError, match=message):
        school(**changes)


def test_the_population_may_come_with_the_data_and_is_then_checked(us_cases, in_bed):
    with pytest.raises(bc.InputError, match="do not give the population"):
        bc.SIR().build(in_bed)
    with pytest.raises(bc.InputError, match="S would start at -"):
        bc.SIR(initial={"I": 1e9}).build(us_cases)


def test_seir_far_past_burn_out_has_a_finite_density_and_gradient():
    counts = np.random.default_rng(1).poisson(seir_onsets(100))
    model = bc.SEIR(10_000)
    density = target_of(Problem.of(model, series(np.append(counts, np.zeros(1400)), "daily")))
    for beta, gamma in [(0.8, 0.3), (20, 5), (0.01, 3)]:
        values = {"beta": beta, "kappa": 0.4, "gamma": gamma, "I0": 10, "phi_inv": 0.1}
        value, gradient = density(density.unconstrain({name: np.array([each]) for name, each in values.items()})[0])
        assert np.isfinite([value, *gradient]).all()


def test_a_study_file_fits_cases_and_deaths_from_flows(tmp_path, quick_fit):
    rng, onsets = np.random.default_rng(1), seir_onsets(50)
    table = {"date": pd.date_range(START, periods=50), "new_cases": rng.poisson(0.5 * onsets)}
    pd.DataFrame(table | {"new_deaths": rng.poisson(0.05 * onsets)}).to_csv(tmp_path / "counts.csv", index=False)
    (tmp_path / "own.toml").write_text("""
        [model]
        name = "compartments"
        population = 10_000
        initial = { E = 10, I = 10 }
        priors = { beta = "LogNormal(0, 1)" }
        fixed = { kappa = 0.4, gamma = 0.3 }
        [model.flows]
        infection = "S -> E: beta * S * I / N"
        onset = "E -> I: kappa * E"
        recovery = "I -> R: gamma * I"
        [model.likelihood]
        cases = "Observe('onset', noise='poisson', fraction='Beta(1, 1)')"
        deaths = "Observe('onset', noise='poisson', fraction='Beta(1, 1)')"
        [data]
        source = "counts.csv"
        series = { cases = { column = "new_cases" }, deaths = { column = "new_deaths" } }
    """)
    study = bc.study(tmp_path / "own.toml")
    fit = quick_fit(study.model, study.cases())
    summary = fit.summary()
    for name, truth in {"beta": 0.8, "fraction": 0.5, "deaths_fraction": 0.05, "R0": 0.8 / 0.3}.items():
        assert summary.loc[name, "mean"] == pytest.approx(truth, abs=3.5 * summary.loc[name, "sd"])
    assert fit.forecast(7, series="deaths").summary()["new_upper"].max() < 5


@pytest.mark.slow
@pytest.mark.parametrize("model", ["sir", "seir"])
@pytest.mark.parametrize("kind", ["daily", "prevalence"])
def test_the_command_needs_only_the_population(model, kind, cli, tmp_path):
    # With next to no latent stage, SEIR's onsets are SIR's infections.
    onsets = seir_onsets(60) if model == "seir" else seir_onsets(40, kappa=500)
    counts, size = (IN_BED, 763) if kind == "prevalence" else (np.random.default_rng(1).poisson(onsets), 10_000)
    pd.DataFrame({"date": pd.date_range(START, periods=len(counts)), "count": counts}).to_csv(
        tmp_path / "counts.csv", index=False
    )
    settings = ["--kind", kind, "--set", f"population={size}", "--seed", 1, "--out", tmp_path]
    result = cli("fit", model, "--data", tmp_path / "counts.csv", *settings)
    assert result.returncode == 0, result.stdout + result.stderr
    R0 = pd.read_csv(tmp_path / "summary.csv", index_col="parameter").loc["R0"]
    assert R0["lower"] > 2.5 if kind == "prevalence" else abs(R0["mean"] - 0.8 / 0.3) < 3 * R0["sd"]


@pytest.mark.slow
def test_the_command_takes_the_boarding_schools_priors(cli, tmp_path):
    pd.DataFrame({"date": pd.date_range(START, periods=14), "in_bed": IN_BED}).to_csv(tmp_path / "bed.csv", index=False)
    settings = ["population=763", "lead=1", "I0=1", "beta=Normal(2, 1)", "gamma=Normal(0.4, 0.5)"]
    arguments = ["--data", tmp_path / "bed.csv", "--kind", "prevalence", "--seed", 1, "--out", tmp_path]
    result = cli("fit", "sir", *arguments, "--draws", 500, "--tune", 300, *(f"--set={each}" for each in settings))
    assert result.returncode == 0, result.stdout + result.stderr
    means = pd.read_csv(tmp_path / "summary.csv", index_col="parameter")["mean"]
    assert means[["beta", "gamma", "R0"]].tolist() == pytest.approx([1.74, 0.54, 3.21], rel=0.015)
