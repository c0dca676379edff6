"""Delimited text to a grid of cells: its encoding, its separator and its rows."""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from itertools import islice, product
from statistics import median_low

import pandas as pd
from charset_normalizer import from_bytes

from bayescov.cases import limits, words
from bayescov.cases.calendars import is_dated
from bayescov.cases.numbers import is_number
from bayescov.cases.reader.table import too_many_cells
from bayescov.errors import InputError

_SAMPLE_BYTES = 2**19
_SAMPLE_ROWS = 100
# UTF-32 first: its mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp1255", "cp1256", "cp932", "gbk", "cp949", "cp950"]


def to_utf8(raw: bytes, encoding: str | None, names: Iterable[str], notes: list[str]) -> bytes:
    """``raw`` as UTF-8 without a byte-order mark or padding. ``names`` are expected to occur in it."""
    encoding = encoding or _marked_encoding(raw)
    if encoding:
        try:
            raw = raw.decode(encoding).encode()
        except LookupError:
            raise InputError(f"Unknown encoding {encoding!r}. Try 'utf-8', 'utf-16' or 'cp1252'.") from None
        except UnicodeError as error:
            raise InputError(f"The file is not valid {encoding} ({error}). Give its encoding.") from None
    elif not raw.isascii():
        raw = _from_unmarked(raw, names, notes)
    return raw.removeprefix(codecs.BOM_UTF8).replace(b"\0", b"").rstrip(b"\x1a")


def _marked_encoding(raw: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if raw.startswith(mark):
            return encoding
    # Unmarked UTF-16 shows in digits and separators, every second byte of which is zero.
    even, odd = raw[0:1000:2].count(0), raw[1:1000:2].count(0)
    if abs(even - odd) > len(raw[:1000]) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _from_unmarked(raw: bytes, names: Iterable[str], notes: list[str]) -> bytes:
    try:
        raw.decode()
    except UnicodeDecodeError as error:
        line_start = raw.rfind(b"\n", 0, error.start) + 1
    else:
        return raw
    encoding = _code_page(raw, line_start, names)
    notes.append(f"The text is not all UTF-8 and was read as {encoding}. If names look wrong, give encoding.")
    if encoding != "cp1252":
        return raw.decode(encoding, errors="replace").encode()
    # Byte by byte, because a file that was edited in two programs is part UTF-8.
    stray = {0xDC00 + byte: bytes([byte]).decode(encoding, "replace") for byte in range(128, 256)}
    return raw.decode(errors="surrogateescape").translate(stray).encode()


def _code_page(raw: bytes, start: int, names: Iterable[str]) -> str:
    """The code page in which a name asked for occurs, or else the likeliest."""
    terms = [term.strip() for name in names for term in re.split("[,=]", name) if not term.isascii()]
    for page, term in product(_CODE_PAGES, terms):
        with suppress(UnicodeError):
            if term.encode(page) in raw:
                return page
    sample = raw[start : start + _SAMPLE_BYTES].rsplit(b"\n", 1)[0]
    mostly_utf8 = len(sample) - len(sample.decode(errors="ignore").encode()) < sum(b > 127 for b in sample) / 4
    # Accents stand alone among ASCII letters, where detection is least sure. Other scripts come in runs.
    if mostly_utf8 or not re.search(rb"[\x80-\xff]{4}", sample):
        return "cp1252"
    foreign = b" ".join(dict.fromkeys(re.findall(rb"[\x80-\xff][\x40-\xff]*", sample)))
    guess = from_bytes(foreign, cp_isolation=_CODE_PAGES).best()
    return guess.encoding if guess else "cp1252"


def _rows(text: str, separator: str) -> list[list[str]]:
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=separator, skipinitialspace=True)
    try:
        return list(islice(reader, _SAMPLE_ROWS))
    except csv.Error:
        return []


def _separator(text: str) -> str:
    """The separator that frees most dates, then most numbers, then makes the most even rows."""

    def merit(separator: str) -> tuple[int, int, int]:
        rows = [row[:30] for row in _rows(text, separator) if len(row) > 1]
        even = max(Counter(map(len, rows)).values(), default=0)
        dated = sum(any(map(is_dated, row)) for row in rows)
        return dated, sum(any(map(is_number, row)) for row in rows), even

    best = max("\t;|,", key=merit)
    lone_dates = all(is_dated(line.strip('"')) for line in text.splitlines()[1:4])
    return best if any(merit(best)) or lone_dates else " "


def _has_row_names(rows: list[list[str]], head: str) -> bool:
    """Whether each row starts with a name that has no heading, as R's ``write.table`` leaves it."""
    body = [row for row in rows[1:] if row]
    if not body or any(len(row) != len(rows[0]) + 1 for row in body) or any(map(is_number, rows[0])):
        return False
    names = [row[0] for row in body]
    if len(set(names)) < len(names) or not any(row[-1] for row in body) or any(map(is_dated, rows[0][:1])):
        return False
    if all(map(is_dated, names)):
        return head.startswith('"') and not any(words.says(words.DATE, heading) for heading in rows[0])
    return all(name.isdecimal() for name in names) or head.startswith('"')


def read_grid(data: bytes) -> tuple[pd.DataFrame, str, list[int]]:
    """Every cell of UTF-8 text, indexed by row number, the separator between them, and the first rows' lengths."""
    head = data[:_SAMPLE_BYTES].decode(errors="ignore")
    if re.match(r"\s*<[!?a-zA-Z]", head):
        raise InputError("The file is a web page or XML, not a table. Get its CSV or Excel version.")
    separator = _separator(head)
    # Footnotes may hold more separators than any row of data.
    tail = _rows("\n".join(data[-_SAMPLE_BYTES:].decode(errors="ignore").splitlines()[-20:]), separator)
    rows = _rows(head, separator)
    if _has_row_names(rows, head):
        data, rows[0] = f'""{separator}'.encode() + data, ["", *rows[0]]
    width = max(map(len, rows + tail), default=0)
    if not width:
        raise InputError("The file has no rows that can be read as a table.")
    lines = max(data.count(b"\n"), data.count(b"\r"))
    limits.check_table(lines, width)
    _refuse_uneven_rows(rows, None if data.endswith((b"\n", b"\r")) else tail, separator)
    try:
        grid = pd.read_csv(
            io.BytesIO(data),
            sep=separator,
            header=None,
            names=range(width),
            # A long table repeats few values, and categories store each once.
            dtype="category" if width < 100 else object,
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=True,
        )
    except pd.errors.ParserError as error:
        cause = str(error).rpartition("C error: ")[2].strip()
        raise InputError(
            f"The rows do not form a table: {cause}. Look there for an unclosed quotation mark, or a "
            f"{separator!r} in a cell that is not in quotation marks."
        ) from None
    grid = grid.set_axis(pd.RangeIndex(1, len(grid) + 1))
    if len(grid) < lines:
        _refuse_swallowed_rows(grid, separator)
    return grid, separator, list(map(len, rows))


def _refuse_swallowed_rows(grid: pd.DataFrame, separator: str) -> None:
    """A cell may span lines, but if those are rows of data, a quotation mark was left open."""
    for _, cells in grid.items():
        for cell in cells.dropna().unique():
            later = (line.split(separator) for line in cell.splitlines()[1:4])
            if any(len(row) > 1 and any(map(is_number, row)) for row in later):
                row = (cells == cell).idxmax()
                raise InputError(f"Row {row} has an unclosed quotation mark, which hides the rows after it.")


def _refuse_uneven_rows(top: list[list[str]], open_end: list[list[str]] | None, separator: str) -> None:
    """Refuse what the parser would pad into shape. ``open_end`` is the last rows, if no line end follows."""

    def is_data(row: list[str]) -> bool:
        return any(map(is_dated, row[:30])) and any(map(is_number, row[:30]))

    data = {number: row for number, row in enumerate(top, start=1) if is_data(row)}
    if len(data) < 3:
        return
    usual = median_low(map(len, data.values()))
    widest = max([usual, *map(len, top[: min(data) - 1])])
    filled = median_low(sum(map(bool, row)) for row in data.values())
    for number, row in data.items():
        if len(row) > widest and sum(map(bool, row)) > filled:
            raise too_many_cells(number, separator)
    if open_end and is_data(open_end[-1]) and len(open_end[-1]) < min(map(len, open_end[-4:-1]), default=0):
        raise InputError(f"The file is cut off in its last row, {separator.join(open_end[-1])[:80]!r}.")
