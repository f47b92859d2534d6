"""Tables as CSV files, in which a user's text stays text."""

import csv
import io
import re
from pathlib import Path

import numpy as np
import pandas as pd

from censar.common.writing import write_bytes

_FORMULA_START = re.compile(r"^(?=\s*[=+\-@＝＋－＠]|[\t\r'])")


def _as_text(cell: object) -> str:
    return _FORMULA_START.sub("'", cell) if isinstance(cell, str) else str(cell)


def _cells(column: pd.Series) -> list[str]:
    """Write a column at once, which is several times as fast as pandas' way of one cell at a time."""
    if column.dtype.kind == "f":
        numbers = column.to_numpy(float, na_value=np.nan).tolist()
        return ("%.10g\n" * len(numbers) % tuple(numbers)).replace("nan", "").splitlines()
    codes, values = pd.factorize(column)
    return list(np.array([*map(_as_text, values), ""], object)[codes])  # a missing value has the code -1


def write_csv(path: Path, table: pd.DataFrame) -> None:
    """Write UTF-8 CSV. Text that a spreadsheet would run gets an apostrophe first, as does an apostrophe."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(_as_text, table.columns))
    writer.writerows(zip(*(_cells(column) for _, column in table.items()), strict=True))
    write_bytes(path, text.getvalue().encode())
