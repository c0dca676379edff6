"""Default fits against CmdStan's posteriors of 20,000 draws."""

import arviz as az
import numpy as np
import pandas as pd
import pytest

import bayescov as bc


def new_york(shared):
    cases = bc.read_cases(
        shared / "data/tian2021-as-fitted.csv", region="New York", start="2020-03-13", end="2020-05-24"
    )
    return bc.SIHC(intervention="2020-03-20", likelihood="negative-binomial").fit(cases, random_seed=1)


def italy(shared):
    return bc.Renewal().fit(
        bc.read_cases("jhu-global", region="Italy", start="2020-03-01", end="2020-05-09"), random_seed=1
    )


@pytest.mark.slow
@pytest.mark.parametrize(("name", "fitted"), [("sihc", new_york), ("renewal", italy)])
def test_means_and_sds_agree(shared, name, fitted):
    fit, stan = fitted(shared), pd.read_csv(shared / f"reference/stan_{name}.csv", index_col=0)
    assert fit.diagnostics().ok
    for label, row in stan.iterrows():
        variable, _, position = label.partition("[")
        values, entry = fit.idata.posterior[variable], position[:-1]
        draws = (
            values.sel(date=entry) if "date" in values.dims else values[..., int(entry)] if entry else values
        ).to_numpy()
        error = np.hypot(row["mcse_mean"], draws.std() / np.sqrt(az.ess(draws, method="mean")))
        # Of some 230 means, one lies 4.5 errors off in about 600 runs.
        assert abs(draws.mean() - row["mean"]) < 4.5 * error, label
        assert draws.std() == pytest.approx(row["sd"], rel=0.15), label
