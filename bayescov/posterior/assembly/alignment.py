"""Another sampler's arrays, put in the order of a PyMC model's own dimensions and labels."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from bayescov.errors import InputError, some


def plain_labels(given: Sequence[Any]) -> np.ndarray:
    """Numbers, dates or text, which is what a file can hold."""
    index = pd.Index(list(given), tupleize_cols=False)
    if index.inferred_type == "date":
        index = pd.DatetimeIndex(index)
    return labels if (labels := index.to_numpy()).dtype.kind in "iufM" else np.array([str(each) for each in given])


def aligned(array: xr.DataArray, graph: pm.Model, leading: Sequence[str] = ()) -> xr.DataArray:
    """Axes are matched by name, and those that are left by their order. Entries are matched by label."""
    name, theirs = str(array.name), [axis for axis in array.dims if axis not in leading]
    named = [*graph.named_vars_to_dims.get(name, ()), *[None] * len(theirs)][: len(theirs)]
    # The second is ArviZ's name for an axis that has none.
    matched = [
        next((each for each in (dim, f"{name}_dim_{at}") if each in theirs), None) for at, dim in enumerate(named)
    ]
    left = (axis for axis in theirs if axis not in matched)
    order = [axis or next(left) for axis in matched]
    array = array.transpose(*leading, *order)
    for axis, dim in zip(order, named, strict=True):
        if axis in array.coords:
            array = array.isel({axis: _positions(name, axis, array[axis].to_numpy(), graph.coords.get(dim))})
    return array


def _positions(name: str, axis: Hashable, theirs: np.ndarray, ours: Sequence[Any] | None) -> np.ndarray | slice:
    """Where each of the model's labels stands among theirs. A wrong length is for the caller to report."""
    if ours is not None and len(ours) != len(theirs):
        return slice(None)
    given, numbered = _comparable(theirs), _comparable(range(len(theirs)))
    wanted = numbered if ours is None else _comparable(ours)
    if given.equals(wanted):
        return slice(None)
    # A sampler that was not told the labels numbers the entries.
    for labels in (wanted, numbered):
        if given.is_unique and set(given) == set(labels):
            return np.asarray(given.get_indexer(labels))
    if ours is None:
        return slice(None)
    raise InputError(
        f"The labels of {name} on {axis!r} are {some(given)}, and the PyMC model's are {some(wanted)}, so its entries "
        "cannot be matched. Give the model that the draws came from, or give them its labels in its order."
    )


def _comparable(labels: Any) -> pd.Index:
    plain = plain_labels(labels)
    if plain.dtype.kind == "M":
        return pd.DatetimeIndex(plain).astype(str)
    return pd.Index([f"{each:.15g}" if plain.dtype.kind in "iuf" else each for each in plain], dtype=object)
