import os

from bayescov.sampling import head_start


def test_one_process_compiles_and_later_runs_start_none(monkeypatch, tmp_path):
    monkeypatch.setenv("BAYESCOV_CACHE", str(tmp_path))
    monkeypatch.setattr(os, "cpu_count", lambda: 2)
    monkeypatch.setattr(head_start, "_compiling", first := [])
    head_start.start()
    head_start.start()
    head_start.wait()
    assert [each.returncode for each in first] == [0]

    monkeypatch.setattr(head_start, "_compiling", later := [])
    head_start.start()
    assert later == []
