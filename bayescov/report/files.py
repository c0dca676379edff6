"""Writing a result to the user's file."""

import os
from pathlib import Path

from bayescov.errors import InputError
from bayescov.locations import replacing


def write_file(path: str | os.PathLike[str], content: bytes) -> None:
    """All or nothing, so that a failure leaves an earlier file as it was."""
    try:
        with replacing(Path(path).expanduser()) as scratch:
            scratch.write_bytes(content)
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot write {path}: {getattr(error, 'strerror', error)}. Give another path.") from error
