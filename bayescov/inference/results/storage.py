"""Fits as netCDF files: ArviZ's groups, and as JSON all that is needed to carry on. See docs/format.md."""

import json
import os
from dataclasses import asdict
from pathlib import Path

import xarray as xr

from bayescov.cases import Cases
from bayescov.errors import InputError
from bayescov.inference.results.posterior import Posterior
from bayescov.inference.sampling import Sampling
from bayescov.locations import replacing
from bayescov.models import specs
from bayescov.models.base import Model
from bayescov.models.data import Data

FORMAT_VERSION = 1


def save(posterior: Posterior, path: str | os.PathLike[str]) -> None:
    tree = xr.DataTree.from_dict(dict(posterior.groups))
    records = {
        "model": specs.encode(posterior.model),
        "data": {
            "lead": posterior.data.lead,
            "series": {name: each.to_dict() for name, each in posterior.data.series.items()},
        },
        "sampling": asdict(posterior.sampling),
        "versions": dict(posterior.versions),
    }
    tree.attrs = {"bayescov_format": FORMAT_VERSION} | {
        f"bayescov_{name}": json.dumps(record) for name, record in records.items()
    }
    try:
        with replacing(Path(path).expanduser()) as scratch:
            tree.to_netcdf(scratch, engine="h5netcdf")
    except OSError as error:
        raise InputError(
            f"Cannot write {path}: {error.strerror or error}. The fit is intact: save it elsewhere."
        ) from error


def load(path: str | os.PathLike[str]) -> Posterior:
    file = Path(path).expanduser()
    if not file.is_file():
        raise InputError(f"There is no file {path}. Give the path that fit.save() was given.")
    try:
        with xr.open_datatree(file, engine="h5netcdf", phony_dims="sort") as tree:
            attributes = dict(tree.attrs)
            groups = {name: group.to_dataset().load() for name, group in tree.children.items()}
    except (OSError, ValueError, KeyError, RuntimeError) as error:
        raise InputError(
            f"{path} is no netCDF file, or it is damaged ({error}). Use a file from fit.save()."
        ) from error
    if "bayescov_format" not in attributes:
        raise InputError(f"{path} was not saved by bayescov. To open ArviZ's own files, use arviz.from_netcdf.")
    if str(attributes["bayescov_format"]) != str(FORMAT_VERSION):
        raise InputError(
            f"{path} has format {attributes['bayescov_format']}, and this bayescov reads format {FORMAT_VERSION}. "
            "Upgrade bayescov."
        )
    try:
        model, data, sampling, versions = (
            json.loads(attributes[f"bayescov_{name}"]) for name in ("model", "data", "sampling", "versions")
        )
        series = {name: Cases.from_dict(record) for name, record in data["series"].items()}
        posterior = Posterior(
            specs.decode(model), Data(series, int(data["lead"])), groups, Sampling(**sampling), versions
        )
        if not isinstance(posterior.model, Model) or not set(posterior.estimated) <= set(posterior.draws):
            raise ValueError("its model and its draws do not match")
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        raise InputError(f"{path} is damaged: {error}. Save the fit again.") from error
    return posterior
