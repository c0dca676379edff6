"""The arguments of `read_cases`, checked."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import get_args

from bayescov.cases.kinds import Kind
from bayescov.errors import InputError, unknown_name

_CHOICES = {"kind": get_args(Kind), "decimal": (".", ","), "duplicates": ("sum", "first", "last")}


@dataclass(frozen=True)
class Options:
    regions: tuple[str, ...] = ()
    column: str | None = None
    kind: Kind | None = None
    date_column: str | None = None
    dayfirst: bool | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    duplicates: str | None = None
    fill_zeros: bool = False

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            expected = bool if name in ("dayfirst", "fill_zeros") else str
            if name == "regions" or value is None:
                continue
            if not isinstance(value, expected):
                raise InputError(f"{name} must be {'True or False' if expected is bool else 'text'}, not {value!r}.")
            if value not in _CHOICES.get(name, [value]):
                raise unknown_name(name, value, _CHOICES[name])


def region_names(region: object) -> tuple[str, ...]:
    if region is None:
        return ()
    names = tuple(region) if isinstance(region, Iterable) and not isinstance(region, str) else (region,)
    if not names or not all(isinstance(name, str) and name.strip() for name in names):
        raise InputError(f"region must be a name or a list of names, not {region!r}.")
    return names
