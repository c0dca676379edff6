"""Sizes past which input is refused at once. Each is far above real use."""

MAX_FILE_BYTES = 1_000_000_000  # after decompression; the NYT county table has about 100 MB
MAX_CELLS = 200_000_000  # of a Parquet file, which can be tiny on disk
MAX_DAYS = 20_000  # from first to last report: 54 years
