"""The saved format of a fit. Every version of it stays readable: see docs/format.md."""

import math
import os
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import xarray as xr

from bayescov.cases import Cases
from bayescov.core import encoding
from bayescov.core.binding.problem import Problem
from bayescov.core.data import Data
from bayescov.core.pooling.hierarchy import Pool
from bayescov.core.pooling.spec import PooledSpec
from bayescov.core.priors import Prior, stated, with_a_name
from bayescov.core.spec import ModelSpec
from bayescov.posterior.posterior import Additions, Posterior
from bayescov.posterior.saving import netcdf
from bayescov.posterior.saving.migrations import MIGRATIONS
from bayescov.posterior.saving.netcdf import Contents
from bayescov.posterior.saving.rounded import restored, rounded
from bayescov.sampling.draws import Sampling

_SAMPLING = (
    "method", "draws", "tune", "chains", "target_accept", "max_treedepth", "random_seed", "interrupted",
    "effective_size", "next_mode_below", "earlier_divergences", "modes", "thinning",
)  # fmt: skip


def format_version() -> int:
    return len(MIGRATIONS) + 1


def save(posterior: Posterior, path: str | os.PathLike[str]) -> None:
    parts = {prefix: _records_of(problem) for prefix, problem in posterior.parts.items()}
    groups, rounded_names = rounded(posterior)
    records = {
        **parts.pop("", {}),
        "submodels": parts,
        "pooling": posterior.pool and {"model": posterior.pool.spec, "regions": list(posterior.regions)},
        "additions": vars(posterior.additions),
        "sampling": {name: getattr(posterior.sampling, name) for name in _SAMPLING},
        "versions": posterior.versions,
        "rounded": rounded_names,
    }
    netcdf.write(Contents(format_version(), encoding.encode(records), groups), path)


def _records_of(problem: Problem) -> dict[str, Any]:
    data = problem.data
    return {
        "model": problem.model,
        "parameters": _settings(problem),
        "data": {"lead": data.lead, "series": {name: each.to_dict() for name, each in data.given.items()}},
        "given": problem.given,
    }


def load(path: str | os.PathLike[str]) -> Posterior:
    contents = netcdf.read(path, format_version())
    try:
        for migrate in MIGRATIONS[contents.format - 1 :]:
            contents = migrate(contents)
        return _posterior(contents.records, contents.groups)
    except (KeyError, TypeError, ValueError, AttributeError, RecursionError) as error:
        raise netcdf.damaged(path, error) from error


def _posterior(records: Mapping[str, Any], groups: Mapping[str, xr.Dataset]) -> Posterior:
    parts = {**({"": records} if "model" in records else {}), **records["submodels"]}
    additions: Any = {
        name: tuple(each) if isinstance(each, list) else each for name, each in records["additions"].items()
    }
    problems = {prefix: _problem(each) for prefix, each in parts.items()}
    dtype = next((each.data.dates.dtype for each in problems.values()), "datetime64[ns]")
    posterior = Posterior(
        problems,
        {name: _with_dates_as(group, dtype) for name, group in groups.items()},
        Sampling(**records["sampling"]),
        records["versions"],
        Additions(**additions),
        records["pooling"] and _pool(records["pooling"], problems),
    )
    if not set(posterior.estimated) <= set(posterior.draws):
        raise ValueError("its model and its draws do not match")
    return restored(posterior, records["rounded"])


def _pool(records: Mapping[str, Any], parts: Mapping[str, Problem]) -> Pool:
    pool = Pool(encoding.decode(records["model"]), dict(zip(records["regions"], parts.values(), strict=True)))
    if not isinstance(pool.spec, PooledSpec) or list(pool.parts) != list(parts):
        raise ValueError("its pooled model and its regions do not match")
    return pool


def _problem(records: Mapping[str, Any]) -> Problem:
    series = {name: Cases.from_dict(record) for name, record in records["data"]["series"].items()}
    model, settings = encoding.decode(records["model"]), encoding.decode(records["parameters"])
    if not isinstance(model, ModelSpec) or set(model.outline.parameters) != {*settings, *records["given"]}:
        raise ValueError("its model and its parameters do not match")
    inputs = {name: series.pop(name) for name in model.outline.inputs}
    return _as_fitted(
        Problem(model, Data(series, int(records["data"]["lead"]), inputs=inputs), tuple(records["given"])), settings
    )


def _with_dates_as(group: xr.Dataset, dtype: Any) -> xr.Dataset:
    """xarray reads dates in nanoseconds, whatever unit this pandas gives a new fit."""
    dates = {name: axis.to_numpy().astype(dtype) for name, axis in group.coords.items() if axis.dtype.kind == "M"}
    return group.assign_coords(dates)


def _settings(problem: Problem) -> dict[str, Prior | float]:
    """Every parameter's prior or fixed value, those that the model sets by default or from the data included."""
    settings: dict[str, Any] = {
        **problem.fixed,
        **{name: with_a_name(each.prior) for name, each in problem.unknowns.items()},
    }
    return {name: settings[name] for name in problem.model.outline.parameters if name in settings}


def _as_fitted(problem: Problem, saved: Mapping[str, Prior | float]) -> Problem:
    """With each saved setting stated whose default has changed since."""
    # Stating one can change the default of another that is scaled from it.
    for _ in saved:
        changed = {name: saved[name] for name, now in _settings(problem).items() if not _same(now, saved[name])}
        if not changed:
            break
        settings = {**problem.model.priors, **problem.model.fixed, **changed}
        priors = {name: each for name, each in settings.items() if isinstance(each, Prior)}
        fixed = {name: each for name, each in settings.items() if name not in priors}
        problem = replace(problem, model=replace(problem.model, priors=priors, fixed=fixed))
    return problem


def _same(one: Any, other: Any) -> bool:
    """Up to the rounding of values that are computed from the data."""
    if isinstance(one, Prior) and isinstance(other, Prior):
        ours, theirs = stated(one), stated(other)
        return (one.family, *ours) == (other.family, *theirs) and all(map(_same, ours.values(), theirs.values()))
    if isinstance(one, Prior | tuple) or isinstance(other, Prior | tuple):
        return one == other
    return math.isclose(one, other, rel_tol=1e-12)
