from functools import cache

import pandas as pd
import pytest

from bayescov.cases import download
from bayescov.reproduce import feng


@pytest.fixture(autouse=True)
def offline(monkeypatch, tmp_path):
    monkeypatch.setenv("BAYESCOV_DATA", str(tmp_path))
    monkeypatch.setattr(download, "_download", lambda url, path: pytest.fail(f"{url} was asked for"))
    # Enough for the leading ranks and signs.
    monkeypatch.setattr(feng, "_SHORT_RUNS", 100)
    monkeypatch.setattr(feng, "_LONG_RUNS", 15)
    monkeypatch.setattr(feng, "_PRCC_DAYS", 200)


@pytest.fixture(scope="session")
def rows():
    """A paper's comparison at the published values, by quantity, without drawing its figures."""
    from bayescov.reproduce.audit import PAPERS
    from bayescov.reproduce.findings import Finding

    @cache
    def of(paper):
        records = []
        for each in PAPERS[paper].audit(PAPERS[paper].subjects(paper)):
            if not isinstance(each, Finding):
                break
            records.append(each.record())
        return pd.DataFrame(records).set_index("quantity")

    return of
