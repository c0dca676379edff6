"""Which rows to read where some count cases, and others deaths or cases of another definition."""

from dataclasses import replace

import numpy as np

from bayescov.cases import words
from bayescov.cases.reader.columns import named, pick_count
from bayescov.cases.reader.layout import Layout
from bayescov.cases.reader.options import Options
from bayescov.cases.reader.regions import Selection
from bayescov.cases.words import measure_of, says
from bayescov.errors import InputError, some


def _take_turns(layout: Layout, heading: str, positions: np.ndarray) -> bool:
    """Whether a publisher changed its case definition over time, and never gave two for one date."""
    if layout.wide or not says(words.DEFINITION, heading):
        return False
    pairs = np.unique([layout.timing.cells.codes[positions, 0], layout.label_codes[heading][positions]], axis=1)
    return len(np.unique(pairs[0])) == pairs.shape[1]


def one_measure(
    layout: Layout, selections: list[Selection], options: Options, notes: list[str]
) -> tuple[str | None, list[Selection]]:
    """The measure to read, if the rows have several, and the selections without the rows of any other."""
    heading = layout.measures
    if heading is None:
        return None, selections
    codes, names = layout.label_codes[heading], list(layout.labels[heading].cat.categories)
    positions = np.concatenate([selection.positions for selection in selections])
    sizes = {name: int(n) for name, n in zip(names, np.bincount(codes[positions]), strict=False) if name and n}
    column = None if named(options.column, [layout.heading]) else options.column
    if column is None and len(sizes) > 1 and _take_turns(layout, heading, positions):
        notes.append(f"{heading!r} changes over time, and all were read: {some(map(repr, sizes))} (column).")
        return None, selections
    present = f"The rows of {selections[0].name or 'the table'!r} have {heading!r} {some(map(repr, sizes), 12)}"
    try:
        measure = pick_count(list(sizes), sizes.__getitem__, column, options.kind)
    except InputError as error:
        raise InputError(f"{error} These are the values of {heading!r}.") from None
    if column is None and heading not in selections[0].matched and measure_of(measure) in ("deaths", "recovered"):
        raise InputError(f"{present}, and no cases. Give column={measure!r} to read those.")
    notes.append(f"Only rows whose {heading!r} is {measure!r} were read; column chooses another.")
    kept = [replace(one, positions=one.positions[codes[one.positions] == names.index(measure)]) for one in selections]
    if lacking := [one.name for one in kept if not len(one.positions)]:
        raise InputError(f"{some(map(repr, lacking))} has no rows whose {heading!r} is {measure!r}. Check column.")
    return measure, kept
