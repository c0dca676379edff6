"""Values that are no counts, such as percentages, rates and concentrations. They do not add up."""

import numpy as np

from bayescov.cases import words
from bayescov.cases.reader.layout import Layout
from bayescov.cases.reader.lines import Lines
from bayescov.cases.words import says


def evidence_of_ratios(layout: Layout, column: str, lines: Lines) -> str | None:
    """Why these values seem to have a denominator, in words that can follow "as"."""
    if layout.line_list or not len(lines.position):
        return None
    if says(words.RATIO, column):
        return "its name says"
    for heading in (heading for heading in layout.labels if says(words.QUANTITY, heading)):
        codes = np.unique(layout.label_codes[heading][lines.position])
        for label in layout.labels[heading].cat.categories[codes]:
            if says(words.RATIO, label) and len(codes) == 1:
                return f"its {heading!r} is {label!r}"
    values = lines.count[np.isfinite(lines.count)]
    if len(values) and values.min() >= 0 and values.max() <= 1 and (values % 1 > 0).mean() > 0.5:
        return "its values lie from 0 to 1"
    return None
