"""The saved format of a fit. Every version of it stays readable: see docs/format.md."""

import math
import os
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import xarray as xr

from bayescov.cases import Cases
from bayescov.core import encoding
from bayescov.core.binding.part import Part
from bayescov.core.binding.problem import Fittable, Problem
from bayescov.core.data import Data
from bayescov.core.priors import Prior, stated, with_a_name
from bayescov.core.spec import ModelSpec
from bayescov.posterior.posterior import Additions, Posterior
from bayescov.posterior.saving import netcdf
from bayescov.posterior.saving.migrations import MIGRATIONS
from bayescov.posterior.saving.netcdf import Contents
from bayescov.posterior.saving.rounded import restored, rounded
from bayescov.posterior.views.dimensions import laid_out, taken_apart
from bayescov.sampling.draws import Sampling

_SAMPLING = (
    "method", "draws", "tune", "chains", "target_accept", "max_treedepth", "random_seed", "interrupted",
    "effective_size", "next_mode_below", "earlier_divergences", "modes", "thinning",
)  # fmt: skip


def format_version() -> int:
    return len(MIGRATIONS) + 1


def save(posterior: Posterior, path: str | os.PathLike[str]) -> None:
    problem = posterior.problem
    parts = {part.prefix: _records_of(part) for part in problem.parts}
    groups, rounded_names = rounded(posterior)
    layouts = {}
    for name, group in groups.items():
        groups[name], layouts[name] = laid_out(group, problem)
    # A problem with no parts to hold its series has them saved beside its model.
    cases = {} if parts else {region: _as_records(each) for region, each in problem.cases.items()}
    records = {
        **parts.pop("", {}),
        "submodels": parts,
        "joint": problem.joint and {"model": problem.joint, "cases": cases},
        "additions": vars(posterior.additions),
        "chance": encoding.with_finite_numbers(posterior.chance),
        "sampling": encoding.with_finite_numbers({name: getattr(posterior.sampling, name) for name in _SAMPLING}),
        "versions": posterior.versions,
        "rounded": rounded_names,
        "layout": {name: each for name, each in layouts.items() if each},
    }
    netcdf.write(Contents(format_version(), encoding.encode(records), groups), path)


def _records_of(part: Part) -> dict[str, Any]:
    return {
        "model": part.model,
        "parameters": _settings(part),
        "data": {"lead": part.data.lead, "series": _as_records(part.data.supplied)},
        "given": part.given,
        "region": part.region,
    }


def _as_records(series: Mapping[str, Cases]) -> dict[str, Any]:
    return {name: each.to_dict() for name, each in series.items()}


def _as_series(records: Mapping[str, Any]) -> dict[str, Cases]:
    return {name: Cases.from_dict(record) for name, record in records.items()}


def load(path: str | os.PathLike[str]) -> Posterior:
    contents = netcdf.read(path, format_version())
    try:
        for migrate in MIGRATIONS[contents.format - 1 :]:
            contents = migrate(contents)
        return _posterior(contents.records, contents.groups)
    except (KeyError, TypeError, ValueError, AttributeError, IndexError, RecursionError) as error:
        raise netcdf.damaged(path, error) from error


def _posterior(records: Mapping[str, Any], groups: Mapping[str, xr.Dataset]) -> Posterior:
    parts = {**({"": records} if "model" in records else {}), **records["submodels"]}
    additions: Any = {
        name: tuple(each) if isinstance(each, list) else each for name, each in records["additions"].items()
    }
    problem = _problem(tuple(_part(each, prefix) for prefix, each in parts.items()), records["joint"])
    dtype = next((part.data.dates.dtype for part in problem.parts), "datetime64[ns]")
    posterior = Posterior(
        problem,
        {
            name: taken_apart(_with_dates_as(each, dtype), records["layout"].get(name, ()))
            for name, each in groups.items()
        },
        Sampling(**encoding.decode(records["sampling"])),
        records["versions"],
        Additions(**additions),
        encoding.decode(records["chance"]),
    )
    if not set(posterior.estimated) <= set(posterior.draws):
        raise ValueError("its model and its draws do not match")
    return restored(posterior, records["rounded"])


def _problem(parts: tuple[Part, ...], joint: Mapping[str, Any] | None) -> Problem:
    if joint is None:
        return Problem(parts)
    if not (isinstance(model := encoding.decode(joint["model"]), Fittable) and model.is_joint):
        raise ValueError("its model of many regions is none")
    return model.restored(parts, {region: _as_series(each) for region, each in joint["cases"].items()})


def _part(records: Mapping[str, Any], prefix: str) -> Part:
    series = _as_series(records["data"]["series"])
    model, settings = encoding.decode(records["model"]), encoding.decode(records["parameters"])
    if not isinstance(model, ModelSpec) or set(model.outline.parameters) != {*settings, *records["given"]}:
        raise ValueError("its model and its parameters do not match")
    inputs = {name: series.pop(name) for name in model.outline.inputs}
    data = Data(series, int(records["data"]["lead"]), inputs=inputs)
    return _as_fitted(Part(model, data, tuple(records["given"]), records["region"], prefix), settings)


def _with_dates_as(group: xr.Dataset, dtype: Any) -> xr.Dataset:
    """xarray reads dates in nanoseconds, whatever unit this pandas gives a new fit."""
    dates = {name: axis.to_numpy().astype(dtype) for name, axis in group.coords.items() if axis.dtype.kind == "M"}
    return group.assign_coords(dates)


def _settings(part: Part) -> dict[str, Prior | float]:
    """Every parameter's prior or fixed value, those that the model sets by default or from the data included."""
    settings: dict[str, Any] = {
        **part.fixed,
        **{name: with_a_name(each.prior) for name, each in part.unknowns.items()},
    }
    return {name: settings[name] for name in part.model.outline.parameters if name in settings}


def _as_fitted(part: Part, saved: Mapping[str, Prior | float]) -> Part:
    """With each saved setting stated whose default has changed since."""
    # Stating one can change the default of another that is scaled from it.
    for _ in saved:
        changed = {name: saved[name] for name, now in _settings(part).items() if not _same(now, saved[name])}
        if not changed:
            break
        settings = {**part.model.priors, **part.model.fixed, **changed}
        priors = {name: each for name, each in settings.items() if isinstance(each, Prior)}
        fixed = {name: each for name, each in settings.items() if name not in priors}
        part = replace(part, model=replace(part.model, priors=priors, fixed=fixed))
    return part


def _same(one: Any, other: Any) -> bool:
    """Up to the rounding of values that are computed from the data."""
    if isinstance(one, Prior) and isinstance(other, Prior):
        ours, theirs = stated(one), stated(other)
        return (one.family, *ours) == (other.family, *theirs) and all(map(_same, ours.values(), theirs.values()))
    if isinstance(one, Prior | tuple) or isinstance(other, Prior | tuple):
        return bool(one == other)
    return math.isclose(one, other, rel_tol=1e-12)
