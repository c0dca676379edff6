"""The public names and their modules, read off the imports that declare them. Nothing heavy is imported.

So a line in ``__init__.py`` makes a model known to editors, saved fits, study files and the command line.
"""

import ast
from pathlib import Path

_PACKAGE = Path(__file__).parent


def _source(module: str) -> ast.Module:
    path = _PACKAGE.joinpath(*module.split(".")[1:])
    return ast.parse((path / "__init__.py" if path.is_dir() else path.with_suffix(".py")).read_bytes())


def _imported_by(module: str) -> dict[str, str]:
    imports = (node for node in ast.walk(_source(module)) if isinstance(node, ast.ImportFrom))
    homes = {name.asname or name.name: str(node.module) for node in imports for name in node.names}
    return {name: home for name, home in homes.items() if home.startswith("bayescov.") and not name.startswith("_")}


# For each public namespace, the module of each of its names.
NAMESPACES = {name: _imported_by(name) for name in ("bayescov", "bayescov.pairwise", "bayescov.varying")}
_HOMES = {name: home for names in NAMESPACES.values() for name, home in names.items()}

# The module of every class that a saved fit or a study may name. The names are part of the saved format.
SAVED_CLASSES = {
    name: home
    for name, home in _HOMES.items()
    if name[0].isupper()
    and name not in ("Prior", "Change")
    and (home.split(".")[1] in ("models", "core", "dynamics") or name == "Pooled")
}
# The class of each model, by its name in study files and on the command line.
MODELS = {name.lower(): name for name, home in SAVED_CLASSES.items() if home.startswith("bayescov.models.")}
# The hubs' forecaster is reached through studies alone, and its fits are saved too.
SAVED_CLASSES["Autoregression"] = "bayescov.models.autoregression.model"
# And so are those of `estimate_delay`.
SAVED_CLASSES["LineList"] = "bayescov.models.line_list.model"


def summary_of(model: str) -> str:
    """The first line of a model's docstring."""
    classes = (node for node in _source(_HOMES[MODELS[model]]).body if isinstance(node, ast.ClassDef))
    return (ast.get_docstring(next(node for node in classes if node.name == MODELS[model])) or "").partition("\n")[0]
