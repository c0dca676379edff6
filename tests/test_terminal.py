"""What the commands print and leave behind, on an unfriendly machine."""

import os
import subprocess
import sys
from types import SimpleNamespace

import pytest

import bayescov as bc
from bayescov.cli import folders
from bayescov.locations import write_file

RELEASES = "date,as_of,location,new\n" + "".join(f"2024-01-0{n},2024-01-1{n},01,{n}\n" for n in (1, 2, 3))


def test_a_heading_and_a_files_name_stay_as_they_are(cli, tmp_path):
    (tmp_path / "as_of.csv").write_text(RELEASES)
    said = cli("data", tmp_path / "as_of.csv", "--as-of", "2023-12-20").stderr
    assert "as_of.csv: Nothing was known on 2023-12-20: the first 'as_of' is 2024-01-11. Give --as-of '2024" in said


def test_a_message_names_only_flags_that_the_command_has(cli, tmp_path):
    (tmp_path / "cases.csv").write_text(RELEASES)
    arguments = ["--data", tmp_path / "cases.csv", "--reference-date", "2024-01-06", "--out", tmp_path]
    said = cli("forecast", "hubs/flusight", *arguments).stderr
    assert "Give a --reference-date from 2024-01-11 on." in said
    assert "--as-of" not in said


def test_populations_take_arguments_for_reading(cli, tmp_path):
    (tmp_path / "sizes.csv").write_text("country,population\nItaly,1.000\n")
    fit = ["fit", "renewal", "--data", "jhu-global", "--region", "Italy", "--out", tmp_path, "--populations"]
    assert "'decimal': '.'}" in cli(*fit, tmp_path / "sizes.csv").stderr
    stated = repr({"source": str(tmp_path / "sizes.csv"), "decimal": ","})
    assert "above the population of 1,000" in cli(*fit, stated, "--repair-falls").stderr


def test_a_name_that_the_terminal_cannot_encode_is_escaped():
    program = "from bayescov.cli.terminal import begin; begin([]); print('\\u0141\\xf3dzkie')"
    environment = os.environ | {"PYTHONIOENCODING": "cp1252"}
    printed = subprocess.run([sys.executable, "-c", program], env=environment, capture_output=True, check=True)
    assert printed.stdout.strip() == b"\\u0141\xf3dzkie"


def test_a_rerun_removes_the_earlier_results_and_nothing_else(tmp_path):
    result = b"date,new_median,new_lower,new_upper\n"
    (tmp_path / "forecast_final.csv").write_bytes(result)
    (tmp_path / "nowcast_ages.csv").write_text("date,report_date,count\n")
    own = {"forecast_final.csv", "nowcast_ages.csv"}
    for names in (["forecast.csv", "nowcast.csv", "forecast_deaths.csv"], ["forecast.csv"]):
        with folders.without_earlier_results(tmp_path):
            for name in names:
                write_file(tmp_path / name, result)
        assert {path.name for path in tmp_path.glob("*.csv")} == {*names, *own}
    assert len(list(tmp_path.iterdir())) == 3


def test_a_fit_that_finds_no_room_is_saved_elsewhere(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    fitted = SimpleNamespace(save=lambda path: write_file(path, b"draws"), table=str)
    with pytest.raises(bc.InputError, match="The fit was saved as"):
        folders.save(fitted, tmp_path / "file" / "fit.nc")
    assert [path.read_bytes() for path in tmp_path.glob("*/fit.nc")] == [b"draws"]


CACHED = """
import numba, pathlib
from bayescov import internals

def double(x):
    return 2 * x

def hits():
    compiled = numba.njit(cache=True)(double)
    assert compiled(2) == 4
    return sum(compiled.stats.cache_hits.values())

internals.rebuild_damaged_numba_caches()
assert (hits(), hits()) == (0, 1)
for pattern in ("*.nbi", "*.nbc"):
    for share in (0, 0.5):
        [file] = pathlib.Path("cache").rglob(pattern)
        file.write_bytes(file.read_bytes()[: int(share * file.stat().st_size)])
        assert (hits(), hits()) == (0, 1)
"""


def test_a_truncated_numba_cache_is_rebuilt(tmp_path):
    (tmp_path / "cached.py").write_text(CACHED)
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    run = subprocess.run([sys.executable, "cached.py"], cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
