"""Refresh the notebooks' outputs: ``python notebooks/execute.py [NOTEBOOK ...]``.

They run as on a fresh clone with no network, because The New York Times's counts may not be redistributed.
"""

import os
import sys
import tempfile
from pathlib import Path

import nbformat
from nbclient import NotebookClient


def refresh(path: Path) -> None:
    notebook = nbformat.read(path, as_version=4)
    with tempfile.TemporaryDirectory() as empty:
        environment = os.environ | {"BAYESCOV_DATA": empty}
        for name in ("BAYESCOV_SHORT_CHAINS", "MPLBACKEND"):
            environment.pop(name, None)
        NotebookClient(notebook, record_timing=False, coalesce_streams=True).execute(cwd=empty, env=environment)
    notebook.metadata.language_info = {"name": "python"}
    nbformat.write(notebook, path)


if __name__ == "__main__":
    for path in map(Path, sys.argv[1:] or sorted(Path(__file__).parent.glob("*.ipynb"))):
        print(path.name, flush=True)
        refresh(path)
