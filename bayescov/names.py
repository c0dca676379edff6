"""The names of a fit's variables. This is the one module that writes a region or an age group into one, or reads it."""

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

REGION, AGE = "region", "age"
# What PyMC puts between the name of a submodel and those of its variables.
_SCOPE = "::"
_PRINTED = re.compile(rf"(?:([^\[]+){_SCOPE})?([^\[]+|.*?)(?:\[(.+)\](_\w+)?)?", re.DOTALL)
# A name as it stands in a sentence.
IN_PROSE = rf"(?:\w+{_SCOPE})*[A-Za-z]\w*(?:\[[^\]]+\](?:_\w+)?)?"


@dataclass(frozen=True)
class Key:
    """What a variable is. ``str(key)`` is its name in the PyMC model, such as ``Texas::beta[0-14]_factor1``.

    Attributes
    ----------
    quantity, age
        A parameter, a state, a rate or an observed series, and the age group whose own it is.
    role
        What this is of that quantity, such as the ``expected`` value of a series.
    prefix
        That of the submodel which holds it.
    region
        The submodel's place on the dimension ``region``, if it has one.
    """

    quantity: str
    age: str | None = None
    role: str | None = None
    prefix: str = ""
    region: str | None = None

    def __str__(self) -> str:
        return self.prefix + self.local

    @property
    def local(self) -> str:
        """Its name within its own model."""
        return self._with([self.age])

    @property
    def stem(self) -> str:
        """The name that it has in common with its like in other regions and age groups."""
        return self._with([])

    @property
    def places(self) -> list[str]:
        """What tells it from those."""
        submodel = self.region or scope_of(self.prefix)
        return [each for each in (submodel, self.age) if each]

    def label(self, entry: Sequence[str] = ()) -> str:
        """As a summary shows it, such as ``beta[Texas, 0-14]``. ``entry`` labels one place in a vector."""
        if self.region is None:
            return str(self) + _bracketed(entry)
        return self._with([self.region, self.age, *entry])

    @property
    def aliases(self) -> set[str]:
        """What a user may call it, alone or together with its like."""
        plain = {self.quantity, self.stem, self.local}
        return {str(self), *(plain if self.region else (self.prefix + name for name in plain))}

    def _with(self, labels: Iterable[str | None]) -> str:
        return self.quantity + _bracketed(labels) + (f"_{self.role}" if self.role else "")


def _bracketed(labels: Iterable[str | None]) -> str:
    given = [each for each in labels if each is not None]
    return f"[{', '.join(given)}]" if given else ""


def in_group(name: str, group: str | None) -> str:
    return name if group is None else f"{name}[{group}]"


def key_of(name: str, ages: Collection[str]) -> Key:
    """A model's own name, looked up among its age groups. Their labels may hold brackets, as R's ``(0,5]`` does."""
    quantity, bracket, rest = name.partition("[")
    for age in sorted(ages, key=len, reverse=True) if bracket and quantity else ():
        if rest == f"{age}]":
            return Key(quantity, age)
        if rest.startswith(f"{age}]_"):
            return Key(quantity, age, rest[len(age) + 2 :])
    return Key(name)


def quantity_of(name: str) -> str:
    """Of a name whose age groups are not at hand. A user's own names have no bracket."""
    return name.partition("[")[0]


def label_in(name: str) -> str | None:
    """What a user has written in brackets, for the message that it is no age group."""
    _, bracket, rest = name.partition("[")
    return (rest.rpartition("]")[0] or rest) if bracket else None


def groups_of(names: Collection[str], series: str | None = None) -> dict[str, str]:
    """The full names by group of a series, by default the first. Empty unless it is given for several groups only."""
    quantity = quantity_of(next(iter(names))) if series is None else series
    found = {name[len(quantity) + 1 : -1]: name for name in names if name.startswith(f"{quantity}[")}
    return found if len(found) > 1 and quantity not in names else {}


def can_label(text: str) -> bool:
    """Whether text can stand in a name. PyMC and netCDF refuse some characters."""
    return bool(text.strip()) and not re.search(rf"[/\x00-\x1f\x7f]|{_SCOPE}", text)


def prefix_of(scope: str) -> str:
    """What precedes the names in a submodel."""
    return scope + _SCOPE if scope else ""


def scope_of(prefix: str) -> str:
    """The inverse of `prefix_of`."""
    return prefix.removesuffix(_SCOPE)


def prefixes_of(regions: Iterable[str]) -> dict[str, str]:
    """A prefix of its own for each region, without the characters that PyMC and netCDF refuse."""
    prefixes: dict[str, str] = {}
    for region in regions:
        scope = re.sub(r"[/:\x00-\x1f]", "_", region)
        while prefix_of(scope) in prefixes.values():
            scope += "_"
        prefixes[region] = prefix_of(scope)
    return prefixes


@dataclass(frozen=True)
class Names:
    """Looks up a fit's variables and axes. ``regions`` has each submodel's prefix, with its region if it is one."""

    regions: Mapping[str, str | None]
    ages: Collection[str]

    def __getitem__(self, name: object) -> Key:
        text = str(name)
        end = text.rfind(_SCOPE)
        while end >= 0 and text[: end + len(_SCOPE)] not in self.regions:
            end = text.rfind(_SCOPE, 0, end + 1)
        prefix = text[: end + len(_SCOPE)] if end >= 0 else ""
        return replace(key_of(text[len(prefix) :], self.ages), prefix=prefix, region=self.regions.get(prefix))


class Printed(NamedTuple):
    """The pieces of a label that are typeset differently. ``is_last`` marks a series' value on the last day."""

    scopes: list[str]
    stem: str
    labels: str
    is_last: bool


def as_printed(label: str) -> Printed:
    """For typesetting, where a label is found in a sentence and its key is not at hand."""
    found = _PRINTED.fullmatch(label)
    scope, quantity, labels, role = found.groups("") if found else ("", label, "", "")
    stem = (quantity + role).removesuffix("_last")
    return Printed(scope.split(_SCOPE) if scope else [], stem, labels, stem != quantity + role)
