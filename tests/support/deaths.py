"""Tasks whose worker is killed, as the kernel kills one that takes too much memory."""

import os
import signal
from contextlib import contextmanager, suppress
from importlib import import_module

import psutil


def die():
    os.kill(os.getpid(), signal.SIGKILL)


def is_alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


def make_deadly(monkeypatch, module, name, is_doomed):
    """Replace a task by one that kills its worker if ``is_doomed(*arguments)``. Workers still have the real one."""
    home = module.__name__
    test_process = os.getpid()

    def task(*arguments):
        assert os.getpid() != test_process, "this task must run in a worker"
        if is_doomed(*arguments):
            die()
        return getattr(import_module(home), name)(*arguments)

    monkeypatch.setattr(module, name, task)


@contextmanager
def loopback_cluster(workers, threads=1):
    """A Dask cluster that gives a task up at the first death, where the default takes four."""
    import dask
    import distributed

    addresses = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    settings = {
        "distributed.scheduler.allowed-failures": 0,
        "distributed.deploy.lost-worker-timeout": "24h",  # or else a worker that is restarting just then is dropped
    }
    with (
        dask.config.set(settings),
        distributed.LocalCluster(n_workers=workers, threads_per_worker=threads, **addresses) as cluster,
    ):
        yield cluster
