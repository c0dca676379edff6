"""A fit's variables, which are kept group by group, as users see them: with a dimension ``age``."""

from collections.abc import Iterable, Mapping

import numpy as np
import xarray as xr

from bayescov.core.binding.problem import Problem
from bayescov.dynamics.mixing import Mixing

AGE = "age"
_LEADING = ("chain", "draw", "region")


def by_age(groups: Mapping[str, xr.Dataset], parts: Iterable[Problem]) -> dict[str, xr.Dataset]:
    """A variable takes the dimension if every group has it, on the same dates. It then stands for its total too."""
    outlines = [each.model.outline for each in parts]
    mixings = {tuple(each.mixing.groups): each.mixing for each in outlines if each.mixing}
    if len(mixings) != 1:
        return dict(groups)
    totals = {name for each in outlines for name in each.kept}
    (mixing,) = mixings.values()
    return {name: _stacked(group, mixing, totals) for name, group in groups.items()}


def _stacked(group: xr.Dataset, mixing: Mixing, totals: set[str]) -> xr.Dataset:
    if AGE in group.variables or AGE in group.dims:
        return group
    variables = {str(name): group.variables[name] for name in group}
    order = list(dict.fromkeys(key for name in variables for key in (mixing.split(name)[0], name)))
    for stem in dict.fromkeys(stem for stem, label in map(mixing.split, variables) if label):
        members = [variables[name] for name in mixing.each(stem) if name in variables]
        is_free = stem not in variables or stem.rpartition("::")[2] in totals
        if is_free and len(members) == len(mixing.groups) and all(_alike(group, members[0], each) for each in members):
            dims = list(members[0].dims)
            dims.insert(at := sum(dim in _LEADING for dim in dims), AGE)
            variables = {name: each for name, each in variables.items() if name not in mixing.each(stem)}
            variables[stem] = xr.Variable(dims, np.stack([each.to_numpy() for each in members], axis=at))
    used = {dim for each in variables.values() for dim in each.dims}
    # An axis was named after the first group's variable.
    names = {dim: str(dim).replace(f"[{mixing.groups[0]}]", "") for dim in group.dims if dim in used}
    axes = {dim: group.variables[dim] for dim in names if dim in group.variables}
    axes |= {AGE: xr.Variable(AGE, np.array(mixing.groups, object))} if AGE in used else {}
    stacked = xr.Dataset({name: variables[name] for name in order if name in variables}, axes, group.attrs)
    return stacked.rename({dim: name for dim, name in names.items() if name not in (*stacked.dims, *stacked)})


def _alike(group: xr.Dataset, one: xr.Variable, other: xr.Variable) -> bool:
    pairs = zip(one.dims, other.dims, strict=False)
    return one.shape == other.shape and all(a == b or group.indexes[a].equals(group.indexes[b]) for a, b in pairs)
