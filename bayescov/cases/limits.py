"""Sizes past which input is refused at once. Each is far above real use."""

from bayescov.errors import InputError

MAX_FILE_BYTES = 1_000_000_000  # uncompressed; the NYT county table has about 100 MB
MAX_WORKBOOK_BYTES = 300_000_000  # of XML inside an Excel file, which is far slower to read
MAX_CELLS = 200_000_000  # rows times columns; a Parquet file can hold many in few bytes
MAX_DAYS = 20_000  # from first to last report: 54 years
MAX_COLUMNS = MAX_DAYS + 100


def check_bytes(size: int, limit: int) -> None:
    if size > limit:
        raise InputError(f"The file is past the limit of {limit / 1e6:,g} MB uncompressed. Keep fewer rows.")


def check_table(rows: int, columns: int) -> None:
    if columns > MAX_COLUMNS:
        raise InputError(f"The table is past the limit of {MAX_COLUMNS:,} columns.")
    if rows * columns > MAX_CELLS:
        raise InputError(f"The table is past the limit of {MAX_CELLS:,} cells. Keep fewer rows or columns.")
