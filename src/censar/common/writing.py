"""Safe writing: a file is replaced only once it is whole, and a folder has one writer at a time."""

import errno
import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from os import PathLike
from pathlib import Path

from filelock import FileLock, Timeout

from censar.common.arguments import argument
from censar.common.errors import InputError

LOCK = ".censar-lock"
NO_LOCKS = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP)  # what a file system without them answers
UNFINISHED = ".censar-part"


def write_bytes(path: Path, content: bytes) -> None:
    """Write beside ``path``, then move into place. An error names ``path``."""
    part = path.with_name(f".{path.name}.{os.getpid()}{UNFINISHED}")
    try:
        with part.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        part.replace(path)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        if part.exists():
            part.unlink()


@contextmanager
def locked(folder: str | PathLike[str]) -> Iterator[None]:
    """Make the folder if need be, and refuse it if another run is writing there. Reading takes no lock.

    The lock is the operating system's, so it ends with the process that holds it.
    """
    path = Path(folder)
    if path.exists() and not path.is_dir():
        raise InputError(f"{path} is a file, not a folder.")
    path.mkdir(parents=True, exist_ok=True)
    lock = FileLock(path / LOCK, blocking=False, fallback_to_soft=False)  # a soft lock would outlive a killed run
    try:
        lock.acquire()
    except Timeout:
        raise InputError(
            f"Another censar run is writing to {path}. Wait until it ends, or choose another folder for "
            f"{argument('out')}."
        ) from None
    except OSError as error:
        if error.errno not in NO_LOCKS:
            raise
        message = f"The file system of {path} has no locks. Make sure that no other run writes to this folder."
        warnings.warn(message, RuntimeWarning, stacklevel=1)
    try:
        yield
    finally:
        with suppress(OSError):  # Windows refuses, and there filelock removes the file
            (path / LOCK).unlink()  # while it is held: filelock takes no lock on a file that has been removed
        lock.release()
