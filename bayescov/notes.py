"""Notes that have two audiences: whoever made a fit, and whoever reads its table."""

from collections.abc import Iterable
from typing import Self


class Note(str):
    """As text, a finding and its remedy. A table has only ``for_readers``, which by default is the finding."""

    for_readers: str

    def __new__(cls, finding: str, remedy: str = "", *, for_readers: str | None = None) -> Self:
        note = super().__new__(cls, f"{finding} {remedy}".strip())
        note.for_readers = finding if for_readers is None else for_readers
        return note


def for_readers(notes: Iterable[str]) -> list[str]:
    """Each caution once, without its remedy. One that says nothing to a reader is left out."""
    return list(filter(None, dict.fromkeys(each.for_readers if isinstance(each, Note) else each for each in notes)))


def in_full(note: str) -> str:
    """As plain text, which a table shows with its remedy."""
    return "".join(note)


def with_remedies(notes: Iterable[str]) -> list[str]:
    """Those that say more than a table does."""
    return [each for each in notes if isinstance(each, Note) and each.for_readers != each]
