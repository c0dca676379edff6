"""Files that hold a data frame: Parquet, Arrow, Stata, SPSS, SAS, R and JSON. And the names of those not read."""

import importlib
import io
import json
import re
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path, PurePosixPath
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd

from bayescov.cases import limits
from bayescov.cases.words import fold
from bayescov.errors import InputError, some, unknown_name

_UNREAD = {
    rb"%PDF": "a PDF document",
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a|II\*\0|MM\0\*": "a picture",
    rb"SQLite format 3": "an SQLite database",
    rb"\0\x01\0\0Standard (Jet|ACE)": "an Access database",
    rb"\x89HDF|CDF[\x01\x02\x05]": "an HDF5 or NetCDF file, such as a saved fit",
    rb"\x80[\x02-\x05]": "a Python pickle",
    rb"\x93NUMPY": "a NumPy array",
    rb"MATLAB \d\.\d MAT": "a MATLAB file",
    rb"7z\xbc\xaf": "a 7-Zip archive",
    rb"Rar!\x1a": "a RAR archive",
    rb"\{\\rtf": "an RTF document",
    rb"[\x03\x83\x30].[\x01-\x0c][\x01-\x1f]..\0\0": "a dBase table",
    rb"version https://git-lfs": "a Git LFS pointer to a file",
}


def chosen(names: list[str], sheet: str | None, what: str) -> str:
    """The one of several tables that ``sheet`` names."""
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


def refuse_unread(raw: bytes) -> None:
    for magic, name in _UNREAD.items():
        if re.match(magic, raw, re.DOTALL):
            raise InputError(f"This is {name}, which is not read. Export its table as CSV.")


def refuse_binary(text: bytes) -> None:
    sample = text[:4096]
    if len(re.findall(rb"[\x01-\x08\x0e-\x19\x1c-\x1f]", sample)) > 0.02 * len(sample):
        raise InputError("This is a binary file of a format that is not read. Export its table as CSV.")


@contextmanager
def _reading(name: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about labels and classes, not values
            yield
    except InputError:
        raise
    except Exception as error:  # each library has errors of its own, and passes on others
        cause = re.sub(r"b?['\"][^'\"]*\\x.*|[^ -~]", "", str(error))[:200] or type(error).__name__
        raise InputError(f"The {name} file is damaged: {cause}") from None


def _extra(module: str, name: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(f"Reading {name} files needs {module}: pip install 'bayescov[formats]'.") from None


def _parquet(raw: bytes) -> pd.DataFrame:
    import pyarrow.parquet

    file = pyarrow.parquet.ParquetFile(pyarrow.BufferReader(raw))
    limits.check_table(file.metadata.num_rows, file.metadata.num_columns)
    return file.read().to_pandas(strings_to_categorical=True, date_as_object=False)


def _stata(raw: bytes) -> pd.DataFrame:
    frame = pd.read_stata(io.BytesIO(raw))
    # pandas turns a month, a quarter or a year into its first day, and Stata's weeks are of no calendar.
    if re.search(rb"%-?tw", raw[:100_000]):
        raise InputError("Stata's own weeks (%tw) are neither ISO nor MMWR weeks. Save their dates (%td).")
    return frame


def _spss(raw: bytes) -> pd.DataFrame:
    library = _extra("pyreadstat", "SPSS")
    with TemporaryDirectory() as folder:
        (path := Path(folder) / "table.sav").write_bytes(raw)
        return library.read_sav(str(path), apply_value_formats=True)[0]


_BINARY: dict[bytes, tuple[str, Callable[[bytes], pd.DataFrame]]] = {
    rb"PAR1": ("Parquet", _parquet),
    rb"ARROW1|FEA1": ("Arrow", lambda raw: pd.read_feather(io.BytesIO(raw))),
    rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01\0": ("Stata", _stata),
    rb"\$FL[23]": ("SPSS", _spss),
    rb"\0{12}\xc2\xea\x81\x60": ("SAS", lambda raw: pd.read_sas(io.BytesIO(raw), format="sas7bdat", encoding="infer")),
}


def binary_frame(raw: bytes) -> pd.DataFrame | None:
    for magic, (name, read) in _BINARY.items():
        if re.match(magic, raw):
            with _reading(name):
                frame = read(raw)
            limits.check_table(*frame.shape)
            return frame
    return None


def is_r_data(raw: bytes) -> bool:
    return re.match(rb"RD[XA][23]\r?\n|X\n\0\0\0[\x02\x03]|A\r?\n[23]\r?\n\d", raw) is not None


def _frames(value: object, name: str = "") -> dict[str, pd.DataFrame]:
    if isinstance(value, Mapping):
        return {key: frame for inner, each in value.items() for key, frame in _frames(each, str(inner)).items()}
    return {name: value} if isinstance(value, pd.DataFrame) else {}


def r_frame(raw: bytes, sheet: str | None) -> pd.DataFrame:
    """A data frame in an RDS or RData file. No R code is run."""
    rdata = _extra("rdata", "R")

    def numbers(values: Any) -> np.ndarray:
        return np.ma.filled(np.ma.asarray(values).astype(float), np.nan)

    def dates(values: Any, _: Any) -> Any:
        return pd.to_datetime(np.floor(numbers(values)), unit="D").to_numpy()

    def moments(values: Any, attributes: Mapping[str, Any]) -> Any:
        zone = str(next(iter(attributes.get("tzone", [])), "")) or "UTC"
        return pd.to_datetime(numbers(values), unit="s", utc=True).tz_convert(zone).tz_localize(None).to_numpy()

    with _reading("R"):
        classes = {**rdata.conversion.DEFAULT_CLASS_MAP, "Date": dates, "POSIXct": moments}
        try:
            parsed = rdata.parser.parse_data(raw, extension=".rda" if raw.startswith(b"RD") else ".rds")
            frames = _frames(rdata.conversion.convert(parsed, classes, default_encoding="utf-8"))
        except (ValueError, NotImplementedError) as error:
            # R numbers its namespaces, packages and the like from 238 to 255, and rdata knows only some of them.
            if not re.match(r"2(3[89]|4\d|5[0-5]) is not a valid RObjectType|Type .* not implemented", str(error)):
                raise
            raise InputError(
                "The R file holds something that only R can read, such as a function's namespace. "
                'In R, save its data frame alone: saveRDS(frame, "cases.rds").'
            ) from None
    frame = frames[chosen(list(frames), sheet, "data frames")]
    limits.check_table(*frame.shape)
    return frame.rename(columns=str)


def is_json(text: bytes) -> bool:
    return re.match(rb"\s*(\{\s*\"|\[\s*[\[{\]])", text) is not None


def _tables(value: object, depth: int = 0) -> list[list[Any]]:
    """The lists of records in a document."""
    if isinstance(value, list):
        return [value] if value and all(isinstance(record, dict) for record in value) else []
    inner = value.values() if isinstance(value, dict) and depth < 4 else ()
    return [records for each in inner for records in _tables(each, depth + 1)]


def json_frame(text: bytes) -> pd.DataFrame:
    """Records, in a list, one to a line or within an object; or an object with a list for each column."""
    with _reading("JSON"):
        try:
            document = json.loads(text)
        except json.JSONDecodeError as error:
            if error.msg != "Extra data":
                raise
            document = [json.loads(line) for line in text.splitlines() if line.strip()]
        if tables := _tables(document):
            frame = pd.json_normalize(max(tables, key=len))
            short = [str(heading).rpartition(".")[2] for heading in frame]
            frame = frame.set_axis(short, axis=1) if len(set(short)) == len(short) else frame
        elif isinstance(document, dict) and {"columns", "data"} <= document.keys():
            frame = pd.DataFrame(document["data"], columns=document["columns"])
        elif isinstance(document, dict) and all(isinstance(column, list | dict) for column in document.values()):
            frame = pd.DataFrame(document)
            frame = frame.reset_index(drop=True) if all(str(name).isdecimal() for name in frame.index) else frame
        else:
            raise InputError('The JSON holds no list of records, such as [{"date": "2020-03-13", "cases": 4}].')
    limits.check_table(*frame.shape)
    for heading, cells in frame.items():
        # pandas and ArcGIS write dates as milliseconds since 1970.
        if pd.api.types.is_numeric_dtype(cells) and cells.count() and cells.dropna().between(1e11, 5e12).all():
            frame[heading] = pd.to_datetime(cells, unit="ms")
    return frame
