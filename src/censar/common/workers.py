"""Running tasks side by side: in this process, in worker processes, or on a Dask cluster."""

import multiprocessing
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import suppress
from importlib.util import find_spec
from queue import Empty, SimpleQueue
from typing import Any, TypeVar

from censar.common.arguments import argument, setting
from censar.common.errors import InputError, ignore_arviz_notice
from censar.common.processes import in_processes
from censar.common.transfer import DIED, OUT_OF_MEMORY, Arguments, Failed, answer, pack, unpack

Result = TypeVar("Result")

CLUSTER_LOST = "the Dask cluster lost its scheduler, or had no worker that could work"

CONNECT_SECONDS = 10
NO_WORKER_SECONDS = 600  # how long a cluster may be without a worker, or take to answer
POLL_SECONDS = 5
TASKS_PER_THREAD = 2  # on a cluster, one runs while the next is on its way


def as_completed(
    task: Callable[..., Result], arguments: Iterable[Arguments], jobs: int, scheduler: str | None = None
) -> Iterator[Result | Failed]:
    """Yield each result as soon as it is ready. ``arguments`` is read only a little ahead of the workers.

    A task whose worker dies, or that runs out of memory, yields `Failed`, and the others go on. Any other error of
    a task is raised here.
    """
    if scheduler is not None:
        client = _connect(scheduler)
        try:
            yield from _Cluster(client, task).run(arguments)
        finally:
            with suppress(TimeoutError):  # from a scheduler that no longer answers
                client.close()
    elif jobs == 1 or multiprocessing.current_process().daemon:  # a daemon may not start processes
        yield from (_attempt(task, each) for each in arguments)
    else:
        yield from in_processes(task, arguments, jobs)


def _attempt(task: Callable[..., Result], arguments: Arguments) -> Result | Failed:
    ignore_arviz_notice()
    try:
        return task(*arguments)
    except MemoryError:
        return Failed(arguments, OUT_OF_MEMORY)


def _connect(scheduler: str) -> Any:
    if find_spec("distributed") is None:
        raise InputError(
            f"{argument('scheduler')} needs Dask: install censar with its extra, as in pip install '.[dask]'."
        )
    import distributed

    try:
        return distributed.Client(scheduler, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler answers at {setting('scheduler', scheduler)}: {error}") from None


def _can_work(worker: dict[str, Any]) -> bool:
    """Dask pauses a worker whose memory is nearly full. With no task left to end, it may stay so for good."""
    return worker["status"] != "paused" or bool(worker["metrics"]["task_counts"].get("executing"))


class _Cluster:
    """Tasks on a Dask cluster. Every call to it has a time limit.

    Dask tries a task again when its worker dies, and after a few deaths gives up on every task that was on those
    workers, guilty or not. So each of these runs once more at the end, alone, as does one whose result never arrives.
    """

    def __init__(self, client: Any, task: Callable[..., Any]) -> None:
        self.client = client
        self.task = task
        self.running: dict[Any, Arguments] = {}
        self.finished: SimpleQueue[Any] = SimpleQueue()
        self.patience = CONNECT_SECONDS + NO_WORKER_SECONDS
        self.last_saw_workers = time.monotonic()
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
            try:
                future = self.client.submit(answer, pack(self.task, each), pure=False)
            except MemoryError:
                yield Failed(each, OUT_OF_MEMORY)
                continue
            self.running[future] = each
            future.add_done_callback(self.finished.put)
            if len(self.running) >= room:
                yield self._next_outcome()
        while self.running:
            yield self._next_outcome()

    def _threads(self) -> int:
        """Count the threads of the workers that can work, and notice if the cluster is lost."""
        if self.lost:
            return 0
        try:
            workers = self.client.sync(self.client.scheduler.identity, callback_timeout=self.patience)["workers"]
        except (OSError, RuntimeError, AttributeError):  # the last is from a client that has closed itself
            self.lost = True
            return 0
        threads = sum(worker["nthreads"] for worker in workers.values() if _can_work(worker))
        if threads:
            self.last_saw_workers = time.monotonic()
        self.lost = not threads and time.monotonic() - self.last_saw_workers > NO_WORKER_SECONDS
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
            reply = future.result(timeout=self.patience)  # its worker may have gone since it finished
        except (KilledWorker, OSError):
            future.release()
            self._threads()
            return Failed(arguments, DIED)
        except MemoryError:
            return Failed(arguments, OUT_OF_MEMORY)
        except CancelledError:
            self.lost = True
            return Failed(arguments, CLUSTER_LOST)
        return unpack(reply, arguments)
