"""Names such as ``alpha0``, ``eta[Texas]`` and ``NY::eta`` as the symbols that they stand for."""

import re
from collections.abc import Collection
from dataclasses import dataclass
from html import escape
from typing import Literal, NamedTuple, TypeAlias

from bayescov.names import IN_PROSE, as_printed

_NAMES = "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau phi chi psi omega"
GREEK = dict(zip(_NAMES.split(), "αβγδεζηθικλμνξπρστφχψω", strict=True))
_ANY_GREEK = "|".join(GREEK)
_SYMBOL = re.compile(rf"({_ANY_GREEK}|[A-Za-z]|[A-Z]{{2,4}}(?![A-Za-z]))(?:_?(\d+)|_([A-Za-z0-9]{{1,4}}))?")
_GREEK_WITH_A_WORD = re.compile(rf"({_ANY_GREEK})(?:_([A-Za-z0-9]+))")
_CODE_OR_NAME = re.compile(rf"`([^`]+)`|(?<![\w\\/.'’-]){IN_PROSE}(?![\w(/'’-])")
_UNMISTAKABLE = re.compile(rf"({_ANY_GREEK})[_\d\[].*|[A-Za-z]_\w+|R0")


class Span(NamedTuple):
    """A stretch of a cell or a note. Only a letter can have a subscript."""

    kind: Literal["text", "code", "letter"]
    text: str
    subscript: str = ""

    @property
    def math(self) -> str:
        letter = f"\\{self.text}" if self.text in GREEK else self.text
        subscript = rf"\mathrm{{{self.subscript}}}" if len(self.subscript) > 1 else self.subscript
        return f"${letter}_{{{subscript}}}$" if subscript else f"${letter}$"


@dataclass(frozen=True)
class Symbol:
    """A quantity's name. A word stays a word: as typed, or with spaces if the user need not type it (``optional``)."""

    name: str
    optional: bool = False

    @property
    def spans(self) -> list[Span]:
        """Positions become a subscript, labels follow in brackets, and a nested model's name goes before."""
        scopes, letters, index, is_last = as_printed(self.name)
        found = _SYMBOL.fullmatch(letters) or _GREEK_WITH_A_WORD.fullmatch(letters)
        labels = [index] * bool(index)
        if found is None and not self.optional:
            middle = Span("text", letters + "_last" * is_last)
        elif found is None:
            middle, labels = Span("text", letters.replace("_", " ")), labels + ["last"] * is_last
        else:
            subscripts = [each for each in found.groups()[1:] if each]
            if re.fullmatch(r"[0-9]{1,3}(, ?[0-9]{1,3})*", index):
                subscripts.append(labels.pop().replace(" ", ""))
            labels += ["last"] * is_last
            middle = Span("letter", found[1], ",".join(subscripts))
        before, after = f"{', '.join(scopes)}: " * bool(scopes), f" ({', '.join(labels)})" * bool(labels)
        return [span for span in (Span("text", before), middle, Span("text", after)) if span.text]

    @property
    def math(self) -> str | None:
        """For LaTeX and Matplotlib, or None if it is more than a letter and its subscript."""
        spans = self.spans
        return spans[0].math if [span.kind for span in spans] == ["letter"] else None

    @property
    def html(self) -> str:
        return "".join(
            f"<i>{GREEK.get(text, text)}</i>" + f"<sub>{subscript}</sub>" * bool(subscript)
            if kind == "letter"
            else escape(text)
            for kind, text, subscript in self.spans
        )

    def __str__(self) -> str:
        return self.name


Printed: TypeAlias = str | Symbol | list[Span]


def spans_of(cell: Printed) -> list[Span]:
    return cell.spans if isinstance(cell, Symbol) else [Span("text", cell)] if isinstance(cell, str) else cell


def note_spans(note: str, names: Collection[str]) -> list[Span]:
    """Split a footnote into text, `code` and symbols.

    The table's ``names`` become symbols, and so does any name that cannot be an English word.
    """
    spans, start = [], 0
    for found in _CODE_OR_NAME.finditer(note):
        name = found[0]
        in_a_list = note[found.end() :].startswith((",", ":", ";", ".", " ("))
        # Some names are also English words, as in "a chain" or "a gamma delay". They are symbols only in a list.
        doubtful = name in ("a", "A", "I") or note[found.end() :].startswith((" delay", " distribution", " prior"))
        known = (name in names and (in_a_list or not doubtful)) or (name in GREEK and in_a_list)
        if found[1] or known or _UNMISTAKABLE.fullmatch(name):
            spans.append(Span("text", note[start : found.start()]))
            spans += [Span("code", found[1])] if found[1] else Symbol(name).spans
            start = found.end()
    return [span for span in (*spans, Span("text", note[start:])) if span.text]
