"""The public interface may grow, and never shrink. Run this file to add what is new to ``surface.txt``."""

import dataclasses
import inspect
import re
from importlib import import_module
from pathlib import Path

import pytest
import typer

import bayescov as bc
from bayescov.cli import app
from bayescov.core.binding.problem import Fittable
from bayescov.core.moving.movement import Movement
from bayescov.core.spec import ModelSpec
from bayescov.models.network_model import NetworkModel
from bayescov.models.ode_model import OdeModel
from bayescov.registry import MODELS
from bayescov.studies import bundled_studies

LISTING = Path(__file__).with_name("surface.txt")
# What public functions return, and where each is defined today. Their members are public; their constructors are not.
RESULTS = {
    "Cases": "cases",
    "Fit": "api.fit",
    "DelayFit": "models.line_list.fit",
    "Diagnostics": "posterior.checks.diagnostics",
    "Forecast": "posterior.forecasts.forecast",
    "Nowcast": "api.nowcast",
    "Table": "report.typeset.table",
    "Scenarios": "api.whatif_results",
    "Sensitivity": "api.whatif_results",
    "Study": "studies",
    "Backtest": "api.backtests",
    "Calibration": "api.calibration",
}
# What a model or a moving rate offers to the rest of the package. docs/api.md says that it is private.
FOR_DEVELOPERS = {
    *(name for base in (Fittable, ModelSpec, OdeModel, NetworkModel, Movement) for name in vars(base)),
    *("shared_arguments", "default_parameters", "knots", "sizes", "weights", "shift"),
} - {each.name for each in dataclasses.fields(OdeModel)}


def public_objects():
    found = {}
    for name in bc.__all__:
        value = getattr(bc, name)
        if inspect.ismodule(value):
            found |= {f"{name}.{inner}": getattr(value, inner) for inner in value.__all__}
        else:
            found[name] = value
    return found | {name: getattr(import_module(f"bayescov.{home}"), name) for name, home in RESULTS.items()}


def members(cls):
    """Methods, properties and fields without an underscore, apart from those of Python's own classes."""
    own = [base for base in cls.__mro__ if base.__module__.startswith("bayescov")]
    names = {name for base in own for name in (*vars(base), *inspect.get_annotations(base))}
    private = FOR_DEVELOPERS if issubclass(cls, Fittable | Movement) else set()
    return sorted(name for name in names - private if not name.startswith("_"))


def _default(value):
    return repr(value).replace(" ", "")


def _arguments(function):
    """``name@2`` may also be given in second place."""
    fields = dataclasses.fields(function) if dataclasses.is_dataclass(function) else ()
    made = {each.name: each.default_factory() for each in fields if callable(each.default_factory)}
    parameters = [each for each in inspect.signature(function).parameters.values() if each.name != "self"]
    for place, each in enumerate(parameters, 1):
        if each.kind in (each.VAR_POSITIONAL, each.VAR_KEYWORD):
            yield "*" if each.kind == each.VAR_POSITIONAL else "**"
        else:
            word = each.name + (f"@{place}" if each.kind != each.KEYWORD_ONLY else "")
            yield word if each.default is each.empty else f"{word}={_default(made.get(each.name, each.default))}"


def _flags(command):
    for each in command.params:
        words = [*each.opts, *each.secondary_opts] if each.opts[0].startswith("-") else ["ARGUMENT"]
        yield from (word if each.required else f"{word}={_default(each.default)}" for word in words)


def surface():
    """The arguments of each function, method and command, and under ``Class.`` the attributes of each class.

    A word without ``=`` is a required argument, and what follows ``=`` is a default.
    """
    found = {}
    for name, value in public_objects().items():
        is_error = inspect.isclass(value) and issubclass(value, Exception)
        found[name] = [] if name in RESULTS or is_error else [*_arguments(value)]
        for member in members(value) if inspect.isclass(value) else ():
            if inspect.isroutine(method := getattr(value, member, None)) and callable(method):
                found[f"{name}.{member}"] = [*_arguments(method)]
            else:
                found.setdefault(f"{name}.", []).append(f"{member}=")
    program = typer.main.get_command(app)
    commands = {f"bayescov {name}".strip(): [*_flags(each)] for name, each in {"": program, **program.commands}.items()}
    return found | commands | {"MODEL": [f"{name}=" for name in (*MODELS, *bundled_studies())]}


def promised():
    lines = (line.partition(":") for line in LISTING.read_text().splitlines() if not line.startswith("#"))
    return {name: arguments.split() for name, _, arguments in lines}


def broken(promises, now):
    """What was removed, renamed, moved or given another default, and each argument that has become required."""
    for name, arguments in promises.items():
        if name not in now:
            yield f"{name} is gone"
            continue
        kept = {*now[name], *(word.partition("=")[0] for word in now[name])}
        yield from (f"{name} no longer has {word}" for word in arguments if word not in kept)
        required = (word for word in now[name] if "=" not in word and "*" not in word)
        yield from (f"{name} now requires {word}" for word in required if word not in arguments)


def test_every_promise_is_kept():
    assert list(broken(promised(), surface())) == []


@pytest.mark.parametrize(
    ("now", "faults"),
    [
        ({"f": ["a@1=", "b@2=", "c="], "g": ["x@1"]}, []),
        ({}, ["f is gone"]),
        ({"f": ["a@1", "b@2=7"]}, ["f no longer has b@2="]),
        ({"f": ["a@1", "c@2="]}, ["f no longer has b@2="]),
        ({"f": ["a@1", "c@2=", "b@3="]}, ["f no longer has b@2="]),
        ({"f": ["a@1", "b@2=", "c"]}, ["f now requires c"]),
    ],
)
def test_an_addition_keeps_the_promises_and_any_other_change_breaks_one(now, faults):
    assert list(broken({"f": ["a@1", "b@2="]}, now)) == faults


def test_the_docs_name_all_that_is_public():
    page = (LISTING.parent.parent / "docs/api.md").read_text()
    named = set(re.findall(r"\w+", " ".join(re.findall("`[^`\n]+`", page))))
    for name, value in public_objects().items():
        assert value.__doc__, name
        words = {name.rpartition(".")[2], *(members(value) if inspect.isclass(value) else ())}
        # The docs say once that each argument of a constructor is an attribute.
        if dataclasses.is_dataclass(value) and name not in RESULTS:
            words -= set(inspect.signature(value).parameters)
        assert words <= named, name


if __name__ == "__main__":
    current = surface()
    if LISTING.exists() and (faults := list(broken(promised(), current))):
        raise SystemExit("\n".join(faults))
    listed = (f"{name}: {' '.join(current[name])}".removesuffix(": ") for name in sorted(current))
    heading = "# The public interface. `python tests/test_surface.py` adds to it, and nothing may leave it."
    LISTING.write_text("\n".join([heading, *listed, ""]))
