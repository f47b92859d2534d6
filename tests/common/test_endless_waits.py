"""Whatever becomes of a worker, a cluster or the caller, every wait ends.

A case that would hang runs as a script, which has no ``__main__`` guard and gives the workers functions of its own.
"""

import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager, suppress

import psutil
import pytest

from censar.common import workers
from censar.common.workers import Failed, as_completed
from tests.support.deaths import is_alive, loopback_cluster

PATIENCE = 90  # seconds, for what takes a few
PRELUDE = """
import os, signal, sys, threading, time
from censar.common import workers
from censar.common.workers import as_completed

def die():
    os.kill(os.getpid(), signal.SIGKILL)

def show(outcomes):
    print(sorted(str(getattr(each, "reason", each)) for each in outcomes), flush=True)
"""


@contextmanager
def started(code):
    command = [sys.executable, "-c", PRELUDE + code]
    with psutil.Popen(command, stdout=subprocess.PIPE, text=True, start_new_session=True) as process:
        try:
            yield process
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)


def printed_by(code):
    with started(code) as process:
        return process.communicate(timeout=PATIENCE)[0].strip()


DEATH_WHILE_SENDING = """
def large_result():
    main = threading.get_ident()
    def watch():
        while sys._current_frames()[main].f_code.co_name != "_send":
            time.sleep(0.0005)
        time.sleep(0.2)
        die()
    threading.Thread(target=watch, daemon=True).start()
    return bytes(200_000_000)

def slowly(read):
    return lambda *arguments: time.sleep(0.001) or read(*arguments)

from multiprocessing.connection import Connection
Connection._recv.__defaults__ = (slowly(os.read),)
show(as_completed(large_result, [()], 2))
"""
DEATH_AFTER_GROWING = """
def grow():
    time.sleep(1.2)
    sys.ballast = b"x" * 400_000_000

list(as_completed(os.getpid, [()], 2))
list(as_completed(grow, [()], 2))
time.sleep(2)
show(as_completed(die, [()], 2))
"""
DEATH_WHILE_RECEIVING = """
class Deadly:
    def __reduce__(self):
        return die, ()

show(as_completed(len, [([Deadly(), bytes(10_000_000)],)], 2))
"""


@pytest.mark.parametrize(
    "code", [DEATH_WHILE_SENDING, DEATH_AFTER_GROWING, DEATH_WHILE_RECEIVING], ids=["sending", "grown", "receiving"]
)
def test_a_death_at_an_awkward_moment_fails_its_task(code):
    assert printed_by(code) == str([workers.DIED])


def test_a_stopped_worker_does_not_keep_python_from_ending():
    code = "(worker,) = as_completed(os.getpid, [()], 2); os.kill(worker, signal.SIGSTOP); print('ended')"
    assert printed_by(code) == "ended"


def test_a_forked_copy_takes_workers_of_its_own():
    code = """
ours = set(as_completed(os.getpid, [(), ()], 2))
if not os.fork():
    print(ours.isdisjoint(as_completed(os.getpid, [(), ()], 2)), flush=True)
    os._exit(0)
os.wait()
print(ours == set(as_completed(os.getpid, [(), ()], 2)))
"""
    assert printed_by(code).split() == ["True", "True"]


def test_a_worker_that_ended_for_lack_of_work_is_replaced():
    code = """
def hurry():
    sys.modules["censar.common.processes"].IDLE_SECONDS = 0

list(as_completed(hurry, [()], 2))
show(as_completed(abs, [(-1,), (-2,), (-3,)], 2))
"""
    assert printed_by(code) == "['1', '2', '3']"


BUSY_AND_IDLE = """
def work(is_long):
    if is_long:
        print("busy", flush=True)
        sum(range(10**12))  # one call, during which no other thread of Python runs

for _ in as_completed(work, [(True,), (False,)], 2):
    print("idle", flush=True)
"""


@pytest.mark.parametrize("stop", [signal.SIGTERM, signal.SIGKILL])
def test_no_child_outlives_its_parent_by_ten_seconds(stop):
    with started(BUSY_AND_IDLE) as process:
        process.stdout.readline()
        process.stdout.readline()
        children = process.children(recursive=True)
        process.send_signal(stop)
        deadline = time.monotonic() + 10
        while any(map(is_alive, children)) and time.monotonic() < deadline:
            time.sleep(0.05)
        assert len(children) >= 2
        assert not any(map(is_alive, children))


def exhaust():
    raise MemoryError


class TooLargeToPickle:
    def __reduce__(self):
        exhaust()


class TooLargeToUnpickle:
    def __reduce__(self):
        return exhaust, ()


def make(kind):
    return kind() if isinstance(kind, type) else kind


def check_transfers(**where):
    """Memory runs out in each of the four steps of a task's way there and back."""
    kinds = [TooLargeToPickle(), TooLargeToUnpickle(), TooLargeToPickle, TooLargeToUnpickle]
    outcomes = list(as_completed(make, [(each,) for each in (*kinds, "fine")], **where))
    outcomes.remove("fine")
    assert set(outcomes) == {Failed((each,), workers.OUT_OF_MEMORY) for each in kinds}


def test_a_lack_of_memory_in_transfer_fails_one_task():
    check_transfers(jobs=2)


CLUSTER = """
import logging
from distributed import LocalCluster

workers.NO_WORKER_SECONDS = 0.5
workers.POLL_SECONDS = 0.1
workers.CONNECT_SECONDS = 5
cluster = LocalCluster(
    n_workers={}, threads_per_worker=1, processes=False, protocol="tcp", host="127.0.0.1",
    dashboard_address="127.0.0.1:0", worker_dashboard_address="127.0.0.1:0", silence_logs=logging.CRITICAL,
    memory_limit=0,
)
outcomes = as_completed(abs, [(-1,), (-2,)], 1, cluster.scheduler_address)
"""
RESULT_GONE = """
next(outcomes)
while {task.state for task in list(cluster.scheduler.tasks.values())} != {"memory"}:
    time.sleep(0.05)
time.sleep(1)
cluster.scale(0)
while cluster.scheduler.workers:
    time.sleep(0.05)
"""
PAUSED = """
from distributed.core import Status

async def pause():
    cluster.workers[0].status = Status.paused

cluster.sync(pause)
while cluster.scheduler.running:
    time.sleep(0.05)
"""
SILENT = """
import asyncio

async def never(**_):
    await asyncio.Event().wait()

next(outcomes)
cluster.scheduler.handlers.update(identity=never, ncores=never, gather=never)
"""


@pytest.mark.slow
@pytest.mark.parametrize(
    ("size", "fault", "lost"),
    [(0, "", 2), (1, PAUSED, 2), (1, RESULT_GONE, 1), (1, SILENT, 1)],
    ids=["never a worker", "paused worker", "result gone", "silent scheduler"],
)
def test_a_cluster_that_cannot_deliver_fails_what_is_left(size, fault, lost):
    code = CLUSTER.format(size) + fault + "show(outcomes)\nos._exit(0)"
    assert printed_by(code) == str([workers.CLUSTER_LOST] * lost)


@pytest.mark.slow
def test_a_lack_of_memory_in_transfer_to_a_scheduler_fails_one_task():
    with loopback_cluster(workers=1) as cluster:
        check_transfers(jobs=1, scheduler=cluster.scheduler_address)
