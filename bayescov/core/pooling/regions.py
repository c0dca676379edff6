"""From a user's series by region to the parts of a pooled problem."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeVar

from bayescov.core.ages.by_group import nested_by_age
from bayescov.core.binding.part import Part
from bayescov.core.moving.movement import with_each
from bayescov.core.pooling.spec import PooledSpec, in_each_group, model_for, models_of
from bayescov.errors import InputError
from bayescov.names import prefixes_of

Spec = TypeVar("Spec", bound=PooledSpec)


def parts_of(spec: PooledSpec, cases: Any) -> list[Part]:
    cases = nested_by_age(cases, models_of(spec)[0].outline.ages)
    if not isinstance(cases, Mapping) or len(cases) < 2:
        raise InputError("Pooling needs a dict with the cases of two or more regions, such as read_regions gives.")
    for region in cases:
        if not isinstance(region, str) or not region.strip():
            raise InputError(f"A region's name must be text, not {region!r}. Change the keys of the dict.")
    parts = []
    for region, prefix in prefixes_of(map(str, cases)).items():
        model = model_for(spec, region)
        try:
            part = Part.of(model, cases[region])
            given = in_each_group((*spec.shared, *spec.partial), part.model)
            parts.append(replace(part, given=given, region=region, prefix=prefix))
            _ = parts[-1].unknowns
        except InputError as error:
            raise InputError(f"{region}: {error}") from None
    return _on_one_calendar(parts)


def as_bound(spec: Spec, parts: Sequence[Part]) -> Spec:
    """Counts by age give each group its own starting values, which the model alone did not have."""
    if other := next((part for part in parts if part.given != parts[0].given), None):
        raise InputError(
            f"{parts[0].region} and {other.region} cannot pool the same parameters, since only one has counts by age. "
            "Give both alike, or list those parameters in the model's `by_age`."
        )
    if parts[0].given == (*spec.shared, *spec.partial):
        return spec
    return replace(spec, model={part.region: part.model for part in parts})


def _on_one_calendar(parts: Sequence[Part]) -> list[Part]:
    first, last = min(part.data.dates[0] for part in parts), max(part.data.dates[-1] for part in parts)
    found = []
    for part in parts:
        varying = with_each(part.model.varying, lambda each: each.spanning(first, last))
        is_changed = varying != part.model.varying
        found.append(replace(part, model=replace(part.model, varying=varying)) if is_changed else part)
    return found
