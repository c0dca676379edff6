"""Shares and rates, limits, and rounds on other weekdays."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import bayescov as bc
from bayescov.cases import Cases, ratio_of
from bayescov.models.autoregression.growth import Growth
from bayescov.models.autoregression.panel import Panel
from bayescov.models.autoregression.units import counts_per_unit
from bayescov.posterior.forecasts.hubverse import Hub
from bayescov.report import hub_page
from bayescov.validation.hub_round import Weeks

from .hub_data import POPULATIONS, REFERENCE, SHORT, final_counts

SHARES = 40 * final_counts() / POPULATIONS
NATION = SHARES @ POPULATIONS / POPULATIONS.sum()
FLAGS = ["--draws", 100, "--tune", 100, "--chains", 1, "--seed", 1, "--workers", 1]


def regions(values, name="proportion", populations=POPULATIONS):
    long = values.stack().rename(name).reset_index()
    return bc.read_regions(long, column=name, kind="daily", regions=list(values), populations=populations)


@pytest.fixture(scope="module")
def fit(quick_fit):
    return quick_fit(bc.study("hubs/flusight").model, regions(SHARES[:"2024-10-26"]), **SHORT)


@pytest.fixture
def job(cli, tmp_path, monkeypatch):
    def run(values, hub, day=REFERENCE, populations=True):
        monkeypatch.setattr(hub_page, "plot_weekly", lambda *_, **__: None)
        values.stack().rename("observation").reset_index().to_csv(tmp_path / "series.csv", index=False)
        POPULATIONS.rename("population").to_csv(tmp_path / "sizes.csv", index_label="location")
        (tmp_path / "hub.toml").write_text(f'[model]\nname = "autoregression"\n[hub]\n{hub}')
        files = ["--data", tmp_path / "series.csv", *["--populations", tmp_path / "sizes.csv"] * populations]
        done = cli("forecast", tmp_path / "hub.toml", *files, "--reference-date", day, "--out", tmp_path, *FLAGS)
        assert done.returncode != 2, done.stderr
        return pd.read_csv(tmp_path / "forecasts.csv", dtype={"location": str}), done.stdout

    return run


def medians(forecasts, horizon=0):
    return forecasts.query(f"horizon == {horizon} and output_type_id == 0.5").set_index("location")["value"]


def test_the_noise_of_a_rate_gives_back_the_people_behind_it():
    people, rate = np.array([2e5, 3e6]), 1e-3 * np.exp(np.sin(np.arange(2000) / 30))
    rates = pd.DataFrame(np.random.default_rng(1).poisson(np.outer(rate, people)) / people)
    for known in (people, np.full(2, np.nan)):
        assert counts_per_unit(rates, known) == pytest.approx(people, rel=0.15)


def test_a_proportion_and_its_percentage_are_one_problem():
    one, other = Panel.of(regions(SHARES), 208), Panel.of(regions(100 * SHARES, "percent"), 208)
    assert one.counts.to_numpy() == pytest.approx(other.counts.to_numpy())
    assert one.as_reported(one.counts.to_numpy()) == pytest.approx(SHARES.to_numpy())


@pytest.mark.parametrize(
    ("name", "top", "limit"), [("proportion", 0.98, 1), ("percent", 98, 100), ("new_cases", 980, 1000)]
)
def test_no_forecast_passes_its_limit(name, top, limit):
    rising = pd.DataFrame({"01": top * np.linspace(0.5, 1, 8) ** 2}, SHARES.index[:8]).rename_axis(columns="location")
    panel = Panel.of(regions(rising.round() if top > 100 else rising, name, {"01": 1000}), 208)
    values = {each: np.zeros(1) for each in bc.study("hubs/covid").model.parameters} | {"momentum_1": np.ones(1)}
    assert panel.as_reported(Growth(panel).simulate(values, 3, np.random.default_rng(1)))[-1] == limit


def test_shares_are_forecast_unrounded_and_averaged_by_population(fit, tmp_path):
    each = {code: fit.region(code).forecast(7) for code in POPULATIONS.index}
    for code, ahead in each.items():
        low, high = ahead.quantiles([0.005, 0.995]).loc[REFERENCE]
        assert 0.4 * SHARES.loc[REFERENCE, code] < low < SHARES.loc[REFERENCE, code] < high
    mean = sum(POPULATIONS[code] * ahead.draws["new"] for code, ahead in each.items()) / POPULATIONS.sum()
    assert list(fit.forecast(7).draws) == ["new"]
    assert fit.forecast(7).draws["new"].to_numpy() == pytest.approx(mean.to_numpy())
    assert fit.plot().get_ylabel() == "weekly proportion"
    fit.save(tmp_path / "fit.nc")
    assert bc.load(tmp_path / "fit.nc").forecast(7).draws.equals(fit.forecast(7).draws)


def test_a_table_for_a_hub_keeps_the_digits_and_takes_any_weekday(fit):
    ahead = fit.region("06").forecast(14)
    with pytest.raises(bc.InputError, match="give days_to_horizon_0=3"):
        ahead.to_hubverse("06", reference_date="2024-10-30")
    table = ahead.to_hubverse("06", reference_date="2024-10-30", days_to_horizon_0=3).query("output_type_id == 0.5")
    assert (table["horizon"].tolist(), list(table["target_end_date"])) == ([0, 1], list(ahead.dates))
    assert table["value"].to_numpy() == pytest.approx(ahead.quantiles([0.5])[0.5].to_numpy(), rel=1e-4)
    with pytest.raises(bc.InputError, match="rounding would ruin"):
        ahead.to_hubverse("06", whole_numbers=True)


def test_the_unit_outlasts_saving_and_counts_are_saved_as_ever():
    cases = regions(SHARES)["01"]
    assert ratio_of(Cases.from_dict(cases.between("2024-06-01").to_dict())) == "proportion"
    assert "ratio" not in replace(cases, _ratio=None).to_dict()


def test_daily_shares_are_not_summed_to_weeks():
    daily = SHARES.set_axis(pd.date_range("2024-01-01", periods=len(SHARES), name="date"))
    with pytest.raises(bc.InputError, match="do not add up to those of a week"):
        Panel.of(regions(daily), 208)


@pytest.mark.parametrize(
    ("hub", "factor", "populations"),
    [
        ('target = "wk inc prop ed visits"', 1, True),
        ('target = "ILI"\nwhole_numbers = false', 1e4, True),
        ('target = "percent positive"', 100, False),
    ],
    ids=["named, with whole numbers by default", "told by the nation's values", "without populations"],
)
def test_a_nations_rate_is_no_sum(job, hub, factor, populations):
    values = factor * SHARES.assign(US=1.1 * NATION)
    forecasts, _ = job(values, f'{hub}\nnation = "US"', populations=populations)
    assert medians(forecasts).to_dict() == pytest.approx(values.loc[REFERENCE].to_dict(), rel=0.25)
    assert medians(forecasts)["US"] == pytest.approx(values.loc[REFERENCE, "US"], rel=0.08)


def test_a_wednesdays_round_of_weeks_that_end_on_saturdays(job):
    forecasts, said = job(final_counts(), 'reference_day = "Wednesday"\nhorizons = [1, 2]', day="2024-10-30")
    assert forecasts.groupby("horizon")["target_end_date"].agg(set).to_dict() == {1: {"2024-11-09"}, 2: {"2024-11-16"}}
    assert set(forecasts["reference_date"]) == {"2024-10-30"}
    assert "The counts end on 2024-10-26." in said


@pytest.mark.parametrize("first", [0, 1, 3])
@pytest.mark.parametrize("days", [-10, -7, -3, 0, 4])
def test_a_round_uses_every_week_that_is_over_and_is_no_target(days, first):
    day = pd.Timestamp("2025-01-08")
    weeks = Weeks.of(Hub(horizons=[first, 4], days_to_horizon_0=days), day, [])
    ends = pd.date_range(day + pd.Timedelta(days=days - 7), periods=7, freq="7D")
    assert weeks.after == ends[(ends < day) & (ends < ends[first + 1])][-1]
    assert [weeks.after + pd.Timedelta(weeks=row + 1) for row in weeks.rows] == [ends[first + 1], ends[5]]
