"""A posterior as ArviZ's groups, with the model, data and settings that gave it."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from importlib import metadata
from typing import Any

import numpy as np
import xarray as xr

from bayescov import __version__
from bayescov.api.model import Model
from bayescov.core.context import NumericRun
from bayescov.core.data import Data
from bayescov.errors import InputError
from bayescov.posterior.ensemble import Ensemble, Paths
from bayescov.sampling.draws import Draws, Sampling

_PRIOR_DRAWS = 500
_RECORDED_PACKAGES = ("pymc", "pytensor", "nutpie", "arviz", "numba", "numpy", "scipy", "sympy")


@dataclass(frozen=True, eq=False)
class Posterior:
    model: Model
    data: Data
    groups: Mapping[str, xr.Dataset]
    sampling: Sampling
    versions: Mapping[str, str]

    @property
    def draws(self) -> xr.Dataset:
        return self.groups["posterior"]

    @property
    def estimated(self) -> list[str]:
        return [name for name, parameter in self.model._parameters.items() if not parameter.is_fixed]

    @property
    def scalars(self) -> list[str]:
        """The parameters and derived quantities of a table, in the model's order."""
        return [name for name in self.model._labels if name in self.draws and self.draws[name].ndim == 2]

    @property
    def size(self) -> int:
        return self.sampling.chains * self.sampling.draws

    @property
    def title(self) -> str:
        return self.data.cases.title

    @cached_property
    def ensemble(self) -> Ensemble:
        ensemble = Ensemble(self.model, self.data, {name: draws_last(self.draws[name]) for name in self.estimated})
        if self.model._is_seeded:
            self._check_replay(ensemble)
        return ensemble

    def _check_replay(self, ensemble: Ensemble) -> None:
        """Under other random samplers the same seeds give other outbreaks, which fit no data."""
        names = (self.model._active, self.model._confirmed)
        again = ensemble.run(lambda _, paths: {name: paths[name] for name in names}, self.data.dates, seed=0)
        if not all(np.allclose(again[name], draws_last(self.draws[name]), 1e-9, 0, equal_nan=True) for name in names):
            made_with = ", ".join(f"{name} {self.versions.get(name)}" for name in ("bayescov", "numba", "numpy"))
            raise InputError(
                "The seeds of this fit no longer give its simulated outbreaks, so they cannot be run on or changed. "
                f"Its summary, tables and fitted series stand. For forecasts and scenarios use {made_with}, "
                "or fit again."
            )

    def labelled(self, values: np.ndarray, **coordinates: Any) -> xr.DataArray:
        """Results of the whole ensemble, back on the axes chain and draw."""
        return labelled(values, self.sampling.chains, coordinates)


def draws_last(values: xr.DataArray) -> np.ndarray:
    return values.transpose(..., "chain", "draw").to_numpy().reshape(*values.shape[2:], -1)


def labelled(values: np.ndarray, chains: int, coordinates: Mapping[str, Any]) -> xr.DataArray:
    by_chain = np.ascontiguousarray(np.moveaxis(values, -1, 0)).reshape(chains, -1, *values.shape[:-1])
    axes = {"chain": np.arange(chains), "draw": np.arange(by_chain.shape[1])}
    axes |= {name: np.asarray(labels) for name, labels in coordinates.items()}
    return xr.DataArray(by_chain, dims=list(axes), coords=axes)


def assemble(model: Model, data: Data, draws: Draws) -> Posterior:
    """Add to the draws all that is derived from them, and draws from the prior."""
    sampling = draws.sampling
    ensemble = Ensemble(model, data, draws.values)
    groups = _simulated_groups(ensemble, sampling.chains, sampling.random_seed, from_prior=False)
    unknowns = model._resolve(data).unknowns
    log_priors = {name: each.log_prior(draws.values) for name, each in unknowns.items()}
    groups["log_prior"] = _parameter_group(log_priors, sampling.chains)
    statistics = {name: labelled(values.ravel(), sampling.chains, {}) for name, values in draws.statistics.items()}
    groups["sample_stats"] = xr.Dataset(statistics)
    groups |= prior_groups(model, data, min(max(ensemble.size, 100), _PRIOR_DRAWS), sampling.random_seed)
    return Posterior(model, data, groups, sampling, _versions())


def prior_groups(model: Model, data: Data, draws: int, seed: int) -> dict[str, xr.Dataset]:
    """A draw whose equations cannot be solved stays in, as NaN."""
    ensemble = Ensemble.from_prior(model, data, draws, np.random.default_rng([seed, 1]))
    groups = _simulated_groups(ensemble, 1, seed, from_prior=True)
    observed = {
        name: xr.DataArray(observe._observed(name, data), coords=_report_dates(data, name))
        for name, observe in model._observed.items()
    }
    return {
        "prior": groups["posterior"],
        "prior_predictive": groups["posterior_predictive"],
        "observed_data": xr.Dataset(observed),
    }


def _report_dates(data: Data, series: str) -> dict[str, np.ndarray]:
    axis = "date" if series == next(iter(data.series)) else f"{series}_date"
    return {axis: data.dates[data.reports(series).through].to_numpy()}


def _parameter_group(values: Mapping[str, np.ndarray], chains: int) -> xr.Dataset:
    def axes(name: str, value: np.ndarray) -> dict[str, Any]:
        return {f"{name}_index": np.arange(len(value))} if value.ndim > 1 else {}

    return xr.Dataset({name: labelled(value, chains, axes(name, value)) for name, value in values.items()})


def _simulated_groups(ensemble: Ensemble, chains: int, seed: int, from_prior: bool) -> dict[str, xr.Dataset]:
    model, data = ensemble.model, ensemble.data
    assert data is not None

    def compute(run: NumericRun, paths: Paths) -> dict[str, Any]:
        results = {name: np.atleast_1d(value) for name, value in model._derive(run, paths).items()}
        results |= {name: run.series(paths[name]) for name in model._series_labels}
        for name, observe in model._observed.items():
            reports = data.reports(name)
            law = observe._law(run, paths, name, reports)
            results[f"log_likelihood/{name}"] = law.log_density(observe._observed(name, data))
            results[f"posterior_predictive/{name}"] = observe._draw(run, paths, name, reports)
        return results

    results = ensemble.run(
        compute, data.dates, seed=seed, conditioned=1 if from_prior else None, failures_as_nan=from_prior
    )
    groups = {
        group: xr.Dataset(
            {name: labelled(results.pop(f"{group}/{name}"), chains, _report_dates(data, name)) for name in data.series}
        )
        for group in ("log_likelihood", "posterior_predictive")
    }
    derived = {
        name: labelled(value, chains, {"date": data.dates} if value.ndim > 1 else {}) for name, value in results.items()
    }
    return {"posterior": _parameter_group(ensemble.values, chains).assign(derived), **groups}


def _versions() -> dict[str, str]:
    versions = {"bayescov": __version__}
    for package in _RECORDED_PACKAGES:
        try:
            versions[package] = metadata.version(package)
        except metadata.PackageNotFoundError:
            versions[package] = "not installed"
    return versions
