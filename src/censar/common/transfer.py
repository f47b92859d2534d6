"""A task and its outcome as bytes, which is all that passes to and from a worker.

Neither a pipe nor Dask then pickles anything, so a lack of memory in doing so is seen here, and fails one task.
"""

import pickle
import traceback
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import cloudpickle

from censar.common.arguments import current_flags, with_flags
from censar.common.errors import ignore_arviz_notice

Arguments = tuple[Any, ...]

DIED = "its worker process died, perhaps for lack of memory"
OUT_OF_MEMORY = "it ran out of memory"


@dataclass(frozen=True)
class Failed:
    """A task that the machine did not let finish. ``reason`` reads on from "... failed: "."""

    arguments: Arguments
    reason: str


def pack(task: Callable[..., Any], arguments: Arguments) -> bytes:
    """Return the request for a worker. A function of a script or notebook goes by value."""
    return cloudpickle.dumps((task, arguments, current_flags()))


def answer(request: bytes) -> bytes:
    """Run a request, in a worker. The reply holds the result or the error."""
    ignore_arviz_notice()
    try:
        task, arguments, flags = pickle.loads(request)
        with with_flags(flags):
            return cloudpickle.dumps((task(*arguments), None))
    except MemoryError:
        return pickle.dumps((None, MemoryError()))
    except Exception as error:
        error.add_note(f"In the worker:\n{traceback.format_exc()}")
        return cloudpickle.dumps((None, error))


def unpack(reply: bytes, arguments: Arguments) -> Any:
    """Return the result in a reply, or `Failed` if memory ran out on either side. Raise any other error."""
    try:
        result, error = pickle.loads(reply)
        if error is not None:
            raise error
    except MemoryError:
        return Failed(arguments, OUT_OF_MEMORY)
    return result
