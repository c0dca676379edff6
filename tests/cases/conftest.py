import socket

import pandas as pd
import pytest

from bayescov.cases import catalogue, periods_of, read_cases


@pytest.fixture(autouse=True)
def no_publishers(monkeypatch, tmp_path):
    """Every data set's address becomes a loopback port of the test's own, on which nothing listens."""
    monkeypatch.delenv("BAYESCOV_DATA", raising=False)
    monkeypatch.setenv("BAYESCOV_CACHE", str(tmp_path / "cache"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        for entry in catalogue.entries().values():
            for measure, url in entry.get("urls", {}).items():
                closed = f"http://127.0.0.1:{held.getsockname()[1]}/{url.rpartition('/')[2]}"
                monkeypatch.setitem(entry["urls"], measure, closed)
        yield


@pytest.fixture
def read(tmp_path):
    """Write text or bytes to a file, and read it."""

    def write_and_read(content, name="counts.csv", **arguments):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_cases(path, **arguments)

    return write_and_read


@pytest.fixture
def reported():
    """The first day, last day and total of each count that would be fitted."""

    def first_last_total(cases):
        periods, origin = periods_of(cases), cases.dates[0]
        return [
            (f"{origin + pd.Timedelta(days=after + 1):%F}", f"{origin + pd.Timedelta(days=through):%F}", total)
            for after, through, total in zip(periods.after, periods.through, periods.total, strict=True)
        ]

    return first_last_total
