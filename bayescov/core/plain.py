"""Values that are copied and pickled by their fields alone."""

from dataclasses import fields
from typing import Any


class PicklesItsFields:
    """For a dataclass. What it has cached may hold functions, which cannot be pickled, and is computed again."""

    def __getstate__(self) -> dict[str, Any]:
        return {each.name: getattr(self, each.name) for each in fields(self)}  # type: ignore[arg-type]
