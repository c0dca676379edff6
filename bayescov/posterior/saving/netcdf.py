"""The container of a saved fit: ArviZ's groups and some JSON records in one netCDF file, with a checksum."""

import hashlib
import json
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from bayescov.errors import InputError
from bayescov.locations import replacing

_PREFIX = "bayescov_"
_WORTH_COMPRESSING = 50_000  # bytes


@dataclass(frozen=True)
class Contents:
    """What a file holds, as plain data."""

    format: int
    records: dict[str, Any]
    groups: dict[str, xr.Dataset]


def write(contents: Contents, path: str | os.PathLike[str]) -> None:
    texts = {name: json.dumps(record, allow_nan=False) for name, record in contents.records.items()}
    parts: dict[str, str | xr.Dataset] = {**texts, **contents.groups}
    checksums = {name: _checksum(part) for name, part in parts.items()}
    attributes = {"format": contents.format, **texts, "checksums": json.dumps(checksums)}
    tree = xr.DataTree.from_dict(contents.groups)
    tree.attrs = {_PREFIX + name: value for name, value in attributes.items()}
    compression = {
        group.path: {name: _compression(values) for name, values in group.data_vars.items()}
        for group in tree.children.values()
    }
    try:
        with replacing(Path(path).expanduser()) as scratch:
            tree.to_netcdf(scratch, engine="h5netcdf", encoding=compression)
    except OSError as error:
        raise InputError(
            f"Cannot write {path}: {error.strerror or error}. The fit is intact: save it elsewhere."
        ) from error


def _compression(values: xr.DataArray) -> dict[str, Any]:
    """Every netCDF-4 reader has deflate. Its higher levels gain a few percent for twice the time."""
    if values.nbytes < _WORTH_COMPRESSING or values.dtype.kind not in "fiu":
        return {}
    return {"zlib": True, "complevel": 1, "shuffle": True, "chunksizes": (1, *values.shape[1:])}


def read(path: str | os.PathLike[str], newest_format: int) -> Contents:
    """All that was written. Groups that another program has added since are left out."""
    file = Path(path).expanduser()
    if not file.is_file():
        raise InputError(f"There is no file {path}. Give the path that fit.save() was given.")
    try:
        with xr.open_datatree(file, engine="h5netcdf", phony_dims="sort") as tree:
            ours = {str(name): value for name, value in tree.attrs.items() if str(name).startswith(_PREFIX)}
            groups = {name: group.to_dataset().load().drop_encoding() for name, group in tree.children.items()}
    except PermissionError as error:
        raise InputError(f"Cannot read {path}: permission is denied.") from error
    except Exception as error:
        # HDF5 and xarray report a broken file with errors of every kind.
        raise damaged(path, f"it is no readable netCDF file ({error})") from error
    attributes = {name.removeprefix(_PREFIX): str(value) for name, value in ours.items()}
    if "format" not in attributes:
        raise InputError(f"{path} was not saved by bayescov. To open ArviZ's own files, use arviz.from_netcdf.")
    try:
        version = int(attributes["format"])
    except ValueError:
        version = 0
    if version < 1:
        raise damaged(path, f"{attributes['format']!r} is no version of the format")
    if version > newest_format:
        raise InputError(
            f"{path} has format {version}, and this bayescov reads up to format {newest_format}. Upgrade bayescov."
        )
    try:
        parts: dict[str, str | xr.Dataset] = {**attributes, **groups}
        checksums = json.loads(attributes["checksums"])
        if changed := [name for name, checksum in checksums.items() if _checksum(parts[name]) != checksum]:
            raise ValueError(f"its {' and '.join(changed)} changed after it was saved")
        records = {name: json.loads(attributes[name]) for name in checksums if name not in groups}
    except (KeyError, ValueError, TypeError, AttributeError, RecursionError) as error:
        raise damaged(path, error) from error
    return Contents(version, records, {name: groups[name] for name in checksums if name in groups})


def damaged(path: str | os.PathLike[str], cause: Exception | str) -> InputError:
    text = f"it lacks {cause}" if isinstance(cause, KeyError) else str(cause).rstrip(".")
    return InputError(f"{path} is damaged: {text}. Use another copy, or fit again.")


def _checksum(part: str | xr.Dataset) -> str:
    """Of the values alone, so that it does not depend on how any version of xarray stores them."""
    if isinstance(part, str):
        return hashlib.sha256(part.encode(errors="replace")).hexdigest()
    digest = hashlib.sha256()
    for name in sorted(map(str, part.variables)):
        values = part.variables[name].to_numpy()
        if values.dtype.kind in "OSU":
            digest.update(json.dumps([name, values.astype(str).tolist()]).encode())
            continue
        numbers = (values.astype("datetime64[D]") if values.dtype.kind == "M" else values).astype("<f8", order="C")
        numbers[np.isnan(numbers)] = np.nan
        digest.update(f"{name}:{','.join(map(str, numbers.shape))}:".encode())
        digest.update(numbers.data)
    return digest.hexdigest()
