"""Tables as LaTeX that compiles with booktabs alone, whatever their text."""

import re
import unicodedata
from collections.abc import Sequence

import numpy as np

from bayescov.errors import InputError
from bayescov.report.symbols import GREEK, Symbol

_LETTERS = {"ß": "ss", "ø": "o", "Ø": "O", "æ": "ae", "Æ": "AE", "œ": "oe", "ł": "l", "Ł": "L", "ı": "i"}
_COMMANDS = {
    **{character: "\\" + character for character in "&%$#_{}"},
    # After a line break these would be read as its options.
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
# About how many characters fill a line of the standard article class, at each size.
_LINE_LENGTHS = {"small": 76, "footnotesize": 84, "scriptsize": 92, "tiny": 108}
_GAP = 2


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


def _cell(cell: str | Symbol) -> str:
    if isinstance(cell, Symbol):
        return cell.math or latex_text(cell.word)
    return re.sub(r"(?<=\d), (?=[\d$][^ ]*\)$)", ",~", latex_text(cell))


def _layout(lines: Sequence[Sequence[str | Symbol]]) -> tuple[str, np.ndarray | None]:
    """A font size and, if the cells must wrap to fit the page, each column's share of the line."""
    columns = [
        [("xx" if cell.parts else cell.word) if isinstance(cell, Symbol) else cell for cell in column]
        for column in zip(*lines, strict=True)
    ]
    whole = np.array([max(map(len, column)) for column in columns])
    pieces = [re.split(r"(?<!\d,) ", " ".join(column)) for column in columns]
    least = np.minimum(whole, np.maximum([max(map(len, each)) for each in pieces], whole // 3))
    for size, length in _LINE_LENGTHS.items():
        room = length - _GAP * (len(columns) - 1)
        if whole.sum() <= room:
            return size, None
        if least.sum() <= room and size != "small":
            break
    widths = least + (whole - least) * max(room - least.sum(), 0) / max((whole - least).sum(), 1)
    return size, widths / widths.sum() * room / length


def latex_table(
    caption: str, lines: Sequence[Sequence[str | Symbol]], notes: Sequence[str], label_columns: int, label: str | None
) -> str:
    if label is not None and not re.fullmatch(r"[\w:.-]+", label, re.ASCII):
        raise InputError(f"A LaTeX label is made of letters, digits and : . _ -, such as 'tab:fit', not {label!r}.")
    size, shares = _layout(lines)

    def typeset(column: int, cell: str | Symbol) -> str:
        if shares is None:
            return _cell(cell)
        side = "raggedright" if column < label_columns else "raggedleft"
        return rf"\parbox[t]{{{shares[column]:.3f}\linewidth}}{{\{side} {_cell(cell)}\strut}}"

    header, *rows = (" & ".join(typeset(*each) for each in enumerate(line)) + r" \\" for line in lines)
    alignment = "l" * label_columns + "r" * (len(lines[0]) - label_columns)
    return "\n".join(
        [
            r"% Needs \usepackage{booktabs}",
            r"\begin{table}[htbp]",
            rf"\centering\{size}\setlength{{\tabcolsep}}{{3pt}}",
            rf"\caption{{{latex_text(caption)}}}" + (rf"\label{{{label}}}" if label else "") + r"\smallskip",
            rf"\begin{{tabular}}{{@{{}}{alignment}@{{}}}}",
            *(r"\toprule", header, r"\midrule", *rows, r"\bottomrule"),
            r"\end{tabular}\par\smallskip",
            r"\begin{minipage}{\linewidth}\footnotesize\raggedright",
            *(latex_text(note) + r"\par" for note in notes),
            r"\end{minipage}",
            "\\end{table}\n",
        ]
    )
