"""From each saved format to the next. See docs/format.md."""

from collections.abc import Callable, Mapping
from typing import Any

from bayescov.core import encoding
from bayescov.core.moving.walks import RandomWalk
from bayescov.dynamics.delays import Delay
from bayescov.dynamics.renewal import generation_mass
from bayescov.names import scope_of
from bayescov.posterior.saving.netcdf import Contents
from bayescov.registry import MODELS

# The arguments that format 2 added to each class, with the values that keep the behaviour of format 1.
_ADDED_IN_2: dict[str, dict[str, Any]] = {
    "Observe": {"autocorrelated": False, "out_of": None},
    "Renewal": {"imports": None, "contacts": None, "by_age": []},
    **{name: {"contacts": None, "by_age": []} for name in ("Compartments", "SIR", "SEIR")},
}


def _with_arguments(record: Any, added: Mapping[str, Mapping[str, Any]]) -> Any:
    if isinstance(record, list):
        return [_with_arguments(each, added) for each in record]
    if not isinstance(record, dict):
        return record
    inner = {name: _with_arguments(each, added) for name, each in record.items()}
    return {**inner, **added.get(str(record.get("$type")), {})}


def _to_format_2(contents: Contents) -> Contents:
    """A fit of format 1 is of one model, with nothing of a user's own."""
    contents.records.update(given=[], submodels={}, additions={}, pooling=None, rounded={})
    contents.records["model"] = _with_arguments(contents.records["model"], _ADDED_IN_2)
    contents.records["model"]["nowcast"] = None
    if (model := contents.records["model"])["$type"] == "Renewal":
        _state_renewal_equations(model)
    return contents


def _state_renewal_equations(model: dict[str, Any]) -> None:
    """Its default walk had a step every ten days and was pulled to 1, and no one infected another on the same day."""
    model["varying"].setdefault("R", encoding.encode(RandomWalk(10, half_life=7, toward=1.0)))
    generation = encoding.decode(model["generation"])
    if generation_mass(generation, same_day=True)[0]:
        model["generation"] = encoding.encode(Delay(mass=generation_mass(generation).tolist()))


# The arguments that format 3 added to each class, with the values that keep the behaviour of format 2.
_ADDED_IN_3: dict[str, dict[str, Any]] = {
    "Observe": {"share_of": None, "detection_limit": None, "replicates": []},
    **{name: {"stochastic": False} for name in ("SIHC", "Renewal", "Luo", "Feng", "Pairwise")},
    **{name: {"stochastic": False, "inputs": []} for name in ("Compartments", "SIR", "SEIR")},
}


def _to_format_3(contents: Contents) -> Contents:
    """Format 2 has a variable for each region and age group, so it has no layout to undo."""
    records = contents.records
    pooling, submodels = records.pop("pooling"), records["submodels"]
    for part, region in zip(
        submodels.values(), pooling["regions"] if pooling else map(scope_of, submodels), strict=True
    ):
        part["region"] = region
    records.update(region=records["additions"].get("region") or "", layout={}, chance={})
    records["joint"] = pooling and {"model": pooling["model"], "cases": {}}
    of_every_model: dict[str, Any] = {name: {"meanings": {}} for name in MODELS.values()}
    for name in records.keys() & {"model", "submodels", "joint"}:
        records[name] = _with_arguments(_with_arguments(records[name], _ADDED_IN_3), of_every_model)
    for part in (records, *records["submodels"].values()):
        if "model" in part:
            _state_earlier_cases(part)
    return contents


def _state_earlier_cases(part: dict[str, Any]) -> None:
    """They were not divided by the fraction that is reported, and nor is a count that is stated."""
    counts, settings = encoding.decode(part["model"]).outline.fractions_reported, part["parameters"]
    if any(settings.get(name, True) for name in counts):
        # One that a user's PyMC model gave has no saved value, and any will do.
        part["model"]["fixed"] |= {name: settings.get(name, 0.0) for name in counts}


# Entry i makes the contents of format i + 1 into those of format i + 2. Append only.
MIGRATIONS: list[Callable[[Contents], Contents]] = [_to_format_2, _to_format_3]
