"""From a source to `Cases`."""

import os
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayescov.cases.catalogue import entries, population_of
from bayescov.cases.series import Cases
from bayescov.errors import unknown_name
from bayescov.locations import bundled


def read_cases(
    source: Any,
    *,
    region: Any = None,
    column: Any = None,
    start: Any = None,
    end: Any = None,
    kind: Any = None,
) -> Cases:
    """Read a tidy table with a ``date`` column."""
    entry = entries().get(source, {}) if isinstance(source, str) else {}
    if isinstance(source, pd.Series):
        source = source.rename("cases").rename_axis("date").reset_index()
    name = "DataFrame" if isinstance(source, pd.DataFrame) else Path(source).name
    if entry:
        source = Path(os.environ["BAYESCOV_DATA"] if "url" in entry else bundled("data")) / entry["file"]
    table = source if isinstance(source, pd.DataFrame) else pd.read_csv(source)
    column = column or next(c for c in ("cases", "new", "cumulative", "new_cases") if c in table)
    population = population_of(region) if entry and isinstance(region, str) else None
    if region:
        names = entry.get("groups", {}).get(region, [region]) if isinstance(region, str) else region
        labels = table.select_dtypes(exclude="number")
        table = table[labels.isin([*names, region] if isinstance(region, str) else names).any(axis=1)]
        if table.empty:
            raise unknown_name("region", region, [])
        if isinstance(region, str) and (labels == region).any(axis=None):
            table = table[(labels.loc[table.index] == region).any(axis=1)]
    if "population" in table:
        population = float(table["population"].iloc[0])
    counts = table.groupby(pd.to_datetime(table["date"]))[column].sum(min_count=1).dropna().astype(float)
    kind = kind or ("daily" if "new" in column or (counts.diff() < 0).mean() > 0.2 else "cumulative")
    days = (counts.index - counts.index[0]).days.to_numpy()
    totals, cumulative, level = np.full((3, days[-1] + 1), np.nan)
    spans = np.zeros(days[-1] + 1)
    if kind == "cumulative":
        cumulative[days], totals[days[1:]], spans[days[1:]] = counts, np.diff(counts), np.diff(days)
    elif kind == "daily":
        totals[days], spans[days] = counts, 1
        cumulative = np.cumsum(totals)
    else:
        level[days] = counts
    label = region if isinstance(region, str | None) else " + ".join(region)
    note = f"Column {column!r} was taken as {kind}."
    first = counts.index[0].date()
    whole = Cases(first, totals, spans, cumulative, level, kind, 1, label, column, name, population, (note,))
    return whole.between(start, end)
