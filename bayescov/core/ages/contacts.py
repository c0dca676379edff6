"""A population by group and contact matrices, from what a user gives to plain data that can be saved."""

import json
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from bayescov.dynamics.formulas import check_name
from bayescov.dynamics.mixing import CONTACTS, Mixing
from bayescov.errors import InputError, is_number, some
from bayescov.locations import find_file

_MOST_GROUPS = 100
_MATRIX = "a DataFrame with the groups as its index and its columns, where a row has one person's daily contacts"


def is_by_group(population: Any) -> bool:
    is_file = isinstance(population, str | os.PathLike) and str(population).lower().endswith(".csv")
    return is_file or isinstance(population, pd.Series | pd.DataFrame | Mapping)


def check_labels(given: Iterable[Any], groups: Sequence[str], where: str) -> None:
    labels = list(map(str, given))
    strange, lacking = [each for each in labels if each not in groups], [each for each in groups if each not in labels]
    twice = [each for each in groups if labels.count(each) > 1]
    faults = {"not in the population": strange, "missing": lacking, "repeated": twice}
    if found := [f"{fault}: {some(map(repr, names))}" for fault, names in faults.items() if names]:
        raise InputError(
            f"The labels of {where} do not match the population's groups ({'; '.join(found)}). "
            f"Use each of these once: {some(map(repr, groups), 20)}."
        )


def _read(path: Any, what: str) -> pd.DataFrame:
    try:
        return pd.read_csv(find_file(path), encoding="utf-8-sig", dtype=str, keep_default_na=False)
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot read {what} from {path}: {error}. Give the path of a CSV file.") from None


def _number(cell: Any) -> Any:
    try:
        return float(cell) if isinstance(cell, str) else cell
    except ValueError:
        return cell


def population_by_group(given: Any) -> dict[str, float]:
    table = _read(given, "the population") if isinstance(given, str | os.PathLike) else given
    if isinstance(table, pd.DataFrame):
        if table.shape[1] not in (1, 2):
            raise InputError("A table of the population has two columns: the group, and its size. Drop the others.")
        table = (table.set_index(table.columns[0]) if table.shape[1] == 2 else table).iloc[:, 0]
    sizes: dict[str, float] = {}
    for label, size in ((str(label), _number(size)) for label, size in table.items()):
        # Labels become parts of names, and PyMC and netCDF refuse these.
        if not label.strip() or label == "$type" or re.search(r"[/\x00-\x1f\x7f]|::", label):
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
        cells = each.values() if isinstance(each, Mapping) else each
        return isinstance(each, Mapping | pd.Series | list) and not any(isinstance(x, Mapping | list) for x in cells)

    return isinstance(given, Mapping) and not any(map(is_row, given.values())) and bool(given)


def contacts_by_group(given: Any, groups: Sequence[str]) -> dict[str, Any]:
    """A dict of rows, each a dict by group; or a dict of those by setting."""
    if not _has_settings(given):
        return _matrix(given, groups, "`contacts`")
    return {
        check_name(name, "setting of contacts"): _matrix(each, groups, f"contacts[{name!r}]")
        for name, each in given.items()
    }


def _as_frame(given: Any, where: str) -> pd.DataFrame:
    if isinstance(given, str | os.PathLike):
        given = _read(given, where)
    elif isinstance(given, Mapping) and all(isinstance(row, Mapping | pd.Series) for row in given.values()):
        return pd.DataFrame([dict(row) for row in given.values()], index=list(given))
    if not isinstance(given, pd.DataFrame):
        raise InputError(f"{where} must be {_MATRIX}, not a {type(given).__name__}. The labels fix the order.")
    if given.shape[1] < 3 or not isinstance(given.index, pd.RangeIndex) or given.shape[0] == given.shape[1] == 0:
        return given
    first, second, *rest = given.columns
    if given[first].duplicated().any() and set(given[first]) & set(given[second]) and given[first].dtype.kind == "O":
        if len(rest) > 1 and CONTACTS not in rest:
            raise InputError(f"{where} has several columns of numbers: {some(rest)}. Call the one to use 'contacts'.")
        if given.duplicated([first, second]).any():
            raise InputError(f"{where} has several rows for one pair of groups. Give each setting a table of its own.")
        return given.pivot(index=first, columns=second, values=CONTACTS if CONTACTS in rest else rest[0])
    return given.set_index(first) if given[first].dtype.kind == "O" else given


def _matrix(given: Any, groups: Sequence[str], where: str) -> dict[str, dict[str, float]]:
    frame = _as_frame(given, where)
    if frame.shape[0] != frame.shape[1]:
        raise InputError(
            f"{where} is not square: it has {frame.shape[0]} rows and {frame.shape[1]} columns. "
            f"Give it a row and a column for each group: {some(map(repr, groups), 20)}."
        )
    check_labels(frame.index, groups, f"the rows of {where}")
    check_labels(frame.columns, groups, f"the columns of {where}")
    cells = frame.rename(index=str, columns=str).map(_number).to_dict("index")
    for row, column in ((row, column) for row in groups for column in groups):
        if not is_number(count := cells[row][column], 0):
            raise InputError(
                f"{where} has {count!r} for the contacts of {row!r} with {column!r}. Give a number of at least 0."
            )
    return {row: {column: float(cells[row][column]) for column in groups} for row in groups}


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
