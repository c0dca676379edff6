"""Where bundled files and caches live, and how files are written."""

import atexit
import errno
import os
import shlex
import shutil
import stat
import sys
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache
from pathlib import Path

import platformdirs

from bayescov.errors import InputError

_PACKAGE = Path(__file__).parent


def bundled(folder: str) -> Path:
    """``data`` or ``models``: inside the package in a wheel, beside it in a clone."""
    installed = _PACKAGE / "_bundled" / folder
    return installed if installed.is_dir() else _PACKAGE.parent / folder


_BESIDE: ContextVar[Path] = ContextVar("beside")


@contextmanager
def files_beside(folder: Path) -> Iterator[None]:
    """Within this, `find_file` looks in the folder first, as a study file's paths need."""
    token = _BESIDE.set(folder)
    try:
        yield
    finally:
        _BESIDE.reset(token)


def find_file(name: str | os.PathLike[str]) -> Path:
    """Beside the study that names it, in the working folder, or in ``BAYESCOV_DATA``."""
    path = Path(name).expanduser()
    places = (_BESIDE.get(Path()), Path(), Path(os.environ.get("BAYESCOV_DATA", "")))
    return next((place / path for place in places if (place / path).is_file()), path)


def cache_folder(name: str) -> Path:
    """A folder of the user's cache, which ``BAYESCOV_CACHE`` moves. It may not exist yet."""
    if chosen := os.environ.get("BAYESCOV_CACHE"):
        return Path(chosen).expanduser() / name
    usual = Path(platformdirs.user_cache_dir("bayescov")) / name
    return usual if _can_write(usual) else _temporary_cache() / name


def _can_write(folder: Path) -> bool:
    """Whether the folder is writable, or could be made. A home that is unknown stays a relative "~"."""
    nearest = next((each for each in (folder, *folder.parents) if os.path.exists(each)), folder)
    return folder.parts[:1] != ("~",) and os.path.isdir(nearest) and os.access(nearest, os.W_OK | os.X_OK)


@cache
def _temporary_cache() -> Path:
    """Caches hold code that is run, so the folder is shared between runs only if nobody else can write to it."""
    user = os.getuid() if hasattr(os, "getuid") else None
    folder = Path(tempfile.gettempdir()) / f"bayescov-cache-{user}"
    with suppress(OSError):
        folder.mkdir(mode=0o700, exist_ok=True)
        status = folder.lstat()
        if stat.S_ISDIR(status.st_mode) and (user is None or (status.st_uid == user and not status.st_mode & 0o022)):
            return folder
    own = tempfile.mkdtemp(prefix="bayescov-cache-")
    atexit.register(shutil.rmtree, own, ignore_errors=True)
    return Path(own)


def move_unwritable_caches() -> None:
    """Numba, PyTensor and ArviZ stop if they cannot write under the home folder, and Matplotlib warns.

    Each such cache moves into ours, unless the user has placed it. Where the home is writable, nothing changes.
    """

    def ours(name: str) -> str:
        folder = cache_folder(name)
        return str(folder if _can_write(folder) else _temporary_cache() / name)

    home = Path(os.path.expanduser("~"))
    if not _can_write(Path(platformdirs.user_cache_dir())):
        if not os.environ.get("NUMBA_CACHE_DIR"):
            os.environ["NUMBA_CACHE_DIR"] = ours("numba")
            if "numba" in sys.modules:
                sys.modules["numba"].core.config.reload_config()
        os.environ.setdefault("MPLCONFIGDIR", ours("matplotlib"))
        # ArviZ 0 has no setting of its own. Ours is pinned first, or it would follow this one.
        os.environ["BAYESCOV_CACHE"], os.environ["XDG_CACHE_HOME"] = ours(""), ours("others")
    flags = os.environ.get("PYTENSOR_FLAGS", "")
    if not _can_write(home / ".pytensor") and "compiledir" not in flags + _pytensor_settings(home):
        os.environ["PYTENSOR_FLAGS"] = f"{flags},base_compiledir={shlex.quote(ours('pytensor'))}".lstrip(",")


def _pytensor_settings(home: Path) -> str:
    text = ""
    for path in os.environ.get("PYTENSORRC", str(home / ".pytensorrc")).split(os.pathsep):
        with suppress(OSError), open(os.path.expanduser(path), errors="replace") as file:
            text += file.read()
    return text


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a scratch path that becomes ``path`` in one step, so no reader sees half a file.

    A file that is replaced keeps its permissions, and a symbolic link keeps pointing to it.
    """
    path = Path(os.path.realpath(path))
    path.parent.mkdir(parents=True, exist_ok=True)
    scratch = path.with_name(f".{path.name[:40]}.{uuid.uuid4().hex}.part")
    earlier = path.stat() if os.path.lexists(path) else None
    try:
        if earlier:
            # The earlier file may be private, so nobody else can open this one while it is written.
            scratch.touch(0o600)
        yield scratch
        if earlier:
            with suppress(OSError, AttributeError):  # Windows has no groups, and others allow only one's own
                os.chown(scratch, -1, earlier.st_gid)
            with suppress(OSError):  # a drive that has no permissions
                scratch.chmod(stat.S_IMODE(earlier.st_mode))
        os.replace(scratch, path)
    finally:
        scratch.unlink(missing_ok=True)


def write_file(path: str | os.PathLike[str], content: bytes | memoryview, remedy: str = "Give another path.") -> None:
    """All or nothing, so that a failure leaves an earlier file as it was."""
    try:
        target = Path(path).expanduser()
        if target.exists() and not target.is_file():
            target.write_bytes(content)  # a pipe or a device must not be replaced
            return
        if target.exists() and not os.access(target, os.W_OK):
            raise PermissionError(errno.EACCES, "The file is read-only")
        with replacing(target) as scratch, scratch.open("wb") as file:
            file.write(content)
            file.flush()
            # A network drive may report that it is full only now.
            os.fsync(file.fileno())
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot write {path}: {getattr(error, 'strerror', None) or error}. {remedy}") from error
