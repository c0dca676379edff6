"""After an install, a second process compiles the tape's interpreter while this one imports PyMC and the solver."""

import atexit
import hashlib
import os
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

from bayescov.locations import cache_folder

_PROGRAM = """
import gc, os, sys
gc.disable()
from bayescov.sampling.tape.interpreter import entry_points
entry_points()
os.makedirs(os.path.dirname(sys.argv[1]), exist_ok=True)
open(sys.argv[1], "w").close()
os._exit(0)
"""
_compiling: list[subprocess.Popen[bytes]] = []


def _marker() -> Path:
    """It stands for Numba's cache, which cannot be asked without importing Numba. A wrong one only costs time."""
    here = Path(__file__).parent
    sources = sorted([*here.glob("tape/*.py"), *here.parent.glob("ode/*.py")])
    key = sys.executable, os.environ.get("NUMBA_CACHE_DIR"), [(str(each), each.stat().st_mtime) for each in sources]
    return cache_folder("kernels") / f"{hashlib.sha256(repr(key).encode()).hexdigest()[:40]}.compiled"


def start() -> None:
    with suppress(OSError):
        if _compiling or (os.cpu_count() or 1) < 2 or (marker := _marker()).exists():
            return
        command = [sys.executable, "-P", "-c", _PROGRAM, str(marker)]
        environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
        quiet = subprocess.DEVNULL
        _compiling.append(subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet, env=environment))
        atexit.register(_compiling[0].kill)


def wait() -> None:
    """If that process failed, this one compiles for itself."""
    for each in _compiling:
        each.wait()
