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
    return links_of_square(table, _labels_across(table, log), log)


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


def _labels_across(table: Table, log: Log) -> list[str]:
    """Return the labels of a square's columns, or refuse a table that is none."""
    down = list(map(tidy, table.cells.iloc[:, 0]))
    across = list(table.cells.columns[1:])
    if len(across) > 1 and set(down).isdisjoint(across) and across == [f"V{k + 1}" for k in range(len(down))]:
        log.notes.append(f"{table.name} was read as R writes it, with V1, V2, ... in the order of the rows.")
        return down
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
    return across


def links_of_square(table: Table, across: list[str], log: Log) -> LinkTable:
    """List each cell that is not 0 as a link from its row to its column. The diagonal makes every label known."""
    log.notes.append(f"{table.name}: the lag of each row's label is taken over the columns.")
    down = np.array(list(map(tidy, table.cells.iloc[:, 0])), dtype=object)
    labels = np.array(across, dtype=object)
    weights = table.cells.iloc[:, 1:]
    row, column = np.nonzero(~weights.isin([0, "0", "0.0"]).to_numpy() | (down[:, None] == labels))
    places = table.cells.index[row]
    cells = pd.DataFrame({"from": down[row], "to": labels[column], "weight": weights.to_numpy()[row, column]}, places)
    origin = pd.Series(labels[column], places, name="weight")
    return LinkTable(replace(table, cells=cells, origin=origin), lists_all=True)
