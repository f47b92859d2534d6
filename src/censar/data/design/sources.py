"""The panel that a model reads, from a panel or from a table in memory, and one year of it."""

import os
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from censar.common.arguments import argument, setting
from censar.common.arrays import Array
from censar.common.errors import InputError
from censar.common.phrases import count, in_year, listing, quote
from censar.data.columns import ENDS, POSITION
from censar.data.design.formula import Parts
from censar.data.design.settings import Settings
from censar.data.messages import DesignError, Log
from censar.data.panel import UNIT, Panel
from censar.data.reading import headings
from censar.data.reading.layout import have_sides
from censar.data.reading.options import MIN_COUNTRIES, ReadingOptions
from censar.data.reading.read import read_flows, read_panel
from censar.data.reading.undirected import check_graph, other_end
from censar.data.tables import frames
from censar.data.tables.cells import find, fold, tidy
from censar.models.rows import Rows
from censar.models.undirected import Undirected


def as_panel(settings: Settings, data: Any) -> Panel:
    """Return the panel that a model with these settings reads. A table of places may be a file."""
    if isinstance(data, Panel):
        _check_unit(data, settings.unit)
        if settings.undirected and data.kind is not Undirected:
            raise InputError(f"This panel's rows are {data.kind.description}. Give undirected=True to read_flows.")
        return data
    parts = settings.parts
    response = parts[0].response
    check_graph(data, settings.undirected)
    columns = _columns_used(parts, settings.limits.values())
    reading: dict[str, Any] = {"value_column": response, "allow_negative": settings.transform == "identity"}
    reading |= {"unit": settings.unit, "undirected": settings.undirected}
    if settings.unit is not None and isinstance(data, str | os.PathLike):
        return read_flows(data, **reading)
    table = _needed(as_frame(data), {fold(response), *columns}, parts, settings.unit, settings.undirected)
    return read_flows(table, _nodes(data, columns, parts), **reading)


def covariates_only(parts: Sequence[Parts], limits: Iterable[str], data: Any, fitted: Rows, unit: str | None) -> Panel:
    """Return a panel for a prediction, for which a table needs no flows. ``unit`` is the fit's column, if known.

    A table gives just the rows that it lists, with the column POSITION. A graph gives all pairs if the fit has all.
    """
    if isinstance(data, Panel):
        if data.kind is not type(fitted):
            raise InputError(f"The fit's rows are {fitted.description}, but these are not.")
        return data
    undirected = isinstance(fitted, Undirected)
    check_graph(data, undirected)
    response = parts[0].response
    columns = _columns_used(parts, limits)
    table = as_frame(data)
    table = table.loc[:, [fold(column) != fold(response) for column in table.columns]]
    table = table.assign(**{response: 0.0, POSITION: np.arange(len(table))})
    if not fitted.are_pairs:
        has_unit = unit is not None and find(unit, map(tidy, [*table.columns, *table.index.names]))
        return read_flows(table, value_column=response, unit=unit if has_unit else UNIT)
    table = _needed(table, {fold(response), fold(POSITION), *columns}, parts, None, undirected)
    options = ReadingOptions(
        table,
        _nodes(data, columns, parts),
        value_column=response,
        absent="zero" if fitted.are_complete and frames.is_graph(data) else "impossible",
        bipartite=have_sides(fitted.columns),
        undirected=undirected,
    )
    return read_panel(options, min_countries=2).checked_panel()


def as_frame(data: Any) -> pd.DataFrame:
    """Return a table in memory, or a graph's edges, as a pandas DataFrame."""
    frame = frames.graph_table(data, "flows", "the graph", Log()) if frames.is_graph(data) else frames.as_pandas(data)
    if frame is None:
        raise InputError(
            f"data must be a Panel or a DataFrame, not {type(data).__name__}. {frames.OTHER_KINDS} "
            "Read files with censar.read_flows."
        )
    return frame


def _check_unit(panel: Panel, unit: str | None) -> None:
    if unit is not None and (panel.unit is None or fold(unit) not in (fold(panel.unit), UNIT)):
        rows = "pairs of countries" if panel.unit is None else f"labelled by {quote(panel.unit)}"
        raise InputError(f"unit={unit!r} does not suit this panel, whose rows are {rows}. Leave unit out.")


def _columns_used(parts: Sequence[Parts], limits: Iterable[str]) -> set[str]:
    return {fold(name) for name in (*limits, *(name for each in parts for name in each.variables))}


def _dotted(parts: Sequence[Parts]) -> set[str]:
    return {fold(name) for each in parts for name in each.dotted}


def _nodes(data: Any, columns: set[str], parts: Sequence[Parts]) -> pd.DataFrame | None:
    """Return the attributes of a graph's nodes that the model uses, as it uses gdp by gdp_exporter."""
    if not frames.is_graph(data):
        return None
    nodes = frames.graph_table(data, "nodes", "the graph", Log())
    wanted = columns | _dotted(parts)
    used = [any(f"{fold(attribute)}_{side}" in wanted for side in ENDS) for attribute in nodes.columns[1:]]
    return nodes.loc[:, [True, *used]] if any(used) else None


def _needed(
    table: pd.DataFrame, columns: set[str], parts: Sequence[Parts], unit: str | None, undirected: bool
) -> pd.DataFrame:
    """Return the table without the columns that need not be parsed."""
    keys = set(ENDS) if unit is None else {unit}
    if not (columns - keys <= set(map(fold, table.columns)) and keys <= set(table.columns)):
        return table  # so that a refusal can list every column
    wanted = {*columns, *map(fold, keys), *headings.YEAR, *headings.MAYBE_YEAR, *_dotted(parts)}
    wanted.update(filter(None, map(other_end, columns)) if undirected else ())
    return table.loc[:, [fold(column) in wanted for column in table.columns]]


class YearColumns:
    """One year of a panel, which can say where each of its values came from."""

    def __init__(self, panel: Panel, year: int | None) -> None:
        self.panel = panel
        self.year = year
        self.pairs = panel.pairs(year)
        self.rows = self.pairs.rows
        self.countries = self.rows.labels
        self.nouns = self.rows.nouns
        self.source = panel.columns[panel.value].rows.source

    def check_enough_countries(self) -> None:
        if self.rows.are_pairs and len(self.countries) < MIN_COUNTRIES:
            raise DesignError(
                "too few countries",
                f"{self.source} has only {len(self.countries)} countries{in_year(self.year)}; the model needs "
                f"at least {MIN_COUNTRIES}. Leave that year out of {argument('years')}, or use {setting('balanced')}.",
            )

    def whose(self, where: Array, side: str = "pair") -> str:
        """Name the marked rows, or their countries if the variable is a country's."""
        if not self.rows.are_pairs:
            return listing(self.rows.names[where], 6)
        if side != "pair":
            return listing([self.countries[c] for c in np.unique(getattr(self.rows, side)[where])], 6)
        at = np.argmax(where)
        others = int(where.sum()) - 1
        pair = " to ".join(quote(self.rows.columns[end][at]) for end in ENDS)
        return pair + (f" and {count(others, 'more pair')}" if others else "")

    def origin(self, name: str, dyad: int) -> str:
        column = self.panel.columns[name]
        if column.advice is not None:
            return f"the built column {quote(name)}"
        row = column.rows.locate(self.year, self.pairs, column.side)[dyad]
        place = "no row" if row < 0 else f"row {column.rows.numbers[row]}"
        return f"{column.rows.source}, column {quote(column.heading)}, {place}"
