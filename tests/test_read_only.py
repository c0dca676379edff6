"""An install that cannot be written to, for a user with no home.

A plain file stands wherever a folder would have to be made, which stops root too.
"""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from bayescov import locations

ROOT = Path(__file__).parent.parent
pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="other systems find their caches without HOME")


@pytest.fixture
def run(tmp_path):
    for folder in ("bayescov", "data"):
        shutil.copytree(ROOT / folder, tmp_path / "site" / folder, ignore=shutil.ignore_patterns("__pycache__"))
    for package in list((tmp_path / "site").rglob("__init__.py")):
        package.with_name("__pycache__").touch()
    (tmp_path / "home").touch()
    (tmp_path / "tmp").mkdir()
    own = ("XDG_", "NUMBA_", "PYTENSOR", "MPLCONFIGDIR", "BAYESCOV_")
    environment = {name: value for name, value in os.environ.items() if not name.startswith(own)}
    environment |= {"HOME": tmp_path / "home", "TMPDIR": tmp_path / "tmp", "PYTHONPATH": tmp_path / "site"}

    def python(*arguments, **variables):
        done = subprocess.run(
            [sys.executable, *arguments], cwd=tmp_path, env=environment | variables, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stderr
        assert "Matplotlib created a temporary" not in done.stderr
        return done.stdout

    return python


def test_every_cache_goes_to_the_folder_that_is_named(run, tmp_path):
    program = (
        "import numba, bayescov.ode.calls, arviz, matplotlib, pytensor;"
        "print(bayescov.ode.calls.forward.stats.cache_path, pytensor.config.compiledir, matplotlib.get_cachedir(),"
        "bayescov.locations.cache_folder('kernels'), sep='\\n')"
    )
    folders = run("-c", program, BAYESCOV_CACHE=tmp_path / "a, b").splitlines()
    assert [Path(folder).is_relative_to(tmp_path / "a, b") for folder in folders] == [True] * 4


def test_the_users_own_places_are_kept_and_a_writable_home_changes_nothing(run, tmp_path):
    show = "import os; old = {*os.environ.items()}; import bayescov; print(*dict({*os.environ.items()} - old))"
    chosen = {"NUMBA_CACHE_DIR": "n", "MPLCONFIGDIR": "m", "PYTENSOR_FLAGS": "base_compiledir=p"}
    assert set(run("-c", show, **chosen).split()) == {"BAYESCOV_CACHE", "XDG_CACHE_HOME"}
    assert run("-c", show, HOME=tmp_path).split() == []


def test_a_temporary_cache_that_others_can_write_to_is_not_used(tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    choose = locations._temporary_cache.__wrapped__
    private = choose()
    assert (choose(), private.stat().st_mode & 0o777) == (private, 0o700)
    private.chmod(0o777)
    assert choose() != private


@pytest.mark.slow
def test_a_fit_runs_with_nothing_set(run, tmp_path):
    data = ["--data", "jhu-global", "--region", "US", "--start", "2020-03-13", "--end", "2020-05-24"]
    model = ["sihc", "--set", "intervention=2020-03-20", "--seed", "1"]
    assert "Diagnostics passed" in run("-m", "bayescov", "fit", *model, *data, "--out", "results")
    assert list((tmp_path / "tmp").rglob("*.nbi"))
