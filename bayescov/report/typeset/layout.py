"""How a table is fitted across a page. Lengths are in the widths of a digit."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayescov.report.typeset.symbols import Printed, Span, Symbol, spans_of

Lines = Sequence[Sequence[Printed]]
_ESTIMATE = re.compile(r"(.*[^ ,]) (\([^(),]*\d[^()]*, [^()]*\))")


@dataclass(frozen=True)
class Page:
    """``line_lengths`` is by type size, from the largest. ``width`` measures a character."""

    line_lengths: Mapping[Any, float]
    gap: float
    width: Callable[[str], float]

    def room(self, size: Any, columns: int) -> float:
        return self.line_lengths[size] - self.gap * (columns - 1)


@dataclass(frozen=True)
class Part:
    """Columns that fit across the page, with their shares of a line. If ``stacked``, intervals go under medians."""

    lines: Lines
    label_columns: int
    size: Any
    shares: np.ndarray
    wraps: np.ndarray
    stacked: bool
    # The height of each row, in printed lines.
    heights: np.ndarray


def character_width(character: str) -> float:
    if character in " ,.()-:'fijlt":
        return 0.68
    return 1.55 if character.isupper() or character in "mw%&<>=+#−" else 1.05 if character < "\u2e80" else 2.0


def median_and_interval(cell: Printed) -> tuple[str, str] | None:
    found = _ESTIMATE.fullmatch(cell) if isinstance(cell, str) else None
    return (found[1], found[2]) if found else None


def arrange(lines: Lines, label_columns: int, page: Page) -> list[Part]:
    """The table in as few parts as fit across the page, each with the label columns."""
    *_, small, smallest = page.line_lengths
    has_meanings = label_columns == 2 and all(isinstance(line[0], Symbol) for line in lines[1:])
    if has_meanings and _widths(lines, page)[2].sum() > page.room(small, len(lines[0])):
        # A symbol and its meaning take less space in one column than in two.
        header, *rows = lines
        joined = [[_joined(symbol, meaning), *cells] for symbol, meaning, *cells in rows]
        lines, label_columns = [[header[0], *header[2:]], *joined], 1
    values = np.arange(label_columns, len(lines[0]))
    parts: list[Lines] = [lines]
    while len(parts) < len(values) and any(_widths(p, page)[2].sum() > page.room(smallest, len(p[0])) for p in parts):
        groups = np.array_split(values, len(parts) + 1)
        parts = [[[*line[:label_columns], *(line[at] for at in group)] for line in lines] for group in groups]
    return [_fit(part, label_columns, page) for part in parts]


def _joined(symbol: Printed, meaning: Printed) -> list[Span]:
    return [*spans_of(symbol), *([Span("text", ", "), *spans_of(meaning)] if meaning else [])]


def _fit(lines: Lines, label_columns: int, page: Page) -> Part:
    """Choose the type size and the columns' widths.

    To save space, first wrap the labels and headings, then stack each interval under its median, and only then shrink
    the type to its smallest size.
    """
    (whole, body, least), count, sizes = _widths(lines, page), len(lines[0]), list(page.line_lengths)
    is_label = np.arange(count) < label_columns
    # A label that is squeezed to a word a line is harder to read than a stacked estimate.
    side_by_side = np.where(is_label, np.maximum(least, np.minimum(whole, 22)), np.maximum(least, body))
    options = [(size, need) for need in (whole, side_by_side, least) for size in sizes[:-1]]
    size, need = next((each for each in options if each[1].sum() <= page.room(each[0], count)), (sizes[-1], least))
    room, wanted = page.room(size, count), whole - need
    if need is least and wanted[is_label].sum() > room - need.sum():
        wanted = wanted * is_label
    widths = need + wanted * np.clip((room - need.sum()) / max(wanted.sum(), 1), 0, 1)
    shares = widths * min(1, room / widths.sum()) / page.line_lengths[size]
    stacked = bool((widths < body)[~is_label].any())
    lengths = np.array([[sum(map(page.width, _text(cell))) for cell in line] for line in lines])
    heights = np.maximum(
        np.ceil(np.where(lengths > widths, 1.15, 1) * lengths / np.maximum(widths, 1)).max(axis=1), 1 + stacked
    )
    return Part(lines, label_columns, size, shares, (widths < whole) | (stacked & ~is_label), stacked, heights)


def _widths(lines: Lines, page: Page) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Three widths of each column: unwrapped, unwrapped without its heading, and the narrowest that is readable."""

    def width(text: str) -> float:
        return sum(map(page.width, text))

    def unbroken(cell: Printed) -> Sequence[str]:
        return median_and_interval(cell) or re.split(r" |(?<=[a-z]-)", _text(cell))

    columns = list(zip(*lines, strict=True))
    sizes = np.array([[width(_text(cell)) for cell in column] for column in columns])
    whole = sizes.max(axis=1)
    words = [max(width(word) for cell in column for word in unbroken(cell)) for column in columns]
    least = np.minimum(whole, np.maximum(words, np.minimum(whole / 3, 16)))
    return whole, sizes[:, 1:].max(axis=1, initial=0), least


def _text(cell: Printed) -> str:
    """Plain text with as many characters as the cell prints, for measuring its width."""
    return "".join(
        "x" + subscript if kind == "letter" and text.islower() else text + subscript
        for kind, text, subscript in spans_of(cell)
    )
