"""The parts of a joint fit, each as a posterior of its own."""

from collections.abc import Sequence
from dataclasses import replace
from weakref import WeakKeyDictionary

import xarray as xr

from bayescov.errors import InputError, some, unknown_name
from bayescov.posterior.checks.diagnostics import diagnose
from bayescov.posterior.groups import Groups
from bayescov.posterior.posterior import Additions, Posterior

_SHARED_AXES = ("chain", "draw")
# Each of 50 regions would otherwise diagnose the whole fit again.
_JOINT_PROBLEMS: WeakKeyDictionary[Posterior, tuple[str, ...]] = WeakKeyDictionary()


def with_prefix(groups: Groups, prefix: str) -> Groups:
    return {
        group: values.rename({name: f"{prefix}{name}" for name in values.variables if name not in _SHARED_AXES})
        for group, values in groups.items()
    }


def side_by_side(parts: Sequence[Groups]) -> Groups:
    """They share only the axes chain and draw, so nothing needs aligning."""

    def joined(groups: Sequence[xr.Dataset]) -> xr.Dataset:
        variables = {name: each.variables[name] for each in groups for name in each}
        return xr.Dataset(variables, {name: each.variables[name] for each in groups for name in each.coords})

    names = dict.fromkeys(name for part in parts for name in part)
    return {name: joined([part[name] for part in parts if name in part]) for name in names}


def region_of(posterior: Posterior, name: str) -> Posterior:
    """It carries the whole fit's failed checks, since its draws are no better than those."""
    regions = posterior.regions
    if not regions:
        raise InputError("This fit has no regions: its PyMC model holds none that came from a model's `build`.")
    if name not in regions:
        raise unknown_name("region", name, regions)
    if list(posterior.parts) == [""]:
        return posterior
    prefix, problem = regions[name], posterior.parts[regions[name]]
    wanted = [prefix + each for each in (*problem.model.outline.labels, *problem.data.series)]

    def own_part(group: xr.Dataset) -> xr.Dataset:
        part = group[[each for each in wanted if each in group]]
        return part.rename({each: str(each).removeprefix(prefix) for each in part.variables})

    groups = {group: each if group == "sample_stats" else own_part(each) for group, each in posterior.groups.items()}
    joint = [f"{name} was fitted jointly with {some(each for each in regions if each != name)}."] * (len(regions) > 1)
    notes = (*joint, *posterior.additions.notes)
    if posterior not in _JOINT_PROBLEMS:
        _JOINT_PROBLEMS[posterior] = diagnose(posterior).problems
    additions = Additions(notes=notes, region=name, joint_problems=_JOINT_PROBLEMS[posterior])
    return replace(posterior, parts={"": problem}, groups=groups, additions=additions, pool=None)


def each_region(posterior: Posterior) -> dict[str, Posterior]:
    return {name: region_of(posterior, name) for name in posterior.regions}
