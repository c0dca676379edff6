"""Names such as ``alpha0`` and ``D_C`` as the symbols that they stand for."""

import re
from dataclasses import dataclass
from html import escape

_NAMES = "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau phi chi psi omega"
GREEK = dict(zip(_NAMES.split(), "αβγδεζηθικλμνξπρστφχψω", strict=True))
_SYMBOL = re.compile(
    rf"({'|'.join(GREEK)}|[A-Za-z]|[A-Z]{{2,4}}(?![A-Za-z]))(?:_?(\d+)|_([A-Za-z0-9]{{1,4}}))?(?:_last)?"
)


@dataclass(frozen=True)
class Symbol:
    """A quantity's name. A word stays a word, or is left out of typeset tables if it is ``optional``."""

    name: str
    optional: bool = False

    @property
    def parts(self) -> tuple[str, str] | None:
        """The letter and its subscript, or None for a word."""
        found = _SYMBOL.fullmatch(self.name)
        return (found[1], found[2] or found[3] or "") if found else None

    @property
    def word(self) -> str:
        return "" if self.optional else self.name

    @property
    def math(self) -> str | None:
        """For LaTeX and Matplotlib, or None for a word."""
        if self.parts is None:
            return None
        letter, subscript = self.parts
        letter = f"\\{letter}" if letter in GREEK else letter
        subscript = rf"\mathrm{{{subscript}}}" if len(subscript) > 1 else subscript
        return f"${letter}_{{{subscript}}}$" if subscript else f"${letter}$"

    @property
    def html(self) -> str:
        if self.parts is None:
            return escape(self.word)
        letter, subscript = self.parts
        return f"<i>{GREEK.get(letter, letter)}</i>" + (f"<sub>{subscript}</sub>" if subscript else "")

    def __str__(self) -> str:
        return self.name
