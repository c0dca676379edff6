"""A pooled fit's variables, which are kept region by region, as users see them: with a dimension ``region``."""

from collections.abc import Hashable, Mapping
from typing import TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from bayescov.core.pooling.hierarchy import REGION, Pool

_DRAWS = ("chain", "draw")
Row = TypeVar("Row")


def stacked(groups: Mapping[str, xr.Dataset], pool: Pool | None) -> dict[str, xr.Dataset]:
    """Dates are those of any region, and a region has NaN on those that it lacks."""
    return {name: group if pool is None else _stacked(group, pool) for name, group in groups.items()}


def shown_name(name: str, pool: Pool | None) -> str:
    """``Texas::eta`` as ``eta[Texas]``, and ``Texas::beta[0-14]`` as ``beta[Texas, 0-14]``."""
    prefix, _, local = name.partition("::")
    for region, own in pool.prefixes.items() if pool else ():
        if own == f"{prefix}::":
            stem, _, entry = local.partition("[")
            return f"{stem}[{region}, {entry}" if entry else f"{stem}[{region}]"
    return name


def rows_by_region(rows: Mapping[str, Row], pool: Pool) -> dict[str, Row]:
    """A summary's rows under their shown names, with each quantity's regions together."""
    stems: dict[str, dict[str, Row]] = {}
    for name, row in rows.items():
        if not _is_a_copy(name, pool):
            shown = shown_name(name, pool)
            stems.setdefault(shown.partition("[")[0], {})[shown] = row
    return {name: row for each in stems.values() for name, row in each.items()}


def _is_a_copy(name: str, pool: Pool) -> bool:
    """Whether this is a shared parameter under one region's name."""
    prefix, _, local = name.partition("::")
    return local in pool.spec.shared and f"{prefix}::" in pool.prefixes.values()


def _local(name: Hashable) -> str:
    return str(name).rpartition("::")[2]


def _stacked(group: xr.Dataset, pool: Pool) -> xr.Dataset:
    positions = {prefix: at for at, prefix in enumerate(pool.prefixes.values())}
    regional: dict[str, dict[int, xr.Variable]] = {}
    variables: dict[str, xr.Variable] = {}
    for name in map(str, group):
        prefix, local = f"{name.partition('::')[0]}::", _local(name)
        if _is_a_copy(name, pool):
            continue
        # A user's own variable keeps its name, and the regions' then keep theirs.
        if prefix in positions and local not in group:
            regional.setdefault(local, {})[positions[prefix]] = group.variables[name]
        else:
            variables[name] = group.variables[name]
    coordinates = {dim: group.indexes[dim] for each in variables.values() for dim in each.dims if dim in group.indexes}
    axes: dict[str, pd.Index] = {}
    for dim in dict.fromkeys(dim for parts in regional.values() for each in parts.values() for dim in each.dims):
        labels = group.indexes[dim]
        is_date = isinstance(labels, pd.DatetimeIndex)
        axes[_local(dim)] = axes.get(_local(dim), labels).union(labels, sort=is_date or False)
    axes[REGION] = pd.Index(list(pool.problems), dtype=object)
    # A dimension of the user's may have one of these names, and other labels.
    names = {dim: dim if dim not in coordinates or axes[dim].equals(coordinates[dim]) else f"{dim}_" for dim in axes}
    for local, parts in regional.items():
        dims = [_local(dim) for dim in next(iter(parts.values())).dims]
        leading = sum(dim in _DRAWS for dim in dims)
        dims.insert(leading, REGION)
        values = np.full([len(axes[dim]) for dim in dims], np.nan)
        for at, each in parts.items():
            places = (axes[_local(dim)].get_indexer(group.indexes[dim]) for dim in each.dims[leading:])
            values[(slice(None),) * leading + (at,)][(..., *np.ix_(*places))] = each.to_numpy()
        variables[local] = xr.Variable([names[dim] for dim in dims], values)
    coordinates |= {names[dim]: labels for dim, labels in axes.items() if regional}
    return xr.Dataset(variables, {dim: np.asarray(labels) for dim, labels in coordinates.items()})
