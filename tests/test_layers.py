"""The layout of docs/architecture.md, read off every import and every attribute, wherever in a file it stands."""

import ast
import graphlib
from collections import defaultdict
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parent.parent / "bayescov"
# A folder or a module imports only from its own line and from those above it.
LAYERS = [
    ["errors", "version", "registry", "locations", "progress", "internals"],
    ["cases"],
    ["ode"],
    ["dynamics"],
    ["sampling"],
    ["core"],
    ["posterior"],
    ["scenarios", "validation"],
    ["report"],
    ["api"],
    ["models"],
    ["pairwise", "varying", "studies", "reproduce"],
    ["cli"],
    ["__init__", "__main__"],
]
KNOWS_NOTHING_OF = {"ode": {"cases"}, "dynamics": {"cases"}, "sampling": {"cases"}}


def package_sources():
    paths = sorted(PACKAGE.rglob("*.py"))
    return {".".join(path.relative_to(PACKAGE).with_suffix("").parts): path.read_text("utf-8") for path in paths}


def folder_of(module):
    return module.partition(".")[0]


def imports(source, modules):
    """Each module of the package that is imported, with the name that is taken from it."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            paths = [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, "Imports are absolute."
            paths = [f"{node.module}.{alias.name}" for alias in node.names]
        else:
            continue
        for parts in (path.split(".")[1:] for path in paths if path.split(".")[0] == "bayescov"):
            candidates = (".".join([*own, *end]) for own in (parts, parts[:-1]) for end in ([], ["__init__"]))
            yield next(each for each in candidates if each in modules), "".join(parts[-1:])


def pointing_down(sources):
    level = {folder: at for at, line in enumerate(LAYERS) for folder in line}
    for module, source in sources.items():
        for used in (folder_of(used) for used, _ in imports(source, sources)):
            if level[used] > level[folder_of(module)] or used in KNOWS_NOTHING_OF.get(folder_of(module), ()):
                yield f"{module} imports {used}"


def circle(sources):
    graph = {module: {used for used, _ in imports(source, sources)} for module, source in sources.items()}
    try:
        graphlib.TopologicalSorter(graph).prepare()
    except graphlib.CycleError as error:
        return error.args[1]


def is_private(name):
    return name.startswith("_") and not name.endswith("_")


def crossing_underscores(sources):
    """A private name that is imported from another folder, or read where only another folder defines it."""
    defined, read = defaultdict(set), []
    for module, source in sources.items():
        for used, name in imports(source, sources):
            if is_private(name) and folder_of(used) != folder_of(module):
                yield f"{module} uses {name}"
        for node in ast.walk(ast.parse(source)):
            if isinstance(node, ast.FunctionDef | ast.ClassDef):
                defined[node.name].add(folder_of(module))
            elif isinstance(node, ast.Name | ast.Attribute):
                name = node.id if isinstance(node, ast.Name) else node.attr
                if isinstance(node.ctx, ast.Store):
                    defined[name].add(folder_of(module))
                elif isinstance(node, ast.Attribute):
                    read.append((module, name))
    for module, name in read:
        if is_private(name) and name in defined and folder_of(module) not in defined[name]:
            yield f"{module} uses {name}"


def test_imports_point_only_up_the_list():
    assert list(pointing_down(package_sources())) == []


def test_no_modules_import_each_other_in_a_circle():
    assert circle(package_sources()) is None


def test_no_underscore_name_crosses_a_folder():
    assert list(crossing_underscores(package_sources())) == []


@pytest.mark.parametrize("place", ["def f():\n    {}", "if TYPE_CHECKING:\n    {}", "{}"])
def test_a_fault_is_found_wherever_it_stands(place):
    sources = {
        "core.a": place.format("from bayescov.api.b import _hidden; x._method()"),
        "api.b": "import bayescov.core.a\ndef _method(): ...",
    }
    assert list(pointing_down(sources)) == ["core.a imports api"]
    assert set(circle(sources)) == {"core.a", "api.b"}
    assert list(crossing_underscores(sources)) == ["core.a uses _hidden", "core.a uses _method"]
