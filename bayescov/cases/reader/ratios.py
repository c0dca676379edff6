"""Values that are no counts, such as percentages, rates and concentrations. They do not add up."""

from typing import NamedTuple

import numpy as np

from bayescov.cases import words
from bayescov.cases.kinds import Ratio, ratio_named
from bayescov.cases.reader.layout import Layout
from bayescov.cases.reader.lines import Lines
from bayescov.cases.words import says


class Ratios(NamedTuple):
    unit: Ratio
    evidence: str  # in words that can follow "as"


def ratios_in(layout: Layout, column: str, lines: Lines) -> Ratios | None:
    """None for values that seem to be counts."""
    values = lines.count[np.isfinite(lines.count)]
    if layout.line_list or not len(values):
        return None
    names = {column: "its name says"}
    for heading in (heading for heading in layout.labels if says(words.QUANTITY, heading)):
        labels = layout.labels[heading].cat.categories[np.unique(layout.label_codes[heading][lines.position])]
        if len(labels) == 1:
            names[labels[0]] = f"its {heading!r} is {labels[0]!r}"
    # The usual value tells a proportion from a percentage, and one mistyped value should not.
    largest = float(np.quantile(values, 0.95, method="lower"))
    for name, evidence in names.items():
        if unit := ratio_named(name, largest):
            return Ratios(unit, evidence)
    if 2 * (values % 1 > 0).sum() <= (values != 0).sum():
        return None
    if says("inciden|prevalen", column):
        return Ratios("rate", "its name and its fractions suggest")
    return Ratios("rate", "its values lie from 0 to 1") if values.min() >= 0 and values.max() <= 1 else None
