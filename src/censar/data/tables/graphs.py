"""networkx graphs: their edges as a table of pairs, and their nodes as a table of countries."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

import pandas as pd

from censar.common.errors import InputError
from censar.common.phrases import listing
from censar.data.messages import Log
from censar.data.tables.cells import fold, tidy
from censar.data.tables.frames import comes_from

_ENDS = ("exporter", "importer")
_TIMES = ("year", "yr", "date", "period")


def is_graph(source: object) -> bool:
    return comes_from(source, "networkx") and hasattr(source, "is_directed")


def graph_table(graph: Any, role: str, name: str, log: Log) -> pd.DataFrame:
    """Return the table that a graph gives in this role, with a column for each attribute."""
    if alike := [label for label, times in Counter(map(tidy, graph.nodes)).items() if times > 1]:
        raise InputError(f"{name} has several nodes that read as {listing(alike)}. Merge or rename them.")
    if role == "nodes":
        return _table(("country",), [((node,), attributes) for node, attributes in graph.nodes(data=True)])
    edges = [((first, second), attributes) for first, second, attributes in graph.edges(data=True)]
    if not edges:
        raise InputError(f"{name} is a graph without edges.")
    if not graph.is_directed():
        if role == "flows":
            raise InputError(f"{name} is an undirected graph, but flows have a direction. Give a networkx.DiGraph.")
        edges += [((second, first), attributes) for (first, second), attributes in edges if first != second]
    if role == "flows":
        edges += _placeholders(graph, name, log)
        if attributes := dict.fromkeys(key for _, of_node in graph.nodes(data=True) for key in of_node):
            log.notes.append(f"{name}: its nodes' {listing(attributes)} are read only if it is also given as nodes=.")
    return _table(_ENDS, edges)


def _placeholders(graph: Any, name: str, log: Log) -> list[tuple[tuple[Any, Any], dict[str, Any]]]:
    """Keep each node without edges in the network, by a blank flow to itself in every year."""
    isolated = [node for node, degree in graph.degree if degree == 0]
    if not isolated:
        return []
    log.notes.append(f"{name}: nodes without edges stay in the network, by blank self-flows: {listing(isolated)}.")
    times = dict.fromkeys(
        tuple((key, value) for key, value in attributes.items() if fold(key) in _TIMES)
        for _, _, attributes in graph.edges(data=True)
    )
    return [((node, node), dict(time)) for node in isolated for time in times]


def _table(keys: tuple[str, ...], rows: list[tuple[Any, Mapping[Any, Any]]]) -> pd.DataFrame:
    labels = pd.DataFrame([[tidy(node) for node in nodes] for nodes, _ in rows], columns=list(keys))
    return pd.concat([labels, pd.DataFrame([dict(attributes) for _, attributes in rows], dtype=object)], axis=1)
