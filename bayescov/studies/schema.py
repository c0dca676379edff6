"""What a study file may hold. See docs/studies.md."""

import datetime
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from bayescov.errors import InputError, unknown_name

# Files of every format up to this must open for ever. One that names no format is of the first.
FORMAT = 3
_LARGEST_FILE = 1_000_000
_NUMBER, _DATE = (int, float), (datetime.date, str)
_BY_AGE = (*_NUMBER, {"*": _NUMBER})
_KINDS = {
    str: "text",
    bool: "true or false",
    int: "a whole number",
    float: "a number",
    datetime.date: "a date",
    dict: "a table",
}

# A dict is a table, where "*" stands for any key; a list is a list of its entry; a tuple is a choice.
_READING = {
    "source": (str, [str]),
    "region": (str, [str], {"*": (str, [str])}),
    **dict.fromkeys(("start", "end", "as_of", "first_date"), _DATE),
    **dict.fromkeys(("dated_by", "calendar", "report_column", "revisions"), str),
    "period": (str, int),
    **dict.fromkeys(("title", "column", "kind", "date_column", "decimal", "encoding", "sheet", "duplicates"), str),
    **dict.fromkeys(("dayfirst", "fill_zeros", "repair_falls", "by_age"), bool),
    "spread": [(*_DATE, {"date": _DATE, "days": int, "excess": _NUMBER, "source": str})],
}
_STUDY = {
    "format": int,
    "title": str,
    "paper": str,
    "notes": [str],
    "model": {"name": str, "priors": {"*": (str, dict)}, "fixed": {"*": _BY_AGE}, "*": object},
    "data": {**_READING, "validate_to": _DATE, "series": {"*": _READING}},
    "pooling": {
        **dict.fromkeys(("shared", "partial", "regions"), (str, [str])),
        "priors": {"*": (str, dict)},
        "fixed": {"*": _NUMBER},
        "populations": (str, {"source": str, "*": object}),
        "model": {"*": {"priors": {"*": (str, dict)}, "fixed": {"*": _BY_AGE}, "*": object}},
        "data": {"*": _READING},
    },
    "sampling": {
        **dict.fromkeys(("draws", "tune", "chains", "max_treedepth", "random_seed"), int),
        "target_accept": _NUMBER,
    },
    "hub": {
        **dict.fromkeys(("target", "reference_day", "nation"), str),
        "horizons": [int],
        "days_to_horizon_0": int,
        "whole_numbers": bool,
        "locations": [str],
    },
    "published": {
        "values": {"*": _NUMBER},
        "ours": {"*": _NUMBER},
        "initial": {"*": _NUMBER},
        "results": {"*": (*_NUMBER, datetime.date, [(*_NUMBER, datetime.date)])},
    },
}


def read_study(path: Path) -> dict[str, Any]:
    try:
        if path.stat().st_size > _LARGEST_FILE:
            raise InputError("It is over 1 MB, so it is no study file. Case files go in `data.source`.")
        content = tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise InputError(f"It cannot be read: {error.strerror}.") from None
    except UnicodeDecodeError:
        raise InputError("It is not UTF-8, as TOML must be. Save it again in that encoding.") from None
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        advice = "" if path.suffix == ".toml" else " A case file goes with a model: `bayescov fit sihc --data FILE`."
        raise InputError(f"It is not valid TOML: {error}.{advice}") from None
    # Before the keys, since a newer format may have others.
    _check(version := content.get("format", 1), int, "format")
    if version > FORMAT:
        raise InputError(f"It has format {version}, and this bayescov reads up to format {FORMAT}. Upgrade bayescov.")
    if version < 1:
        raise InputError(f"There is no format {version}. Write format = {FORMAT}, or leave it out.")
    _check(content, _STUDY, "")
    if "name" not in content.get("model", {}):
        raise InputError('It names no model. Add a [model] table with, for example, name = "sihc".')
    return content


def check_series(series: Mapping[str, Any]) -> None:
    _check(series, {"*": _READING}, "--series")


def _check(value: Any, schema: Any, where: str) -> None:
    choices = schema if isinstance(schema, tuple) else (schema,)
    for choice in choices:
        if isinstance(choice, dict) and isinstance(value, dict):
            return _check_table(value, choice, where)
        if isinstance(choice, list) and isinstance(value, list):
            for entry in value:
                _check(entry, choice[0], where)
            return None
        if choice is object or choice is type(value):
            return None
    kinds = [
        "a list" if isinstance(each, list) else _KINDS[dict if isinstance(each, dict) else each] for each in choices
    ]
    wanted = " or ".join(kind for kind in kinds if kind != _KINDS[int] or _KINDS[float] not in kinds)
    raise InputError(f"`{where}` must be {wanted}, not {value!r}.")


def _check_table(table: Mapping[str, Any], schema: Mapping[str, Any], where: str) -> None:
    for key, value in table.items():
        if key not in schema and "*" not in schema:
            raise unknown_name(f"[{where}] key" if where else "key", key, schema)
        _check(value, schema.get(key, schema.get("*")), f"{where}.{key}".lstrip("."))
