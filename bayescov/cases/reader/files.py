"""A file to a table, by its content and not its name: text, Excel or Parquet, compressed or not."""

import bz2
import gzip
import io
import lzma
import tarfile
import warnings
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path, PurePosixPath
from typing import Any

import pandas as pd

from bayescov.cases import limits
from bayescov.cases.reader.options import Options
from bayescov.cases.reader.table import Table, from_frame, from_grid
from bayescov.cases.reader.text import read_grid, to_utf8
from bayescov.cases.words import fold
from bayescov.errors import InputError, some, unknown_name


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
        if raw.startswith(b"PK\x03\x04") and not _is_workbook(raw):
            archive = zipfile.ZipFile(io.BytesIO(raw))
            raw = _read_all(archive.open(_member([n for n in archive.namelist() if n[-1] != "/"], sheet)))
            sheet = None
        elif raw[257:262] == b"ustar":
            with tarfile.open(fileobj=io.BytesIO(raw)) as tar:
                raw = _read_all(tar.extractfile(_member([m.name for m in tar if m.isfile()], sheet)))
            sheet = None
        workbook = raw.startswith(b"PK\x03\x04") and _is_workbook(raw)
    except _DAMAGE as error:
        raise InputError(f"The compressed file is damaged or incomplete: {error}") from None
    if workbook:
        return from_grid(_worksheet(raw, sheet, notes), None, notes)
    if sheet is not None:
        raise InputError("sheet applies to Excel workbooks and archives, and this file is neither.")
    if raw.startswith(b"PAR1"):
        return from_frame(_parquet(raw))
    if raw.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("This is an old (.xls) or encrypted Excel file. Save it as .xlsx or CSV.")
    raw = to_utf8(raw, options.encoding, options.regions, notes)
    if not raw or raw.isspace():
        raise InputError("The file is empty.")
    return from_grid(*read_grid(raw), notes)


def _read_all(stream: Any) -> bytes:
    """Read in pieces, because a pipe or a compressed stream does not tell its size beforehand."""
    content = io.BytesIO()
    while piece := stream.read(2**22):
        content.write(piece)
        limits.check_bytes(content.tell(), limits.MAX_FILE_BYTES)
    return content.getvalue()


def _is_workbook(raw: bytes) -> bool:
    archive = zipfile.ZipFile(io.BytesIO(raw))
    if "content.xml" in archive.namelist():
        raise InputError("This is an OpenDocument file. Save it as .xlsx or CSV.")
    if "xl/workbook.xml" not in archive.namelist():
        return False
    limits.check_bytes(sum(member.file_size for member in archive.infolist()), limits.MAX_WORKBOOK_BYTES)
    return True


def _chosen(names: list[str], sheet: str | None, what: str) -> str:
    if sheet is not None:
        for name in names:
            if fold(sheet) in (fold(name), fold(PurePosixPath(name).name)):
                return name
        raise unknown_name("sheet", sheet, names)
    if not names:
        raise InputError(f"The file has no {what} with content.")
    if len(names) > 1:
        raise InputError(f"There are several {what}: {some(map(repr, names), 20)}. Name one as sheet.")
    return names[0]


def _member(names: list[str], sheet: str | None) -> str:
    visible = [name for name in names if not PurePosixPath(name).name.startswith(".")]
    tables = [name for name in visible if name.lower().endswith((".csv", ".tsv", ".xlsx", ".parquet"))]
    return _chosen(visible if sheet else tables or visible, sheet, "files")


def _worksheet(raw: bytes, sheet: str | None, notes: list[str]) -> pd.DataFrame:
    import openpyxl

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # about styles and extensions, not cells
            book = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True)
            # Sheets of notes and empty sheets are not candidates.
            names = [page.title for page in book.worksheets if sheet or _has_numbers(page)]
            name = _chosen(names or book.sheetnames[:1], sheet, "sheets")
            book[name].reset_dimensions()  # the size that a workbook declares is often wrong
            rows = list(book[name].iter_rows(values_only=True))
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its XML and ZIP readers raise
        raise InputError(f"The Excel workbook is damaged: {error}") from None
    if len(book.sheetnames) > 1:
        notes.append(f"Sheet {name!r} was read.")
    width = max(map(len, rows), default=0)
    limits.check_table(len(rows), width)
    padded = [[*row, *[None] * (width - len(row))] for row in rows]
    return pd.DataFrame(padded, index=pd.RangeIndex(1, len(rows) + 1), dtype=object)


def _has_numbers(page: Any) -> bool:
    page.reset_dimensions()
    rows = page.iter_rows(max_row=100, values_only=True)
    return sum(sum(any(map(str.isdigit, str(cell))) for cell in row) > 1 for row in rows) > 1


def _parquet(raw: bytes) -> pd.DataFrame:
    import pyarrow.parquet

    try:
        file = pyarrow.parquet.ParquetFile(pyarrow.BufferReader(raw))
        limits.check_table(file.metadata.num_rows, file.metadata.num_columns)
        return file.read().to_pandas(strings_to_categorical=True, date_as_object=False)
    except (pyarrow.ArrowException, OSError) as error:
        raise InputError(f"The Parquet file is damaged: {error}") from None
