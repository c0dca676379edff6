import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import bayescov as bc
from bayescov.posterior.forecasts.forecast import Forecast
from bayescov.posterior.groups import labelled


def made(new, first="2025-01-11", spacing=7):
    new, dates = np.asarray(new, float), pd.date_range(first, periods=len(new), freq=f"{spacing}D")
    values = {"new": new, "cumulative": 50 + new.cumsum(axis=0)}
    return Forecast(
        xr.Dataset({name: labelled(each, 1, {"date": dates}) for name, each in values.items()}), spacing, 50
    )


def normal(mean, sd, draws):
    return made(
        np.random.default_rng(draws).permutation(stats.norm.ppf((np.arange(draws) + 0.5) / draws, mean, sd))[None]
    )


def by_horizon(table):
    return table.query("output_type_id == 0.5").set_index("horizon")["value"].to_dict()


def test_horizons_count_from_the_reference_date():
    ahead = made([[10.4], [20.6], [30]])
    assert by_horizon(ahead.to_hubverse("06")) == {1: 10.4, 2: 20.6, 3: 30}
    table = ahead.to_hubverse("06", reference_date="2025-01-11", whole_numbers=True)
    assert by_horizon(table) == {0: 10, 1: 21, 2: 30}
    assert table["value"].dtype.kind == "i"
    assert table["target_end_date"].unique().tolist() == ahead.dates.tolist()
    assert by_horizon(ahead.to_hubverse("06", reference_date="2025-01-18")) == {0: 20.6, 1: 30}
    assert by_horizon(ahead.to_hubverse("06", reference_date="2025-01-18", horizons=[-1])) == {-1: 10.4}


def test_daily_forecasts_are_summed_over_the_hubs_weeks():
    ahead = made(np.arange(1, 21)[:, None], "2025-01-02", 1)
    assert by_horizon(ahead.to_hubverse("06", reference_date="2025-01-11")) == {
        0: sum(range(4, 11)),
        1: sum(range(11, 18)),
    }


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"reference_date": "2025-01-08"}, "end on a Saturday, and not on a Wednesday"),
        ({"reference_date": "2025-01-11", "horizons": range(4)}, "holds the horizons 0 to 1"),
        ({"reference_date": "2025-03-01"}, "forecast more days"),
        ({"horizons": 2}, "must be a list"),
    ],
)
def test_weeks_that_were_not_forecast_are_refused(options, message):
    with pytest.raises(bc.InputError, match=message):
        made([[1], [2]]).to_hubverse("06", **options)


def test_averaged_quantiles_of_normals_are_those_of_a_normal():
    both = normal(100, 10, 4000).combine(normal(200, 30, 1000), weights=[3, 1])
    assert both.quantiles([0.1, 0.5, 0.9]).iloc[0].to_numpy() == pytest.approx(
        stats.norm.ppf([0.1, 0.5, 0.9], 125, 15), abs=0.1
    )


def test_a_mixture_has_the_weighted_distribution():
    draws = normal(100, 10, 4000).combine(normal(200, 30, 1000), method="mixture", weights=[1, 3]).draws["new"]
    for value in (100, 150, 220):
        expected = 0.25 * stats.norm.cdf(value, 100, 10) + 0.75 * stats.norm.cdf(value, 200, 30)
        assert float((draws <= value).mean()) == pytest.approx(expected, abs=0.01)


@given(st.integers(0, 1000), st.sampled_from(["quantiles", "mixture"]))
def test_a_forecast_combined_with_itself_keeps_its_paths(seed, method):
    ahead = made(np.random.default_rng(seed).poisson(20, (3, 40)))
    both = ahead.combine(ahead, method=method)
    xr.testing.assert_equal(both.draws.isel(draw=slice(40)), ahead.draws)


@pytest.mark.parametrize(
    ("other", "options", "message"),
    [
        (made([[1]], "2025-01-18"), {}, "same quantity and dates"),
        ("fit", {}, "Only forecasts"),
        (made([[1]]), {"method": "mean"}, "Unknown method"),
        (made([[1]]), {"weights": [1, -1]}, "none negative"),
    ],
)
def test_what_cannot_be_combined_is_refused(other, options, message):
    with pytest.raises(bc.InputError, match=message):
        made([[1]]).combine(other, **options)
