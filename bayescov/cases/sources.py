"""A path, a data set's name or a pandas object to a table, and errors that name it."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TypeAlias

import pandas as pd

from bayescov.cases.catalogue import entries
from bayescov.cases.download import dataset_file
from bayescov.cases.reader.extract import Extractor
from bayescov.cases.reader.files import read_table
from bayescov.cases.reader.layout import Layout, arrange
from bayescov.cases.reader.options import Options
from bayescov.cases.reader.table import from_frame
from bayescov.errors import InputError, some, unknown_name

Source: TypeAlias = str | os.PathLike[str] | pd.DataFrame | pd.Series


def name_of(source: Source) -> str:
    if isinstance(source, pd.DataFrame | pd.Series):
        return type(source).__name__
    if isinstance(source, str | os.PathLike):
        return Path(source).name
    raise InputError(f"source must be a path, a DataFrame, a Series or a data set, not {type(source).__name__}.")


def existing(source: str | os.PathLike[str]) -> Path:
    if "://" in str(source):
        raise InputError("Addresses are not read. Download the file, and give its path.")
    path = Path(os.path.expanduser(source))
    if os.path.exists(path):
        return path
    if path.suffix or len(path.parts) > 1:
        raise InputError(f"There is no such file: {source}. The data sets are {some(entries())}.")
    raise unknown_name("file or data set", str(source), entries())


def layout_of(source: Source, options: Options, notes: list[str]) -> Layout:
    if isinstance(source, pd.DataFrame | pd.Series):
        return arrange(from_frame(source), type(source).__name__, options, notes)
    entry = entries().get(source) if isinstance(source, str) else None
    path = dataset_file(entry, options.column) if entry else existing(source)
    return arrange(read_table(path, options, notes), path.name, options, notes)


@contextmanager
def opened(source: Source, options: Options) -> Iterator[Extractor]:
    """The source, ready to give series. An `InputError` within gains its name."""
    name, entry = name_of(source), entries().get(source, {}) if isinstance(source, str) else {}
    notes: list[str] = []
    try:
        layout = layout_of(source, options, notes)
        if entry and options.kind is None:
            options = replace(options, kind="cumulative")
        yield Extractor(layout, name, entry.get("census"), options, notes)
    except InputError as error:
        # A wrong guess at the encoding shows only later, as a name that is not found.
        guesses = [note for note in notes if "encoding" in note]
        raise InputError(" ".join([f"{name}: {error}", *guesses])) from None
