"""Tables as LaTeX that compiles with booktabs alone, whatever their text."""

import math
import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import compress

from bayescov.errors import InputError
from bayescov.report.typeset.layout import Lines, Page, Part, arrange, character_width, median_and_interval
from bayescov.report.typeset.symbols import GREEK, Printed, Span, spans_of

_LETTERS = {"ß": "ss", "ø": "o", "Ø": "O", "æ": "ae", "Æ": "AE", "œ": "oe", "ł": "l", "Ł": "L", "ı": "i"}
_COMMANDS = {
    **{character: "\\" + character for character in "&%$#_{}"},
    # LaTeX would read a bracket or a star that follows a line break as an option of the break, so they get braces.
    **{character: f"{{{character}}}" for character in "[]*"},
    **{letter: f"$\\{name}$" for name, letter in GREEK.items()},
    **{letter: f"\\{name}{{}}" for letter, name in _LETTERS.items()},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': "''",
    "`": "{`}",
    "’": "'",
    "\N{EN DASH}": "--",
    "\N{EM DASH}": "---",
    "\N{MINUS SIGN}": "$-$",
}
_ACCENTS = dict(
    zip("\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327", "`'^~=u.\"rHvc", strict=True)
)
# The length of a line in the standard article class at each type size, and the gap between columns. Both are measured
# in widths of a digit.
_LINE_LENGTHS = {"small": 74, "footnotesize": 81, "scriptsize": 86}
_GAP = 1.6
# The most lines that a table may have on one page, with space left for its caption and notes.
_PAGE_LINES = {"small": 36, "footnotesize": 42, "scriptsize": 50}


def latex_text(text: str) -> str:
    words = " ".join(unicodedata.normalize("NFC", text).split())
    return "".join(map(_character, re.sub("-(?=-)", "-\0", words.replace("\0", ""))))


def _character(character: str) -> str:
    if character in _COMMANDS:
        return _COMMANDS[character]
    if character.isascii():
        return character if character.isprintable() else "{}"
    letter, *marks = list(unicodedata.normalize("NFD", character))
    if letter.isascii() and len(marks) == 1 and marks[0] in _ACCENTS:
        return f"\\{_ACCENTS[marks[0]]}{{{letter}}}"
    # XeTeX and LuaTeX take any script. pdfTeX would stop, so it prints the code point.
    return rf"\ifdefined\Umathcode{{}}{character}\else{{}}(U+{ord(character):04X})\fi{{}}"


def _spans(spans: Iterable[Span]) -> str:
    def typeset(span: Span) -> str:
        if span.kind == "letter":
            return span.math
        words = " " * span.text[:1].isspace() + latex_text(span.text) + " " * span.text[-1:].isspace()
        return rf"\texttt{{{words}}}" if span.kind == "code" else words

    return "".join(map(typeset, spans)).strip()


def _cell(cell: Printed, stacked: bool) -> str:
    if estimate := median_and_interval(cell):
        return (r"\\" if stacked else " ").join(latex_text(text).replace(" ", "~") for text in estimate)
    return _spans(spans_of(cell))


def _width(character: str) -> float:
    return 10.0 if "Umathcode" in _character(character) else character_width(character)


def _pages(part: Part) -> list[Part]:
    """A float cannot run over a page, so a long table continues in another."""
    heights = part.heights[1:] + 0.2 * part.wraps.any()
    count = math.ceil(heights.sum() / _PAGE_LINES[part.size])
    if count <= 1:
        return [part]
    pages = (heights.cumsum() - heights) * count // heights.sum()
    header, *rows = part.lines
    return [replace(part, lines=[header, *compress(rows, pages == page)]) for page in range(count)]


def _tabular(part: Part) -> list[str]:
    label_columns = part.label_columns

    def typeset(column: int, cell: Printed) -> str:
        text = _cell(cell, part.stacked and column >= label_columns)
        if not part.wraps[column]:
            return text
        side = "raggedright" if column < label_columns else "raggedleft"
        return rf"\parbox[t]{{{part.shares[column]:.3f}\linewidth}}{{\{side} {text}\strut}}"

    header, *rows = (" & ".join(typeset(*each) for each in enumerate(line)) + r" \\" for line in part.lines)
    if part.wraps.any():
        # Space between rows shows which lines belong together.
        rows[:-1] = [row + r" \addlinespace[2pt]" for row in rows[:-1]]
    return [
        rf"\{part.size}\setlength{{\tabcolsep}}{{3pt}}",
        rf"\begin{{tabular}}{{@{{}}{'l' * label_columns}{'r' * (len(part.shares) - label_columns)}@{{}}}}",
        *(r"\toprule", header, r"\midrule", *rows, r"\bottomrule"),
        r"\end{tabular}\par\smallskip",
    ]


def latex_table(
    caption: str, lines: Lines, notes: Sequence[Sequence[Span]], label_columns: int, label: str | None
) -> str:
    if label is not None and not re.fullmatch(r"[\w:.-]+", label, re.ASCII):
        raise InputError(f"A LaTeX label is made of letters, digits and : . _ -, such as 'tab:fit', not {label!r}.")
    parts = arrange(lines, label_columns, Page(_LINE_LENGTHS, _GAP, _width))
    first, *others = (page for part in parts for page in _pages(part))
    text = [r"% Needs \usepackage{booktabs}", r"\begin{table}[htbp]\centering"]
    text += [rf"\caption{{{latex_text(caption)}}}" + (rf"\label{{{label}}}" if label else "") + r"\smallskip"]
    text += _tabular(first)
    for part in others:
        text += [r"\end{table}", r"\begin{table}[htbp]\centering", r"\tablename~\thetable, continued.\par\smallskip"]
        text += _tabular(part)
    text += [r"\begin{minipage}{\linewidth}\footnotesize\raggedright", *(_spans(note) + r"\par" for note in notes)]
    return "\n".join([*text, r"\end{minipage}", "\\end{table}\n"])
