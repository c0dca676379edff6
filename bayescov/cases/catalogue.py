"""The named data sets, and the bundled populations."""

import csv
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any

from bayescov.locations import bundled


@dataclass(frozen=True)
class Dataset:
    """A data set that `read_cases` takes by name.

    Attributes
    ----------
    description, publisher
        What it holds, in one line, and whom to credit.
    bundled
        Whether it ships with bayescov. Any other is downloaded on first use.
    """

    description: str
    publisher: str
    bundled: bool


@cache
def entries() -> dict[str, dict[str, Any]]:
    return tomllib.loads((bundled("data") / "datasets.toml").read_text(encoding="utf-8"))


@cache
def region_groups() -> dict[str, list[str]]:
    return tomllib.loads((bundled("data") / "regions.toml").read_text(encoding="utf-8"))


def datasets() -> Mapping[str, Dataset]:
    """The data sets that `read_cases` takes by name."""
    return {
        name: Dataset(entry["description"], entry["publisher"], bundled="urls" not in entry)
        for name, entry in entries().items()
    }


@cache
def _populations() -> dict[str | None, float]:
    with (bundled("data") / "us-populations.csv").open(encoding="utf-8") as file:
        return {row[name]: float(row["population"]) for row in csv.DictReader(file) for name in ("region", "code")}


def population_of(region: str | None) -> float | None:
    """The Census Bureau's 2019 population of a US state or of ``"US"``; None for any other name."""
    return _populations().get(region)
