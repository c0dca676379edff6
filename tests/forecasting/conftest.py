import os
import signal
import threading
import time

import pytest


@pytest.fixture
def cluster_losing_a_worker():
    """The address of a Dask cluster on loopback, whose first worker is killed as soon as it has a task."""
    distributed = pytest.importorskip("distributed")
    private = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, silence_logs=50, **private) as cluster:
        victim = cluster.workers[0]
        process, state = victim.process.process, cluster.scheduler.workers[victim.worker_address]

        def kill_when_busy():
            while not state.processing and process.is_alive():
                time.sleep(0.01)
            if process.is_alive():
                os.kill(process.pid, getattr(signal, "SIGKILL", signal.SIGTERM))

        threading.Thread(target=kill_when_busy, daemon=True).start()
        yield cluster.scheduler_address
        assert not process.is_alive()
