"""Models and their arguments as plain data: JSON for saved fits, and text for TOML and ``--set``.

Reading either calls only the constructors listed here, with literal arguments.
"""

import ast
import dataclasses
import datetime
import math
from collections.abc import Mapping
from importlib import import_module
from numbers import Real
from typing import Any

import numpy as np

from bayescov.core.families import FAMILIES, IMPROPER
from bayescov.core.priors import Prior, stated, with_a_name
from bayescov.dynamics.delays import Delay
from bayescov.errors import InputError, unknown_name
from bayescov.registry import SAVED_CLASSES

_TYPE = "$type"


def class_named(name: str) -> Any:
    if name not in SAVED_CLASSES:
        raise unknown_name("class", name, SAVED_CLASSES)
    return getattr(import_module(SAVED_CLASSES[name]), name)


def construct(named: str | type, /, *values: Any, **arguments: Any) -> Any:
    cls = class_named(named) if isinstance(named, str) else named
    name = cls.__name__
    for argument in arguments:
        if argument not in (known := [field.name for field in dataclasses.fields(cls)]):
            raise unknown_name(f"argument of {name}", argument, known)
    try:
        return cls(*values, **arguments)
    except TypeError as error:
        raise InputError(f"{name} cannot take these arguments: {error}.") from error


def encode(value: Any) -> Any:
    """Plain JSON. A class goes by its public name, with every argument whether or not it is the default."""
    if isinstance(value, Prior):
        value = with_a_name(value)
        return {_TYPE: "Prior", "family": value.family, **encode(stated(value))}
    if dataclasses.is_dataclass(value):
        name = type(value).__name__
        if name not in SAVED_CLASSES or class_named(name) is not type(value):
            raise InputError(f"A {name} cannot be saved, because loading runs no code. Save fit.idata with ArviZ.")
        return {_TYPE: name} | {field.name: encode(getattr(value, field.name)) for field in dataclasses.fields(value)}
    if isinstance(value, Mapping):
        return {name: encode(each) for name, each in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [encode(each) for each in value]
    if isinstance(value, datetime.date):
        return value.isoformat()
    if isinstance(value, np.generic):
        return value.item()
    return float(value) if isinstance(value, Real) and not isinstance(value, int) else value


def with_finite_numbers(value: Any) -> Any:
    """JSON has no NaN or infinity, which a statistic may be: R-hat is NaN for one chain. They go as text."""
    if isinstance(value, Mapping):
        return {name: with_finite_numbers(each) for name, each in value.items()}
    if isinstance(value, list | tuple):
        return [with_finite_numbers(each) for each in value]
    if isinstance(value, float) and not math.isfinite(value):
        return {_TYPE: "float", "value": str(float(value))}
    return value


def decode(value: Any) -> Any:
    if isinstance(value, list):
        return [decode(each) for each in value]
    if not isinstance(value, dict):
        return value
    entries = {name: decode(each) for name, each in value.items() if name != _TYPE}
    if _TYPE not in value:
        return entries
    if value[_TYPE] == "float":
        return float(entries["value"])
    if value[_TYPE] == "Prior":
        return Prior(**entries)
    # Today's default may not be what the file meant, so an argument that is added needs a migration.
    if missing := [field.name for field in dataclasses.fields(class_named(value[_TYPE])) if field.name not in entries]:
        raise InputError(f"its {value[_TYPE]} lacks {', '.join(missing)}.")
    return construct(value[_TYPE], **entries)


def to_text(value: Any) -> str:
    """Python that makes this value again, given bayescov's names. Arguments at their defaults are left out."""
    if isinstance(value, Prior):
        return repr(repr(with_a_name(value)))
    if dataclasses.is_dataclass(value):
        given = (
            f"{field.name}={to_text(each)}"
            for field in dataclasses.fields(value)
            if (each := getattr(value, field.name)) != field.default and each != {}
        )
        return f"{type(value).__name__}({', '.join(given)})"
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{name!r}: {to_text(each)}" for name, each in value.items()) + "}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(to_text, value))}]"
    return repr(encode(value))


def from_text(text: str) -> Any:
    """A number, list, dict, prior or value such as ``Delay(mean=5, sd=2)``. Anything else stays text."""
    if text.lower() in ("true", "false"):
        return text.lower() == "true"
    try:
        return _evaluate(ast.parse(text.strip(), mode="eval").body)
    except InputError:
        raise
    except (SyntaxError, ValueError, TypeError, RecursionError, MemoryError):
        return text


def values_in(arguments: Any) -> Any:
    """Arguments from a TOML file, with each ``"Delay(mean=5, sd=2)"`` and the like made into its value."""
    if isinstance(arguments, dict):
        return {name: values_in(each) for name, each in arguments.items()}
    if isinstance(arguments, list):
        return [values_in(each) for each in arguments]
    is_value = isinstance(arguments, str) and arguments.partition("(")[0].strip() in SAVED_CLASSES and "(" in arguments
    return from_text(arguments) if is_value else arguments


def _evaluate(node: ast.expr) -> Any:
    match node:
        case ast.Call(func=ast.Name(id=name)) if name[0].isupper():
            values = [_evaluate(each) for each in node.args]
            named = {str(keyword.arg): _evaluate(keyword.value) for keyword in node.keywords}
            if name in SAVED_CLASSES:
                return construct(name, *values, **named)
            if name not in (*FAMILIES, *IMPROPER):
                raise unknown_name("prior or class", name, [*FAMILIES, *SAVED_CLASSES])
            return Prior(name, *values, **named)
        case ast.BinOp(op=ast.Add(), left=left, right=right) if isinstance(first := _evaluate(left), Delay):
            return first + _evaluate(right)
        case ast.List(elts=entries) | ast.Tuple(elts=entries):
            return [_evaluate(each) for each in entries]
        case ast.Dict(keys=keys, values=entries):
            return {ast.literal_eval(key or ""): _evaluate(each) for key, each in zip(keys, entries, strict=True)}
    return ast.literal_eval(node)
