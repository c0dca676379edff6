"""The folder of a fit's results: it holds those of one run, and a fit that cannot be saved there is not lost."""

import json
import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING

from bayescov.cli.terminal import note
from bayescov.errors import InputError
from bayescov.locations import write_file

if TYPE_CHECKING:
    from bayescov.api.fit import Fit

_USUAL = re.compile(r"(forecast|nowcast)(_regions|_ages)?\.csv")
_OF_A_SERIES = re.compile(r"(forecast|nowcast)_.+\.csv")
# A user's own forecast_final.csv looks like a series' file, so those that a run wrote are listed here.
_LIST = ".bayescov-results.json"


def save(fitted: "Fit", path: Path) -> None:
    try:
        fitted.save(path)
    except InputError as error:
        print(fitted.table())
        cause = str(error).removesuffix(" The fit is intact: save it elsewhere.")
        try:
            fitted.save(elsewhere := Path(tempfile.mkdtemp(prefix="bayescov-")) / path.name)
        except (InputError, OSError):
            raise InputError(f"{cause} The temporary folder has no room either. Give another --out.") from None
        raise InputError(f"{cause} The fit was saved as {elsewhere} instead, for `bayescov report`.") from None


@contextmanager
def without_earlier_results(folder: Path) -> Iterator[None]:
    """Afterwards, even if writing fails, the forecasts and nowcasts in the folder are all of this run."""
    before, listed = _versions(folder), []
    with suppress(OSError, ValueError, TypeError):
        listed = list(json.loads((folder / _LIST).read_bytes()))
    try:
        yield
    finally:
        after = _versions(folder)
        written = [name for name in after if after[name] != before.get(name)]
        earlier = [name for name in after if name not in written and (_USUAL.fullmatch(name) or name in listed)]
        for name in (name for name in earlier if _is_ours(folder / name)):
            try:
                (folder / name).unlink()
                note(f"Removed {name}, which was of an earlier run.")
            except OSError as error:
                note(f"{name} is of an earlier run, and cannot be removed: {error.strerror}.")
        if of_series := [name for name in written if not _USUAL.fullmatch(name)]:
            write_file(folder / _LIST, json.dumps(of_series).encode())
        else:
            (folder / _LIST).unlink(missing_ok=True)


def _versions(folder: Path) -> dict[str, tuple[int, int]]:
    """A file that is written again is a new one to the system, however quickly that happens."""
    files = (
        path for path in sorted(folder.iterdir()) if _USUAL.fullmatch(path.name) or _OF_A_SERIES.fullmatch(path.name)
    )
    return {path.name: (path.stat().st_ino, path.stat().st_mtime_ns) for path in files if path.is_file()}


def _is_ours(path: Path) -> bool:
    """The data themselves may be called nowcast.csv."""
    with suppress(OSError), path.open("rb") as file:
        return re.search(rb"\bdate,.*_median,\w+_lower,", file.readline(1000)) is not None
    return False
