"""Equations as MathML, which browsers typeset with no script and no download."""

import re
from collections.abc import Iterator

from latex2mathml.converter import convert


def equation(line: str) -> tuple[str, list[str]]:
    """The left side and the terms of the right. Browsers break no formula, so a long one comes in pieces."""
    left, _, right = line.partition("&") if "&" in line else ("", "", line)
    # A stretching bracket must close in the piece where it opens, so all brackets become plain ones.
    right = re.sub(r"\\(left|right)(?![a-z])\.?|\\\\|&\s*(\\q?quad)?", " ", right)
    # Without the empty group before it, a term's sign would be set as a unary one, with no space around it.
    return _math(left), [_math("{}" + term) for term in _terms(right)]


def _terms(formula: str) -> Iterator[str]:
    depth, start = 0, 0
    for found in re.finditer(r"\\.|[{}+-]", formula):
        depth += {"{": 1, "}": -1}.get(found[0], 0)
        if found[0] in "+-" and depth == 0 and formula[start : found.start()].rstrip()[-1:] not in "=(,":
            yield formula[start : found.start()]
            start = found.start()
    yield formula[start:]


def _math(latex: str) -> str:
    if not latex.strip():
        return ""
    # The converter copies the inside of \text as it is, markup and LaTeX's escapes included.
    latex = re.sub(r"\\text\{[^{}]*\}", lambda found: found[0].replace(r"\_", "_"), latex)
    markup = convert(latex.replace("<", "\N{FULLWIDTH LESS-THAN SIGN}"))
    markup = markup.replace("\N{FULLWIDTH LESS-THAN SIGN}", "&lt;")
    # The converter also takes \sim for a letter, and not for an operator.
    markup = re.sub(r"<m[io]>(~|&#x0007E;)</m[io]>", "<mo>&#x223C;</mo>", markup)
    return markup.replace(' xmlns="http://www.w3.org/1998/Math/MathML" display="inline"', ' displaystyle="true"')
