"""Running tasks side by side: in this process, in joblib's workers, or on a Dask cluster."""

import multiprocessing
import os
import signal
import time
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from dataclasses import dataclass
from importlib.util import find_spec
from queue import Empty, SimpleQueue
from typing import Any, TypeVar

from joblib.externals.loky.process_executor import ProcessPoolExecutor, TerminatedWorkerError

from censar.common.errors import InputError, ignore_arviz_notice

Result = TypeVar("Result")
Arguments = tuple[Any, ...]

DIED = "its worker process died, perhaps for lack of memory"
OUT_OF_MEMORY = "it ran out of memory"
CLUSTER_LOST = "the Dask cluster lost its scheduler or all its workers"

IDLE_SECONDS = 300  # a worker process that has nothing to do for so long ends itself
CONNECT_SECONDS = 10
NO_WORKER_SECONDS = 600  # how long a cluster may take to replace its last worker
POLL_SECONDS = 5
TASKS_PER_THREAD = 2  # on a cluster, one runs while the next is on its way
THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")

# Kept between calls, because a new one takes seconds to import censar. Each value is the time since which it is idle.
_idle_workers: dict[ProcessPoolExecutor, float] = {}


@dataclass(frozen=True)
class Failed:
    """A task that the machine did not let finish. ``reason`` reads on from "... failed: "."""

    arguments: Arguments
    reason: str


def as_completed(
    task: Callable[..., Result], arguments: Iterable[Arguments], jobs: int, scheduler: str | None = None
) -> Iterator[Result | Failed]:
    """Yield each result as soon as it is ready. ``arguments`` is read only a little ahead of the workers.

    A task whose worker dies, or that runs out of memory, yields `Failed`, and the others go on. Any other error of
    a task is raised here.
    """
    if scheduler is not None:
        with _connect(scheduler) as client:
            yield from _Cluster(client, task).run(arguments)
    elif jobs == 1 or multiprocessing.current_process().daemon:  # a daemon may not start processes
        yield from (_attempt(task, each) for each in arguments)
    else:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "A worker stopped while")  # joblib renewed one that grew; nothing is lost
            yield from _in_processes(task, arguments, jobs)


def _attempt(task: Callable[..., Result], arguments: Arguments) -> Result | Failed:
    ignore_arviz_notice()
    try:
        return task(*arguments)
    except MemoryError:
        return Failed(arguments, OUT_OF_MEMORY)


def _new_worker() -> ProcessPoolExecutor:
    """Return a pool of one process. A death breaks a whole pool, so sharing one would take other tasks with it."""
    return ProcessPoolExecutor(
        max_workers=1,
        timeout=IDLE_SECONDS,
        initializer=signal.signal,
        initargs=(signal.SIGINT, signal.SIG_IGN),  # Ctrl-C is the caller's to handle
        env={name: os.environ.get(name, "1") for name in THREAD_VARIABLES},
    )


def _start(task: Callable[..., Any], arguments: Arguments) -> tuple[Any, ProcessPoolExecutor]:
    """Give a task to an idle worker, or to a new one. Return its future and the worker."""
    while _idle_workers:
        worker, since = _idle_workers.popitem()
        if time.monotonic() - since > IDLE_SECONDS / 2:  # loky may miss the death of a process that it restarts
            worker.shutdown()
            continue
        try:
            return worker.submit(_attempt, task, arguments), worker
        except TerminatedWorkerError:
            worker.shutdown()
    worker = _new_worker()
    return worker.submit(_attempt, task, arguments), worker


def _in_processes(task: Callable[..., Result], arguments: Iterable[Arguments], jobs: int) -> Iterator[Result | Failed]:
    running: dict[Any, tuple[ProcessPoolExecutor, Arguments]] = {}
    finished: SimpleQueue[Any] = SimpleQueue()

    def next_outcome() -> Result | Failed:
        future = finished.get()
        worker, each = running.pop(future)
        if isinstance(future.exception(), TerminatedWorkerError):
            worker.shutdown()
            return Failed(each, DIED)
        _idle_workers[worker] = time.monotonic()
        return future.result()

    try:
        for each in arguments:
            outcomes = [next_outcome()] if len(running) == jobs else []
            future, worker = _start(task, each)  # before yielding, so that no worker waits for the caller
            running[future] = worker, each
            future.add_done_callback(finished.put)
            yield from outcomes
        while running:
            yield next_outcome()
    finally:
        for worker, _ in running.values():
            worker.shutdown(kill_workers=True)


def _connect(scheduler: str) -> Any:
    if find_spec("distributed") is None:
        raise InputError(
            "scheduler (--scheduler) needs Dask: install censar with its extra, as in pip install '.[dask]'."
        )
    import distributed

    try:
        return distributed.Client(scheduler, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler answers at {scheduler!r} (--scheduler): {error}") from None


class _Cluster:
    """Tasks on a Dask cluster.

    Dask tries a task again when its worker dies, and after a few deaths gives up on every task that was on those
    workers, guilty or not. So each of these runs once more at the end, alone.
    """

    def __init__(self, client: Any, task: Callable[..., Any]) -> None:
        self.client = client
        self.task = task
        self.running: dict[Any, Arguments] = {}
        self.finished: SimpleQueue[Any] = SimpleQueue()
        self.last_saw_workers: float | None = None
        self.lost = False

    def run(self, arguments: Iterable[Arguments]) -> Iterator[Any]:
        suspects = []
        for outcome in self._outcomes(arguments):
            if isinstance(outcome, Failed) and outcome.reason == DIED:
                suspects.append(outcome.arguments)
            else:
                yield outcome
        for each in suspects:
            yield from self._outcomes([each])

    def _outcomes(self, arguments: Iterable[Arguments]) -> Iterator[Any]:
        for each in arguments:
            room = TASKS_PER_THREAD * max(self._threads(), 1)
            if self.lost:
                yield Failed(each, CLUSTER_LOST)
                continue
            future = self.client.submit(_attempt, self.task, each, pure=False)
            self.running[future] = each
            future.add_done_callback(self.finished.put)
            if len(self.running) >= room:
                yield self._next_outcome()
        while self.running:
            yield self._next_outcome()

    def _threads(self) -> int:
        """Count the cluster's threads, and notice if it is lost. One that never had a worker may yet get its first."""
        try:
            threads = 0 if self.lost else sum(self.client.nthreads().values())
        except (OSError, RuntimeError, AttributeError):  # the last is from a client that has closed itself
            self.lost = True
            return 0
        if threads:
            self.last_saw_workers = time.monotonic()
        elif self.last_saw_workers is not None and time.monotonic() - self.last_saw_workers > NO_WORKER_SECONDS:
            self.lost = True
        return threads

    def _next_outcome(self) -> Any:
        while not self.lost:
            try:
                future = self.finished.get(timeout=POLL_SECONDS)
            except Empty:
                self._threads()
            else:
                return self._outcome(future)
        return Failed(self.running.popitem()[1], CLUSTER_LOST)

    def _outcome(self, future: Any) -> Any:
        from distributed import KilledWorker

        arguments = self.running.pop(future)
        try:
            return future.result()
        except KilledWorker:
            return Failed(arguments, DIED)
        except CancelledError:
            self.lost = True
            return Failed(arguments, CLUSTER_LOST)
