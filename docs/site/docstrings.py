"""Makes what mkdocstrings reads from the source agree with what `help` shows."""

import inspect
import re
from typing import Any

import griffe

_ENTRY = re.compile(r"^(\w+(?:, \w+)*)\n((?:    .*(?:\n|$))+)", re.MULTILINE)


class CompletedDocstrings(griffe.Extension):
    def on_class_members(self, *, cls: griffe.Class, **_: Any) -> None:
        # These would be taken for a dataclass's arguments.
        for name in [name for name, member in cls.attributes.items() if name.startswith("_") and member.value]:
            cls.del_member(name)

    def on_object(self, *, obj: griffe.Object, **_: Any) -> None:
        if not obj.docstring:
            return
        if obj.is_class and obj.parent.is_module and obj.path.startswith("bayescov.models."):
            # Models complete their docstrings on import.
            obj.docstring.value = inspect.getdoc(griffe.dynamic_import(obj.path))
        text, heading, notes = obj.docstring.value.partition("\nNotes\n-----\n")
        # Names that share an entry would all be given the type of the first.
        text = _ENTRY.sub(
            lambda found: "".join(f"{name}\n{found[2].rstrip()}\n" for name in found[1].split(", ")), text
        )
        obj.docstring.value = text + heading + _ENTRY.sub(r"- **\1**:\n\2", notes)
