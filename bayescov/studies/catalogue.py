"""The studies that ship with bayescov."""

from pathlib import Path

from bayescov.locations import bundled


def bundled_studies() -> dict[str, Path]:
    """The file of each, by a name such as ``tian2021/new-york``."""
    return {f"{path.parent.name}/{path.stem}": path for path in sorted(bundled("models").glob("*/*.toml"))}
