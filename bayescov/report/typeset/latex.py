"""Tables as LaTeX that compiles with booktabs alone, whatever their text."""

import re
import unicodedata
from collections.abc import Sequence

import numpy as np

from bayescov.errors import InputError
from bayescov.report.typeset.symbols import GREEK, Symbol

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
# In the widths of a digit: a line of the standard article class at each size, and the gap between columns.
_LINE_LENGTHS = {"small": 74, "footnotesize": 81, "scriptsize": 86}
_GAP = 1.6

Lines = Sequence[Sequence[str | Symbol]]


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


def _width(text: str) -> float:
    def of(character: str) -> float:
        if "Umathcode" in _character(character):
            return 10.0
        return (
            0.68 if character in " ,.()-:'fijlt" else 1.55 if character.isupper() or character in "mw%&<>=+#−" else 1.05
        )

    return sum(map(of, text))


def _widths(lines: Lines) -> tuple[np.ndarray, np.ndarray]:
    """Of each column: on one line, and wrapped as far as it can bear. An interval is never broken."""
    columns = [
        [("".join(cell.parts) if cell.parts else cell.word) if isinstance(cell, Symbol) else cell for cell in column]
        for column in zip(*lines, strict=True)
    ]
    whole = np.array([max(map(_width, column)) for column in columns])
    words = [
        max(map(_width, re.split(r"(?<!\d,) |(?<=, )(?=[^\d−])|(?<=[a-z]-)", " ".join(column)))) for column in columns
    ]
    return whole, np.minimum(whole, np.maximum(words, np.minimum(whole / 3, 14)))


def _room(size: str, columns: int) -> float:
    return _LINE_LENGTHS[size] - _GAP * (columns - 1)


def _parts(lines: Lines, label_columns: int) -> list[Lines]:
    """The table in as few parts as fit across the page, each with the label columns."""
    values = np.arange(label_columns, len(lines[0]))
    parts: list[Lines] = [lines]
    while len(parts) < len(values) and any(_widths(p)[1].sum() > _room("scriptsize", len(p[0])) for p in parts):
        groups = np.array_split(values, len(parts) + 1)
        parts = [[[*line[:label_columns], *(line[at] for at in group)] for line in lines] for group in groups]
    return parts


def _tabular(lines: Lines, label_columns: int) -> list[str]:
    (whole, least), count = _widths(lines), len(lines[0])
    unwrapped = [size for size in ("small", "footnotesize") if whole.sum() <= _room(size, count)]
    size = (unwrapped or ["footnotesize" if least.sum() <= _room("footnotesize", count) else "scriptsize"])[0]
    room = _room(size, count)
    # Labels wrap before numbers do.
    if least[:label_columns].sum() + whole[label_columns:].sum() <= room:
        least[label_columns:] = whole[label_columns:]
    widths = least + (whole - least) * max(room - least.sum(), 0) / max((whole - least).sum(), 1)
    shares = widths / widths.sum() * room / _LINE_LENGTHS[size]

    def typeset(column: int, cell: str | Symbol) -> str:
        if unwrapped or least[column] == whole[column]:
            return _cell(cell)
        side = "raggedright" if column < label_columns else "raggedleft"
        return rf"\parbox[t]{{{shares[column]:.3f}\linewidth}}{{\{side} {_cell(cell)}\strut}}"

    header, *rows = (" & ".join(typeset(*each) for each in enumerate(line)) + r" \\" for line in lines)
    return [
        rf"\{size}\setlength{{\tabcolsep}}{{3pt}}",
        rf"\begin{{tabular}}{{@{{}}{'l' * label_columns}{'r' * (count - label_columns)}@{{}}}}",
        *(r"\toprule", header, r"\midrule", *rows, r"\bottomrule"),
        r"\end{tabular}\par\smallskip",
    ]


def latex_table(caption: str, lines: Lines, notes: Sequence[str], label_columns: int, label: str | None) -> str:
    if label is not None and not re.fullmatch(r"[\w:.-]+", label, re.ASCII):
        raise InputError(f"A LaTeX label is made of letters, digits and : . _ -, such as 'tab:fit', not {label!r}.")
    first, *others = _parts(lines, label_columns)
    text = [r"% Needs \usepackage{booktabs}", r"\begin{table}[htbp]\centering"]
    text += [rf"\caption{{{latex_text(caption)}}}" + (rf"\label{{{label}}}" if label else "") + r"\smallskip"]
    text += _tabular(first, label_columns)
    for part in others:
        text += [r"\end{table}", r"\begin{table}[htbp]\centering", r"\tablename~\thetable, continued.\par\smallskip"]
        text += _tabular(part, label_columns)
    text += [r"\begin{minipage}{\linewidth}\footnotesize\raggedright", *(latex_text(note) + r"\par" for note in notes)]
    return "\n".join([*text, r"\end{minipage}", "\\end{table}\n"])
