"""The list of links that every source of weights becomes, and its checks."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from censar.common.arrays import Array
from censar.common.errors import InputError
from censar.common.phrases import listing, quote
from censar.data.messages import Log
from censar.data.reading.keys import Labels, read_keys
from censar.data.reading.layout import PAIR, YEAR
from censar.data.tables.cells import Table, find, fold, tidy
from censar.data.tables.numbers import parse_numbers
from censar.models.directed import ARROW

FROM_TO = ("from", "to")
_OF_PAIRS = ("from_exporter", "from_importer", "to_exporter", "to_importer")
# The columns of a link's origin and then of its target, in order of preference.
_ENDS = (_OF_PAIRS, FROM_TO, ("focal", "neighbor"), ("id", "neighbour"), ("id", "neighbor"), *PAIR)
_WEIGHT = ("weight", "weights", "w", "value")


class LinkTable(NamedTuple):
    """A table with a row for each link. A weight of 0 is no link, but makes its labels known.

    The table's ``ends`` are the columns of a link's origin and target. For links between pairs, each has two.
    """

    table: Table
    weight: str | None = "weight"
    lists_all: bool = False  # whether the source also lists the labels that have no neighbour


def listed_links(links: list[tuple[object, object, object]], places: list, log: Log) -> LinkTable:
    """Take triples of from, to and weight. ``places`` says in which row of the source each stands."""
    cells = pd.DataFrame(links, pd.Index(places, tupleize_cols=False), [*FROM_TO, "weight"], dtype=object)
    return LinkTable(Table(cells, log, ends=FROM_TO), lists_all=True)


def link_matrix(links: LinkTable) -> tuple[tuple[str, ...], sparse.csr_array]:
    """Return the sorted labels and W among them, or refuse with every faulty link."""
    log = links.table.log
    keyed = read_keys(_with_names_of_pairs(links.table), Labels(noun="label"))
    log.stop_if_problems()
    weights = np.ones(len(keyed.first)) if links.weight is None else _weights(keyed.table, links.weight)
    weights = np.where(keyed.is_self_pair & np.isnan(weights), 0.0, weights)  # the blank diagonal of a square table
    is_link = weights > 0
    faults = {
        "blank. Give it, or write 0 for no link.": np.isnan(weights),
        "infinite, as one over a distance of 0 would be. Give a finite weight.": np.isinf(weights),
        "negative. A lag is a weighted sum of neighbours, so weights must be 0 or more.": weights < 0,
        "a self-link, and nothing can be its own neighbour. Delete it, or set it to 0.": is_link & keyed.is_self_pair,
    }
    keyed.check_values(links.weight, "weight", faults)
    if repeated := keyed.repeated("link"):
        log.general.problem("repeats", f"{repeated} Keep one row for each link.", log.name)
    if not log.problems and not is_link.any():
        log.it.problem("no links", "has no link with a weight above 0, so every lag would be 0.")
    log.stop_if_problems()
    labels = tuple(sorted(keyed.labels.numbers))
    ends = keyed.labels.positions(labels)[np.array([keyed.first[is_link], keyed.second[is_link]])]
    return labels, sparse.csr_array((weights[is_link], tuple(ends)), shape=(len(labels), len(labels)))


def _with_names_of_pairs(table: Table) -> Table:
    """Give links between pairs a column for each of the two pairs, with labels such as "DEU → USA"."""
    if len(table.ends) < len(_OF_PAIRS):
        return table
    for end in table.ends:
        Labels(noun="label").read(table, end)
    table.log.stop_if_problems()
    countries = [table.map(end) for end in table.ends]
    names = {"from": countries[0] + ARROW + countries[1], "to": countries[2] + ARROW + countries[3]}
    return replace(table.assign(names), ends=FROM_TO)


def _weights(table: Table, name: str) -> Array:
    """Unless the user says otherwise, 1.500 is one and a half. The mark in 1,500 is asked for."""
    column = parse_numbers(table, name)
    if column.bad is None:
        return column.values
    if table.decimal is None and column.is_ambiguous and "," not in table.first(column.bad, name):
        return _weights(replace(table, decimal="."), name)
    table.log.general.problem("bad value", str(column.fault), table.name)
    return np.where(column.bad, 0.0, column.values)


def is_header(row: Iterable[object]) -> bool:
    cells = set(map(fold, row))
    return any(cells.issuperset(ends) for ends in _ENDS)


def links_of_table(table: Table) -> LinkTable:
    for usual in _ENDS:
        ends = tuple(column for name in usual if (column := find(name, table.cells.columns)))
        if len(ends) == len(usual):
            if not usual[0].startswith("from"):
                origin, target = map(quote, ends)
                table.log.inform("direction of links", f"the lag of each {origin} is taken over its {target}.")
            table = replace(table, ends=ends)
            return LinkTable(table, _weight_column(table))
    return links_of_square(table, _labels_across(table))


def _weight_column(table: Table) -> str | None:
    others = table.variables
    years = [column for column in others if fold(column) in YEAR]
    if years and table.cells[years[0]].nunique() > 1:
        raise InputError(
            f"{table.name} has several years in the column {quote(years[0])}, but one set of weights serves every "
            "year. Keep the rows of one year, and fit each year with its own weights."
        )
    if weight := next(filter(None, (find(name, others) for name in _WEIGHT)), None):
        if fold(weight) != "weight":
            table.log.inform("weight column", f"the column {quote(weight)} is the weight.")
        return weight
    if unexplained := [column for column in others if column not in years]:
        raise InputError(
            f"{table.name} has no column 'weight', but has {listing(unexplained)}. Name the column of weights "
            "'weight' or, if every link counts the same, keep only the columns of labels."
        )
    table.log.it.inform("bare links", "lists only links, so each has the weight 1.")
    return None


def _labels_across(table: Table) -> list[str]:
    """Return the labels of a square's columns, or refuse a table that is none."""
    down = list(map(tidy, table.cells.iloc[:, 0]))
    across = list(table.cells.columns[1:])
    if len(across) > 1 and set(down).isdisjoint(across) and across == [f"V{k + 1}" for k in range(len(down))]:
        table.log.it.inform("layout", "was read as R writes it, with V1, V2, ... in the order of the rows.")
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


def links_of_square(table: Table, across: list[str]) -> LinkTable:
    """List each cell that is not 0 as a link from its row to its column. The diagonal makes every label known."""
    table.log.inform("direction of links", "the lag of each row's label is taken over the columns.")
    down = np.array(list(map(tidy, table.cells.iloc[:, 0])), dtype=object)
    labels = np.array(across, dtype=object)
    weights = table.cells.iloc[:, 1:]
    row, column = np.nonzero(~weights.isin([0, "0", "0.0"]).to_numpy() | (down[:, None] == labels))
    places = table.cells.index[row]
    cells = pd.DataFrame({"from": down[row], "to": labels[column], "weight": weights.to_numpy()[row, column]}, places)
    origin = pd.Series(labels[column], places, name="weight")
    return LinkTable(replace(table, cells=cells, origin=origin, ends=FROM_TO), lists_all=True)


def is_pysal(source: object) -> bool:
    """Recognise libpysal's W and Graph by their attributes, so that libpysal need not be installed."""
    return all(isinstance(getattr(source, name, None), Mapping) for name in ("neighbors", "weights"))


def links_of_pysal(source: Any, log: Log) -> LinkTable:
    weights = source.weights
    links: list[tuple[object, object, object]] = []
    for label, neighbours in source.neighbors.items():
        of_label = [(label, *link) for link in zip(neighbours, weights[label], strict=True)]
        links += of_label or [(label, label, 0)]
    return listed_links(links, [origin for origin, _, _ in links], log.about(f"the libpysal {type(source).__name__}"))
