"""The studies that ship with bayescov."""

from pathlib import Path

from bayescov.locations import bundled


def _bundled() -> dict[str, Path]:
    return {f"{path.parent.name}/{path.stem}": path for path in sorted(bundled("models").glob("*/*.toml"))}


def bundled_studies() -> dict[str, Path]:
    """The file of each paper's study, by a name such as ``tian2021/new-york``."""
    return {name: path for name, path in _bundled().items() if not name.startswith("hubs/")}


def bundled_hubs() -> dict[str, Path]:
    """The settings for each forecast hub: studies that have no data of their own."""
    return {name: path for name, path in _bundled().items() if name.startswith("hubs/")}
