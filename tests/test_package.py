"""The shape of the package: what it imports, what it exports and what it ships."""

import ast
import os
import re
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

import bayescov as bc

ROOT = Path(__file__).parent.parent


def test_importing_and_asking_for_help_load_nothing_heavy():
    program = "import sys, bayescov.cli; print(*sys.modules); sys.argv[1:] = ['--help']; bayescov.cli.main()"
    printed = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True).stdout
    assert "Usage" in printed
    assert not {"pymc", "pytensor", "numba", "pandas", "numpy"} & set(printed.split())


@pytest.mark.slow
def test_a_first_model_warns_of_nothing(tmp_path):
    """ArviZ 0.23 warns once a day, and keeps the date in the user's cache."""
    command = [sys.executable, "-c", "import bayescov as bc; bc.SIHC()"]
    assert not subprocess.run(
        command, capture_output=True, env=os.environ | {"XDG_CACHE_HOME": str(tmp_path)}, check=True
    ).stderr


def test_editors_are_shown_the_names_that_are_imported_lazily():
    (block,) = (node for node in ast.parse(Path(bc.__file__).read_text()).body if isinstance(node, ast.If))
    shown = {}
    exec(compile(ast.Module(block.body, []), "", "exec"), {}, shown)
    assert shown == {name: getattr(bc, name) for name in bc.__all__ if name not in vars(bc.errors)}


@pytest.mark.slow
def test_a_new_model_is_one_file_and_one_line(tmp_path):
    """As docs/adding-a-model.md has it, in a copy of the package that shares the compiled code."""
    page, package = (ROOT / "docs/adding-a-model.md").read_text(), tmp_path / "bayescov"
    (source,), (line,) = (re.findall(rf"```{kind}\n(.*?)```", page, re.DOTALL) for kind in ("python", "text"))
    shutil.copytree(ROOT / "bayescov", package)
    (package / "models/richards.py").write_text(source)
    names = package / "__init__.py"
    names.write_text(names.read_text().replace("if TYPE_CHECKING:\n", f"if TYPE_CHECKING:\n    {line}"))
    program = (
        "import bayescov as bc, numpy as np, pandas as pd; from bayescov.studies.definition import study_or_model;"
        "totals = np.round(5000 / (1 + np.exp(-0.2 * (np.arange(50) - 25))));"
        "cases = bc.read_cases(pd.Series(totals, pd.date_range('2020-03-01', periods=50)), kind='cumulative');"
        "study_or_model('richards').fit(cases, draws=100, tune=200, random_seed=1).save('fit.nc');"
        "fit = bc.load('fit.nc'); "
        "print(fit.summary()['median']['r'], fit.forecast(7).draws['cumulative'].median().item())"
    )
    printed = subprocess.run([sys.executable, "-c", program], cwd=tmp_path, capture_output=True, text=True)
    assert list(map(float, printed.stdout.split())) == pytest.approx([0.2, 4985], rel=0.03), printed.stderr


@pytest.mark.slow
def test_a_wheel_runs_a_study_away_from_the_clone(tmp_path):
    subprocess.run([sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path], cwd=ROOT, check=True)
    zipfile.ZipFile(next(tmp_path.glob("*.whl"))).extractall(tmp_path / "site")
    program = (
        "import bayescov as bc; study = bc.study('luo2021/hubei');"
        "print(bc.__file__, study.cases().cumulative[0], study.model.outline.title)"
    )
    printed = subprocess.run(
        [sys.executable, "-c", program], cwd=tmp_path / "site", capture_output=True, text=True, check=True
    )
    assert str(tmp_path) in printed.stdout
    assert "13522" in printed.stdout
