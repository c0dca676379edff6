"""A sheet of an Excel or OpenDocument workbook to a grid of cells."""

import io
import warnings
import zipfile
from collections.abc import Sequence
from typing import Any

import pandas as pd

from bayescov.cases import limits
from bayescov.cases.calendars import is_dated
from bayescov.cases.reader.formats import chosen
from bayescov.errors import InputError

_OLD_OFFICE = b"\xd0\xcf\x11\xe0"
Rows = Sequence[Sequence[Any]]


def _members(raw: bytes) -> list[str]:
    return zipfile.ZipFile(io.BytesIO(raw)).namelist() if raw.startswith(b"PK\x03\x04") else []


def is_workbook(raw: bytes) -> bool:
    members = set(_members(raw))
    if members & {"word/document.xml", "ppt/presentation.xml"}:
        raise InputError("This is a Word or PowerPoint file, which is not read. Copy its table to a CSV file.")
    if not members & {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}:
        return raw.startswith(_OLD_OFFICE)
    size = sum(member.file_size for member in zipfile.ZipFile(io.BytesIO(raw)).infolist())
    limits.check_bytes(size, limits.MAX_WORKBOOK_BYTES)
    return True


def _xlsx(raw: bytes, sheet: str | None) -> tuple[list[str], str, Rows]:
    import openpyxl

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # about styles and extensions, not cells
        book = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True)
        for page in book.worksheets:
            page.reset_dimensions()  # the size that a workbook declares is often wrong
        tops = {page.title: list(page.iter_rows(max_row=100, values_only=True)) for page in book.worksheets}
        name = _sheet(tops, sheet)
        return book.sheetnames, name, list(book[name].iter_rows(values_only=True))


def _other(raw: bytes, sheet: str | None) -> tuple[list[str], str, Rows]:
    from python_calamine import CalamineWorkbook

    book = CalamineWorkbook.from_filelike(io.BytesIO(raw))
    pages = {name: book.get_sheet_by_name(name) for name in book.sheet_names}
    name = _sheet({name: page.to_python(nrows=100) for name, page in pages.items()}, sheet)
    limits.check_table(pages[name].total_height, pages[name].total_width)
    return book.sheet_names, name, pages[name].to_python(skip_empty_area=False)


def _sheet(tops: dict[str, Any], sheet: str | None) -> str:
    def has_numbers(rows: Rows) -> bool:
        return sum(sum(any(map(str.isdigit, str(cell))) for cell in row) > 1 for row in rows) > 1

    # Sheets of notes and empty sheets are not candidates.
    names = [name for name, rows in tops.items() if sheet or has_numbers(rows)]
    names = names or [name for name, rows in tops.items() if sum(any(map(is_dated, row)) for row in rows) > 1]
    return chosen(names or list(tops)[:1], sheet, "sheets")


def worksheet(raw: bytes, sheet: str | None, notes: list[str]) -> pd.DataFrame:
    try:
        names, name, rows = (_xlsx if "xl/workbook.xml" in _members(raw) else _other)(raw, sheet)
    except (InputError, ImportError):
        raise
    except Exception as error:  # the libraries pass on whatever their XML and ZIP readers raise
        cause = "damaged, encrypted or no workbook" if raw.startswith(_OLD_OFFICE) else "damaged"
        raise InputError(f"The workbook is {cause}: {ascii(str(error))[:200]}. Save it as .xlsx or CSV.") from None
    if len(names) > 1:
        notes.append(f"Sheet {name!r} was read.")
    width = max(map(len, rows), default=0)
    limits.check_table(len(rows), width)
    padded = [[*row, *[None] * (width - len(row))] for row in rows]
    return pd.DataFrame(padded, index=pd.RangeIndex(1, len(rows) + 1), dtype=object)
