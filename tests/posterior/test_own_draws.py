"""Users' own models: another sampler's draws by their labels, their replicates, and their sensitivity."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats

import bayescov as bc
from bayescov.posterior import compat
from bayescov.posterior.assembly.levels import lower_levels

pytestmark = [pytest.mark.filterwarnings("ignore:Scan return"), pytest.mark.usefixtures("interpreted")]

MEANS = np.array([[0.0, 10], [20, 30]])
COORDS = {"place": ["north", "south"], "day": pd.date_range("2020-03-01", periods=2).date}


def drawn(**variables):
    """Independent draws, about means that are arrays or labelled ones."""
    rng, axes = np.random.default_rng(1), {"chain": range(4), "draw": range(300)}
    means = {name: xr.DataArray(mean).expand_dims(axes) for name, mean in variables.items()}
    return xr.Dataset({name: mean + rng.standard_normal(mean.shape) for name, mean in means.items()})


@pytest.fixture(scope="module")
def grid():
    with pm.Model(coords={"place": ["north", "south"], "age": [10, 0]}) as model:
        pm.Normal("x", MEANS, dims=("place", "age"))
    return model, drawn(
        x=xr.DataArray(MEANS, dict(model.coords.items()) | {"place": ["north", "south"], "age": [10, 0]})
    )


@pytest.mark.parametrize(
    "rearranged",
    [
        lambda draws: draws.transpose("age", "draw", "place", "chain"),
        lambda draws: draws.isel(place=[1, 0]),
        lambda draws: draws.sortby("age").transpose(..., "place"),
        lambda draws: draws.isel(place=[1, 0]).rename(place="region"),
        lambda draws: draws.drop_vars(["place", "age"]),
        lambda draws: (
            draws.assign_coords(place=[0, 1]).rename(place="x_dim_0", age="x_dim_1").transpose(..., "x_dim_0")
        ),
    ],
    ids=["transposed", "reordered", "both", "renamed", "unlabelled", "numbered"],
)
def test_draws_are_matched_by_dimension_and_label(grid, rearranged):
    model, draws = grid
    means = bc.from_draws(rearranged(draws), model).summary()["mean"]
    assert_allclose(means[["x[north, 10]", "x[north, 0]", "x[south, 10]", "x[south, 0]"]], MEANS.ravel(), atol=0.15)


@pytest.mark.parametrize("labels", [["north", "east"], ["south", "south"]])
def test_labels_that_cannot_be_matched_are_refused(grid, labels):
    model, draws = grid
    with pytest.raises(bc.InputError, match=r"labels of x on 'place' are .*cannot be matched"):
        bc.from_draws(draws.assign_coords(place=labels), model)


def test_observed_data_in_another_order_are_the_same_data():
    with pm.Model(coords=COORDS) as model:
        pm.Normal("y", pm.Normal("m"), 50, observed=MEANS, dims=("place", "day"))
    observed = xr.DataArray(MEANS, {"place": COORDS["place"], "day": pd.DatetimeIndex(COORDS["day"])})
    groups = {"posterior": drawn(m=0.0), "observed_data": xr.Dataset({"y": observed.T[::-1]})}
    assert bc.from_draws(compat.as_idata(groups), model).diagnostics().ok
    groups["observed_data"] = xr.Dataset({"y": observed.copy(data=MEANS.T)})
    with pytest.raises(bc.InputError, match="other values of y"):
        bc.from_draws(compat.as_idata(groups), model)


def test_a_repeated_label_loses_no_row(tmp_path):
    labels = {"place": ["a", "b", "a"]}
    with pm.Model(coords=labels) as model:
        pm.Normal("x", [0, 10, 20], dims="place")
    bc.from_draws(drawn(x=xr.DataArray([0.0, 10, 20], labels)), model).save(tmp_path / "fit.nc")
    means = bc.load(tmp_path / "fit.nc").summary()["mean"]
    assert means.round().to_dict() == {"x[a #0]": 0, "x[b]": 10, "x[a #2]": 20}


def test_a_model_with_only_dated_variables_has_a_summary():
    with pm.Model(coords=COORDS) as model:
        pm.Normal("x", [0, 10], dims="day")
    fit = bc.from_draws(drawn(x=xr.DataArray([0.0, 10], {"day": pd.DatetimeIndex(COORDS["day"])})), model)
    assert fit.summary()["mean"].round().to_dict() == {"x[2020-03-01]": 0, "x[2020-03-02]": 10}
    assert "2020-03-02" in fit.table().to_markdown()


@pytest.mark.filterwarnings("ignore::bayescov.ConvergenceWarning")
@pytest.mark.parametrize("kind", ["autoregression", "truncated"])
def test_a_true_model_that_is_drawn_in_a_loop_has_replicates_and_is_not_told_that_it_misses(kind):
    rng = np.random.default_rng(1)
    with pm.Model() as model:
        a = pm.Normal("a", 0.5, 0.01)
        if kind == "truncated":
            counts = rng.poisson(2, 60)
            pm.Truncated("y", pm.Poisson.dist(4 * a), lower=1, observed=counts[counts > 0])
        else:
            series = np.convolve(rng.standard_normal(50), 0.5 ** np.arange(50))[:50]
            pm.AR("y", [a], init_dist=pm.Normal.dist(), observed=series)
    fit = bc.from_draws(0.5 + 0.01 * drawn(a=0.0).isel(draw=slice(50)), model)
    sd = (4 / 3) ** 0.5 if kind == "autoregression" else (2.313 * (3 - 2.313)) ** 0.5
    assert fit.idata.posterior_predictive["y"].std(("chain", "draw")).mean() == pytest.approx(sd, rel=0.05)
    assert "misses" not in " ".join(fit.diagnostics().notes)


def test_a_series_that_cannot_be_drawn_is_named():
    with pm.Model() as model:
        pm.CustomDist("y", pm.Normal("m"), logp=lambda value, m: -((value - m) ** 2), observed=[0.0, 1.0])
    assert "y has no replicates" in bc.from_draws(drawn(m=0.0), model).table().to_markdown()


def centred(mu, tau):
    return pm.Normal("effects", mu, tau, shape=8)


HIERARCHIES = {
    "centred": centred,
    "non-centred": lambda mu, tau: mu + tau * pm.Normal("effects", shape=8),
    "indexed": lambda mu, tau: mu + pm.StudentT("effects", 4, shape=8)[np.arange(8)[::-1]] * tau,
    "zero-sum": lambda mu, tau: mu + tau * pm.ZeroSumNormal("effects", shape=8),
}


@pytest.mark.parametrize("form", HIERARCHIES)
def test_only_the_lower_level_of_a_hierarchy_is_found(form):
    with pm.Model() as model:
        effects = HIERARCHIES[form](pm.Normal("mu"), pm.HalfNormal("tau"))
        slopes, cut = pm.Normal("slopes", shape=3), pm.Uniform("cut", 0, pm.HalfNormal("limit"))
        pm.Normal("y", effects * pm.Normal("b") + np.ones((8, 3)) @ slopes + cut, observed=np.zeros(8))
    values = {
        name: np.zeros((8, 1) if name == "effects" else (3, 1) if name == "slopes" else 1) for name in model.named_vars
    }
    assert lower_levels(model, values) == ["effects"]


def test_power_scaling_scales_the_top_level_alone_and_says_that_it_is_local(tmp_path):
    rng, observed = np.random.default_rng(1), np.linspace(-3, 3, 8)
    with pm.Model() as model:
        pm.Normal("y", centred(pm.Normal("mu", 0, 100), 0.3), 1, observed=observed)
    # Exact draws. The law of the effects decides them, and the prior of their mean is far too wide to matter.
    mu = rng.normal(0, (1.09 / 8) ** 0.5, (4, 500))
    effects = stats.norm((mu[..., None] + 0.09 * observed) / 1.09, (0.09 / 1.09) ** 0.5).rvs(random_state=rng)
    draws = xr.Dataset({"mu": (("chain", "draw"), mu), "effects": (("chain", "draw", "group"), effects)})
    bc.from_draws(draws, model).save(tmp_path / "fit.nc")
    found = bc.load(tmp_path / "fit.nc").prior_sensitivity()
    assert found["prior"].max() < 0.001
    assert set(found["diagnosis"]) == {"robust"}
    assert "local" in repr(found)
