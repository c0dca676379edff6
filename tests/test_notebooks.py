import json
import re
from pathlib import Path

import nbformat
import pytest
from jupyter_client import AsyncKernelManager
from jupyter_core.utils import run_sync
from nbclient import NotebookClient

ROOT = Path(__file__).parent.parent
NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))
LOCAL_PATH = re.compile(r"(?<![\w.:/<])/(home|Users|root|tmp|var|work|opt|usr|mnt)/|site-packages|\b[A-Z]:\\\\Users")
each_notebook = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)


def code_cells(notebook):
    return [cell for cell in notebook.cells if cell.cell_type == "code"]


def outputs(cell):
    """Everything that a cell shows, less its pictures' bytes."""
    shown = [output.get("data") or {"text/plain": output.get("text", "")} for output in cell.outputs]
    return "\n".join(text for each in shown for kind, text in each.items() if kind.startswith("text/"))


def pictures(cells):
    return [sum("image/png" in output.get("data", {}) for output in cell.outputs) for cell in cells]


def test_the_notebooks_are_found():
    assert NOTEBOOKS[0].name == "1-getting-started.ipynb"


@each_notebook
def test_a_notebook_is_committed_with_the_outputs_of_one_clean_run(path):
    notebook = nbformat.read(path, as_version=4)
    nbformat.validate(notebook)
    cells = code_cells(notebook)
    shown = [output for cell in cells for output in cell.outputs]
    assert [cell.execution_count for cell in cells] == list(range(1, len(cells) + 1))
    assert any(pictures(cells))
    assert not [output for output in shown if output.output_type == "error" or output.get("name") == "stderr"]
    assert not [cell.source for cell in cells if "execution" in cell.metadata]
    assert not LOCAL_PATH.search(json.dumps([[cell.source for cell in notebook.cells], [*map(outputs, cells)]]))
    assert path.stat().st_size < 500_000


@each_notebook
def test_committed_fits_pass_their_diagnostics_unless_failing_is_the_lesson(path):
    cells = code_cells(nbformat.read(path, as_version=4))
    assert any("Diagnostics passed" in outputs(cell) for cell in cells)
    assert not [cell.source for cell in cells if "FAILED" in outputs(cell) and "hasty" not in cell.source]


@each_notebook
def test_committed_outputs_use_only_the_bundled_data(path):
    for cell in code_cells(nbformat.read(path, as_version=4)):
        assert ("not available here" in cell.source) == ("not available here" in outputs(cell))


@each_notebook
def test_links_lead_to_files(path):
    prose = "\n".join(cell.source for cell in nbformat.read(path, as_version=4).cells if cell.cell_type == "markdown")
    assert not [link for link in re.findall(r"\]\(([^)#:]+)[)#]", prose) if not (path.parent / link).is_file()]


@pytest.fixture(scope="module")
def kernel():
    """One for all the notebooks, since starting PyMC takes longer than their short fits."""
    manager = AsyncKernelManager(kernel_name="python3")
    yield manager
    if manager.has_kernel:
        run_sync(manager.shutdown_kernel)(now=True)


@pytest.mark.slow
@each_notebook
def test_a_notebook_runs_offline_and_leaves_no_files(path, kernel, tmp_path, monkeypatch):
    monkeypatch.setenv("BAYESCOV_SHORT_CHAINS", "1")
    monkeypatch.delenv("MPLBACKEND", raising=False)
    notebook = nbformat.read(path, as_version=4)
    drawn = pictures(code_cells(notebook))
    afresh = f"import os\nos.chdir({str(tmp_path)!r})\nos.environ['BAYESCOV_DATA'] = os.getcwd()\n%reset -f"
    notebook.cells.insert(0, nbformat.v4.new_code_cell(afresh))

    client = NotebookClient(notebook, km=kernel, timeout=600)
    try:
        client.execute()
    finally:
        if client.kc is not None:
            client.kc.stop_channels()

    assert pictures(code_cells(notebook)[1:]) == drawn
    assert not list(tmp_path.iterdir())
