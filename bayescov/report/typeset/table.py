"""A finished table, and the formats that it is written in."""

import csv
import io
import os
import re
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass, replace
from html import escape
from typing import TypeAlias

import pandas as pd

from bayescov.locations import write_file
from bayescov.notes import for_readers
from bayescov.report.typeset.latex import latex_table
from bayescov.report.typeset.rounding import MINUS
from bayescov.report.typeset.symbols import Span, Symbol, note_spans
from bayescov.report.typeset.word import word_table

Cell: TypeAlias = str | Symbol
Target: TypeAlias = str | os.PathLike[str] | None


@dataclass(frozen=True, eq=False, repr=False)
class Table:
    """A table with its caption and footnotes. Each ``to_`` method returns text, and writes it if given a path.

    Attributes
    ----------
    caption, notes
        The text above and below it.
    """

    caption: str
    notes: Sequence[str]
    _header: Sequence[str]
    _rows: Sequence[Sequence[Cell]]
    _numbers: pd.DataFrame
    _label_columns: int = 1

    def __post_init__(self) -> None:
        object.__setattr__(self, "notes", for_readers(self.notes))

    def with_text(self, caption: str | None = None, notes: str | Sequence[str] | None = None) -> "Table":
        """A copy with another caption, or with other notes."""
        notes = self.notes if notes is None else [notes] if isinstance(notes, str) else notes
        return replace(self, caption=self.caption if caption is None else str(caption), notes=[*map(str, notes)])

    def to_frame(self) -> pd.DataFrame:
        """The numbers behind the table, unrounded."""
        return self._numbers.copy()

    def to_latex(self, path: Target = None, *, label: str | None = None) -> str:
        """A ``table`` environment, which needs only the booktabs package. ``label`` is for ``\\ref``."""
        return _written(latex_table(self.caption, self._lines, self._typeset_notes, self._label_columns, label), path)

    def to_markdown(self, path: Target = None) -> str:
        """A pipe table, with symbols between dollar signs."""
        header, *rows = (f"| {' | '.join(map(_markdown, line))} |" for line in self._lines)
        rule = "|" + "".join(":--|" if left else "--:|" for left in self._is_label)
        blocks = [f"**{_markdown(self.caption)}**", "\n".join([header, rule, *rows]), *map(_markdown, self.notes)]
        return _written("\n\n".join(blocks) + "\n", path)

    def to_html(self, path: Target = None) -> str:
        """An HTML fragment, in ASCII so that it suits a page of any encoding."""

        def row(cells: Sequence[Cell], tag: str) -> str:
            return "".join(
                f'<{tag} style="text-align:{"left" if left else "right"}">{_html(cell)}</{tag}>'
                for cell, left in zip(cells, self._is_label, strict=True)
            )

        lines = [
            # These classes keep a notebook from reading dollar signs in names as mathematics.
            '<div class="bayescov-table tex2jax_ignore mathjax_ignore"><table>',
            f'<caption style="caption-side:top;text-align:left">{escape(self.caption)}</caption>',
            f"<thead><tr>{row(self._header, 'th')}</tr></thead><tbody>",
            *(f"<tr>{row(cells, 'td')}</tr>" for cells in self._rows),
            "</tbody></table>",
            *(f'<p style="font-size:0.85em;margin:0.2em 0">{escape(note)}</p>' for note in self.notes),
            "</div>\n",
        ]
        return _written("\n".join(lines).encode("ascii", "xmlcharrefreplace").decode(), path)

    def to_csv(self, path: Target = None) -> str:
        """The cells, then the caption and notes, a row each. Text that looks like a formula gets an apostrophe."""
        text = io.StringIO()
        below = ([note, *[""] * (len(self._header) - 1)] for note in (self.caption, *self.notes))
        csv.writer(text, lineterminator="\n").writerows(map(_csv, line) for line in (*self._lines, *below))
        return _written(text.getvalue(), path)

    def to_word(self, path: str | os.PathLike[str]) -> None:
        """Write a .docx file. Needs ``pip install bayescov[word]``."""
        write_file(path, word_table(self.caption, self._lines, self._typeset_notes, self._label_columns))

    @property
    def _lines(self) -> list[Sequence[Cell]]:
        return [self._header, *self._rows]

    @property
    def _typeset_notes(self) -> list[list[Span]]:
        names = {cell.name for row in self._rows for cell in row if isinstance(cell, Symbol)}
        return [note_spans(note, names) for note in self.notes]

    @property
    def _is_label(self) -> list[bool]:
        return [column < self._label_columns for column in range(len(self._header))]

    def __repr__(self) -> str:
        lines = [[_one_line(cell).replace(MINUS, "-") for cell in line] for line in self._lines]
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        header, *rows = (
            "  ".join(
                cell.ljust(width) if left else cell.rjust(width)
                for cell, width, left in zip(line, widths, self._is_label, strict=True)
            ).rstrip()
            for line in lines
        )
        rule = "-" * (sum(widths) + 2 * len(widths) - 2)
        caption, *notes = (textwrap.fill(_one_line(text), max(len(rule), 80)) for text in (self.caption, *self.notes))
        return "\n".join([caption, rule, header, rule, *rows, rule, *notes])

    def _repr_html_(self) -> str:
        return self.to_html()


def _written(text: str, path: Target) -> str:
    if path is not None:
        write_file(path, text.encode())
    return text


def _one_line(cell: Cell) -> str:
    return re.sub(r"[\x00-\x20\x7f-\x9f]+", " ", str(cell)).strip()


def _markdown(cell: Cell) -> str:
    if isinstance(cell, Symbol):
        return "".join(span.math if span.kind == "letter" else _spaced(span.text) for span in cell.spans).strip()
    text = re.sub(r"([\\`*_\[\]<>|&$~^@#]|^[-+=])", r"\\\1", _one_line(cell))
    return re.sub(r"^(\d+)([.)] )", r"\1\\\2", text)


def _spaced(text: str) -> str:
    return " " * text.startswith(" ") + _markdown(text) + " " * text.endswith(" ")


def _html(cell: Cell) -> str:
    if isinstance(cell, Symbol):
        return cell.html
    return re.sub(r"(\([^()a-z]*\d\))$", r'<span style="white-space:nowrap">\1</span>', escape(cell))


def _csv(cell: Cell) -> str:
    text = _one_line(cell)
    if re.fullmatch(rf"{MINUS}?[\d,.]+(e[+{MINUS}]\d+)?", text):
        return text.replace(MINUS, "-")
    return f"'{text}" if text.startswith(("=", "+", "-", "@")) else text
