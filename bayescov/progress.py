"""Progress bars, in a terminal and in a notebook."""

import sys
from typing import Any

from tqdm import tqdm


def progress_bar(description: str, total: int, unit: str, show: bool) -> Any:
    """A text bar, which needs no notebook widgets. A log file gets none."""
    watched = "ipykernel" in sys.modules or sys.stderr.isatty()
    return tqdm(desc=description, total=total, unit=f" {unit}", disable=not (show and watched), leave=False)
