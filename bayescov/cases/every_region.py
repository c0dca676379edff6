"""The regions that a source holds, for work on each in turn."""

import os
from collections.abc import Mapping
from typing import Any

from bayescov.cases.catalogue import entries
from bayescov.cases.download import dataset_file
from bayescov.cases.files import read_table
from bayescov.cases.layout import arrange
from bayescov.cases.options import Options
from bayescov.cases.read import _existing
from bayescov.cases.words import is_place, place_level


def regions_in(source: str | os.PathLike[str], reading: Mapping[str, Any]) -> dict[str, str]:
    """Each name in the broadest column of places that has several, and how `read_cases` is asked for it.

    Empty for a source of one region. ``reading`` holds arguments of `read_cases`.
    """
    names = ("column", "kind", "date_column", "dayfirst", "decimal", "encoding", "sheet", "duplicates")
    options = Options(regions=(), fill_zeros=False, **{name: reading.get(name) for name in names})
    entry = entries().get(source) if isinstance(source, str) else None
    path = dataset_file(entry, options.column) if entry else _existing(source)
    layout = arrange(read_table(path, options, []), path.name, options, [])
    # A column of codes has no level, and serves only where there are no names.
    levels = {heading: place_level(heading) for heading in layout.labels if is_place(heading)}
    for heading in sorted(levels, key=lambda heading: (levels[heading] is None, levels[heading])):
        if len(present := set(layout.labels.loc[layout.usable, heading]) - {""}) > 1:
            return {label: f"{heading}={label}" for label in sorted(present)}
    return {}
