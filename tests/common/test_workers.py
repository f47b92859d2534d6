"""A task that the machine does not let finish fails alone."""

import os
import signal
import time
from collections import Counter

import pytest

from censar.common import workers
from censar.common.workers import Failed, as_completed
from tests.support.deaths import die, loopback_cluster

PATIENCE = 600  # looks, a tenth of a second apart


def wait_until(condition):
    for _ in range(PATIENCE):
        if condition():
            return
        time.sleep(0.1)
    raise TimeoutError


def meet(role, folder):
    """The guilty task dies while the innocent one is under way."""
    if role == "guilty":
        wait_until((folder / "under way").exists)
        (folder / "dying").touch()
        die()
    if role == "innocent" and not (folder / "under way").exists():
        (folder / "under way").touch()
        wait_until((folder / "dying").exists)
        time.sleep(1)
    if role == "greedy":
        raise MemoryError
    return role


def check_meeting(folder, **where):
    roles = ["innocent", "guilty", "greedy", "later"]
    outcomes = as_completed(meet, [(role, folder) for role in roles], **where)
    failures = [Failed(("guilty", folder), workers.DIED), Failed(("greedy", folder), workers.OUT_OF_MEMORY)]
    assert Counter(outcomes) == Counter(["innocent", "later", *failures])


def test_a_death_in_a_process_takes_no_other_task(tmp_path):
    check_meeting(tmp_path, jobs=2)


@pytest.mark.slow
def test_on_a_cluster_the_tasks_that_shared_the_worker_run_again(tmp_path):
    pytest.importorskip("distributed")
    with loopback_cluster(workers=1, threads=2) as cluster:
        check_meeting(tmp_path, jobs=1, scheduler=cluster.scheduler_address)


def test_a_worker_that_died_idle_is_replaced():
    ours = list(as_completed(os.getpid, [(), ()], 2))
    os.kill(ours[0], signal.SIGKILL)
    time.sleep(1)
    assert sorted(as_completed(abs, [(-1,), (-2,), (-3,)], 2)) == [1, 2, 3]


@pytest.mark.parametrize("jobs", [1, 2])
def test_an_ordinary_error_is_raised(jobs):
    with pytest.raises(ZeroDivisionError):
        list(as_completed(divmod, [(1, 1), (1, 0)], jobs))


@pytest.mark.parametrize("loss", ["workers", pytest.param("scheduler", marks=pytest.mark.slow)])
def test_a_lost_cluster_fails_what_is_left_and_does_not_hang(monkeypatch, loss):
    pytest.importorskip("distributed")
    monkeypatch.setattr(workers, "NO_WORKER_SECONDS", 0)
    monkeypatch.setattr(workers, "CONNECT_SECONDS", 3)
    monkeypatch.setattr(workers, "POLL_SECONDS", 0.1)
    with loopback_cluster(workers=1) as cluster:
        outcomes = as_completed(time.sleep, [(0,), (60,), (61,), (62,)], 1, cluster.scheduler_address)
        assert next(outcomes) is None
        if loss == "workers":
            cluster.scale(0)
        else:
            cluster.sync(cluster.scheduler.close)
        assert set(outcomes) == {Failed((seconds,), workers.CLUSTER_LOST) for seconds in (60, 61, 62)}
