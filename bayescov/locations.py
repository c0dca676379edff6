"""Where bundled files and caches live, and how files are written."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import platformdirs

from bayescov.errors import InputError

_PACKAGE = Path(__file__).parent


def bundled(folder: str) -> Path:
    """``data`` or ``models``: inside the package in a wheel, beside it in a clone."""
    installed = _PACKAGE / "_bundled" / folder
    return installed if installed.is_dir() else _PACKAGE.parent / folder


def cache_folder(name: str) -> Path:
    """A folder of the user's cache, which ``BAYESCOV_CACHE`` moves. It may not exist yet."""
    return Path(os.environ.get("BAYESCOV_CACHE") or platformdirs.user_cache_dir("bayescov")) / name


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a scratch path that becomes ``path`` in one step, so no reader sees half a file."""
    path.parent.mkdir(parents=True, exist_ok=True)
    scratch = path.with_name(f".{path.name}.{uuid.uuid4().hex}.part")
    try:
        yield scratch
        os.replace(scratch, path)
    finally:
        scratch.unlink(missing_ok=True)


def write_file(path: str | os.PathLike[str], content: bytes) -> None:
    """All or nothing, so that a failure leaves an earlier file as it was."""
    try:
        with replacing(Path(path).expanduser()) as scratch:
            scratch.write_bytes(content)
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot write {path}: {getattr(error, 'strerror', error)}. Give another path.") from error
