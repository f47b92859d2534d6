"""Tables in memory: pandas, polars, Arrow and networkx. A library is imported only if the table is its own."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from censar.common.errors import InputError
from censar.common.phrases import listing
from censar.data.columns import ENDS
from censar.data.messages import Log
from censar.data.tables.cells import fold, tidy
from censar.data.tables.headers import with_headings

OTHER_KINDS = "A polars DataFrame, an Arrow table or a networkx graph will do too."
_TIMES = ("year", "yr", "date", "period")


def comes_from(source: object, library: str) -> bool:
    """Say whether its class, or one that this extends, is the library's."""
    return any(kind.__module__.partition(".")[0] == library for kind in type(source).__mro__)


def as_pandas(source: Any) -> pd.DataFrame | None:
    """Return another library's table as a pandas DataFrame, or None if ``source`` is no table."""
    if comes_from(source, "polars"):
        source = source.collect() if hasattr(source, "collect") else source
        return _from_polars(source) if hasattr(source, "get_columns") else None
    if comes_from(source, "pyarrow") and hasattr(source, "read_all"):  # a stream of batches
        source = source.read_all()
    if not isinstance(source, pd.DataFrame) and hasattr(source, "to_pandas"):
        source = source.to_pandas()
    return source if isinstance(source, pd.DataFrame) else None


def _from_polars(table: Any) -> pd.DataFrame:
    """Convert column by column, since polars' own ``to_pandas`` needs pyarrow."""
    import polars

    columns: dict[str, Any] = {}
    for column in table.get_columns():
        if column.dtype.is_float() or column.dtype.is_integer():
            columns[column.name] = column.to_numpy()
        elif column.dtype == polars.Enum:
            columns[column.name] = pd.Categorical(column.to_list(), column.dtype.categories.to_list())
        else:
            columns[column.name] = pd.Series(column.to_list(), dtype=object)
    return pd.DataFrame(columns)


def cells_of(frame: pd.DataFrame, log: Log, *, numbered: bool = False) -> pd.DataFrame:
    """Return a DataFrame's cells under tidy headings. With ``numbered``, rows count from 1 as in a file."""
    if frame.columns.nlevels > 1:
        raise InputError(f"{log.name} has several levels of column names. Flatten them to one.")
    frame = _index_as_columns(frame)
    body = frame.set_axis(range(frame.shape[1]), axis=1)
    if numbered:
        body = body.set_axis(pd.RangeIndex(1, len(body) + 1))
    for position, dtype in enumerate(body.dtypes):
        if dtype.kind == "f" and dtype.itemsize < np.dtype(float).itemsize:
            body[position] = _as_printed(body[position])
    return with_headings(body, [tidy(heading) for heading in frame.columns], log)


def _as_printed(cells: pd.Series) -> np.ndarray:
    """Widen single precision to the decimals that it prints as, so that 0.1 is not 0.10000000149, above 0.1."""
    narrow = cells.to_numpy(dtype=f"f{cells.dtype.itemsize}", na_value=np.nan)
    values, codes = np.unique(narrow, return_inverse=True)
    return values.astype(str).astype(float)[codes]


def _index_as_columns(frame: pd.DataFrame) -> pd.DataFrame:
    """Turn an index that holds keys, or a matrix's row labels, into columns."""
    index = frame.index
    levels = [level for level in index.names if level is not None and level not in frame.columns]
    if levels:
        return frame.reset_index(levels).reset_index(drop=True)
    if index.nlevels == 1 and index.name is None:
        square = len(index) == frame.shape[1] and set(map(tidy, index)) == set(map(tidy, frame.columns))
        if square or (index.dtype.kind == "O" and "" not in frame.columns):
            return pd.concat([pd.Series(index, index=index, name=""), frame], axis=1)
    return frame


def is_graph(source: object) -> bool:
    return comes_from(source, "networkx") and hasattr(source, "is_directed")


def graph_table(graph: Any, role: str, log: Log) -> pd.DataFrame:
    """Return the table that a graph gives in this role, with a column for each attribute."""
    if alike := [label for label, times in Counter(map(tidy, graph.nodes)).items() if times > 1]:
        raise InputError(f"{log.name} has several nodes that read as {listing(alike)}. Merge or rename them.")
    if role == "nodes":
        return _table(("country",), [((node,), attributes) for node, attributes in graph.nodes(data=True)])
    edges = [((first, second), attributes) for first, second, attributes in graph.edges(data=True)]
    if not edges:
        raise InputError(f"{log.name} is a graph without edges.")
    if not graph.is_directed() and role != "flows":
        edges += [((second, first), attributes) for (first, second), attributes in edges if first != second]
    if role == "flows":
        edges += _placeholders(graph, log)
        if attributes := dict.fromkeys(key for _, of_node in graph.nodes(data=True) for key in of_node):
            unread = f"its nodes' {listing(attributes)} are read only if it is also given as nodes=."
            log.inform("attributes not read", unread)
    return _table(ENDS, edges)


def _placeholders(graph: Any, log: Log) -> list[tuple[tuple[Any, Any], dict[str, Any]]]:
    """Keep each node without edges in the network, by a blank flow to itself in every year."""
    isolated = [node for node, degree in graph.degree if degree == 0]
    if not isolated:
        return []
    log.inform("isolated nodes", f"nodes without edges stay in the network, by blank self-flows: {listing(isolated)}.")
    times = dict.fromkeys(
        tuple((key, value) for key, value in attributes.items() if fold(key) in _TIMES)
        for _, _, attributes in graph.edges(data=True)
    )
    return [((node, node), dict(time)) for node in isolated for time in times]


def _table(keys: tuple[str, ...], rows: list[tuple[Any, Mapping[Any, Any]]]) -> pd.DataFrame:
    labels = pd.DataFrame([[tidy(node) for node in nodes] for nodes, _ in rows], columns=list(keys))
    return pd.concat([labels, pd.DataFrame([dict(attributes) for _, attributes in rows], dtype=object)], axis=1)
