"""The list of links that every kind of source becomes, and its checks."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from censar.common.arrays import Array
from censar.common.phrases import count, listing, quote
from censar.data.messages import Log
from censar.data.tables.cells import Table
from censar.data.tables.numbers import parse_columns
from censar.data.tables.unit_labels import read_labels
from censar.models.rows import ARROW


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
    log.stop_if_problems()

    def link_at(where: Array) -> str:
        at = np.argmax(where)
        return f"from {quote(labels[origin[at]])} to {quote(labels[target[at]])}"

    is_own = origin == target
    weights = _weights(links, links.decimal or decimal, log)
    weights = np.where(is_own & np.isnan(weights), 0.0, weights)  # the blank diagonal of a square table
    for where, fault in (
        (np.isnan(weights), "is blank. Give it, or write 0 for no link."),
        (np.isinf(weights), "is infinite, as one over a distance of 0 would be. Give a finite weight."),
        (weights < 0, "is negative. A lag is a weighted sum of neighbours, so weights must be 0 or more."),
        (is_own & (weights > 0), "is a self-link, and nothing can be its own neighbour. Delete it, or set it to 0."),
    ):
        if where.any():
            log.problems.append(f"{table.place(where, links.weight)}: the weight {link_at(where)} {fault}")

    key = origin * len(labels) + target
    if (again := pd.Index(key).duplicated()).any():
        alike = key == key[np.argmax(again)]
        others = len(np.unique(key[again])) - 1
        more = f" (and {count(others, 'other link')})" if others else ""
        log.problems.append(
            f"{table.name}, rows {listing(table.cells.index[alike], 5, quoted=False)}: the link {link_at(alike)} is "
            f"repeated{more}. Keep one row for each link."
        )
    if not log.problems and not weights.any():
        log.problems.append(f"{table.name} has no link with a weight above 0, so every lag would be 0.")
    log.stop_if_problems()
    linked = weights > 0
    W = sparse.csr_array((weights[linked], (origin[linked], target[linked])), shape=(len(labels), len(labels)))
    return tuple(labels), W


def _ends(links: LinkTable, log: Log) -> tuple[Array, Array, Array]:
    """Return the labels, and the positions among them of each link's origin and target."""
    labels, codes = read_labels(links.table, (*links.origin, *links.target), log)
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
    column = parse_columns(links.table, [links.weight], decimal, log, numeric=links.weight)[links.weight]
    if decimal is None and column.bad is not None and column.is_ambiguous:
        doubtful = links.table.first(column.bad, links.weight)
        if "," not in doubtful:
            return _weights(links, ".", log)
    if column.numbers is None or column.bad is None:
        return column.values
    log.problems.append(str(column.fault))
    return np.where(column.bad, 0.0, column.numbers)
