"""Writing files so that a crash, a full disk or Ctrl-C never damages an earlier result."""

import os
import re
from pathlib import Path

import pandas as pd

UNFINISHED = ".censar-part"
_FORMULA_START = re.compile(r"^(?=\s*[=+\-@＝＋－＠]|[\t\r'])")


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


def _as_text(cell: object) -> object:
    return _FORMULA_START.sub("'", cell) if isinstance(cell, str) else cell


def write_csv(path: Path, table: pd.DataFrame) -> None:
    """Write UTF-8 CSV. Text that a spreadsheet would run gets an apostrophe first, as does an apostrophe."""
    table = table.rename(columns=_as_text)
    for name in table.columns:
        if table[name].dtype.kind not in "biuf":
            changed = {cell: safe for cell in table[name].dropna().unique() if (safe := _as_text(cell)) != cell}
            table[name] = table[name].replace(changed) if changed else table[name]
    write_bytes(path, table.to_csv(index=False, lineterminator="\n", float_format="%.10g").encode())
