"""The list of links that every source of weights becomes, and its checks."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from censar.common.arrays import Array
from censar.common.errors import InputError
from censar.common.phrases import listing, quote
from censar.data.messages import Log
from censar.data.reading import headings
from censar.data.reading.keys import Labels, check_values, repeated_key
from censar.data.tables.cells import Table, find, fold, tidy
from censar.data.tables.numbers import parse_numbers
from censar.models.directed import ARROW

_OF_PAIRS = ("from_exporter", "from_importer", "to_exporter", "to_importer")
# The columns of a link's origin and then of its target, in order of preference.
_ENDS = (_OF_PAIRS, ("from", "to"), ("focal", "neighbor"), ("id", "neighbour"), ("id", "neighbor"), *headings.PAIR)
_WEIGHT = ("weight", "weights", "w", "value")


@dataclass(frozen=True)
class LinkTable:
    """A table with a row for each link. A weight of 0 is no link, but makes its labels known.

    ``origin`` and ``target`` each name a column of labels, or the two columns of a pair.
    """

    table: Table
    origin: tuple[str, ...] = ("from",)
    target: tuple[str, ...] = ("to",)
    weight: str | None = "weight"
    lists_all: bool = False  # whether the source also lists the labels that have no neighbour
    decimal: str | None = None  # the mark, if the format fixes it

    @classmethod
    def listed(cls, name: str, links: list[tuple[object, object, object]], places: list) -> "LinkTable":
        """Take triples of from, to and weight. ``places`` says in which row of the source each stands."""
        cells = pd.DataFrame(links, pd.Index(places, tupleize_cols=False), ["from", "to", "weight"], dtype=object)
        return cls(Table(name, cells), lists_all=True)


def link_matrix(links: LinkTable, decimal: str | None, log: Log) -> tuple[tuple[str, ...], sparse.csr_array]:
    """Return the sorted labels and W among them, or refuse with every faulty link."""
    table = links.table
    labels, origin, target = _ends(links, log)

    def link_at(where: Array) -> str:
        at = np.argmax(where)
        return f"from {quote(labels[origin[at]])} to {quote(labels[target[at]])}"

    is_own = origin == target
    weights = _weights(links, links.decimal or decimal, log)
    weights = np.where(is_own & np.isnan(weights), 0.0, weights)  # the blank diagonal of a square table
    is_self_link = is_own & (weights > 0)
    faults = {
        "blank. Give it, or write 0 for no link.": np.isnan(weights),
        "infinite, as one over a distance of 0 would be. Give a finite weight.": np.isinf(weights),
        "negative. A lag is a weighted sum of neighbours, so weights must be 0 or more.": weights < 0,
        "a self-link, and nothing can be its own neighbour. Delete it, or set it to 0.": is_self_link,
    }
    check_values(table, links.weight, lambda where: f"the weight {link_at(where)}", faults, log)
    key = origin * len(labels) + target
    if repeated := repeated_key(table, key, lambda where: f"the link {link_at(where)}", "link"):
        log.problem("repeats", f"{repeated} Keep one row for each link.")
    if not log.problems and not weights.any():
        log.problem("no links", f"{table.name} has no link with a weight above 0, so every lag would be 0.", table.name)
    log.stop_if_problems()
    linked = weights > 0
    W = sparse.csr_array((weights[linked], (origin[linked], target[linked])), shape=(len(labels), len(labels)))
    return tuple(labels), W


def _ends(links: LinkTable, log: Log) -> tuple[Array, Array, Array]:
    """Return the labels, and the positions among them of each link's origin and target."""
    numbering = Labels(noun="label")
    numbers = [numbering.read(links.table, column, log) for column in (*links.origin, *links.target)]
    log.stop_if_problems()
    labels = np.array(sorted(numbering.numbers), dtype=object)
    codes = numbering.positions(labels)[np.array(numbers)]
    if len(links.origin) == 1:
        return labels, codes[0], codes[1]
    pairs, positions = np.unique((codes[0::2] * len(labels) + codes[1::2]).ravel(), return_inverse=True)
    exporter, importer = np.divmod(pairs, len(labels))
    origin, target = positions.reshape(2, -1)
    return labels[exporter] + ARROW + labels[importer], origin, target


def _weights(links: LinkTable, decimal: str | None, log: Log) -> Array:
    """Unless ``decimal`` says otherwise, 1.500 is one and a half. The mark in 1,500 is asked for."""
    if links.weight is None:
        return np.ones(len(links.table.cells))
    column = parse_numbers(links.table, links.weight, decimal, log)
    if decimal is None and column.bad is not None and column.is_ambiguous:
        doubtful = links.table.first(column.bad, links.weight)
        if "," not in doubtful:
            return _weights(links, ".", log)
    if column.numbers is None or column.bad is None:
        return column.values
    log.problem("bad value", str(column.fault), links.table.name)
    return np.where(column.bad, 0.0, column.numbers)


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
                log.inform(
                    "direction of links",
                    f"{table.name}: the lag of each {quote(*origin)} is taken over its {quote(*target)}.",
                    table.name,
                )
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
            log.inform("weight column", f"{table.name}: the column {quote(weight)} is the weight.", table.name)
        return weight
    if unexplained := [column for column in others if column not in years]:
        raise InputError(
            f"{table.name} has no column 'weight', but has {listing(unexplained)}. Name the column of weights "
            "'weight' or, if every link counts the same, keep only the columns of labels."
        )
    log.inform("bare links", f"{table.name} lists only links, so each has the weight 1.", table.name)
    return None


def _labels_across(table: Table, log: Log) -> list[str]:
    """Return the labels of a square's columns, or refuse a table that is none."""
    down = list(map(tidy, table.cells.iloc[:, 0]))
    across = list(table.cells.columns[1:])
    if len(across) > 1 and set(down).isdisjoint(across) and across == [f"V{k + 1}" for k in range(len(down))]:
        log.inform(
            "layout", f"{table.name} was read as R writes it, with V1, V2, ... in the order of the rows.", table.name
        )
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
    log.inform(
        "direction of links", f"{table.name}: the lag of each row's label is taken over the columns.", table.name
    )
    down = np.array(list(map(tidy, table.cells.iloc[:, 0])), dtype=object)
    labels = np.array(across, dtype=object)
    weights = table.cells.iloc[:, 1:]
    row, column = np.nonzero(~weights.isin([0, "0", "0.0"]).to_numpy() | (down[:, None] == labels))
    places = table.cells.index[row]
    cells = pd.DataFrame({"from": down[row], "to": labels[column], "weight": weights.to_numpy()[row, column]}, places)
    origin = pd.Series(labels[column], places, name="weight")
    return LinkTable(replace(table, cells=cells, origin=origin), lists_all=True)


def is_pysal(source: object) -> bool:
    """Recognise libpysal's W and Graph by their attributes, so that libpysal need not be installed."""
    return all(isinstance(getattr(source, name, None), Mapping) for name in ("neighbors", "weights"))


def links_of_pysal(source: Any) -> LinkTable:
    weights = source.weights
    links: list[tuple[object, object, object]] = []
    for label, neighbours in source.neighbors.items():
        of_label = [(label, *link) for link in zip(neighbours, weights[label], strict=True)]
        links += of_label or [(label, label, 0)]
    return LinkTable.listed(f"the libpysal {type(source).__name__}", links, [origin for origin, _, _ in links])
