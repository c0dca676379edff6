"""Delimited text to a grid of cells: its encoding, its separator and its rows."""

import codecs
import csv
import io
import re
from collections import Counter
from itertools import islice

import pandas as pd
from charset_normalizer import from_bytes

from bayescov.cases.dates import is_date
from bayescov.cases.limits import MAX_CELLS, MAX_DAYS
from bayescov.cases.numbers import is_number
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


def to_utf8(raw: bytes, encoding: str | None, notes: list[str]) -> bytes:
    """``raw`` as UTF-8 without a byte-order mark or padding."""
    encoding = encoding or _marked_encoding(raw)
    if encoding:
        try:
            raw = raw.decode(encoding).encode()
        except LookupError:
            raise InputError(f"Unknown encoding {encoding!r}. Try 'utf-8', 'utf-16' or 'cp1252'.") from None
        except UnicodeError as error:
            raise InputError(f"The file is not valid {encoding} ({error}). Give its encoding.") from None
    elif not raw.isascii():
        raw = _from_unmarked(raw, notes)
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


def _from_unmarked(raw: bytes, notes: list[str]) -> bytes:
    try:
        raw.decode()
    except UnicodeDecodeError as error:
        line_start = raw.rfind(b"\n", 0, error.start) + 1
    else:
        return raw
    escaped = raw[:_SAMPLE_BYTES].decode(errors="surrogateescape")
    stray = len(re.findall("[\udc80-\udcff]", escaped))
    if len(re.findall("[^\0-\x7f]", escaped)) > 4 * stray > 0:
        notes.append("The text was read as UTF-8, and its stray bytes as cp1252 (encoding).")
        as_cp1252 = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
        return raw.decode(errors="surrogateescape").translate(as_cp1252).encode()
    sample = raw[line_start : line_start + _SAMPLE_BYTES].rsplit(b"\n", 1)[0]
    encoding = "cp1252"
    # Accents stand alone among ASCII letters, where detection is least sure. Other scripts come in runs.
    if re.search(rb"[\x80-\xff]{4}", sample):
        foreign = b" ".join(dict.fromkeys(re.findall(rb"[\x80-\xff][\x40-\xff]*", sample)))
        guess = from_bytes(foreign, cp_isolation=_CODE_PAGES).best()
        encoding = guess.encoding if guess else encoding
    notes.append(f"The text is not UTF-8 and was read as {encoding}. If names look wrong, give encoding.")
    return raw.decode(encoding, errors="replace").encode()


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
        dated = sum(any(map(is_date, row)) for row in rows)
        return dated, sum(any(map(is_number, row)) for row in rows), even

    best = max("\t;|,", key=merit)
    return best if any(merit(best)) else " "


def read_grid(data: bytes) -> tuple[pd.DataFrame, str]:
    """Every cell of UTF-8 text, indexed by row number, and the separator between them."""
    head = data[:_SAMPLE_BYTES].decode(errors="ignore")
    if re.match(r"\s*(<[!?a-zA-Z]|\{\s*\"|\[\s*[\[{])", head):
        raise InputError("The file is a web page, XML or JSON, not a table. Get its CSV or Excel version.")
    separator = _separator(head)
    # Footnotes may hold more separators than any row of data.
    tail = _rows("\n".join(data[-_SAMPLE_BYTES:].decode(errors="ignore").splitlines()[-20:]), separator)
    rows = _rows(head, separator)
    width = max(map(len, rows + tail), default=0)
    if not width:
        raise InputError("The file has no rows that can be read as a table.")
    if width > MAX_DAYS + 100 or width * max(data.count(b"\n"), data.count(b"\r")) > MAX_CELLS:
        raise InputError(f"The table is past the limit of {MAX_CELLS:,} cells or {MAX_DAYS:,} days.")
    if not data.endswith((b"\n", b"\r")) and len(tail) > 2 and any(map(is_number, tail[-1])):
        cut_short = len(tail[-1]) < min(map(len, tail[:-1]))
        if cut_short and any(map(is_date, tail[-1])):
            raise InputError(f"The file is cut off in its last row, {separator.join(tail[-1])[:80]!r}.")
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
    return grid.set_axis(pd.RangeIndex(1, len(grid) + 1)), separator
