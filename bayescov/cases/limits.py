"""Sizes past which input is refused at once. Each is far above real use."""

MAX_FILE_BYTES = 1_000_000_000  # uncompressed; the NYT county table has about 100 MB
MAX_WORKBOOK_BYTES = 300_000_000  # of XML inside an Excel file, which is far slower to read
MAX_CELLS = 200_000_000  # rows times columns; a Parquet file can hold many in few bytes
MAX_DAYS = 20_000  # from first to last report: 54 years
