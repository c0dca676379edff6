"""Cells to numbers, whatever their decimal mark and thousands separators."""

import re
import unicodedata
from collections.abc import Iterable
from decimal import Decimal
from numbers import Real

import numpy as np
import pandas as pd

from bayescov.cases import words
from bayescov.errors import InputError

_MISSING = {
    "",
    "na",
    "n/a",
    "#n/a",
    "<na>",
    "nan",
    "nat",
    "null",
    "none",
    "nd",
    "-",
    "–",
    "—",
    ".",
    "..",
    "?",
}
_OTHER_MARK = {".": ",", ",": "."}
_NUMBER = {
    mark: re.compile(
        rf"[+-]?(\d+|[1-9]\d{{0,2}}([{other} '’]\d{{2,3}})*[{other} '’]\d{{3}}|(?=\{mark}\d))"
        rf"(\{mark}\d*)?([eE][+-]?\d{{1,2}}|[eE]-\d{{3}})?"
    )
    for mark, other in _OTHER_MARK.items()
}


def is_missing(cell: object) -> bool:
    return cell.strip().casefold() in _MISSING if isinstance(cell, str) else pd.isna(cell) is True


def to_number(cell: object, decimal: str) -> float:
    """The finite number in a cell, or NaN."""
    if isinstance(cell, str):
        if cell.isdecimal() and len(cell) < 20:
            return float(cell)
        # Footnote marks go first: normalising would turn a superscript into one more digit.
        text = unicodedata.normalize("NFKC", cell.strip().rstrip("*†‡⁰¹²³⁴⁵⁶⁷⁸⁹")).replace("−", "-").strip()
        if len(text) > 40 or not _NUMBER[decimal].fullmatch(text):
            return np.nan
        return float(re.sub(f"[{_OTHER_MARK[decimal]} '’]", "", text).replace(",", "."))
    if isinstance(cell, Real | Decimal) and not isinstance(cell, bool) and np.isfinite(float(cell)):
        return float(cell)
    return np.nan


def is_number(cell: object) -> bool:
    return any(np.isfinite(to_number(cell, mark)) for mark in _OTHER_MARK)


def people_in_unit(text: str, *, in_prose: bool = False) -> float:
    """How many people a 1 stands for, by a heading such as "Population (thousands)"."""
    text = text.replace("×", " x ")
    for unit, plain, short in (
        (1e6, words.MILLIONS, words.SHORT_MILLIONS),
        (1e3, words.THOUSANDS, words.SHORT_THOUSANDS),
    ):
        if words.says(plain if in_prose else f"{plain}|{short}", text) and not words.says(r"\bper\b|oaks", text):
            return unit
    return 1.0


def decimal_mark(cells: Iterable[object], usual: str, heading: str, notes: list[str], *, counts: bool = True) -> str:
    """The decimal mark of a whole column. ``usual`` is the one that goes with the file's separator.

    Where the point is usual, 1.234 is in doubt among ``counts``, and 1,234 among measurements.
    """
    proof: dict[str, str] = {}
    doubt: dict[str, str] = {}
    for cell in cells:
        if isinstance(cell, str) and ("." in cell or "," in cell):
            fitting = [mark for mark in _OTHER_MARK if np.isfinite(to_number(cell, mark))]
            if len(fitting) == 1:
                proof.setdefault(fitting[0], cell)
            elif fitting:
                doubt.setdefault("." if "." in cell else ",", cell)
    if len(proof) == 1:
        return next(iter(proof))
    if proof:
        raise InputError(
            f"{heading!r} has a decimal point in {proof['.']!r} and a decimal comma in {proof[',']!r}. "
            "Correct the one that is wrong; give decimal='.' or decimal=',' to find its row."
        )
    if (odd := usual if counts else _OTHER_MARK[usual]) in doubt:
        raise InputError(
            f"In {heading!r}, the {odd!r} of {doubt[odd]!r} could be a decimal mark or a thousands "
            f"separator. Give decimal={odd!r} for the former, or decimal={_OTHER_MARK[odd]!r}."
        )
    for mark, cell in doubt.items():
        notes.append(f"The {mark!r} in numbers such as {cell!r} was taken as a thousands separator (decimal).")
    return usual
