"""The time of ``bayescov reproduce`` at the published values, once the solver's kernels are cached."""

import tempfile
import time
from pathlib import Path

from bayescov.reproduce.audit import PAPERS, reproduce

if __name__ == "__main__":
    for paper in PAPERS:
        with tempfile.TemporaryDirectory() as folder:
            wall, cpu = time.perf_counter(), time.process_time()
            rows = len(reproduce(paper, Path(folder)).to_frame())
            print(f"{paper}: {rows} rows in {time.perf_counter() - wall:.1f} s ({time.process_time() - cpu:.1f} s CPU)")
