from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy import integrate

import bayescov as bc
from bayescov.posterior.ensemble import Ensemble


@pytest.fixture(scope="session")
def town():
    """Three groups whose contacts are far from symmetric, and an SEIR of them by SciPy."""
    groups = ["0-14", "15-64", "65+"]
    sizes = np.array([2e5, 6e5, 1.5e5])
    school = np.array([[6.0, 0.9, 0], [0.3, 0.2, 0], [0, 0, 0]])
    other = np.array([[2.0, 4.5, 0.4], [1.5, 8, 0.8], [0.5, 3.2, 2]])
    dates = pd.date_range("2020-03-01", periods=61)

    def frame(matrix):
        return pd.DataFrame(matrix, groups, groups)

    def seir(beta, I0, E0, gamma=0.25, kappa=0.4, matrix=lambda day: school + other):
        """S, E, I and the total of onsets, by group and day. ``beta`` and ``matrix`` are functions of the day."""
        states = [np.concatenate([sizes - I0 - E0, E0, I0, np.zeros(3)])]
        for day in range(len(dates) - 1):

            def slopes(_, y, day=day):
                S, E, I, _ = y.reshape(4, 3)
                new = beta(day) * S * (matrix(day) @ (I / sizes))
                return np.concatenate([-new, new - kappa * E, kappa * E - gamma * I, kappa * E])

            states.append(integrate.solve_ivp(slopes, (0, 1), states[-1], rtol=1e-10, atol=1e-10).y[:, -1])
        return np.transpose(states).reshape(4, 3, -1)

    def run(model, changes=(), names=None):
        """Of a model whose parameters are all fixed."""
        model.check_changes(changes)

        def compute(context, paths):
            series = {name: context.series(paths[name]) for name in names or model.outline.kept}
            return series | {name: np.atleast_1d(each) for name, each in model.derive(context, paths).items()}

        results = Ensemble(model.for_single_runs(), None, {}).run(compute, dates, seed=0, changes=changes)
        return {name: each[..., 0] for name, each in results.items()}

    def counts(means, seed=1):
        drawn = np.random.default_rng(seed).poisson(means)
        return bc.read_cases(pd.Series(drawn, dates[1 : len(drawn) + 1]), kind="daily")

    return SimpleNamespace(
        groups=groups,
        sizes=sizes,
        shares=sizes / sizes.sum(),
        population=pd.Series(sizes, groups),
        school=school,
        other=other,
        matrix=school + other,
        contacts=frame(school + other),
        settings={"school": frame(school), "other": frame(other)},
        dates=dates,
        frame=frame,
        seir=seir,
        run=run,
        counts=counts,
        each=lambda results, name: np.array([results[f"{name}[{group}]"] for group in groups]),
    )
