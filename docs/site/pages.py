"""MkDocs hooks that add the README, the notebooks and the reference to the pages under docs/.

Links are written to work in the repository. Here they are turned to where each file lies in the site.
"""

import inspect
import posixpath
import re
import runpy
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from latex2mathml.converter import convert
from mkdocs.structure.files import File, Files
from nbconvert import MarkdownExporter

ROOT = Path(__file__).parent.parent.parent
_BY_NUMBER = sorted(ROOT.glob("notebooks/*.ipynb"), key=lambda path: int(path.name.partition("-")[0]))
NOTEBOOKS = [path.relative_to(ROOT).as_posix() for path in _BY_NUMBER]
_RENAMED = {"README.md": "index.md", "notebooks": NOTEBOOKS[0].replace(".ipynb", ".md"), "LICENSE": "LICENSE.txt"}
_CODE_OR_LINK = re.compile(r"(?ms)^```.*?^```|`[^`\n]*`|\]\[|(?<=\]\()([\w./-]+)(?=[)#])")
_CODE_OR_EQUATION = re.compile(r"(?ms)^```.*?^```|`[^`\n]*`|^\$\$(.+?)\$\$|(?<!\S)\$([^$\s][^$\n]*)\$")


def on_files(files: Files, config: Any) -> Files:
    def add(place: str, content: str | bytes) -> None:
        files.append(File.generated(config, place, content=content))

    pending = ["README.md", "CONTRIBUTING.md", "CHANGELOG.md", *NOTEBOOKS]
    for page in files.documentation_pages():
        page.content_string = _relinked(page.content_string, f"docs/{page.src_uri}", pending)
    for source in pending:  # which grows, as pages link to further files
        if files.get_file_from_path(_place(source)) or not (ROOT / source).is_file():
            continue
        if source.endswith(".ipynb"):
            text, pictures = _notebook(source)
            add(_place(source), _relinked(text, source, pending))
            for name, picture in pictures.items():
                add(f"notebooks/{name}", picture)
        elif source.endswith(".md"):
            add(_place(source), _relinked((ROOT / source).read_text("utf-8"), source, pending))
        else:
            add(_place(source), (ROOT / source).read_bytes())

    reference = dict(_reference())
    for name, text in reference.items():
        add(_reference_page(name), text)
    config.nav.insert(1, {"Notebooks": [*map(_place, NOTEBOOKS)]})
    config.nav.append({"Reference": [{name: _reference_page(name)} for name in reference]})
    listed = set(_listed(config.nav))
    if others := sorted(page.src_uri for page in files.documentation_pages() if page.src_uri not in listed):
        config.nav.insert(-1, {"More": others})
    return files


def on_page_markdown(markdown: str, **_: Any) -> str:
    """Equations become MathML, which needs no script."""

    def mathml(latex: str, display: str) -> str:
        # The converter leaves no space after a function's name.
        return convert(re.sub(r"\\log (?=[\w\\])", r"\\log\\, ", latex), display=display)

    def typeset(found: re.Match[str]) -> str:
        if found[1]:
            return f'<div style="overflow:auto hidden;padding:0.3em 0">{mathml(found[1], "block")}</div>'
        return f"<span>{mathml(found[2], 'inline')}</span>" if found[2] else found[0]

    return _CODE_OR_EQUATION.sub(typeset, markdown)


def _listed(nav: Any) -> Iterator[str]:
    if isinstance(nav, str):
        yield nav
    else:
        for entry in nav.values() if isinstance(nav, dict) else nav:
            yield from _listed(entry)


def _place(source: str) -> str:
    return _RENAMED.get(source) or source.removeprefix("docs/").replace(".ipynb", ".md")


def _relinked(text: str, source: str, linked: list[str]) -> str:
    """Also adds the files that the page links to to ``linked``."""

    def moved(found: re.Match[str]) -> str:
        if not found[1]:
            # In a formula, [XY][YZ] is no reference.
            return r"]\[" if found[0] == "][" else found[0]
        linked.append(posixpath.normpath(posixpath.join(posixpath.dirname(source), found[1])))
        return posixpath.relpath(_place(linked[-1]), posixpath.dirname(_place(source)) or ".")

    return _CODE_OR_LINK.sub(moved, text)


def _notebook(source: str) -> tuple[str, dict[str, bytes]]:
    """With its stored outputs."""
    priority = ["image/png", "text/html", "text/plain"]
    exporter = MarkdownExporter(config={"NbConvertBase": {"display_data_priority": priority}})
    text, resources = exporter.from_filename(str(ROOT / source), {"unique_key": Path(source).stem})
    # The theme styles only tables that have no class.
    return re.sub(r"<table [^>]*>", "<table>", text), resources["outputs"]


def _reference_page(name: str) -> str:
    """Some file systems would take `table` and `Table` for one name."""
    return f"reference/{'functions' if name.islower() else 'classes'}/{name}.md"


def _reference() -> Iterator[tuple[str, str]]:
    """A page for each name that the tests hold to be public."""
    sys.path.insert(0, str(ROOT))
    surface = runpy.run_path(str(ROOT / "tests/test_surface.py"))
    # What is public under two names gets one page, under the shorter.
    names = {value: name for name, value in sorted(surface["public_objects"]().items(), key=lambda item: -len(item[0]))}
    for value, name in sorted(names.items(), key=lambda item: item[1].lower()):
        options: dict[str, Any] = {"heading": name, "toc_label": name, "show_root_full_path": False}
        if inspect.isclass(value):
            # A constructor's arguments are attributes too, and its docstring has described them.
            built = name not in surface["RESULTS"] and not issubclass(value, Exception)
            arguments = inspect.signature(value).parameters if built else ()
            options["members"] = [member for member in surface["members"](value) if member not in arguments] or False
            options["merge_init_into_class"] = built
        yield name, f"::: {value.__module__}.{value.__qualname__}\n    options: {options}\n"
