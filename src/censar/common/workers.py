"""Running tasks side by side: in this process, in joblib's workers, or on a Dask cluster."""

import warnings
from collections.abc import Callable, Iterable, Iterator
from importlib.util import find_spec
from typing import Any, TypeVar

from joblib import Parallel, delayed

from censar.common.errors import InputError

Result = TypeVar("Result")


def as_completed(
    task: Callable[..., Result], arguments: Iterable[tuple[Any, ...]], jobs: int, scheduler: str | None = None
) -> Iterator[Result]:
    """Yield each result as soon as it is ready. ``arguments`` is read only a little ahead of the workers."""
    if scheduler is not None:
        yield from _on_cluster(task, iter(arguments), scheduler)
    elif jobs == 1:
        yield from (task(*each) for each in arguments)
    else:
        pool = Parallel(jobs, return_as="generator_unordered", batch_size=1, max_nbytes=None)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "A worker stopped while")  # joblib renewed one that grew; nothing is lost
            yield from pool(delayed(task)(*each) for each in arguments)


def _on_cluster(task: Callable[..., Result], arguments: Iterator[tuple[Any, ...]], scheduler: str) -> Iterator[Result]:
    if find_spec("distributed") is None:
        raise InputError(
            "scheduler (--scheduler) needs Dask: install censar with its extra, as in pip install '.[dask]'."
        )
    import distributed

    try:
        client = distributed.Client(scheduler, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler answers at {scheduler!r} (--scheduler): {error}") from None
    with client:
        running = distributed.as_completed(loop=client.loop)
        for each in arguments:
            running.add(client.submit(task, *each, pure=False))
            if running.count() >= 2 * max(sum(client.nthreads().values()), 1):
                yield next(running).result()
        for future in running:
            yield future.result()
