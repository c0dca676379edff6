"""Writing to disk: a failure loses nothing, and a file that is replaced keeps its place and its permissions."""

import os
import subprocess
import sys

import numpy as np
import pytest
import xarray as xr

from bayescov.locations import write_file
from bayescov.posterior import compat
from bayescov.posterior.saving import netcdf

posix_only = pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions, links and limits")

# The system refuses to let a file grow past a limit, as it does on a full disk.
FILLS_THE_DISK = """
import resource, signal, sys
import numpy as np, xarray as xr
from bayescov.errors import InputError
from bayescov.posterior.saving import netcdf

draws = xr.Dataset({"x": (("chain", "draw"), np.random.default_rng(1).random((4, 20_000)))})
contents = netcdf.Contents(1, {}, {"posterior": draws})
signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
unlimited = resource.getrlimit(resource.RLIMIT_FSIZE)
resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, unlimited[1]))
try:
    netcdf.write(contents, "fit.nc")
except InputError as error:
    print(error)
resource.setrlimit(resource.RLIMIT_FSIZE, unlimited)
netcdf.write(contents, "elsewhere.nc")
assert netcdf.read("elsewhere.nc", 1).groups["posterior"].equals(draws)
"""


@posix_only
def test_a_full_disk_raises_and_the_draws_can_still_be_saved(tmp_path):
    (tmp_path / "fit.nc").write_text("earlier")
    run = subprocess.run(
        [sys.executable, "-c", FILLS_THE_DISK], cwd=tmp_path, capture_output=True, text=True, check=False
    )
    assert (run.returncode, run.stderr) == (0, "")
    assert "The fit is intact" in run.stdout
    assert (tmp_path / "fit.nc").read_text() == "earlier"
    assert sorted(path.name for path in tmp_path.iterdir()) == ["elsewhere.nc", "fit.nc"]


@posix_only
@pytest.mark.parametrize("mode", [0o600, 0o664])
def test_a_link_and_its_files_mode_are_kept(tmp_path, mode):
    target, link = tmp_path / "kept.nc", tmp_path / "latest.nc"
    target.touch()
    target.chmod(mode)
    link.symlink_to("kept.nc")
    netcdf.write(netcdf.Contents(1, {"seed": 4}, {}), link)
    assert link.is_symlink()
    assert target.stat().st_mode & 0o777 == mode
    assert netcdf.read(target, 1).records == {"seed": 4}


@posix_only
def test_a_pipe_is_written_to_and_not_replaced(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    with open(os.open(pipe, os.O_RDONLY | os.O_NONBLOCK), "rb") as reader:
        write_file(pipe, b"text")
        assert (reader.read(), pipe.is_fifo()) == (b"text", True)


@pytest.mark.parametrize("labels", [True, False])
@pytest.mark.parametrize("name", ["age/sex", ".", "", "a\0b", "_nc4_non_coord_a", "Łódź (km²)"])
def test_a_dimension_may_have_any_name(tmp_path, name, labels):
    draws = xr.Dataset({"x": ((name, "age_sex_"), np.eye(2))}, {name: ["f", "m"]} if labels else {})
    netcdf.write(netcdf.Contents(1, {}, {"posterior": draws}), tmp_path / "fit.nc")
    read = netcdf.read(tmp_path / "fit.nc", 1)
    xr.testing.assert_identical(read.groups["posterior"], draws)
    assert read.records == {}


def test_arviz_takes_a_dimension_with_a_slash():
    draws = xr.Dataset({"x": (("chain", "draw", "age/sex"), np.ones((1, 2, 2)))}, {"age/sex": ["f", "m"]})
    x = compat.as_idata({"posterior": draws}).posterior["x"]
    assert list(x[x.dims[-1]].to_numpy()) == ["f", "m"]
