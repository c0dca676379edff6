"""The runner, on tasks from the standard library: workers can import those, and they take no time."""

import math
import operator
import os
import socket
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import pytest

import bayescov as bc
from bayescov.validation.many import Task, lasting_seed, run_many, seed_for
from bayescov.validation.workers import dask_client


def tasks(*numbers):
    return [Task((number,), number) for number in numbers]


def values(outcomes):
    return [outcome.value for outcome in outcomes]


def test_a_failure_is_reported_and_loses_no_other():
    outcomes = run_many(math.sqrt, tasks(4, -1, 9), workers=1)
    assert values(outcomes) == [2, None, 3]
    assert [outcome.error and outcome.error.split(":")[0] for outcome in outcomes] == [None, "ValueError", None]


def test_a_stopped_run_resumes_from_what_it_saved(tmp_path):
    done = []

    def square(number, stop_at=None):
        if number == stop_at:
            raise KeyboardInterrupt
        done.append(number)
        return number**2

    with pytest.raises(KeyboardInterrupt):
        run_many(partial(square, stop_at=3), tasks(1, 2, 3, 4), workers=1, folder=tmp_path)
    outcomes = run_many(square, tasks(1, 2, 3, 4), workers=1, folder=tmp_path)
    assert values(outcomes) == [1, 4, 9, 16]
    assert [outcome.resumed for outcome in outcomes] == [True, True, False, False]
    assert done == [1, 2, 3, 4]


@pytest.mark.parametrize("damage", [lambda text: text[:20], lambda text: text.replace("2.0", "7.0"), lambda _: "[]"])
def test_damaged_results_and_failures_are_computed_again(tmp_path, damage):
    run_many(math.sqrt, tasks(4, -1), workers=1, folder=tmp_path)
    (file,) = tmp_path.iterdir()
    file.write_text(damage(file.read_text()))
    assert values(run_many(abs, tasks(4, -1), workers=1, folder=tmp_path)) == [4, 1]


def test_a_folder_keeps_the_seed_that_it_drew(tmp_path):
    assert lasting_seed(None, tmp_path) == lasting_seed(None, tmp_path)
    assert lasting_seed(5, tmp_path) == lasting_seed(None, tmp_path) == 5
    assert len({seed_for(seed, region) for seed in (1, 2) for region in ("Ohio", "Utah")}) == 4


def test_any_executor_will_do_and_a_closed_one_is_reported():
    with ThreadPoolExecutor(3) as threads:
        assert values(run_many(math.sqrt, tasks(1, 4, 9, 16), executor=threads)) == [1, 2, 3, 4]
    assert "shutdown" in run_many(math.sqrt, tasks(1), executor=threads)[0].error


@pytest.mark.parametrize(
    ("settings", "message"),
    [({"workers": 0}, "whole number"), ({"executor": 4}, "must be"), ({"workers": 2, "executor": 1}, "not both")],
)
def test_bad_settings_are_refused(settings, message):
    with pytest.raises(bc.InputError, match=message):
        run_many(abs, tasks(1), **settings)


def test_a_task_that_ends_its_process_loses_no_other():
    calls = [Task((os._exit, 1)), *(Task((os.getpid,)) for _ in range(5))]
    fatal, *others = run_many(operator.call, calls, workers=2)
    assert "terminated abruptly" in fatal.error
    assert all(outcome.value not in (None, os.getpid()) for outcome in others)
    assert len(set(values(others))) <= 3


def test_a_dask_cluster_outlives_a_killed_worker(cluster_losing_a_worker):
    with dask_client(cluster_losing_a_worker) as client:
        outcomes = run_many(operator.call, [Task((time.sleep, 0.3))] * 6 + [Task((abs, -3))], executor=client)
    assert [outcome.error for outcome in outcomes] == [None] * 7
    assert outcomes[-1].value == 3


def test_a_scheduler_that_does_not_answer_is_named():
    dask = pytest.importorskip("dask")
    with socket.socket() as unused, dask.config.set({"distributed.comm.timeouts.connect": "200ms"}):
        unused.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{unused.getsockname()[1]}"
        with pytest.raises(bc.InputError, match="Cannot reach a Dask scheduler"), dask_client(address):
            pass


def test_without_dask_the_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(bc.InputError, match=r"bayescov\[dask\]"), dask_client("never opened"):
        pass
