"""Tables as CSV files, in which a user's text stays text."""

import re
from pathlib import Path

import pandas as pd

from censar.common.writing import write_bytes

_FORMULA_START = re.compile(r"^(?=\s*[=+\-@＝＋－＠]|[\t\r'])")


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
