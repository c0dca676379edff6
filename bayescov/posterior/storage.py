"""The saved format of a fit. Every version of it stays readable: see docs/format.md."""

import math
import os
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import xarray as xr

from bayescov.api.model import Model
from bayescov.cases import Cases
from bayescov.core import encoding
from bayescov.core.data import Data
from bayescov.core.priors import Prior
from bayescov.posterior import netcdf
from bayescov.posterior.netcdf import Contents
from bayescov.posterior.posterior import Posterior
from bayescov.sampling.draws import Sampling

# Entry i makes the contents of format i + 1 into those of format i + 2. Append only.
MIGRATIONS: list[Callable[[Contents], Contents]] = []

_SAMPLING = (
    "method", "draws", "tune", "chains", "target_accept", "max_treedepth", "random_seed", "interrupted",
    "effective_size", "next_mode_below", "earlier_divergences",
)  # fmt: skip


def format_version() -> int:
    return len(MIGRATIONS) + 1


def save(posterior: Posterior, path: str | os.PathLike[str]) -> None:
    model, data = posterior.model, posterior.data
    records = {
        "model": model,
        "parameters": _settings(model, data),
        "data": {"lead": data.lead, "series": {name: each.to_dict() for name, each in data.series.items()}},
        "sampling": {name: getattr(posterior.sampling, name) for name in _SAMPLING},
        "versions": posterior.versions,
    }
    netcdf.write(Contents(format_version(), encoding.encode(records), dict(posterior.groups)), path)


def load(path: str | os.PathLike[str]) -> Posterior:
    contents = netcdf.read(path, format_version())
    try:
        for migrate in MIGRATIONS[contents.format - 1 :]:
            contents = migrate(contents)
        return _posterior(contents.records, contents.groups)
    except (KeyError, TypeError, ValueError, AttributeError, RecursionError) as error:
        raise netcdf.damaged(path, error) from error


def _posterior(records: Mapping[str, Any], groups: Mapping[str, xr.Dataset]) -> Posterior:
    series = {name: Cases.from_dict(record) for name, record in records["data"]["series"].items()}
    data = Data(series, int(records["data"]["lead"]))
    model, settings = encoding.decode(records["model"]), encoding.decode(records["parameters"])
    if not isinstance(model, Model) or set(model._parameters) != set(settings):
        raise ValueError("its model and its parameters do not match")
    groups = {name: _with_dates_as(group, data.dates.dtype) for name, group in groups.items()}
    sampling = Sampling(**records["sampling"])
    posterior = Posterior(_as_fitted(model, data, settings), data, groups, sampling, records["versions"])
    if not set(posterior.estimated) <= set(posterior.draws):
        raise ValueError("its model and its draws do not match")
    return posterior


def _with_dates_as(group: xr.Dataset, dtype: Any) -> xr.Dataset:
    """xarray reads dates in nanoseconds, whatever unit this pandas gives a new fit."""
    dates = {name: axis.to_numpy().astype(dtype) for name, axis in group.coords.items() if axis.dtype.kind == "M"}
    return group.assign_coords(dates)


def _settings(model: Model, data: Data) -> dict[str, Prior | float]:
    """Every parameter's prior or fixed value, those that the model sets by default or from the data included."""
    fixed, unknowns = model._resolve(data)
    return {name: fixed[name] if name in fixed else unknowns[name].prior for name in model._parameters}


def _as_fitted(model: Model, data: Data, saved: Mapping[str, Prior | float]) -> Model:
    """The model, with each saved setting stated whose default has changed since."""
    # Stating one can change the default of another that is scaled from it.
    for _ in saved:
        changed = {name: saved[name] for name, now in _settings(model, data).items() if not _same(now, saved[name])}
        if not changed:
            break
        stated = {**model.priors, **model.fixed, **changed}
        priors = {name: each for name, each in stated.items() if isinstance(each, Prior)}
        model = replace(model, priors=priors, fixed={name: stated[name] for name in stated if name not in priors})
    return model


def _same(one: Prior | float, other: Prior | float) -> bool:
    """Up to the rounding of values that are computed from the data."""
    if isinstance(one, Prior) and isinstance(other, Prior):
        numbers = ((*each._values, each.lower, each.upper) for each in (one, other))
        return one.family == other.family and all(map(_same, *numbers))
    return not isinstance(one, Prior) and not isinstance(other, Prior) and math.isclose(one, other, rel_tol=1e-12)
