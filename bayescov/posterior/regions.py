"""The parts of a joint fit, each as a posterior of its own."""

from dataclasses import replace

import xarray as xr

from bayescov.errors import InputError, some, unknown_name
from bayescov.posterior.diagnostics import diagnose
from bayescov.posterior.groups import Groups
from bayescov.posterior.posterior import Additions, Posterior

_SHARED_AXES = ("chain", "draw")


def with_prefix(groups: Groups, prefix: str) -> Groups:
    return {
        group: values.rename({name: f"{prefix}{name}" for name in values.variables if name not in _SHARED_AXES})
        for group, values in groups.items()
    }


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
    additions = Additions(notes=notes, region=name, joint_problems=diagnose(posterior).problems)
    return replace(posterior, parts={"": problem}, groups=groups, additions=additions)


def each_region(posterior: Posterior) -> dict[str, Posterior]:
    return {name: region_of(posterior, name) for name in posterior.regions}
