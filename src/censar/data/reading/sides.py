"""Two separate sets of units, such as suppliers and buyers, whose labels may coincide.

Each label gets its side in front, so that the supplier "exporter 1" is not the buyer "importer 1".
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from censar.common.errors import InputError
from censar.common.phrases import listing
from censar.data.columns import ENDS
from censar.data.messages import option
from censar.data.reading.keys import KeyedTable
from censar.data.reading.options import ReadingOptions
from censar.data.reading.reshape import first_of
from censar.data.tables.cells import SPREADSHEET_ERRORS, Table, distinct, tidy

_PREFIXES = tuple(f"{end} " for end in ENDS)


def have_sides(ends: Mapping[str, Iterable[str]]) -> bool:
    """Say whether the labels of each side have it in front."""
    return all(label.startswith(f"{side} ") for side, labels in ends.items() for label in labels)


def without_side(label: str) -> str:
    return label.partition(" ")[2] if label.startswith(_PREFIXES) else label


def _with_side(label: str, side: str) -> str:
    is_faulty = not label or label in SPREADSHEET_ERRORS  # left as it is, to be refused
    return label if is_faulty or label.startswith(f"{side} ") else f"{side} {label}"


def with_sides(layout: KeyedTable, sides: Sequence[str] = ENDS) -> KeyedTable:
    """Put each key column's side in front of its labels, unless they have it."""
    cells = layout.table.cells.copy(deep=False)
    for column, side in zip(layout.ends, sides, strict=True):
        codes, found = distinct(cells[column])
        cells[column] = np.array([_with_side(tidy(cell), side) for cell in found], dtype=object)[codes]
    return replace(layout, table=replace(layout.table, cells=cells), uneven="")


def side_of_nodes(table: Table, flow_ends: Sequence[str], options: ReadingOptions) -> tuple[str, str] | None:
    """Return the key column and the side of a table of nodes, or None if its labels have their sides already."""
    names = {side: (heading.strip(), side) for side, heading in zip(ENDS, flow_ends, strict=True)}
    named_key = first_of(table, options.country_column)
    keys = [(first_of(table, names[side]), side) for side in ENDS]
    found = [(column, side) for column, side in keys if column is not None and named_key in (None, column)]
    if len(found) == 1:
        return found[0]
    if not found and any(tidy(cell).startswith(_PREFIXES) for cell in table.cells.iloc[0]):
        return None
    raise InputError(
        f"With {option('bipartite')}, {table.name} must say which side it describes. Give it one key column, named "
        f"like that side's column in the flows: {listing(name for name, _ in names.values())}."
    )
