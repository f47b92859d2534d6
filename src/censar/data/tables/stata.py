"""Stata files, whose value labels make categories of some columns but not of all."""

import io
import re
from collections import Counter
from dataclasses import dataclass

import numpy as np
import pandas as pd

from censar.common.phrases import listing
from censar.data.messages import Log
from censar.data.tables import streams

# From Stata 13 on, a tag; before, the format's number, the byte order, and the file type 1.
MARK = re.compile(rb"<stata_dta>|[\x66-\x73][\x00-\x02]\x01")
_LONG_TEXTS = b"<strls>GSO"  # opens the store of texts that rows refer to, each ended by a zero byte
_CHUNK_BYTES = 1 << 24


@dataclass(frozen=True)
class _Labelled:
    """A number with its label. Two numbers may share a label, which pandas would refuse as plain text."""

    number: int
    label: str


def read_stata(raw: bytes, log: Log) -> tuple[pd.DataFrame, dict[str, dict[str, int]]]:
    """Return the table and, for each column with value labels, the number that each label stands for."""
    _check_long_texts(raw, log.name)
    frame = pd.read_stata(io.BytesIO(raw), convert_categoricals=False)
    stored = {}
    for column, cells in _labelled_columns(raw).items():
        frame[column] = _as_labelled(cells, log.of_column(column))
        labelled = [value for value in cells.dropna().unique() if isinstance(value, _Labelled)]
        if len({value.label for value in labelled}) == len(labelled):
            stored[column] = {value.label: value.number for value in labelled}
    return frame, stored


def _labelled_columns(raw: bytes) -> pd.DataFrame:
    """Read the columns that have value labels. Once asked for its labels, pandas misreads long texts in the rest."""
    with pd.read_stata(io.BytesIO(raw), iterator=True) as reader:
        label_sets = reader.value_labels()  # the very dicts that the reader applies
        for labels in label_sets.values():
            labels.update({number: _Labelled(int(number), label) for number, label in labels.items()})
        return reader.read().select_dtypes("category") if label_sets else pd.DataFrame()


def _check_long_texts(raw: bytes, name: str) -> None:
    """Measure the text in pieces. The file stores a long text once, but each row that has it gets a copy."""
    start = raw.find(_LONG_TEXTS)
    if start < 0:
        return
    ends = np.flatnonzero(np.frombuffer(raw, np.uint8, offset=start) == 0)
    store = len(raw) - start
    longest = int(np.diff(ends).max(initial=1))
    rows = max(max(_CHUNK_BYTES, store) // longest, 1)  # pandas reads the whole store again for each piece
    size = 0
    with pd.read_stata(io.BytesIO(raw), chunksize=rows, convert_categoricals=False, convert_dates=False) as pieces:
        for piece in pieces:
            size += sum(cells.str.len().sum() for _, cells in piece.items() if cells.dtype.kind == "O")
            streams.check_size(size, name)


def _as_labelled(cells: pd.Series, log: Log) -> pd.Series:
    """Return numbers if no value has a label, categories if all have, and otherwise a mixture, as in Stata's CSV."""
    values = cells.cat.remove_unused_categories().cat.categories
    labels = [value.label for value in values if isinstance(value, _Labelled)]
    if not labels:
        return cells.astype(values.dtype if values.dtype.kind == "f" else float)  # single precision stays so
    if repeated := [label for label, times in Counter(labels).items() if times > 1]:
        log.caution("shared label", f"several numbers have the label {listing(repeated)}, and count as the same.")
    shown = cells.astype(object).map(lambda value: getattr(value, "label", value)).astype(object)
    if len(labels) == len(values):
        return shown.astype(pd.CategoricalDtype(list(dict.fromkeys(labels))))
    log.caution(
        "partly labelled",
        f"only some values have a label ({listing(labels, 3)}), and were read as that. For plain numbers, set those "
        f"that mark a missing value to missing, and take the labels off in Stata: label values {cells.name} .",
    )
    return shown
