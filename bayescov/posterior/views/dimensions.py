"""A fit's variables, which are kept one for each region and age group, with the dimensions ``region`` and ``age``.

Each step also gives its layout: plain data with which `taken_apart` undoes it, as a saved fit needs.
"""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from bayescov.core.binding.problem import Problem
from bayescov.names import AGE, REGION
from bayescov.posterior.groups import DRAWS, Groups

Layout = dict[str, Any]


class _Place(NamedTuple):
    """The variable that one goes into, and its position along the new dimension."""

    into: str
    position: int | None = None
    is_copy: bool = False


def with_dimensions(groups: Mapping[str, xr.Dataset], problem: Problem) -> Groups:
    """As users see them. A region has NaN on the dates that it lacks, and a series by age stands for its total too."""
    return {name: _by_age(_by_region(group, problem)[0], problem, False)[0] for name, group in groups.items()}


def laid_out(group: xr.Dataset, problem: Problem) -> tuple[xr.Dataset, list[Layout]]:
    """The same with nothing left out: the total of ``I`` over the age groups is ``I_total``."""
    by_region, first = _by_region(group, problem)
    by_age, second = _by_age(by_region, problem, True)
    return by_age, [each for each in (first, second) if each]


def _by_region(group: xr.Dataset, problem: Problem) -> tuple[xr.Dataset, Layout | None]:
    positions = {region: at for at, region in enumerate(problem.sharing.regions)}
    places = {}
    for name in map(str, group) if positions else ():
        key = problem.names[name]
        if name in problem.copies and key.local in group.variables:
            places[name] = _Place(key.local, is_copy=True)
        # A user's own variable keeps its name, and the regions' then keep theirs.
        elif key.region is not None and key.local not in group.variables:
            places[name] = _Place(key.local, positions[key.region])
    common = [name for name in map(str, group) if name not in places]
    return _stacked(group, REGION, list(positions), places, lambda dim: problem.names[dim].local, [*common, *places])


def _by_age(group: xr.Dataset, problem: Problem, keep_totals: bool) -> tuple[xr.Dataset, Layout | None]:
    """A variable takes the dimension if every group has it, on the same dates."""
    groupings = {tuple(part.model.outline.ages) for part in problem.parts} - {()}
    if len(groupings) != 1 or AGE in group.variables or AGE in group.dims:
        return group, None
    (ages,), keys = groupings, {str(name): problem.names[name] for name in group}
    series = {name for part in problem.parts for name in part.model.outline.kept}
    places: dict[str, _Place] = {}
    replaced = []
    for whole in dict.fromkeys(replace(key, age=None) for key in keys.values() if key.age and not key.role):
        members, name = [str(replace(whole, age=age)) for age in ages], str(whole)
        is_free = name not in keys or whole.quantity in series
        if is_free and all(each in keys and _alike(group, members[0], each) for each in members):
            places |= {each: _Place(name, at) for at, each in enumerate(members)}
            replaced += [name] * (name in keys)
    if keep_totals:
        places |= {name: _Place(_unused(f"{name}_total", keys)) for name in replaced}
    order = [name for name in keys if keep_totals or name not in replaced]
    # What stands for a total takes its place.
    rank = {name: at for at, name in enumerate(keys)}
    order.sort(
        key=lambda name: min(rank[name], rank.get(places[name].into, len(rank)) if name in places else len(rank))
    )

    def without_age(dim: str) -> str:
        plain = str(replace(problem.names[dim], age=None))
        return dim if plain in group.variables else plain

    return _stacked(group, AGE, ages, places, without_age, order)


def _alike(group: xr.Dataset, one: str, other: str) -> bool:
    first, second = group.variables[one], group.variables[other]
    pairs = zip(first.dims, second.dims, strict=False)
    return first.shape == second.shape and all(a == b or _index(group, a).equals(_index(group, b)) for a, b in pairs)


def _unused(name: str, taken: Collection[Any]) -> str:
    return _unused(f"{name}_", taken) if name in taken else name


def _index(group: xr.Dataset, dim: Any) -> pd.Index:
    return group.variables[dim].to_index() if dim in group.variables else pd.RangeIndex(group.sizes[dim])


def _stacked(
    group: xr.Dataset,
    dimension: str,
    labels: Sequence[str],
    places: Mapping[str, _Place],
    plain: Callable[[str], str],
    order: Sequence[str],
) -> tuple[xr.Dataset, Layout | None]:
    """The variables in ``order``, each where ``places`` says or else as it is. ``plain`` names a member's axis."""
    if not places:
        return group, None
    variables, places = group.variables, {name: places.get(name, _Place(name)) for name in order}
    members: dict[str, list[str]] = {}
    for name, place in places.items():
        if not place.is_copy:
            members.setdefault(place.into, []).append(name)
    stacks = {into: names for into, names in members.items() if places[names[0]].position is not None}
    kept = {into: variables[names[0]] for into, names in members.items() if into not in stacks}
    axes = {str(dim): _index(group, dim) for each in kept.values() for dim in each.dims}

    wanted = {dimension: pd.Index(list(labels), dtype=object)} if stacks else {}
    dims = {into: [plain(str(dim)) for dim in variables[names[0]].dims] for into, names in stacks.items()}
    pairs = (zip(dims[into], variables[name].dims, strict=True) for into in stacks for name in stacks[into])
    for dim, own in dict.fromkeys(pair for each in pairs for pair in each):
        index = _index(group, own)
        if not wanted.setdefault(dim, index).equals(index):
            wanted[dim] = wanted[dim].union(index, sort=isinstance(index, pd.DatetimeIndex))
    # A dimension of the user's may have one of these names, and other labels.
    named = {dim: dim if axes.get(dim, each).equals(each) else _unused(dim, axes) for dim, each in wanted.items()}
    axes |= {named[dim]: each for dim, each in wanted.items()}

    def stack(into: str) -> xr.Variable:
        own = [named[dim] for dim in dims[into]]
        at = sum(dim in (*DRAWS, REGION) for dim in own)
        dtype = np.result_type(np.float32, *(variables[name].dtype for name in stacks[into]))
        values = np.full([len(axes[dim]) for dim in (*own[:at], named[dimension], *own[at:])], np.nan, dtype)
        for name in stacks[into]:
            rows = [_rows(axes[dim], _index(group, old)) for dim, old in zip(own, variables[name].dims, strict=True)]
            np.moveaxis(values, at, 0)[places[name].position][_block(rows)] = variables[name].to_numpy()
        return xr.Variable([*own[:at], named[dimension], *own[at:]], values)

    made = {into: stack(into) if into in stacks else kept[into] for into in members}
    labelled = {dim: np.asarray(each) for dim, each in axes.items() if dim in group.variables or dim in named.values()}
    stacked = xr.Dataset(made, labelled, group.attrs)
    return stacked, _layout(group, stacked, named.get(dimension), places)


def _rows(axis: pd.Index, own: pd.Index) -> slice | np.ndarray:
    """Where some labels lie on an axis."""
    if axis.equals(own):
        return slice(0, len(axis))
    rows = axis.get_indexer(own)
    return slice(int(rows[0]), int(rows[-1]) + 1) if len(rows) and (np.diff(rows) == 1).all() else rows


def _block(rows: Sequence[slice | np.ndarray]) -> tuple[Any, ...]:
    if sum(not isinstance(each, slice) for each in rows) <= 1:
        return tuple(rows)
    return np.ix_(*(np.r_[each] for each in rows))


def _layout(group: xr.Dataset, stacked: xr.Dataset, dimension: str | None, places: Mapping[str, _Place]) -> Layout:
    variables, axes = {}, {}
    for name in (str(each) for each in group if each in places):
        old, place = group.variables[name], places[name]
        new = [dim for dim in stacked.variables[place.into].dims if place.position is None or dim != dimension]
        variables[name] = [place.into, place.position, list(old.dims), old.dtype.str]
        for own, dim in zip(old.dims, new, strict=True):
            if own not in axes and own in group.variables:
                rows = _rows(_index(stacked, dim), _index(group, own))
                axes[own] = [dim, {"from": rows.start, "to": rows.stop} if isinstance(rows, slice) else rows.tolist()]
    return {"dimension": dimension, "variables": variables, "axes": axes}


def taken_apart(stacked: xr.Dataset, layouts: Sequence[Layout]) -> xr.Dataset:
    """The inverse of `laid_out`."""
    for layout in reversed(layouts):
        axes = {
            own: _index(stacked, dim)[slice(rows["from"], rows["to"]) if isinstance(rows, dict) else rows]
            for own, (dim, rows) in layout["axes"].items()
        }
        variables = {}
        for name, (into, position, dims, dtype) in layout["variables"].items():
            whole = stacked.variables[into]
            whole = whole if position is None else whole.isel({layout["dimension"]: position})
            rows = [
                _rows(_index(stacked, dim), axes[own]) if own in axes else slice(0, size)
                for own, (dim, size) in zip(dims, whole.sizes.items(), strict=True)
            ]
            variables[name] = xr.Variable(dims, whole.to_numpy()[_block(rows)].astype(dtype, order="C"))
        stacked = xr.Dataset(variables, {dim: np.asarray(each) for dim, each in axes.items()}, stacked.attrs)
    return stacked
