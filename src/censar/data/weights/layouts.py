"""Tables of weights: a row for each link, or a labelled square."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from censar.common.errors import InputError
from censar.common.phrases import listing, quote
from censar.data.messages import Log
from censar.data.reading import headings
from censar.data.tables.cells import Table, find, fold, tidy
from censar.data.weights.links import LinkTable

_OF_PAIRS = ("from_exporter", "from_importer", "to_exporter", "to_importer")
# The columns of a link's origin and then of its target, in order of preference.
_ENDS = (_OF_PAIRS, ("from", "to"), ("focal", "neighbor"), ("id", "neighbour"), ("id", "neighbor"), *headings.ENDS)
_WEIGHT = ("weight", "weights", "w", "value")


def is_header(row: Iterable[object]) -> bool:
    cells = set(map(fold, row))
    return any(cells.issuperset(ends) for ends in _ENDS)


def links_of_table(table: Table, log: Log) -> LinkTable:
    for usual in _ENDS:
        ends = tuple(column for name in usual if (column := find(name, table.cells.columns)))
        if len(ends) == len(usual):
            origin = ends[: len(ends) // 2]
            target = ends[len(ends) // 2 :]
            if not usual[0].startswith("from"):
                log.notes.append(f"{table.name}: the lag of each {quote(*origin)} is taken over its {quote(*target)}.")
            return LinkTable(table, origin, target, _weight_column(table, ends, log))
    return _links_of_square(table, log)


def _weight_column(table: Table, ends: tuple[str, ...], log: Log) -> str | None:
    others = [column for column in table.cells.columns if column and column not in ends]
    years = [column for column in others if fold(column) in headings.YEAR]
    if years and table.cells[years[0]].nunique() > 1:
        raise InputError(
            f"{table.name} has several years in the column {quote(years[0])}, but one set of weights serves every "
            "year. Keep the rows of one year, and fit each year with its own weights."
        )
    if weight := next(filter(None, (find(name, others) for name in _WEIGHT)), None):
        if fold(weight) != "weight":
            log.notes.append(f"{table.name}: the column {quote(weight)} is the weight.")
        return weight
    if unexplained := [column for column in others if column not in years]:
        raise InputError(
            f"{table.name} has no column 'weight', but has {listing(unexplained)}. Name the column of weights "
            "'weight' or, if every link counts the same, keep only the columns of labels."
        )
    log.notes.append(f"{table.name} lists only links, so each has the weight 1.")
    return None


def _links_of_square(table: Table, log: Log) -> LinkTable:
    """List every cell as a link from its row to its column."""
    down = list(map(tidy, table.cells.iloc[:, 0]))
    across = list(table.cells.columns[1:])
    if len(across) < 2 or set(down).isdisjoint(across):
        raise InputError(
            f"{table.name} is neither a list of links nor a labelled square: its columns are "
            f"{listing(table.cells.columns)}. Give the columns from, to and weight; or {', '.join(_OF_PAIRS)} and "
            "weight; or the same labels in the header and in the first column."
        )
    if uneven := sorted(set(down).symmetric_difference(across)):
        raise InputError(
            f"{table.name} is not square: {listing(uneven)} stand only in the header or only in the first column. "
            "Give each label a row and a column."
        )
    log.notes.append(f"{table.name}: the lag of each row's label is taken over the columns.")
    rows = table.cells.index.repeat(len(across))
    target = np.tile(np.array(across, dtype=object), len(down))
    origin = np.repeat(np.array(down, dtype=object), len(across))
    cells = pd.DataFrame({"from": origin, "to": target, "weight": table.cells.iloc[:, 1:].to_numpy().ravel()}, rows)
    return LinkTable(replace(table, cells=cells, origin=pd.Series(target, rows, name="weight")), lists_all=True)
