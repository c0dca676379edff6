"""Regions whose epidemics SciPy solves, from known values."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.integrate import solve_ivp

import bayescov as bc


@dataclass(frozen=True)
class Region:
    beta: float
    population: float
    first: str
    days: int
    gamma: float = 0.2
    infectious: float = 30.0

    def states(self, days):
        def slopes(t, y):
            infections = (self.beta(t) if callable(self.beta) else self.beta) * y[0] * y[1] / self.population
            return [-infections, infections - self.gamma * y[1]]

        start = [self.population - self.infectious, self.infectious]
        return solve_ivp(slopes, (0, days), start, t_eval=np.arange(days + 1), rtol=1e-9, atol=1e-9, max_step=1).y

    def cases(self, rng, shape=None):
        """Poisson counts, or negative binomial ones of this shape."""
        mean = -np.diff(self.states(self.days)[0])
        noise = stats.poisson(mean) if shape is None else stats.nbinom(shape, shape / (shape + mean))
        new = noise.rvs(random_state=rng)
        totals = pd.Series(np.cumsum([0, *new]), pd.date_range(self.first, periods=self.days + 1))
        return bc.read_cases(totals, kind="cumulative")


@pytest.fixture(scope="session")
def region():
    return Region


@pytest.fixture(scope="session")
def truth():
    """The names are such as a user might have, and none may be taken for markup, a formula or a path."""
    return {
        "North": Region(0.50, 40_000, "2020-03-01", 35),
        "<b>East</b> & $x_1$": Region(0.42, 90_000, "2020-03-04", 32),
        "=South/West: [a]": Region(0.58, 20_000, "2020-03-01", 31),
    }


@pytest.fixture(scope="session")
def regions(truth):
    rng = np.random.default_rng(1)
    return {name: each.cases(rng) for name, each in truth.items()}


@pytest.fixture(scope="session")
def pooled(truth):
    models = {name: bc.SIR(each.population, likelihood="poisson") for name, each in truth.items()}
    return bc.Pooled(models, shared=["gamma"], partial=["beta"])


@pytest.fixture(scope="session")
def pooled_fit(pooled, regions):
    return pooled.fit(regions, random_seed=1, cores=1)
