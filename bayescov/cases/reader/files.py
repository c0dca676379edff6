"""A file to a table, by its content and not its name: text, a workbook or a data frame, compressed or not."""

import bz2
import gzip
import io
import lzma
import tarfile
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path, PurePosixPath
from typing import Any

from bayescov.cases import limits
from bayescov.cases.reader import formats, workbooks
from bayescov.cases.reader.options import Options
from bayescov.cases.reader.table import Table, from_frame, from_grid
from bayescov.cases.reader.text import read_grid, to_utf8
from bayescov.errors import InputError


def _open_zstandard(file: io.BytesIO) -> Any:
    import pyarrow

    return pyarrow.input_stream(file, compression="zstd")


_DECOMPRESSORS: dict[bytes, Callable[[io.BytesIO], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ\0": lzma.open,
    b"\x28\xb5\x2f\xfd": _open_zstandard,
}
_DAMAGE = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, tarfile.TarError, RuntimeError)


def read_table(path: Path, options: Options, notes: list[str]) -> Table:
    sheet = options.sheet
    try:
        limits.check_bytes(path.stat().st_size, limits.MAX_FILE_BYTES)
        with path.open("rb") as file:
            raw = _read_all(file)
    except OSError as error:
        raise InputError(f"The file cannot be opened: {error.strerror}.") from None
    try:
        for magic, decompress in _DECOMPRESSORS.items():
            if raw.startswith(magic):
                raw = _read_all(decompress(io.BytesIO(raw)))
        if raw.startswith(b"PK\x03\x04") and not workbooks.is_workbook(raw):
            archive = zipfile.ZipFile(io.BytesIO(raw))
            raw = _read_all(archive.open(_member([n for n in archive.namelist() if n[-1] != "/"], sheet)))
            sheet = None
        elif raw[257:262] == b"ustar":
            with tarfile.open(fileobj=io.BytesIO(raw)) as tar:
                raw = _read_all(tar.extractfile(_member([m.name for m in tar if m.isfile()], sheet)))
            sheet = None
        workbook = workbooks.is_workbook(raw)
    except _DAMAGE as error:
        raise InputError(f"The compressed file is damaged or incomplete: {error}") from None
    if workbook:
        return from_grid(workbooks.worksheet(raw, sheet, notes), None, (), notes)
    if formats.is_r_data(raw):
        return from_frame(formats.r_frame(raw, sheet))
    if sheet is not None:
        raise InputError("sheet applies to workbooks, archives and R's files, and this file is none of them.")
    if (frame := formats.binary_frame(raw)) is not None:
        return from_frame(frame)
    formats.refuse_unread(raw)
    guesses: list[str] = []
    raw = to_utf8(raw, options.encoding, options.regions, guesses)
    if not raw or raw.isspace():
        raise InputError("The file is empty.")
    formats.refuse_binary(raw)
    notes.extend(guesses)
    if formats.is_json(raw):
        return from_frame(formats.json_frame(raw))
    return from_grid(*read_grid(raw), notes)


def _read_all(stream: Any) -> bytes:
    """Read in pieces, because a pipe or a compressed stream does not tell its size beforehand."""
    content = io.BytesIO()
    while piece := stream.read(2**22):
        content.write(piece)
        limits.check_bytes(content.tell(), limits.MAX_FILE_BYTES)
    return content.getvalue()


def _member(names: list[str], sheet: str | None) -> str:
    visible = [name for name in names if not PurePosixPath(name).name.startswith(".")]
    for suffixes in ((".csv", ".tsv", ".xlsx", ".parquet"), (".xls", ".ods", ".dta", ".sav", ".rds", ".json")):
        if sheet is None and (tables := [name for name in visible if name.lower().endswith(suffixes)]):
            return formats.chosen(tables, sheet, "files")
    return formats.chosen(visible, sheet, "files")
