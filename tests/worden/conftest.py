import pandas as pd
import pytest

import bayescov as bc


@pytest.fixture(scope="session")
def daily():
    def cases(counts, start="2020-03-05"):
        dates = pd.date_range(start, periods=len(counts))
        return bc.read_cases(pd.DataFrame({"date": dates, "cases": counts}), kind="daily")

    return cases


@pytest.fixture(scope="session")
def small(daily):
    """An outbreak small and short enough for resampling to fit in a moment."""
    return daily([1, 2, 0, 4, 1, 3, 2, 5, 3, 6, 4, 3, 7, 5, 4, 6, 3, 5], "2020-03-04")


@pytest.fixture(scope="session")
def model():
    return bc.Worden(["2020-03-01", "2020-03-05", "2020-03-09"])


@pytest.fixture(scope="session")
def resampled(model, small, quick_fit):
    return quick_fit(model, small, method="resampling", effective_size=60, draws=300, chains=1)


@pytest.fixture(scope="session")
def sampled(model, small, quick_fit):
    return quick_fit(model, small)


@pytest.fixture(params=["sampled", "resampled"])
def fit(request):
    return request.getfixturevalue(request.param)
