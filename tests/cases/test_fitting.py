"""Fits and forecasts follow the periods of the data. The truth is an epidemic that grows steadily."""

import numpy as np
import pandas as pd
import pytest

import bayescov as bc

pytestmark = pytest.mark.filterwarnings("ignore::bayescov.errors.ConvergenceWarning")
SHORT = {"draws": 150, "tune": 250, "chains": 2, "cores": 1, "random_seed": 1, "progressbar": False}
DAYS = pd.date_range("2022-01-01", "2022-12-31")
EXPECTED = pd.Series(200 * np.exp(0.008 * np.arange(len(DAYS))), DAYS)


def totals(ends):
    """The expected cases from each of the dates to the next."""
    return EXPECTED.cumsum()[ends].diff().dropna()


def by_ends(counts):
    return counts.rename("new").rename_axis("date")


def padded(counts):
    return by_ends(counts.asfreq("D", fill_value=0))


def with_bounds(counts):
    firsts = counts.index[:-1] + pd.Timedelta(days=1)
    return pd.DataFrame({"start": firsts, "end": counts.index[1:], "new": counts.to_numpy()[1:]})


SUNDAYS = DAYS[DAYS.day_of_week == 6]
# The last days of the periods, of which the last three are forecast, and how the table is written.
FORMS = {
    "padded weeks": (SUNDAYS[:13], padded),
    "twice a week": (DAYS[DAYS.day_of_week.isin([3, 6])][:20], by_ends),
    "months": (DAYS[DAYS.is_month_end], by_ends),
    "a long period among weeks": (SUNDAYS[[*range(8), 20, 21, 22, 23]], with_bounds),
    "days, then weeks": (DAYS[:30].append(SUNDAYS[5:12]), by_ends),
}


@pytest.mark.parametrize("form", FORMS)
def test_forecasts_are_of_the_periods_that_come_next(form):
    ends, write = FORMS[form]
    past, future = totals(ends)[:-3], totals(ends)[-3:]
    cases = bc.read_cases(write(pd.Series(np.random.default_rng(1).poisson(past), past.index)))
    forecast = bc.SIR(1e9).fit(cases, **SHORT).forecast((future.index[-1] - past.index[-1]).days)
    assert list(forecast.dates) == list(future.index)
    assert abs(forecast.spacing - np.diff(ends[-4:]).mean() / pd.Timedelta(days=1)) < 1
    np.testing.assert_allclose(forecast.quantiles([0.5])[0.5], future, rtol=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["zero-padded-weeks.csv", "twice-weekly.csv"])
@pytest.mark.parametrize("seed", [1, 2])
def test_next_week_of_the_same_epidemic_reported_in_two_ways(shared, name, seed):
    model = bc.Renewal(generation=bc.Delay(mean=5, sd=2))
    forecast = model.fit(bc.read_cases(shared / "inputs" / name), random_seed=seed, progressbar=False).forecast(7)
    assert forecast.draws["new"].sum("date").median() == pytest.approx(3050, rel=0.1)
