"""The shape of the package: what it imports, what it exports and what it ships."""

import ast
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

import bayescov as bc

ROOT = Path(__file__).parent.parent
ROOMS = ["cases", "ode", "dynamics", "models", "inference", "report"]


def test_importing_and_asking_for_help_load_nothing_heavy():
    program = "import sys, bayescov.cli; print(*sys.modules); sys.argv[1:] = ['--help']; bayescov.cli.main()"
    printed = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True).stdout
    assert "Usage" in printed
    assert not {"pymc", "pytensor", "numba", "pandas", "numpy"} & set(printed.split())


def test_editors_are_shown_the_names_that_are_imported_lazily():
    (block,) = (node for node in ast.parse(Path(bc.__file__).read_text()).body if isinstance(node, ast.If))
    shown = {}
    exec(compile(ast.Module(block.body, []), "", "exec"), {}, shown)
    assert shown == {name: getattr(bc, name) for name in bc.__all__ if name not in vars(bc.errors)}


@pytest.mark.parametrize("room", ROOMS)
def test_imports_point_only_up_the_list_of_rooms(room):
    allowed = {*ROOMS[: ROOMS.index(room) + 1], "errors", "locations", "progress"}
    for path in (ROOT / "bayescov" / room).rglob("*.py"):
        modules = [node.module for node in ast.parse(path.read_text()).body if isinstance(node, ast.ImportFrom)]
        used = {module.split(".")[1] for module in modules if module.startswith("bayescov.")}
        assert used <= allowed, path


@pytest.mark.slow
def test_a_wheel_runs_a_study_away_from_the_clone(tmp_path):
    subprocess.run([sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path], cwd=ROOT, check=True)
    zipfile.ZipFile(next(tmp_path.glob("*.whl"))).extractall(tmp_path / "site")
    program = (
        "import bayescov as bc; study = bc.study('luo2021/hubei');"
        "print(bc.__file__, study.cases().cumulative[0], study.model._title)"
    )
    printed = subprocess.run(
        [sys.executable, "-c", program], cwd=tmp_path / "site", capture_output=True, text=True, check=True
    )
    assert str(tmp_path) in printed.stdout
    assert "13522" in printed.stdout
