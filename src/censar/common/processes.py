"""Worker processes on this machine. loky starts them, so a script needs no ``__main__`` guard.

Each worker has a pipe of its own, whose far end nobody else holds, so its death ends any read or write at once.
The pools of loky and of the standard library keep that end open, and wait for ever for the rest of a result.
"""

import atexit
import gc
import os
import signal
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from itertools import chain, islice
from multiprocessing.connection import Connection, Pipe, wait
from threading import Thread
from typing import Any

from loky.backend import get_context

from censar.common.transfer import DIED, OUT_OF_MEMORY, Arguments, Failed, answer, pack, unpack

IDLE_SECONDS = 300  # a worker that has nothing to do for so long ends itself
WAKE_SECONDS = 120  # for a worker to start, or to answer before a task
EXIT_SECONDS = 5
THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
KILL = getattr(signal, "SIGKILL", signal.SIGTERM)  # on Windows, the second cannot be caught either


def _end_with_parent(lifeline: Connection) -> None:
    """End this process when the lifeline closes, as it does however the parent ends. Nothing is ever sent on it."""

    def watch() -> None:
        with suppress(OSError):
            lifeline.poll(None)
        os.kill(os.getpid(), KILL)

    if sys.platform == "linux":  # SIGIO ends the process even while a long call keeps the thread from running
        import fcntl

        fcntl.fcntl(lifeline, fcntl.F_SETOWN, os.getpid())
        fcntl.fcntl(lifeline, fcntl.F_SETFL, os.O_ASYNC)
    Thread(target=watch, daemon=True).start()


def _serve(pipe: Connection, lifeline: Connection, gc_thresholds: tuple[int, ...]) -> None:
    gc.set_threshold(*gc_thresholds)  # the parent's
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the caller's to handle
    _end_with_parent(lifeline)
    with pipe, suppress(EOFError, OSError, MemoryError):  # the parent, if there is one, sees the pipe close
        while pipe.poll(IDLE_SECONDS):
            pipe.send_bytes(pipe.recv_bytes())  # see _Worker.wake
            pipe.send_bytes(answer(pipe.recv_bytes()))


class _Worker:
    """A process that runs one task at a time."""

    def __init__(self) -> None:
        self.pipe, far_pipe = Pipe()
        far_lifeline, self.lifeline = Pipe(duplex=False)
        threads = {name: os.environ.get(name, "1") for name in THREAD_VARIABLES}
        with far_pipe, far_lifeline:
            self.process = get_context("loky").Process(
                target=_serve, args=(far_pipe, far_lifeline, gc.get_threshold()), env=threads, daemon=True
            )
            self.process.start()
        _workers.add(self)

    def wake(self) -> bool:
        """Say whether the worker answers, and stop it if not. One that has answered waits for a task."""
        with suppress(EOFError, OSError):
            self.pipe.send_bytes(b"")
            if self.pipe in wait([self.pipe, self.process.sentinel], WAKE_SECONDS):
                self.pipe.recv_bytes()
                return True
        self.stop()
        return False

    def stop(self) -> None:
        _workers.discard(self)
        if self.process.is_alive():
            with suppress(OSError):
                os.kill(self.process.pid, KILL)
        self.pipe.close()
        self.lifeline.close()
        self.process.join(EXIT_SECONDS)


_workers: set[_Worker] = set()
_idle: list[_Worker] = []  # kept between calls, because a new one takes seconds to import censar


def _ready_worker() -> _Worker | None:
    """Return an idle worker that answers, or else a new one if that does."""
    with suppress(IndexError):
        while True:
            worker = _idle.pop()
            if worker.wake():
                return worker
    worker = _Worker()
    return worker if worker.wake() else None


def in_processes(task: Callable[..., Any], arguments: Iterable[Arguments], jobs: int) -> Iterator[Any]:
    """Yield the outcome of each task as it ends, from up to ``jobs`` workers."""
    running: dict[Any, tuple[_Worker, Arguments]] = {}  # by the worker's pipe

    def start(each: Arguments) -> Iterator[Failed]:
        try:
            request = pack(task, each)
        except MemoryError:
            yield Failed(each, OUT_OF_MEMORY)
            return
        if worker := _ready_worker():
            running[worker.pipe] = worker, each
            with suppress(OSError):  # a death shows again when the reply is read
                worker.pipe.send_bytes(request)
        else:
            yield Failed(each, DIED)

    def next_outcome() -> Any:
        pipe = wait(running)[0]
        worker, each = running[pipe]
        try:
            reply = worker.pipe.recv_bytes()
        except (EOFError, OSError, MemoryError) as error:
            running.pop(pipe)
            worker.stop()
            return Failed(each, OUT_OF_MEMORY if isinstance(error, MemoryError) else DIED)
        running.pop(pipe)
        _idle.append(worker)
        return unpack(reply, each)

    arguments = iter(arguments)
    first = list(islice(arguments, jobs))
    _idle.extend(_Worker() for _ in range(len(first) - len(_idle)))  # so that they start side by side
    try:
        for each in chain(first, arguments):
            outcomes = [next_outcome()] if len(running) == jobs else []
            yield from start(each)  # first, so that no worker waits for the caller
            yield from outcomes
        while running:
            yield next_outcome()
    finally:
        for worker, _ in running.values():
            worker.stop()


@atexit.register
def _stop_all() -> None:
    """Give the idle workers a moment to remove their temporary files, and kill what is left."""
    for worker in _idle:
        worker.pipe.close()
    for worker in _idle:
        worker.process.join(EXIT_SECONDS)
    for worker in list(_workers):
        worker.stop()


def _disown_all() -> None:
    """In a forked copy of the parent, let go of the parent's workers, so as not to share them or keep them alive."""
    for worker in _workers:
        worker.pipe.close()
        worker.lifeline.close()
    _workers.clear()
    _idle.clear()


if sys.platform != "win32":
    os.register_at_fork(after_in_child=_disown_all)
