"""ArviZ's groups for one model, by simulating it at draws of its parameters."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from bayescov.core.binding.problem import Problem
from bayescov.core.context import NumericContext
from bayescov.core.data import Data
from bayescov.core.spec import derived_constants
from bayescov.posterior.ensemble import Ensemble, Paths

Groups = dict[str, xr.Dataset]
Values = Mapping[str, np.ndarray]


def draws_last(values: xr.DataArray) -> np.ndarray:
    return values.transpose(..., "chain", "draw").to_numpy().reshape(*values.shape[2:], -1)


def labelled(values: np.ndarray, chains: int, coordinates: Mapping[str, Any]) -> xr.DataArray:
    """The inverse of `draws_last`."""
    by_chain = np.ascontiguousarray(np.moveaxis(values, -1, 0)).reshape(chains, -1, *values.shape[:-1])
    axes = {"chain": np.arange(chains), "draw": np.arange(by_chain.shape[1])}
    axes |= {name: np.asarray(labels) for name, labels in coordinates.items()}
    return xr.DataArray(by_chain, dims=list(axes), coords=axes)


def posterior_groups(problem: Problem, values: Values, chains: int, seed: int, stream: str = "") -> Groups:
    groups = _simulated(Ensemble(problem.model, problem.data, values, stream), chains, seed, from_prior=False)
    log_priors = {name: each.log_prior(values) for name, each in problem.unknowns.items()}
    return groups | {"log_prior": _parameter_group(log_priors, chains), "observed_data": observed_data(problem)}


def prior_groups(problem: Problem, values: Values, seed: int, stream: str = "") -> Groups:
    """A draw whose equations cannot be solved stays in, as NaN."""
    groups = _simulated(Ensemble(problem.model, problem.data, values, stream), 1, seed, from_prior=True)
    return {"prior": groups["posterior"], "prior_predictive": groups["posterior_predictive"]}


def observed_data(problem: Problem) -> xr.Dataset:
    data, observations = problem.data, problem.model.observations
    return xr.Dataset(
        {name: xr.DataArray(each.values(data), _report_dates(data, name)) for name, each in observations.items()}
    )


def _report_dates(data: Data, series: str) -> dict[str, np.ndarray]:
    axis = "date" if series == next(iter(data.series)) else f"{series}_date"
    return {axis: data.dates[data.reports(series).through].to_numpy()}


def _parameter_group(values: Values, chains: int) -> xr.Dataset:
    def axes(name: str, value: np.ndarray) -> dict[str, Any]:
        return {f"{name}_index": np.arange(len(value))} if value.ndim > 1 else {}

    return xr.Dataset({name: labelled(value, chains, axes(name, value)) for name, value in values.items()})


def _simulated(ensemble: Ensemble, chains: int, seed: int, from_prior: bool) -> Groups:
    model, data = ensemble.model, ensemble.data
    assert data is not None

    def compute(context: NumericContext, paths: Paths) -> dict[str, Any]:
        results = {name: np.atleast_1d(value) for name, value in derived_constants(model, context, paths).items()}
        results |= {name: context.series(paths[name]) for name in model.outline.kept}
        for name, observation in model.observations.items():
            reports = data.reports(name)
            results[f"posterior_predictive/{name}"] = observation.draw(context, paths, reports)
            if not from_prior:
                distribution = observation.predictive(context, paths, reports)
                results[f"log_likelihood/{name}"] = distribution.log_density(observation.values(data))
        return results

    results = ensemble.run(
        compute, data.dates, seed=seed, conditioned=1 if from_prior else None, failures_as_nan=from_prior
    )
    groups = {
        group: xr.Dataset(
            {name: labelled(results.pop(f"{group}/{name}"), chains, _report_dates(data, name)) for name in data.series}
        )
        for group in ("log_likelihood", "posterior_predictive")[from_prior:]
    }
    derived = {
        name: labelled(value, chains, {"date": data.dates} if value.ndim > 1 else {}) for name, value in results.items()
    }
    return {"posterior": _parameter_group(ensemble.values, chains).assign(derived), **groups}
