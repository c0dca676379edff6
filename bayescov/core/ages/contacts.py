"""A population by group and contact matrices, from what a user gives to plain data that can be saved."""

import json
import os
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from bayescov.cases.contacts import read_contacts
from bayescov.cases.populations import is_file_name, read_groups
from bayescov.cases.side_tables import has_arguments
from bayescov.dynamics.formulas import check_name
from bayescov.dynamics.mixing import CONTACTS, Mixing
from bayescov.errors import InputError, is_number
from bayescov.names import can_label

_MOST_GROUPS = 100


def is_by_group(population: Any) -> bool:
    return is_file_name(population) or isinstance(population, os.PathLike | pd.Series | pd.DataFrame | Mapping)


def population_by_group(given: Any) -> dict[str, float]:
    sizes: dict[str, float] = {}
    for label, size in read_groups(given):
        if not can_label(label) or label == "$type":
            raise InputError(f"{label!r} cannot label a group. Use some text without '/', '::' or a line break.")
        if label in sizes:
            raise InputError(f"The population has the group {label!r} twice. Sum its rows, or rename one.")
        if not is_number(size, 1):
            raise InputError(f"The population of {label!r} must be a number of people, at least 1, not {size!r}.")
        sizes[label] = float(size)
    if not 2 <= len(sizes) <= _MOST_GROUPS:
        raise InputError(
            f"A population by group has 2 to {_MOST_GROUPS} groups, not {len(sizes)}. Merge some, or give one number."
        )
    return sizes


def _has_settings(given: Any) -> bool:
    """A dict of matrices, and not of rows."""

    def is_row(each: Any) -> bool:
        if has_arguments(each) or not isinstance(each, Mapping | pd.Series | list):
            return False
        return not any(isinstance(x, Mapping | list) for x in (each.values() if isinstance(each, Mapping) else each))

    return isinstance(given, Mapping) and bool(given) and not (has_arguments(given) or any(map(is_row, given.values())))


def contacts_by_group(given: Any, groups: Sequence[str]) -> dict[str, Any]:
    """A dict of rows, each a dict by group; or a dict of those by setting."""
    if not _has_settings(given):
        return read_contacts(given, groups, "`contacts`")
    return {
        check_name(name, "setting of contacts"): read_contacts(each, groups, f"contacts[{name!r}]")
        for name, each in given.items()
    }


def mixing_of(population: Mapping[str, float], contacts: Mapping[str, Any]) -> Mixing:
    """From the results of `population_by_group` and `contacts_by_group`."""
    return _mixing_of(json.dumps([population, contacts]))


@lru_cache(maxsize=64)
def _mixing_of(text: str) -> Mixing:
    """Copies of a model get the same object, and with it the formulas that were written out already."""
    population, contacts = json.loads(text)
    named = {f"{CONTACTS}_{name}": each for name, each in contacts.items()} if _has_settings(contacts) else None
    matrices = {
        name: np.array([list(row.values()) for row in each.values()])
        for name, each in (named or {CONTACTS: contacts}).items()
    }
    mixing = Mixing(population, matrices)
    if not mixing.radius > 0:
        raise InputError("With these `contacts` no chain of infections could go on. Check that they are not all 0.")
    return mixing
