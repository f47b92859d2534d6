"""Columns of labels that may be nearly all distinct, as those of houses or firms are."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from censar.common.arrays import Array
from censar.data.messages import Log
from censar.data.tables.cells import SPREADSHEET_ERRORS, Table, distinct, tidy

_CONTROL = re.compile(r"[\0-\x1f\x7f-\x9f]")
_BLANK = "is blank. Fill it in or, if the row holds totals, delete it."
_NAMIBIA = " pandas reads the label NA as missing unless keep_default_na=False."


def read_labels(table: Table, columns: Sequence[str], log: Log) -> tuple[Array, Array]:
    """Return the sorted labels of the columns as text, and each cell's position among them, as columns x rows."""
    codes, cells = distinct(pd.concat([table.cells[column].astype(object) for column in columns]))
    typed = list(map(tidy, cells))
    position = {label: at for at, label in enumerate(sorted(dict.fromkeys(typed)))}
    labels = np.array(list(position), dtype=object)
    codes = np.array([position[label] for label in typed])[codes].reshape(len(columns), -1)

    def refuse(faulty: Array, fault: str) -> None:
        for column, where in zip(columns, faulty[codes], strict=True):
            if where.any():
                log.problems.append(f"{table.place(where, column)}: the label {table.first(where, column)} {fault}")

    if not labels[0]:
        refuse(labels == "", _BLANK + _NAMIBIA * bool(table.cells[list(columns)].isna().any(axis=None)))
    if _CONTROL.search("".join(labels)):
        garbled = np.array([bool(_CONTROL.search(label)) for label in labels])
        refuse(garbled, "holds a line break, a tab or another control character. Remove it.")
    if not SPREADSHEET_ERRORS.isdisjoint(labels):
        refuse(np.isin(labels, list(SPREADSHEET_ERRORS)), "is a spreadsheet's error. Correct the cell.")
    return labels, codes
