"""The files of statistical packages, workbooks other than .xlsx, JSON, and formats that are not read."""

import csv
import gzip
import io
import json
import pickle
import sys
import zipfile

import numpy as np
import pandas as pd
import pytest

from bayescov.cases import read_cases
from bayescov.errors import InputError

FRAME = pd.DataFrame({"date": pd.date_range("2022-05-01", periods=4), "state": "Kerala", "new": [12, 19, 31, 8]})
TEXTS = FRAME.assign(date=FRAME["date"].dt.strftime("%F"))
RECORDS = TEXTS.to_dict("records")


def assert_read(cases):
    assert (list(cases.dates), list(cases.new)) == (list(FRAME["date"]), list(FRAME["new"]))


def written(write, **arguments):
    write(content := io.BytesIO(), **arguments)
    return content.getvalue()


def write_table(frame, separator, quoting=csv.QUOTE_NONNUMERIC):
    return frame.to_csv(sep=separator, index_label=False, quoting=quoting)


def zipped(members):
    def write(content):
        with zipfile.ZipFile(content, "w") as archive:
            for name, text in members.items():
                archive.writestr(name, text)

    return written(write)


def open_document():
    def row(*cells):
        return "<table:table-row>" + "".join(f"<table:table-cell {cell}/>" for cell in cells) + "</table:table-row>"

    rows = [row(*(f'office:value-type="string" office:string-value="{name}"' for name in ("date", "new")))]
    for each in RECORDS:
        date = f'office:value-type="date" office:date-value="{each["date"]}"'
        rows.append(row(date, f'office:value-type="float" office:value="{each["new"]}"'))
    sheet = f'<table:table table:name="Data">{"".join(rows)}</table:table>'
    return zipped(
        {
            "mimetype": "application/vnd.oasis.opendocument.spreadsheet",
            "META-INF/manifest.xml": "<manifest:manifest></manifest:manifest>",
            "content.xml": f"<office:document-content>{sheet}</office:document-content>",
        }
    )


FILES = {
    "write.table": write_table(TEXTS, " "),
    "write.table, tabs": write_table(TEXTS, "\t"),
    "write.table, unquoted": write_table(TEXTS, " ", csv.QUOTE_NONE),
    "write.table, dates as row names": write_table(TEXTS.set_index("date"), ","),
    "JSON records": json.dumps(RECORDS, indent=1),
    "JSON lines": "\n".join(map(json.dumps, RECORDS)),
    "JSON, wrapped": json.dumps({"meta": [{"by": "us"}], "features": [{"attributes": each} for each in RECORDS]}),
    "JSON columns": json.dumps(TEXTS.to_dict("list")),
    "JSON milliseconds": json.dumps([each | {"date": pd.Timestamp(each["date"]).value // 10**6} for each in RECORDS]),
    "JSON, compressed": gzip.compress(json.dumps(RECORDS).encode("utf-16")),
    "Stata": written(FRAME.to_stata, convert_dates={"date": "td"}, write_index=False),
    "Stata 118": written(FRAME.to_stata, version=118),
    "Arrow": written(FRAME.to_feather),
    "OpenDocument": open_document(),
}


@pytest.mark.parametrize("name", FILES)
def test_formats(read, name):
    assert_read(read(FILES[name]))


def test_statas_months_and_weeks(read, reported):
    frame = FRAME.assign(date=pd.date_range("2022-01-01", periods=4, freq="MS"))
    months = read(written(frame.to_stata, convert_dates={"date": "tm"}))
    assert reported(months)[1] == ("2022-02-01", "2022-02-28", 19)
    with pytest.raises(InputError, match="Stata's own weeks"):
        read(written(frame.to_stata, convert_dates={"date": "tw"}))


def test_old_excel(read):
    xlwt = pytest.importorskip("xlwt", reason="xlwt writes the .xls file")
    book = xlwt.Workbook()
    sheet = book.add_sheet("Data")
    for row, (date, count) in enumerate([("date", "new"), *zip(FRAME["date"].dt.date, FRAME["new"], strict=True)]):
        sheet.write(row + 2, 1, date, xlwt.easyxf(num_format_str="DD.MM.YY"))
        sheet.write(row + 2, 2, count)
    assert_read(read(written(book.save)))


def test_spss(tmp_path):
    pyreadstat = pytest.importorskip("pyreadstat", reason="SPSS needs the extra 'formats'")
    frame = FRAME.assign(date=FRAME["date"].dt.date, state=1)
    pyreadstat.write_sav(frame, str(tmp_path / "a.sav"), variable_value_labels={"state": {1: "Kerala"}})
    assert_read(read_cases(tmp_path / "a.sav", region="Kerala"))


def test_r(tmp_path):
    rdata = pytest.importorskip("rdata", reason="R's files need the extra 'formats'")
    frame = pd.DataFrame({"date": np.arange(19113.0, 19117), "new": FRAME["new"].astype(float)})
    saved = rdata.conversion.convert_python_to_r_data(frame)
    # As R saves a Date: days since 1970, with that class.
    dates = saved.object.value[0]
    dates.attributes = rdata.conversion.to_r.ConverterFromPythonToR().convert_to_r_attributes({"class": "Date"})
    dates.info.attributes = dates.info.object = True
    rdata.unparser.unparse_file(tmp_path / "a.rds", saved)
    assert_read(read_cases(tmp_path / "a.rds"))
    rdata.write_rda(tmp_path / "b.RData", {"counts": TEXTS.astype(object).astype({"new": int}), "other": frame})
    with pytest.raises(InputError, match="several data frames: 'counts', 'other'"):
        read_cases(tmp_path / "b.RData")
    assert_read(read_cases(tmp_path / "b.RData", sheet="counts"))


@pytest.mark.parametrize(("module", "content"), [("pyreadstat", b"$FL2@(#)"), ("rdata", b"X\n\0\0\0\x03")])
def test_a_missing_extra_is_named(read, monkeypatch, module, content):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match=r"pip install 'bayescov\[formats\]'"):
        read(content)


NOT_READ = {
    "PDF": b"%PDF-1.7\n%\xe2\xe3\xcf\xd3",
    "picture": b"\x89PNG\r\n\x1a\n\0\0",
    "SQLite": b"SQLite format 3\0\x10\0",
    "pickle": pickle.dumps(RECORDS),
    "NetCDF": b"\x89HDF\r\n\x1a\n",
    "Word": zipped({"word/document.xml": "<w/>"}),
    "binary file": np.random.default_rng(1).bytes(3000),
    "Stata file is damaged": FILES["Stata 118"][:300],
    "JSON file is damaged": FILES["JSON records"][:-20],
    "no list of records": '{"error": "not found"}',
}


@pytest.mark.parametrize("name", NOT_READ)
def test_what_is_not_read_is_named_in_plain_text(read, name):
    with pytest.raises(InputError, match=name) as error:
        read(NOT_READ[name])
    assert str(error.value).isascii()
    assert str(error.value).isprintable()
    assert "\\x" not in str(error.value)
