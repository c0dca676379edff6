"""The file of a data set: bundled, in the folder that ``BAYESCOV_DATA`` names, or downloaded once."""

import csv
import os
import re
import time
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from bayescov.cases import limits
from bayescov.cases.dates import is_date
from bayescov.cases.words import measure_of
from bayescov.errors import InputError
from bayescov.locations import bundled, cache_folder, replacing

TIMEOUT_SECONDS = 30  # of silence from the server
DEADLINE_SECONDS = 1800  # for a whole file


def dataset_file(entry: dict[str, Any], column: str | None) -> Path:
    """``entry`` is a table of ``data/datasets.toml``."""
    if "urls" not in entry:
        return bundled("data") / entry["file"]
    url = entry["urls"].get(measure_of(column or ""), entry["urls"]["cases"])
    name = url.rpartition("/")[2]
    if folder := os.environ.get("BAYESCOV_DATA"):
        for path in (Path(folder).expanduser() / option for option in (name, entry["file"])):
            if path.is_file():
                return path
        raise InputError(
            f"BAYESCOV_DATA names {folder}, which has no {entry['file']}. Get {url} and put it there, "
            "or unset BAYESCOV_DATA to have it downloaded."
        )
    path = cache_folder("data") / name
    if not path.is_file():
        try:
            with replacing(path) as scratch:
                _download(url, scratch)
                _check(scratch.read_bytes(), entry)
        except OSError as error:
            raise InputError(
                f"The download failed: {error}\nGet {url} and save it as {path}, "
                "or put it in a folder of your own and name that folder in BAYESCOV_DATA."
            ) from None
    return path


def _download(url: str, path: Path) -> None:
    import requests

    try:
        with requests.get(url, stream=True, timeout=TIMEOUT_SECONDS) as response:
            response.raise_for_status()
            # The length of a compressed reply says nothing about the file's.
            length = "" if "Content-Encoding" in response.headers else response.headers.get("Content-Length", "")
            size = int(length) if length.isdecimal() else None
            _save(response.iter_content(2**16), path, url.rpartition("/")[2], size)
    except requests.Timeout:
        raise OSError(f"no answer within {TIMEOUT_SECONDS} s.") from None
    except requests.ConnectionError:
        raise OSError("the server cannot be reached.") from None
    except requests.exceptions.ChunkedEncodingError:
        raise OSError("the transfer was interrupted.") from None


def _save(pieces: Iterable[bytes], path: Path, name: str, size: int | None) -> None:
    from rich.console import Console
    from rich.progress import DownloadColumn, Progress

    deadline = time.monotonic() + DEADLINE_SECONDS
    progress = Progress(*Progress.get_default_columns(), DownloadColumn(), console=Console(stderr=True))
    with path.open("wb") as file, progress:
        task = progress.add_task(f"Downloading {name}", total=size)
        for piece in pieces:
            progress.advance(task, file.write(piece))
            if file.tell() > limits.MAX_FILE_BYTES or time.monotonic() > deadline:
                raise OSError("the reply is too large or too slow.")


def _check(content: bytes, entry: dict[str, Any]) -> None:
    """Refuse a login page, or a file cut off by a server that gave no length."""
    lines = content.decode("utf-8-sig", errors="replace").splitlines()
    if len(lines) < 2 or not lines[0].startswith(entry["starts_with"]):
        raise OSError(f"the reply is not the expected table; it starts with {content[:40]!r}.")
    heading, last = csv.reader([lines[0], lines[-1]])
    # In a running total by date, a last number that is shorter than the one before has lost digits.
    whole = len(last) == len(heading) and len(last[-1]) >= (len(last[-2]) if is_date(heading[-1]) else 1)
    if not whole or not re.search(entry["ends_with"], content[-(2**16) :].decode(errors="replace").rstrip()):
        raise OSError("the reply is cut off: it lacks the publisher's last row.")
