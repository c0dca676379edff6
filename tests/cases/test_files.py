"""Containers, encodings and the untidiness of spreadsheets: each must give the clean file's series."""

import bz2
import datetime
import gzip
import io
import lzma
import tarfile
import zipfile

import openpyxl
import pandas as pd
import pyarrow
import pytest

from bayescov.cases import limits, read_cases
from bayescov.errors import InputError

COUNTS = [950, 1200, 1750, 12000]
DAYS = pd.date_range("2020-03-11", periods=4)
ROWS = [f"{day:%Y-%m-%d},{count}" for day, count in zip(DAYS, COUNTS, strict=True)]
BODY = "\n".join(ROWS) + "\n"
CLEAN = "date,cases\n" + BODY
FRAME = pd.DataFrame({"date": DAYS, "cases": COUNTS})


def assert_clean(cases):
    assert list(cases.dates) == list(DAYS)
    assert list(cases.cumulative) == COUNTS


def zipped(members):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in members.items():
            archive.writestr(name, text)
    return content.getvalue()


def tarred(raw):
    content = io.BytesIO()
    with tarfile.open(fileobj=content, mode="w:gz") as archive:
        member = tarfile.TarInfo("counts.csv")
        member.size = len(raw)
        archive.addfile(member, io.BytesIO(raw))
    return content.getvalue()


def workbook(**sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        page = book.create_sheet(name)
        for row in rows:
            page.append(row)
    content = io.BytesIO()
    book.save(content)
    return content.getvalue()


SHEET = [["Cases by date"], [], [None, "Date", "Cases"], *([None, *row] for row in FRAME.to_numpy().tolist())]
SPELLINGS = {
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16 tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "semicolons": "sep=;\n" + CLEAN.replace(",", ";"),
    "decimal commas": "Datum;Fälle\n" + BODY.replace(",", ";").replace("\n", ",0\n"),
    "pipes": CLEAN.replace(",", " | "),
    "spaces": CLEAN.replace(",", "   "),
    "capitals": CLEAN.upper(),
    "titles": "Cases by date, all ages\nExported,2020-04-01\nRows,4\n\n" + CLEAN,
    "period in title": "From,2020-03-11,to,2020-03-14\n" + CLEAN,
    "group headings": "When,What\n" + CLEAN,
    "units": "date,cases\n(day),(people)\n" + BODY,
    "footnotes": CLEAN + "\nTotal,15900\n* Provisional, as of 15 March, and revised weekly\n",
    "source line": CLEAN + "Source: health department, 2020\n",
    "empty rows": CLEAN.replace("\n", "\n,\n\n"),
    "trailing separators": CLEAN.replace("\n", ",,\n"),
    "note over two lines": "date,cases,note\n" + BODY.replace("1200", '1200,"late,\nrevised"', 1),
    "no headings": BODY,
    "newest first": "date,cases\n" + "\n".join(reversed(ROWS)),
    "row numbers": FRAME.to_csv(),
    "gzip": gzip.compress(CLEAN.encode()),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "zstandard": pyarrow.compress(CLEAN.encode(), "zstd", asbytes=True),
    "zip": zipped({"README.txt": "Read me", "__MACOSX/._a.csv": "", "folder/a.csv": CLEAN}),
    "tar": tarred(CLEAN.encode()),
    "parquet": FRAME.set_index("date").to_parquet(),
    "excel": workbook(About=[["Published in 2020"]], Data=SHEET),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_the_same_series_however_it_was_saved(read, spelling):
    assert_clean(read(SPELLINGS[spelling]))


@pytest.mark.parametrize(
    "source",
    [
        FRAME,
        FRAME.set_index("date"),
        FRAME.set_index("date", drop=False),
        FRAME.astype(str),
        FRAME.convert_dtypes(dtype_backend="pyarrow"),
        FRAME.assign(date=DAYS.date, tags=[[1], [2], [], []]),
        pd.Series(COUNTS, DAYS),
        pd.Series(COUNTS, DAYS.to_period("D")),
        pd.Series(COUNTS, DAYS.tz_localize("Asia/Tokyo"), name="New York"),
        pd.DataFrame([COUNTS], columns=DAYS, index=["Peru"]),
    ],
)
def test_pandas_objects(source):
    before = source.copy()
    assert_clean(read_cases(source))
    assert source.equals(before)


@pytest.mark.parametrize(
    ("encoding", "name"),
    [
        ("cp1252", "São Paulo"),
        ("cp1252", "Île-de-France"),
        ("cp1250", "Łódź"),
        ("cp1251", "Московская область"),
        ("gbk", "湖北省"),
        ("cp932", "東京都"),
        ("cp949", "서울특별시"),
    ],
)
def test_code_pages(read, encoding, name):
    text = "date,cases,region\n" + BODY.replace("\n", f",{name}\n") + BODY.replace("\n", "0,Other\n")
    assert_clean(read(text.encode(encoding), region=name))
    assert read(text.encode(encoding), region=name, encoding=encoding).region == name


def test_a_guessed_code_page_is_mentioned_when_a_region_is_not_found(read):
    with pytest.raises(InputError, match=r"Unknown region.*read as cp1252.*encoding"):
        read(("date,cases,region\n" + BODY.replace("\n", ",Köln\n")).encode("cp1252"), region="Bonn")


def test_a_stray_byte_in_utf8_does_not_split_a_region(read):
    text = ("date,cases,region\n" + BODY.replace("\n", ",Köln\n")).encode()
    assert_clean(read(text.replace("ö".encode(), b"\xf6", 1), region="Koln"))


@pytest.mark.parametrize(
    ("content", "choice"),
    [(workbook(A=SHEET, B=SHEET[:-1]), "a"), (zipped({"a.csv": CLEAN, "b.csv": ""}), "a.csv")],
    ids=["workbook", "archive"],
)
def test_several_tables_in_one_file_need_a_choice(read, content, choice):
    with pytest.raises(InputError, match=r"several .* sheet"):
        read(content)
    assert_clean(read(content, sheet=choice))


REFUSED = {
    "is empty": " \n",
    "no rows of data": "date,cases\n",
    "web page": "<!DOCTYPE html><html>Sign in</html>",
    "Save it as .xlsx": b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1",
    "damaged or incomplete": gzip.compress(CLEAN.encode())[:-12],
    "Parquet file is damaged": b"PAR1 and nothing else",
    "workbook is damaged": zipped({"xl/workbook.xml": "<"}),
    "Row 4 has more cells": CLEAN.replace("\n", ",\n").replace("s,", "s,note").replace("1750", "1,750"),
    "Row 3 has more cells": CLEAN.replace("1200", "1,200"),
    "unclosed quotation mark": "date,cases,note\n" + BODY.replace("\n", ",\n").replace("1200,", '1200,"late'),
    "cut off": "date,cases,deaths\n" + BODY.replace("\n", ",0\n")[:-5],
    "swapped day and month": workbook(
        A=[["date", "cases"], [datetime.date(2020, 12, 3), 1], ["13/03/2020", 2], ["14/03/2020", 3]]
    ),
    "binary file of a format that is not read": bytes(range(256)),
}


@pytest.mark.parametrize("cause", REFUSED)
def test_unreadable_files_are_refused_with_the_cause(read, cause):
    with pytest.raises(InputError, match=f"counts.csv: .*{cause}"):
        read(REFUSED[cause])


def test_sources_that_are_not_files(tmp_path):
    for source, cause in [
        (tmp_path / "absent.csv", "no such file"),
        (tmp_path, "cannot be opened"),
        ("jhu-globl", "Did you mean 'jhu-global'"),
        ([1, 2], "source must be"),
    ]:
        with pytest.raises(InputError, match=cause):
            read_cases(source)


@pytest.mark.parametrize("pack", [bytes, gzip.compress, lambda raw: zipped({"a.csv": raw})])
def test_the_size_limit_counts_uncompressed_bytes(read, monkeypatch, pack):
    monkeypatch.setattr(limits, "MAX_FILE_BYTES", 1000)
    with pytest.raises(InputError, match="past the limit"):
        read(pack((CLEAN + "\n" * 1000).encode()))


@pytest.mark.parametrize("spelling", ["crlf", "parquet"])
def test_the_cell_limit(read, monkeypatch, spelling):
    monkeypatch.setattr(limits, "MAX_CELLS", 7)
    with pytest.raises(InputError, match="limit of 7 cells"):
        read(SPELLINGS[spelling])


def test_the_length_limit(read):
    with pytest.raises(InputError, match=r"2120-03-14, past the limit of 20,000 days"):
        read(CLEAN.replace("2020-03-14", "2120-03-14"))
