"""Stata files, whose value labels make categories of some columns but not of all."""

import io
import re
from collections import Counter
from dataclasses import dataclass

import pandas as pd

from censar.common.phrases import listing, quote
from censar.data.messages import Log

# From Stata 13 on, a tag; before, the format's number, the byte order, and the file type 1.
MARK = re.compile(rb"<stata_dta>|[\x66-\x73][\x00-\x02]\x01")


@dataclass(frozen=True)
class _Labelled:
    """A number with its label. Two numbers may share a label, which pandas would refuse as plain text."""

    number: int
    label: str


def read_stata(raw: bytes, name: str, log: Log) -> pd.DataFrame:
    with pd.read_stata(io.BytesIO(raw), iterator=True) as reader:
        # The reader applies the very dicts that it hands out here.
        for labels in reader.value_labels().values():
            labels.update({number: _Labelled(int(number), label) for number, label in labels.items()})
        frame = reader.read()
    for column in frame.select_dtypes("category"):
        frame[column] = _as_labelled(frame[column], f"{name}, column {quote(column)}", log)
    return frame


def _as_labelled(cells: pd.Series, place: str, log: Log) -> pd.Series:
    """Return numbers if no value has a label, categories if all have, and otherwise a mixture, as in Stata's CSV."""
    values = cells.cat.remove_unused_categories().cat.categories
    labels = [value.label for value in values if isinstance(value, _Labelled)]
    if not labels:
        return cells.astype(values.dtype if values.dtype.kind == "f" else float)  # single precision stays so
    if repeated := [label for label, times in Counter(labels).items() if times > 1]:
        log.notes.append(f"{place}: several numbers have the label {listing(repeated)}, and count as the same.")
    shown = cells.astype(object).map(lambda value: getattr(value, "label", value)).astype(object)
    if len(labels) == len(values):
        return shown.astype(pd.CategoricalDtype(list(dict.fromkeys(labels))))
    log.notes.append(
        f"{place}: only some values have a label ({listing(labels, 3)}), and were read as that. For plain numbers, "
        f"take the labels off in Stata: label values {cells.name} ."
    )
    return shown
