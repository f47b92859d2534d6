"""Writing a file so that a crash, a full disk or Ctrl-C never damages an earlier one."""

import os
from pathlib import Path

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
