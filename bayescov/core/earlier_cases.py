"""The cases before a model's first day. If a fraction of all is reported, they stand for ``C0 / fraction`` people."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import partial

from bayescov.core.data import Data
from bayescov.core.observation.observation import Observation
from bayescov.core.outline import Outline
from bayescov.core.parameters import AsReported, FromData, fixed_value
from bayescov.core.priors import Prior, mass_between
from bayescov.errors import InputError
from bayescov.names import in_group


def with_unreported(outline: Outline, first: Observation) -> Outline:
    """``first`` is the series that gives the count so far. A count that the user states is taken as it is."""
    if not first.counts_cases:
        none = FromData("0, since the first series is no count of cases", lambda _: 0.0, fixed=True)
        unknown = {
            name: replace(each, setting=none)
            for name, each in outline.parameters.items()
            if isinstance(each.setting, AsReported)
        }
        return replace(outline, parameters={**outline.parameters, **unknown})
    if first.settings.fraction is None:
        return outline
    parameters, fractions = dict(outline.parameters), {}
    for name, count in outline.parameters.items():
        if not isinstance(count.setting, AsReported):
            continue
        fractions[name] = _fractions(outline, first.named("fraction"), outline.split(name)[1])
        parameters[name] = replace(count, description=f"{count.description}, before it is divided by the fraction")
    outline = replace(outline, fractions_reported=fractions)
    for fraction in {next(iter(behind)) for behind in fractions.values() if len(behind) == 1}:
        counts = [name for name, behind in fractions.items() if fraction in behind]
        parameters[fraction] = replace(parameters[fraction], floor=partial(_least_fraction, outline, counts))
    labels = {name: parameters[name].description for name in fractions}
    return replace(outline, parameters=parameters, labels={**outline.labels, **labels})


def _fractions(outline: Outline, fraction: str, group: str | None) -> dict[str, float]:
    """The parameters whose weighted mean is the fraction of a group's cases, or of all, that was reported."""
    names = [each.name for each in outline.parameters_of(in_group(fraction, group))]
    sizes = {name: outline.share_of(in_group("N", outline.split(name)[1])) for name in names}
    return {name: size / sum(sizes.values()) for name, size in sizes.items()}


def _people(outline: Outline, count: str, data: Data) -> float:
    size = outline.parameters["N"]
    share = outline.share_of(in_group("N", outline.split(count)[1]))
    return share * fixed_value(size, data) if size.is_fixed else math.inf


def _least_fraction(outline: Outline, counts: list[str], data: Data) -> float:
    return max(fixed_value(outline.parameters[name], data) / _people(outline, name, data) for name in counts)


def check_earlier_cases(outline: Outline, data: Data) -> None:
    for name, behind in outline.fractions_reported.items():
        reported, people = fixed_value(outline.parameters[name], data), _people(outline, name, data)
        if reported > 0 and _is_at_most(outline, behind, reported / people):
            fraction = " and ".join(behind)
            raise InputError(
                f"The {reported:,.0f} cases before the first day, divided by {fraction}, would exceed the population "
                f"of {people:,.0f}. Raise {fraction} above {reported / people:.3g}. Or, if people have been infected "
                f"more than once, give the number who are no longer susceptible, as fixed={{{name!r}: ...}}."
            )


def _is_at_most(outline: Outline, behind: Mapping[str, float], limit: float) -> bool:
    """Whether the fraction is fixed there, or its prior leaves next to no chance of more."""
    settings = {name: outline.parameters[name].setting for name in behind}
    if all(isinstance(each, float) for each in settings.values()):
        return sum(behind[name] * each for name, each in settings.items() if isinstance(each, float)) <= limit
    return limit >= 1 or all(isinstance(x, Prior) and mass_between(x, limit, 1) <= 1e-3 for x in settings.values())
