"""The panel that a formula reads, from a panel or from a table in memory, which goes the same way as a file."""

from typing import Any

import pandas as pd

from censar.common.errors import InputError
from censar.data.design.formula import Parts
from censar.data.messages import Log
from censar.data.panel import KEYS, Panel
from censar.data.reading import headings
from censar.data.reading.read import read_flows
from censar.data.tables import frames, graphs
from censar.data.tables.cells import fold


def as_panel(parts: Parts, data: Any, transform: str) -> Panel:
    """Return the panel that a model with this formula reads."""
    if isinstance(data, Panel):
        return data
    flows = _needed(as_frame(data), parts)
    return read_flows(flows, _nodes(data, parts), value_column=parts.response, allow_negative=transform == "identity")


def covariates_only(parts: Parts, data: Any) -> Panel:
    """Return a panel for a prediction, for which a table needs no flows."""
    if isinstance(data, Panel):
        return data
    table = _needed(as_frame(data), parts)
    table = table.loc[:, [fold(column) != fold(parts.response) for column in table.columns]]
    flows = table.assign(**{parts.response: 0.0})
    return read_flows(flows, _nodes(data, parts), value_column=parts.response, absent="zero")


def as_frame(data: Any) -> pd.DataFrame:
    """Return a table in memory, or a graph's edges, as a pandas DataFrame."""
    frame = graphs.graph_table(data, "flows", "the graph", Log()) if graphs.is_graph(data) else frames.as_pandas(data)
    if frame is None:
        raise InputError(
            f"data must be a Panel or a DataFrame, not {type(data).__name__}. {frames.OTHER_KINDS} "
            "Read files with censar.read_flows."
        )
    return frame


def _nodes(data: Any, parts: Parts) -> pd.DataFrame | None:
    """Return the attributes of a graph's nodes that the formula uses, as it uses gdp by gdp_exporter."""
    if not graphs.is_graph(data):
        return None
    nodes = graphs.graph_table(data, "nodes", "the graph", Log())
    wanted = set(map(fold, (*parts.variables, *parts.dotted)))
    used = [any(f"{fold(attribute)}_{side}" in wanted for side in KEYS) for attribute in nodes.columns[1:]]
    return nodes.loc[:, [True, *used]] if any(used) else None


def _needed(table: pd.DataFrame, parts: Parts) -> pd.DataFrame:
    """Return the table without the columns that need not be parsed."""
    wanted = {fold(name) for name in (parts.response, *parts.variables)}
    if not (wanted - set(KEYS) <= set(map(fold, table.columns)) and set(KEYS) <= set(table.columns)):
        return table  # so that a refusal can list every column
    wanted |= {*KEYS, *headings.YEAR, *headings.MAYBE_YEAR, *map(fold, parts.dotted)}
    return table.loc[:, [fold(column) in wanted for column in table.columns]]
