"""The parts of a joint fit, each as a posterior of its own."""

from dataclasses import replace

import xarray as xr

from bayescov.core.binding.part import Part
from bayescov.core.binding.problem import Problem
from bayescov.errors import InputError, some, unknown_name
from bayescov.posterior.checks.diagnostics import diagnose
from bayescov.posterior.groups import renamed
from bayescov.posterior.posterior import Additions, Posterior, cached_by_posterior


def region_of(posterior: Posterior, name: str) -> Posterior:
    """It carries the whole fit's failed checks, since its draws are no better than those."""
    if not (regions := posterior.problem.regions):
        raise InputError("This fit has no regions: its PyMC model holds none that came from a model's `build`.")
    if name not in regions:
        raise unknown_name("region", name, regions)
    if posterior.is_one_model:
        return posterior
    if name not in (made := _made(posterior)):
        made[name] = _alone(posterior, regions[name])
    return made[name]


@cached_by_posterior
def _made(posterior: Posterior) -> dict[str, Posterior]:
    return {}


def _alone(posterior: Posterior, part: Part) -> Posterior:
    wanted = [part.prefix + each for each in (*part.model.outline.labels, *part.data.series)]

    def own(group: xr.Dataset) -> xr.Dataset:
        present = (each for each in wanted if each in group.variables)
        return renamed(group, present, lambda name: name.removeprefix(part.prefix))

    groups = {group: each if group == "sample_stats" else own(each) for group, each in posterior.groups.items()}
    others = [name for name in posterior.problem.regions if name != part.title]
    notes = (*[f"{part.title} was fitted jointly with {some(others)}."] * bool(others), *posterior.additions.notes)
    additions = Additions(notes=notes, region=part.title, joint_problems=diagnose(posterior).problems)
    return replace(posterior, problem=Problem((replace(part, prefix=""),)), groups=groups, additions=additions)


def each_region(posterior: Posterior) -> dict[str, Posterior]:
    return {name: region_of(posterior, name) for name in posterior.problem.regions}


def populations(posterior: Posterior) -> dict[str, Posterior]:
    """Its parts as far as they add up: all together, or each of a user's submodels by itself."""
    return {posterior.title: posterior} if posterior.problem.sharing.regions else each_region(posterior)


def population_of(posterior: Posterior) -> Posterior:
    """The one that a call is about. Where there is none or several, asking for its model says what to do."""
    found = populations(posterior)
    return found.popitem()[1] if len(found) == 1 else posterior


def regions_in(posterior: Posterior) -> dict[str, Posterior]:
    """Those of its one population."""
    if len(populations(posterior)) != 1:
        _ = posterior.part
    return each_region(posterior)
